"""JPEG files are decoded at a reduced size where that is enough."""

import numpy as np
import pytest
from PIL import ExifTags, Image
from PIL.JpegImagePlugin import JpegImageFile

from dissensus.images.decode import decode, loaded, thumbnail


def smooth(width, height):
    coarse = np.random.default_rng(0).integers(0, 256, (3, 4, 3), dtype=np.uint8)
    return Image.fromarray(coarse).resize((width, height))


@pytest.mark.parametrize(
    ("at_least", "size"),
    [
        (None, (403, 301)),
        (500, (403, 301)),
        (203, (403, 301)),
        (201, (202, 151)),
        (100, (101, 76)),
        (9, (51, 38)),
    ],
)
def test_the_longer_side_stays_long_enough(at_least, size, tmp_path):
    smooth(403, 301).save(tmp_path / "a.jpg")
    with loaded(tmp_path / "a.jpg", at_least) as picture:
        assert (picture.width, picture.height) == size
        assert (picture.full_width, picture.full_height) == (403, 301)


@pytest.mark.parametrize("kind", ["JPEG", "MPO"])
def test_a_reduced_photo_is_the_upright_photo_shrunk(kind, tmp_path):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    further = {"save_all": True, "append_images": [smooth(40, 30)]} if kind == "MPO" else {}
    file = tmp_path / "a.jpg"
    smooth(400, 240).save(file, kind, exif=exif, quality=95, **further)
    with loaded(file, 100) as picture:
        assert (picture.full_width, picture.full_height) == (240, 400)
        reduced = np.concatenate(list(picture.strips()))
    shrunk = Image.fromarray(decode(file)).reduce(4)
    np.testing.assert_allclose(reduced.astype(int), shrunk, atol=4)


def test_other_formats_and_pil_images_are_left_whole(tmp_path):
    smooth(400, 240).save(tmp_path / "a.png")
    smooth(400, 240).save(tmp_path / "a.jpg")
    with Image.open(tmp_path / "a.jpg") as image:
        for source in (tmp_path / "a.png", image):
            with loaded(source, 50) as picture:
                assert picture.width == picture.full_width == 400
        assert image.size == (400, 240)


def test_pillow_is_never_asked_to_reduce_a_lossless_jpeg(tmp_path, monkeypatch):
    frame = "ffc3 000b 08 0040 0040 01 011100"  # lossless, 8 bits, 64x64, grey
    huffman_table = "ffc4 0014 00 01" + "00" * 16  # one code, for a difference of 0
    scan = "ffda 0008 01 0100 010000" + "00" * 512
    (tmp_path / "a.jpg").write_bytes(bytes.fromhex(f"ffd8 {frame} {huffman_table} {scan} ffd9"))
    monkeypatch.setattr(JpegImageFile, "draft", lambda *_: pytest.fail("This crashes Pillow 11.3."))
    with loaded(tmp_path / "a.jpg", 8) as picture:
        assert picture.width == 64


def test_a_thumbnail_has_the_proportions_of_the_file(tmp_path):
    smooth(803, 65).save(tmp_path / "a.jpg")  # an eighth of it has 9 rows
    assert thumbnail(tmp_path / "a.jpg", (100, 100)).size == (100, 8)

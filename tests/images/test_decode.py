import numpy as np
import pytest
import torch
from PIL import Image, ImageOps

import dissensus
from dissensus import InputError
from dissensus.images import decode
from dissensus.images.matching import match_images
from dissensus.images.resize import Resize, as_batch

GREY = np.random.default_rng(0).integers(0, 256, (20, 30), dtype=np.uint8)


@pytest.mark.parametrize(
    ("mode", "suffix"),
    [
        ("L", "bmp"),
        ("P", "gif"),
        ("LA", "png"),
        ("RGBA", "webp"),
        ("CMYK", "tif"),
        ("I;16", "png"),
        ("F", "tif"),
    ],
)
def test_every_mode_decodes_to_the_same_pixels(mode, suffix, tmp_path):
    deep = {"I;16": GREY.astype(np.uint16) * 257, "F": GREY.astype(np.float32) / 255}
    image = Image.fromarray(deep[mode]) if mode in deep else Image.fromarray(GREY).convert(mode)
    path = tmp_path / f"a.{suffix}"
    image.save(path, lossless=True)
    expected = torch.tensor(GREY / 255).float().expand(1, 3, -1, -1)
    torch.testing.assert_close(as_batch(path), expected)


def test_exif_rotation_and_transparency(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(GREY)).save(tmp_path / "turned.png", exif=exif)
    np.testing.assert_array_equal(decode.decode(tmp_path / "turned.png")[..., 0], GREY)
    assert (decode.decode(Image.new("RGBA", (4, 4), (9, 9, 9, 0))) == 255).all()


def noise_in(mode, height=70, width=110):
    pixels = np.random.default_rng(0).integers(0, 256, (height, width, 4), dtype=np.uint8)
    if mode == "I;16":
        return Image.fromarray(pixels[..., 0].astype(np.uint16) * 200)
    if mode == "F":  # only the last rows show that white is 255
        brightness = np.linspace(0, 0.01, height)[:, None]
        return Image.fromarray(np.float32(pixels[..., 0] * brightness))
    image = Image.fromarray(pixels).convert("RGB" if mode == "P" else "RGBA").convert(mode)
    if mode == "P":
        image.info["transparency"] = image.getpixel((0, 0))
    return image


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "LA", "P", "1", "CMYK", "I;16", "F"])
@pytest.mark.parametrize(
    "resize",
    [
        Resize(40),
        Resize(200),
        Resize(48, square=True),
        Resize(70, square=True),
        Resize(96, square=True),
    ],
)
def test_strips_give_the_very_pixels_of_the_whole_image(mode, resize, monkeypatch):
    shapes = [(70, 110), (110, 70), (300, 3), (2, 900)]
    images = [noise_in(mode, *shape) for shape in shapes]
    whole = [resize(as_batch(image)) for image in images]
    monkeypatch.setattr(decode, "STRIP_PIXELS", 800)
    for image, expected in zip(images, whole, strict=True):
        assert torch.equal(resize.load(image), expected)


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("orientation", range(1, 10))
def test_strips_follow_every_exif_orientation(orientation, suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(decode, "STRIP_PIXELS", 900)
    exif = Image.Exif()
    exif[0x0112] = orientation
    file = tmp_path / f"turned.{suffix}"
    noise_in("RGB").save(file, exif=exif)
    with Image.open(file) as image:
        np.testing.assert_array_equal(decode.decode(file), ImageOps.exif_transpose(image))


def test_prediction_and_thumbnails_convert_one_strip_at_a_time(model, tmp_path, monkeypatch):
    file = tmp_path / "large.png"
    image = noise_in("RGBA", 300, 500)
    image.save(file)
    predictor = dissensus.load(model)
    expected = Image.fromarray(decode.decode(file)).resize((100, 60))
    converted = []
    convert = Image.Image.convert

    def watched(image, *arguments):
        converted.append(image.width * image.height)
        return convert(image, *arguments)

    monkeypatch.setattr(decode, "STRIP_PIXELS", 5000)
    monkeypatch.setattr(Image.Image, "convert", watched)
    monkeypatch.setattr("dissensus.images.resize.decode", None)  # which joins the strips
    in_table = predictor.predict([file])["mos"].item()
    assert in_table == pytest.approx(predictor(file)["mos"].item(), abs=0.05)
    np.testing.assert_array_equal(decode.thumbnail(file, (100, 100)), expected)
    assert max(converted) == 5000


@pytest.mark.filterwarnings("ignore::PIL.Image.DecompressionBombWarning")
def test_too_many_pixels_and_wrong_ranges_are_refused(tmp_path):
    Image.new("1", (10_000, 9_000)).save(tmp_path / "huge.png")
    with pytest.raises(InputError, match="past the limit of 80,000,000"):
        decode.decode(tmp_path / "huge.png")
    with pytest.raises(InputError, match=r"floats in \[0, 1\]"):
        as_batch(255 * torch.rand(3, 8, 8))


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ((50, 80), (50, 80)),
        ((200, 400), (50, 100)),
        ((5, 40), (32, 40)),
    ],
)
def test_resizing_only_shrinks_and_keeps_the_aspect_ratio(shape, expected):
    assert Resize(100)(torch.rand(1, 3, *shape)).shape[2:] == expected


def test_matching(tmp_path):
    for name in ("outside.png", "in/a.png", "in/sub/b.JPG", "in/x/c.png", "in/y/c.png"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    found = match_images(
        np.array(["a", "b.jpg", "y\\c", "../outside.png", str(tmp_path / "outside.png")]), tmp_path / "in"
    )
    assert found == [tmp_path / "in/a.png", tmp_path / "in/sub/b.JPG", tmp_path / "in/y/c.png", None, None]
    with pytest.raises(InputError, match="more than one"):
        match_images(np.array(["c"]), tmp_path / "in")

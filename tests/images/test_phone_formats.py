"""HEIC and AVIF. `samples/write.py` makes the HEIC files."""

import sys
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
from PIL import ExifTags, Image

from dissensus import InputError
from dissensus.images.decode import decode

SAMPLES = Path(__file__).parent / "samples"
TOP_PATCHES = [[200, 80, 60], [70, 170, 90], [60, 90, 200]]
BOTTOM_PATCHES = [[220, 200, 90], [40, 40, 40], [150, 90, 160]]
PATCHES = np.array([TOP_PATCHES, BOTTOM_PATCHES])
UPRIGHT = {5: PATCHES.swapaxes(0, 1), 6: np.rot90(PATCHES, -1)}


def assert_shows(file, patches):
    centres = decode(file)[16::32, 16::32]
    np.testing.assert_allclose(centres.astype(int), patches, atol=4)


def write_avif(file, orientation=1):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    pixels = PATCHES.repeat(32, axis=0).repeat(32, axis=1).astype(np.uint8)
    Image.fromarray(pixels).save(file, exif=exif, quality=95, speed=10)
    return file


@pytest.mark.parametrize("orientation", UPRIGHT)
def test_a_photo_is_turned_once(orientation, tmp_path):
    assert_shows(SAMPLES / f"orientation_{orientation}.heic", UPRIGHT[orientation])
    assert_shows(write_avif(tmp_path / "a.avif", orientation), UPRIGHT[orientation])


@pytest.mark.parametrize("name", ["ten_bits.heic", "second_is_primary.heic"])
def test_the_primary_image_is_read_at_any_depth(name):
    assert_shows(SAMPLES / name, PATCHES)


def test_transparency_lies_over_white():
    assert_shows(SAMPLES / "alpha.heic", [np.full((3, 3), 255), PATCHES[1]])


def test_a_heic_with_the_brand_that_avif_shares(tmp_path):
    data = (SAMPLES / "ten_bits.heic").read_bytes()
    (tmp_path / "a.heif").write_bytes(data[:8] + b"mif1" + data[12:])
    assert_shows(tmp_path / "a.heif", PATCHES)


@pytest.mark.parametrize("kept", [20, 200, -30])
def test_a_cut_file_is_a_clear_error(kept, tmp_path):
    for whole in (SAMPLES / "ten_bits.heic", write_avif(tmp_path / "a.avif")):
        cut = tmp_path / f"cut{whole.suffix}"
        cut.write_bytes(whole.read_bytes()[:kept])
        with pytest.raises(InputError, match=rf"{cut.name} cannot be read: .*[^.\s]\.\Z"):
            decode(cut)


def test_damaged_metadata_does_not_crash_the_process(tmp_path):
    data = (SAMPLES / "orientation_6.heic").read_bytes()
    (tmp_path / "a.heic").write_bytes(data.replace(b"Exif", b"\x9cxif", 1))
    with pytest.raises(InputError, match="a.heic cannot be read: it is damaged"):
        decode(tmp_path / "a.heic")


def never(*_):
    pytest.fail("The file reached the decoder.")


@pytest.mark.parametrize("name", ["photo.heic", "photo.jpg"])
def test_an_old_libheif_gets_no_file_under_any_name(name, tmp_path, monkeypatch):
    (tmp_path / name).write_bytes((SAMPLES / "ten_bits.heic").read_bytes())
    opened_by_the_caller = pillow_heif.HeifImageFile(tmp_path / name)
    monkeypatch.setattr(pillow_heif, "libheif_version", lambda: "1.23.0")
    monkeypatch.setattr(pillow_heif.HeifImageFile, "_open", never)
    monkeypatch.setattr(pillow_heif.HeifImageFile, "load", never)
    for source in (tmp_path / name, opened_by_the_caller):
        with pytest.raises(InputError, match="libheif 1.23.0 is too old.*pillow-heif>=1.7"):
            decode(source)


def test_a_decoder_that_the_program_has_registered_is_not_used(monkeypatch):
    monkeypatch.setitem(Image.OPEN, "HEIF", (never, None))
    assert_shows(SAMPLES / "ten_bits.heic", PATCHES)


def test_without_pillow_heif_only_heic_is_refused(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    assert_shows(write_avif(tmp_path / "a.avif"), PATCHES)
    with pytest.raises(InputError, match="ten_bits.heic cannot be read: HEIC needs a decoder that is not installed"):
        decode(SAMPLES / "ten_bits.heic")


def test_the_pixel_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("dissensus.images.decode.MAX_PIXELS", 6000)
    for file in (SAMPLES / "ten_bits.heic", write_avif(tmp_path / "a.avif")):
        with pytest.raises(InputError, match=f"{file.name} has 6,144 pixels"):
            decode(file)

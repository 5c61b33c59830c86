"""Colours are converted to sRGB. The expected values come from published matrices, and not from a colour engine."""

import io
import struct
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageCms, PngImagePlugin

from dissensus.images.colour import icc
from dissensus.images.colour import srgb as colour
from dissensus.images.decode import decode, loaded

SAMPLES = Path(__file__).parent / "samples"
PIXELS = np.random.default_rng(0).integers(0, 256, (16, 24, 3), dtype=np.uint8)
GREYS = np.arange(256, dtype=np.uint8).reshape(16, 16)
P3 = icc.rgb_profile(12, 13)
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
LINEAR_GREY = icc._profile(b"GRAY", {b"kTRC": b"curv" + bytes(8)})  # a curve without points is the identity

# Between linear values. The first follows from SMPTE EG 432-1, and the second is in ITU-R BT.2407.
FROM_P3 = np.array(
    [
        [1.22494, -0.22494, 0],
        [-0.04206, 1.04206, 0],
        [-0.01964, -0.07864, 1.09827],
    ]
)
FROM_BT2020 = np.array(
    [
        [1.6605, -0.5876, -0.0728],
        [-0.1246, 1.1329, -0.0083],
        [-0.0182, -0.1006, 1.1187],
    ]
)


def encoded(light):
    light = light.clip(0, 1)
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def in_srgb(pixels, matrix=FROM_P3):
    values = np.asarray(pixels) / 255
    light = np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)
    return 255 * encoded(light @ matrix.T)


def assert_close(actual, expected):
    np.testing.assert_allclose(actual.astype(float), expected, atol=1.5)


def tagged(image, profile):
    image.info["icc_profile"] = profile
    return image


def write_with_code_points(file, primaries, transfer, full_range=1, **options):
    """Give the pixels as they are stored."""
    if file.suffix == ".png":
        chunks = PngImagePlugin.PngInfo()
        chunks.add(b"cICP", bytes([primaries, transfer, 0, full_range]))
        Image.fromarray(PIXELS).save(file, pnginfo=chunks, **options)
    else:
        Image.fromarray(PIXELS).save(file, speed=10)
        before, after = file.read_bytes().split(b"nclx")
        file.write_bytes(before + b"nclx" + struct.pack(">HH", primaries, transfer) + after[4:])
    with Image.open(file) as image:
        return np.asarray(image)


@pytest.fixture(autouse=True)
def _nothing_was_said_yet(monkeypatch):
    monkeypatch.setattr(colour, "_images_by_problem", defaultdict(set))


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "avif"])
def test_display_p3_in_files_and_pil_images(suffix, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("dissensus.images.decode.STRIP_PIXELS", 100)
    file = tmp_path / f"a.{suffix}"
    Image.fromarray(PIXELS).save(file, icc_profile=P3)
    with Image.open(file) as image:
        stored = np.array(image)
        assert_close(decode(file), in_srgb(stored))
        assert_close(decode(image), in_srgb(stored))
        np.testing.assert_array_equal(image, stored)
    assert not caplog.messages


def test_a_reduced_jpeg_is_converted(tmp_path):
    Image.new("RGB", (64, 64), (200, 80, 60)).save(tmp_path / "a.jpg", icc_profile=P3, quality=100)
    with loaded(tmp_path / "a.jpg", 8) as picture:
        assert_close(next(picture.strips())[7, 7], in_srgb([200, 80, 60]))


@pytest.mark.parametrize("name", ["p3_profile.heic", "p3_nclx.heic"])
def test_display_p3_in_heic(name):
    first_patch = decode(SAMPLES / name)[8, 8]
    np.testing.assert_allclose(first_patch, in_srgb([200, 80, 60]), atol=3)


@pytest.mark.parametrize("suffix", ["png", "avif"])
@pytest.mark.parametrize(("primaries", "matrix"), [(12, FROM_P3), (9, FROM_BT2020)])
def test_code_points(suffix, primaries, matrix, tmp_path):
    file = tmp_path / f"a.{suffix}"
    expected = in_srgb(write_with_code_points(file, primaries, 13), matrix)
    assert_close(decode(file), expected)
    assert_close(decode(Image.open(io.BytesIO(file.read_bytes()))), expected)
    with Image.open(file) as image:
        image.load()
        assert_close(decode(image), expected)


def test_the_code_points_of_a_png_outrank_its_profile(tmp_path):
    write_with_code_points(tmp_path / "a.png", 1, 8, icc_profile=P3)
    assert_close(decode(tmp_path / "a.png"), 255 * encoded(PIXELS / 255))


def test_colours_are_converted_before_they_are_laid_over_white():
    image = Image.fromarray(PIXELS)
    image.putalpha(102)
    assert_close(decode(tagged(image, P3)), 0.4 * in_srgb(PIXELS) + 0.6 * 255)


def test_a_palette_with_a_transparent_entry():
    image = Image.fromarray(PIXELS).quantize(16)
    expected = in_srgb(image.convert("RGB"))
    expected[np.asarray(image) == 3] = 255
    image.info["transparency"] = 3
    assert_close(decode(tagged(image, P3)), expected)


@pytest.mark.parametrize("mode", ["L", "LA"])
@pytest.mark.parametrize("profile", [LINEAR_GREY, icc.rgb_profile(1, 8)], ids=["grey", "rgb"])
def test_grey(mode, profile):
    image = tagged(Image.fromarray(GREYS).convert(mode), profile)
    assert_close(decode(image)[..., 1], 255 * encoded(GREYS / 255))


def test_deep_grey_keeps_its_depth():
    levels = GREYS.astype(np.uint16) ** 2
    converted = decode(tagged(Image.fromarray(levels), LINEAR_GREY))
    np.testing.assert_allclose(converted[..., 0], encoded(levels / 65535), atol=3e-4)


def test_cmyk():
    """On this press only the black ink shows, and it prints L* = 100 - 100 K."""
    corners = b""
    for *_, black in product((0, 1), repeat=4):
        corners += bytes([255 - 255 * black, 128, 128])
    ramp = bytes(range(256))
    matrix = icc._fixed_point(np.eye(3))
    header = b"mft1" + bytes([0, 0, 0, 0, 4, 3, 2, 0])  # four inks, three outputs, two grid points
    table = header + matrix + 4 * ramp + corners + 3 * ramp
    press = icc._profile(b"CMYK", {b"A2B0": table}).replace(b"\x04\0\0\0mntrCMYKXYZ ", b"\x02\0\0\0prtrCMYKLab ")
    image = tagged(Image.new("CMYK", (4, 4), (255, 0, 0, 102)), press)
    light = np.full(3, ((60 + 16) / 116) ** 3)
    assert_close(decode(image)[0, 0], 255 * encoded(light))


@pytest.mark.parametrize("mode", ["RGB", "L"])
def test_a_profile_that_is_srgb_in_effect_costs_nothing(mode, monkeypatch, caplog):
    exact = icc.rgb_profile(1, 13)
    gamma = icc._fixed_point(np.array([2.4]))
    other_gamma = icc._fixed_point(np.array([2.42]))
    nearly = exact.replace(gamma, other_gamma)
    assert nearly != exact
    plain = Image.fromarray(PIXELS).convert(mode)
    images = [tagged(plain.copy(), profile) for profile in (SRGB, nearly, icc.grey_srgb_profile())]
    for image in images:
        np.testing.assert_array_equal(decode(image), decode(plain))
    monkeypatch.setattr(colour, "ImageCms", None)  # from the second image on, the engine is not even asked
    for image in images:
        decode(image)
    assert not caplog.messages


def test_threads_share_a_transform():
    images = [tagged(Image.fromarray(np.roll(PIXELS, shift)), P3) for shift in range(16)]
    with ThreadPoolExecutor(4) as pool:
        for image, converted in zip(images, pool.map(decode, images), strict=True):
            assert_close(converted, in_srgb(image))


@pytest.mark.parametrize(
    ("profile", "words"),
    [(b"nonsense", "damaged"), (P3[:200], "damaged"), (LINEAR_GREY, "has RGB pixels")],
    ids=["nonsense", "cut", "grey"],
)
def test_an_unusable_profile_is_reported(profile, words, tmp_path, caplog):
    Image.fromarray(PIXELS).save(tmp_path / "a.png", icc_profile=profile)
    np.testing.assert_array_equal(decode(tmp_path / "a.png"), PIXELS)
    [message] = caplog.messages
    assert message.startswith(str(tmp_path / "a.png"))
    assert words in message


def test_a_profile_that_lacks_a_part_is_reported(tmp_path, caplog):
    file = tmp_path / "a.jpg"
    Image.fromarray(PIXELS).save(file, icc_profile=P3)
    file.write_bytes(file.read_bytes().replace(b"ICC_PROFILE\0\1\1", b"ICC_PROFILE\0\1\2"))
    decode(file)
    assert "a.jpg has a damaged colour profile" in caplog.text


@pytest.mark.parametrize(
    ("name", "points", "words"),
    [
        ("a.avif", (9, 18), "HDR image (HLG)"),
        ("a.png", (10, 13), "primaries 10"),
        ("a.png", (1, 13, 0), "narrow"),
    ],
)
def test_code_points_that_cannot_be_converted_are_reported(name, points, words, tmp_path, caplog):
    stored = write_with_code_points(tmp_path / name, *points)
    np.testing.assert_array_equal(decode(tmp_path / name), stored)
    assert words in caplog.text


def test_hdr_in_heic_is_reported(caplog):
    decode(SAMPLES / "pq.heic")
    assert "pq.heic is an HDR image (PQ)" in caplog.text


def test_warnings_thin_out_and_count_each_file_once(caplog):
    for number in range(300):
        colour.warn_of_problem(f"{number // 2}.jpg", "is odd")
    assert [message.split()[0] for message in caplog.messages] == ["0.jpg", "1.jpg", "2.jpg", "9.jpg", "99.jpg"]
    assert "100 images" in caplog.messages[-1]

import re
import shutil

import numpy as np
import pytest
import torch
from PIL import Image, ImageOps

import dissensus
from dissensus import InputError, read_ratings
from dissensus.data.splits import fixed_split, k_fold
from dissensus.data.study import build_study
from dissensus.images import decode
from dissensus.images.matching import match_images
from dissensus.images.resize import Resize, as_batch

from studies import ROOT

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


def test_missing_images_still_count_for_z_scores_and_copies_share_a_fold(study, tmp_path):
    ratings = read_ratings(study / "ratings.csv")
    images = shutil.copytree(study / "images", tmp_path / "images")
    (images / "img000.png").unlink()
    shutil.copy(images / "img001.png", images / "img050.png")
    partial = build_study(ratings, images)
    np.testing.assert_array_equal(partial.targets.vos, build_study(ratings, study / "images").targets.vos[1:])
    assert partial.content[0] == partial.content[49] != partial.content[1]
    assert "1 of 72 rated stimuli have no image" in partial.warnings[0]


def test_a_copy_in_another_scene_ties_the_two_scenes_to_one_fold(study, tmp_path):
    ratings = read_ratings(study / "ratings.csv", stimuli=study / "stimuli.csv")
    images = shutil.copytree(study / "images", tmp_path / "images")
    shutil.copy(images / "img001.png", images / "img050.png")  # from scene 0 to scene 12
    content = build_study(ratings, images, content="scene").content
    assert np.flatnonzero(content == content[1]).tolist() == [0, 1, 2, 3, 48, 49, 50, 51]
    assert len(set(content)) == 18 - 1


@pytest.mark.parametrize("folds", [2, 5, 10])
@pytest.mark.parametrize("images_a_content", [1, 4])
def test_folds(folds, images_a_content):
    high = np.random.default_rng(0).random(400) < 0.15
    content = np.arange(400) // images_a_content
    splits = k_fold(high, content, folds, 0)
    assert sorted(np.concatenate([split.test for split in splits])) == list(range(400))
    assert np.ptp([high[split.test].sum() for split in splits]) <= images_a_content
    for split in splits:
        on_some_side = []
        for rows in (split.train, split.validation, split.test):
            on_some_side += set(content[rows])
        assert sorted(on_some_side) == sorted(set(content))  # each content exactly once


def test_shuffled_folds_of_contents_spread_hvos_evenly():
    """scikit-learn did not, before 1.8. So the test also holds the lowest version that is allowed."""
    content = np.repeat(np.arange(50), 4)
    high = content % 5 == 0
    for seed in range(5):
        assert [high[split.test].sum() for split in k_fold(high, content, 5, seed)] == [8] * 5
    lowest = re.search(r'"scikit-learn>=1\.(\d+)', (ROOT / "pyproject.toml").read_text())
    assert int(lowest[1]) >= 8


def test_a_fixed_split_without_validation_takes_it_from_the_training_contents():
    content = np.arange(120) // 3
    sides = np.where(content < 30, "Training", "test").astype(object)
    split = fixed_split(sides, content % 4 == 0, content, seed=0)
    assert split.test.tolist() == list(range(90, 120))
    assert sorted(split.fitting) == list(range(90))
    assert len(split.validation) == 9
    assert set(content[split.train]).isdisjoint(content[split.validation])


@pytest.mark.parametrize(
    ("sides", "message"),
    [
        (["train", "tset", "test", ""], r"not \(blank\), tset"),
        (["train", "train", "val", "val"], "marks no image as test"),
        (["train", "test", "train", "val"], "leaves no training image"),
    ],
)
def test_a_split_column_that_cannot_be_used_is_refused(sides, message):
    content = np.array([0, 0, 1, 1])
    with pytest.raises(InputError, match=message):
        fixed_split(np.array(sides, object), np.zeros(4, bool), content, seed=0)


def test_a_fixed_split_keeps_tested_contents_out_of_training():
    sides = np.array(["training", "Train", "val", "test"])
    content = np.array([0, 1, 2, 0])
    split = fixed_split(sides, np.zeros(4, bool), content, seed=0)
    assert split.train.tolist() == [1]
    assert split.validation.tolist() == [2]
    assert split.test.tolist() == [3]

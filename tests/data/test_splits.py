import re
import shutil

import numpy as np
import pytest

from dissensus import InputError, read_ratings
from dissensus.data.splits import fixed_split, k_fold
from dissensus.data.study import build_study

from studies import ROOT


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
        in_some_set = []
        for rows in (split.train, split.validation, split.test):
            in_some_set += set(content[rows])
        assert sorted(in_some_set) == sorted(set(content))  # each content exactly once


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
    sets = np.where(content < 30, "Training", "test").astype(object)
    split = fixed_split(sets, content % 4 == 0, content, seed=0)
    assert split.test.tolist() == list(range(90, 120))
    assert sorted(split.fitting) == list(range(90))
    assert len(split.validation) == 9
    assert set(content[split.train]).isdisjoint(content[split.validation])


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        (["train", "tset", "test", ""], r"not \(blank\), tset"),
        (["train", "train", "val", "val"], "marks no image as test"),
        (["train", "test", "train", "val"], "leaves no training image"),
    ],
)
def test_a_split_column_that_cannot_be_used_is_refused(sets, message):
    content = np.array([0, 0, 1, 1])
    with pytest.raises(InputError, match=message):
        fixed_split(np.array(sets, object), np.zeros(4, bool), content, seed=0)


def test_a_fixed_split_keeps_tested_contents_out_of_training():
    sets = np.array(["training", "Train", "val", "test"])
    content = np.array([0, 1, 2, 0])
    split = fixed_split(sets, np.zeros(4, bool), content, seed=0)
    assert split.train.tolist() == [1]
    assert split.validation.tolist() == [2]
    assert split.test.tolist() == [3]

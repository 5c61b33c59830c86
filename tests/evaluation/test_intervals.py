import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dissensus.evaluation.intervals import Resampled, few_contents_note, resample

from checks.models import NoSkill, Scenes


@pytest.mark.parametrize("contents", [8, 20, 500])
def test_for_a_mean_the_interval_and_the_p_value_are_students(contents):
    values = np.random.default_rng(0).normal(size=contents)
    values += 2 * stats.sem(values) - values.mean()
    quantiles = np.arange(0.5, 40_000) / 40_000
    resampled_means = stats.norm.ppf(quantiles, values.mean(), stats.sem(values, ddof=0))
    found = Resampled({"mean": values.mean()}, pd.DataFrame({"mean": resampled_means}), contents)
    zero = Resampled({"mean": 0}, pd.DataFrame({"mean": 0 * resampled_means}), contents)
    expected = stats.ttest_1samp(values, 0)
    np.testing.assert_allclose(found.intervals()["mean"], expected.confidence_interval(), atol=1e-3)
    assert found.minus(zero)["mean"]["p_value"] == pytest.approx(expected.pvalue, abs=1e-3)


def test_few_contents_get_a_note_and_so_do_many_if_one_is_most_of_the_study():
    assert few_contents_note(np.arange(300) % 100) is None
    assert "only 30 contents" in few_contents_note(np.arange(300) % 30)
    assert "only 10 contents" in few_contents_note(np.arange(300) % 10)
    assert "only 2 contents" in few_contents_note(np.arange(300).clip(max=50))


@pytest.mark.parametrize("trust", [0.05, 1])
def test_without_skill_a_cross_validated_interval_covers_chance(trust):
    """The control is the same predictions without their folds. A small `trust` leaves little but each fold's mean."""
    design = NoSkill(Scenes(100, 1), folds=10 if trust < 1 else 5, features=1, trust=trust)
    misses = {"in folds": 0, "control": 0}
    for seed in range(30):
        rng = np.random.default_rng(seed)
        targets = design.scenes.targets(rng)
        predicted = design.predictions(targets, rng)
        control = {"vos": predicted["vos"]}
        predictors = {"in folds": [control | {"fold": predicted["fold"]}], "control": [control]}
        for name, resampled in resample(predictors, targets, design.scenes.content, 40, seed).items():
            low, high = resampled.intervals()["vos_plcc"]
            misses[name] += not low <= 0 <= high
    assert misses["in folds"] <= 3
    assert misses["control"] >= 7

"""On simulated features that tell the MOS and nothing of disagreement, the model claims only the MOS."""

import numpy as np
import pytest

from dissensus.evaluation.verdict import result_warnings, verdict
from dissensus.stats.vos.calibration import f1_threshold, hvos_threshold

from simulated_features import as_summary, features_of, histograms, study_of, trial

pytestmark = pytest.mark.slow

TRAIN = 60
IMAGES = 1000


def summary_of(seed, knows_mos):
    rng = np.random.default_rng(seed)
    table = as_summary(histograms(rng, rng.uniform(2.5, 3.5, IMAGES), 0.7, votes=20))
    table["sd"] = rng.normal(0.8, 0.1, IMAGES)
    signals = list(rng.normal(size=(8, IMAGES)))
    if knows_mos:
        signals.append(5 * table["mos"].to_numpy())
    return trial(study_of(table), features_of(rng, *signals), TRAIN, resamples=20).metrics


@pytest.fixture(scope="module")
def knowing_the_mos():
    return [summary_of(seed, knows_mos=True) for seed in range(6)]


def over_constant(summaries, name):
    return np.mean([summary["pooled"][name] / summary["baselines"]["constant"][name] for summary in summaries])


def test_what_cannot_be_learnt_shrinks_to_the_constant_and_the_rest_does_not(knowing_the_mos):
    assert over_constant(knowing_the_mos, "mos_rmse") < 0.2
    for name in ("vos_rmse", "sd_rmse", "hvos_brier"):
        assert over_constant(knowing_the_mos, name) < 1.02


def test_a_mos_that_cannot_be_learnt_shrinks_too():
    summaries = [summary_of(seed, knows_mos=False) for seed in range(6)]
    assert np.median([summary["pooled"]["mos_spread"] for summary in summaries]) < 0.07


def test_few_images_are_flagged_and_the_verdict_says_why(knowing_the_mos):
    assert np.mean([summary["pooled"]["hvos_flagged"] for summary in knowing_the_mos]) < 0.15
    summary = knowing_the_mos[0]
    hvos, vos, sd, mos = verdict(summary)
    assert [finding.has_skill for finding in (hvos, vos, sd, mos)] == [False, False, False, True]
    assert hvos.text.startswith("The model cannot tell which images are disputed")
    assert "because it flags an image only if" in hvos.text
    assert result_warnings(summary)[:3] == [hvos.text, vos.text, sd.text]


def test_the_cut_is_that_of_the_best_f1_only_where_the_probabilities_vary():
    flat = np.linspace(0.14, 0.16, 100)
    assert (flat > f1_threshold(flat)).all()
    assert not (flat > hvos_threshold(flat)).any()
    telling = np.linspace(0, 1, 100) ** 5
    assert hvos_threshold(telling) == f1_threshold(telling)

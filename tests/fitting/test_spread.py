"""On simulated features: the two kinds of spread, the baseline that knows only quality, groups, and a known MOS."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import norm, spearmanr
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

from dissensus.evaluation.quality_only import from_mos
from dissensus.evaluation.verdict import result_warnings
from dissensus.stats.common.conformal import as_if_left_out, conformal_quantile, error_scale_weights

from simulated_features import as_summary, features_of, histograms, study_of, trial

pytestmark = pytest.mark.slow

TRAIN = 400


def noisy_quality(seed, images=2400, summary=False, spread=0.0):
    """The features hold quality beneath much noise. With `spread`, they also hold how much viewers disagree."""
    rng = np.random.default_rng(seed)
    quality = rng.normal(3.2, 0.85, images)
    divisive = rng.normal(size=images)
    table = histograms(rng, quality, 0.7 * np.exp(spread * divisive))
    signals = [quality + 0.55 * rng.normal(size=images)]
    if spread:
        signals.append(divisive)
    return study_of(as_summary(table) if summary else table), features_of(rng, *signals)


@pytest.mark.parametrize(
    ("head", "summary"),
    [("gsd", False), ("threshold", False), ("softmax", False), ("gsd", True)],
)
def test_sd_is_the_images_own_and_the_distribution_holds_the_uncertainty_too(head, summary):
    study, features = noisy_quality(0, summary=summary, spread=0.2)
    found = trial(study, features, TRAIN, head)
    pooled = found.metrics["pooled"]
    constant = found.metrics["baselines"]["constant"]
    assert abs(pooled["sd_bias"]) < 0.02
    assert pooled["sd_rmse"] < 0.7 * constant["sd_rmse"]
    assert pooled["rho_rmse"] < 0.7 * constant["rho_rmse"]
    assert 0.92 < pooled["mos_coverage"] < 0.98
    assert pooled["mos_width"] < 0.7 * constant["mos_width"]
    assert pooled["vos_excess_srcc"] > 0.75
    assert found.converged
    assert not result_warnings(found.metrics)

    levels = np.arange(1, 6)
    probs = found.predicted["probs"]
    mos = found.predicted["mos"]
    np.testing.assert_allclose(probs @ levels, mos, atol=1e-5)
    if head == "softmax":  # the earth mover's distance does not ask for the uncertainty
        return
    both = np.mean(study.targets.sd[TRAIN:] ** 2) + pooled["mos_rmse"] ** 2
    assert np.mean(probs @ levels**2 - mos**2) == pytest.approx(both, rel=0.1)


def quality_and_its_extremity(seed):
    """The features also show how far quality is from the middle, which a predicted MOS cannot hold."""
    rng = np.random.default_rng(seed)
    quality = rng.normal(3.2, 0.85, 2400)
    extremity = (quality - 3) ** 2
    signals = np.array([quality, extremity]) + 0.5 * rng.normal(size=(2, 2400))
    return study_of(histograms(rng, quality, 0.7)), features_of(rng, *signals)


@pytest.mark.parametrize("simulate", [noisy_quality, quality_and_its_extremity])
def test_a_model_that_knows_only_quality_gains_nothing(simulate):
    """The cubic applied to the predicted MOS is the control: it is what a flattering baseline would be."""
    gains = []
    excesses = []
    flattered = []
    for seed in range(6):
        study, features = simulate(seed)
        found = trial(study, features, TRAIN, resamples=20)
        gains.append(found.metrics["gain_over_mos_only"])
        excesses.append(found.metrics["pooled"]["vos_excess_srcc"])
        naive = from_mos(study.targets.take(np.arange(TRAIN)), found.predicted["mos"])["vos"]
        naive_srcc = spearmanr(naive, study.targets.vos[TRAIN:]).statistic
        flattered.append(found.metrics["pooled"]["vos_srcc"] - naive_srcc)
    for name in ("vos_srcc", "sd_srcc", "hvos_auc"):
        assert -0.02 < np.mean([gain[name]["difference"] for gain in gains]) < 0.005  # fitting noise costs a little
    assert sum(gain["vos_srcc"]["low"] <= 0 <= gain["vos_srcc"]["high"] for gain in gains) >= 4
    assert np.mean(excesses) == pytest.approx(0, abs=0.04)
    if simulate is quality_and_its_extremity:
        assert np.mean(flattered) > 0.02


def test_a_model_that_knows_more_gains():
    gain = trial(*noisy_quality(0, spread=0.2), TRAIN, resamples=30).metrics["gain_over_mos_only"]
    assert gain["vos_srcc"]["low"] > 0.2


def test_features_of_noise_give_the_constant_and_honest_intervals():
    coverages = []
    for seed in range(4):
        rng = np.random.default_rng(100 + seed)
        metrics = trial(noisy_quality(seed)[0], features_of(rng, rng.normal(size=2400)), TRAIN).metrics
        for name in ("mos_rmse", "sd_rmse", "vos_rmse", "rho_rmse"):
            assert metrics["pooled"][name] == pytest.approx(metrics["baselines"]["constant"][name], rel=0.03)
        coverages.append(metrics["pooled"]["mos_coverage"])
    assert 0.93 < np.mean(coverages) < 0.97


def test_errors_that_a_content_shares_count_as_fewer():
    rng = np.random.default_rng(0)
    content = np.repeat(np.arange(30), 9)
    covered = {"by content": [], "by image": []}
    for _ in range(1500):
        errors = rng.normal(size=30)[content] + 0.2 * rng.normal(size=270)
        for name, units in zip(covered, (content, np.arange(270)), strict=True):
            in_sds = conformal_quantile(errors, units) / np.hypot(1, 0.2)
            covered[name].append(2 * norm.cdf(in_sds) - 1)
    assert np.mean(covered["by image"]) < 0.945
    assert 0.945 < np.mean(covered["by content"]) < 0.97


def test_left_out_errors_are_those_of_refitting_without_each_content(monkeypatch):
    monkeypatch.setattr("dissensus.stats.common.conformal._RIDGE", 0)
    rng = np.random.default_rng(0)
    terms = rng.normal(size=(40, 3))
    targets = rng.normal(size=(40, 2))
    content = rng.integers(0, 9, 40)
    errors = LinearRegression().fit(terms, targets).predict(terms) - targets
    expected = cross_val_predict(LinearRegression(), terms, targets, groups=content, cv=LeaveOneGroupOut()) - targets
    np.testing.assert_allclose(as_if_left_out(errors, terms, content), expected)


def test_a_loss_to_the_constant_and_a_low_coverage_are_warned_of():
    study, features = noisy_quality(0, images=700)
    features[TRAIN:] = features[TRAIN:].flip(0)
    *_, lost, narrow = result_warnings(trial(study, features, TRAIN, resamples=20).metrics)
    assert "worse than a constant: MOS RMSE" in lost
    assert "intervals hold the MOS of only" in narrow


def test_the_interval_is_wider_for_an_image_unlike_those_seen():
    study, features = noisy_quality(0, images=500)
    readout = trial(study, features, TRAIN).readout
    strange = features + 3 * torch.randn(features.shape, generator=torch.Generator().manual_seed(0))

    def mean_width(of_features):
        outputs = readout(of_features[TRAIN:])
        return (outputs["mos_high"] - outputs["mos_low"]).mean()

    assert mean_width(strange) > 1.3 * mean_width(features)


@pytest.mark.parametrize("errors", [2, 10, 19, 60])
def test_the_quantile_covers_a_new_error(errors):
    draws = np.random.default_rng(0).normal(size=(4000, errors + 1))
    content = np.arange(errors)
    covered = [abs(row[0]) <= conformal_quantile(row[1:], content) for row in draws]
    assert 0.94 < np.mean(covered) < 0.965


def test_the_uncertainty_follows_the_size_of_the_errors():
    rng = np.random.default_rng(0)
    terms = rng.uniform(-1, 1, (5000, 3))
    errors = rng.laplace(size=5000) * np.exp(terms @ [0.4, -0.6, 0.9])
    np.testing.assert_allclose(error_scale_weights(terms, errors, np.arange(5000)), [0.4, -0.6, 0.9], atol=0.08)


def test_thresholds_learn_how_one_panel_uses_the_scale():
    rng = np.random.default_rng(0)
    quality = rng.normal(3, 0.8, 600)
    study = study_of(histograms(rng, quality, 0.8, cuts=(1.5, 2.9, 3.1, 4.5)))  # this panel shuns the middle
    features = features_of(rng, quality)
    thresholds, gsd = (trial(study, features, TRAIN, head) for head in ("threshold", "gsd"))
    assert thresholds.metrics["pooled"]["nll"] < gsd.metrics["pooled"]["nll"] - 0.1
    assert "group_probs" not in thresholds.predicted


def two_countries(taste, summary):
    rng = np.random.default_rng(0)
    shared, own = rng.normal(size=(2, 1400))
    tables = [
        histograms(rng, 3 + 0.5 * shared + taste * own, 0.6, 40, country="Japan"),
        histograms(rng, 3.3 + 0.5 * shared - taste * own, 0.9, 40, country="Chile"),
    ]
    tables = [as_summary(table) if summary else table for table in tables]
    noisy_shared = shared + 0.3 * rng.normal(size=1400)
    noisy_own = own + 0.3 * rng.normal(size=1400)
    return tables, features_of(rng, noisy_shared, noisy_own)


@pytest.mark.parametrize("summary", [False, True])
def test_a_group_with_its_own_taste_does_as_well_as_alone(summary):
    tables, features = two_countries(0.5, summary)
    groups = trial(study_of(pd.concat(tables), group="country"), features, TRAIN).metrics["groups"]
    for table, found in zip(tables, groups.values(), strict=True):
        alone = trial(study_of(table), features, TRAIN).metrics["pooled"]
        assert found["mos_srcc"] > alone["mos_srcc"] - 0.01
        assert found["mos_rmse"] < 1.1 * alone["mos_rmse"]
        assert found["sd_rmse"] < 1.1 * alone["sd_rmse"]
        assert 0.92 < found["mos_coverage"] < 0.98


def test_groups_of_one_taste_are_given_one_ranking():
    tables, features = two_countries(0, summary=False)
    mos = trial(study_of(pd.concat(tables), group="country"), features, TRAIN).predicted["group_mos"]
    assert spearmanr(*mos.T)[0] > 0.998


def test_a_known_mos_beats_both_the_image_and_the_mos_alone():
    metrics = trial(*noisy_quality(0, spread=0.1), TRAIN).metrics
    known = metrics["known_mos"]["pooled"]
    for name in ("vos_srcc", "sd_srcc", "hvos_auc"):
        assert known[name] > max(metrics["pooled"][name], metrics["baselines"]["oracle"][name])
    assert known["nll"] < metrics["pooled"]["nll"] - 0.1
    assert known["hvos_ece"] < 0.03
    assert abs(known["sd_bias"]) < 0.01

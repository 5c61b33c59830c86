import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import jensenshannon
from sklearn import metrics
from sklearn.calibration import calibration_curve

from dissensus.data.study import Targets
from dissensus.evaluation.intervals import resample
from dissensus.evaluation.metrics import agreement, classification, distances

RNG = np.random.default_rng(0)


def test_classification_against_sklearn():
    smooth = RNG.random(300)
    high = RNG.random(300) < smooth**3
    p = smooth.round(1)  # with ties
    expected = {
        "hvos_auc": metrics.roc_auc_score(high, p),
        "hvos_ap": metrics.average_precision_score(high, p),
        "hvos_brier": metrics.brier_score_loss(high, p),
    }
    for prefix, average in (("", "weighted"), ("hvos_", "binary")):
        values = metrics.precision_recall_fscore_support(high, p > 0.6, average=average)
        expected |= {prefix + name: value for name, value in zip(("precision", "recall", "f1"), values, strict=False)}
    found = classification(p, p > 0.6, high)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    gaps = np.subtract(*calibration_curve(high, smooth, n_bins=10, strategy="quantile"))
    assert classification(smooth, smooth > 0.6, high)["hvos_ece"] == pytest.approx(np.abs(gaps).mean())


def test_the_calibration_error_gets_no_interval():
    p = np.linspace(0.05, 0.4, 100)
    targets = Targets(*[(np.random.default_rng(0).random(100) < p) * 1.0] * 6)
    intervals = resample({"a": [{"p_hvos": p, "hvos": p > 0.3}]}, targets, np.arange(100), 5, 0)["a"].intervals()
    assert np.isnan(intervals["hvos_ece"]).all()
    assert np.isfinite(intervals["hvos_brier"]).all()


def test_agreement_and_distances_against_scipy():
    x = RNG.integers(0, 9, 80) * 1.0
    y = x + RNG.normal(0, 3, 80)
    expected = [test(x, y)[0] for test in (stats.spearmanr, stats.pearsonr, stats.kendalltau)]
    assert list(agreement(x, y).values()) == pytest.approx(
        [*expected, metrics.root_mean_squared_error(x, y), x.std() / y.std()]
    )
    p = np.array([0.1, 0.2, 0.4, 0.2, 0.1])
    counts = np.array([0, 1, 3, 9, 2])
    assert distances(p[None], counts[None]) == pytest.approx(
        {
            "nll": metrics.log_loss(np.repeat(range(5), counts), [p] * 15, labels=range(5)),
            "emd": stats.wasserstein_distance(range(5), range(5), p, counts),
            "jsd": jensenshannon(p, counts, 2) ** 2,
        }
    )


def test_intervals_resample_contents_and_pair_the_predictors():
    truth, noise = np.repeat(RNG.normal(size=(2, 60)), 9, axis=1)  # nine equal images a content
    targets = Targets(*[truth] * 6)
    predictors = {"a": [{"mos": truth + noise}], "b": [{"mos": truth + 0.9 * noise}]}
    by_content = resample(predictors, targets, np.arange(540) // 9, 300, 0)
    by_image = resample(predictors, targets, np.arange(540), 300, 0)
    width = np.ptp(by_content["a"].intervals()["mos_plcc"])
    assert width / np.ptp(by_image["a"].intervals()["mos_plcc"]) == pytest.approx(3, rel=0.25)
    gain = by_content["b"].minus(by_content["a"])["mos_plcc"]
    assert 0 < gain["low"] < gain["difference"] < gain["high"] < width / 2

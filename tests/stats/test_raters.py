from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kurtosis
from sklearn.metrics import adjusted_rand_score, cohen_kappa_score

import dissensus
from dissensus import read_ratings, stats

import literal
from studies import CARELESS, from_matrix, long_table, preference_study, real, wide_table


def test_the_rater_model_is_the_standards():
    matrix = wide_table(long_table(60, 15)).iloc[:, 1:].to_numpy(float, copy=True)
    unrated = np.random.default_rng(0).random((59, 15)) < 0.2
    matrix[1:][unrated] = np.nan
    model = stats.fit_rater_model(read_ratings(from_matrix(matrix)))
    score, bias, inconsistency = literal.rater_model(matrix)
    np.testing.assert_allclose(model.score, score, atol=1e-6)
    np.testing.assert_allclose(model.bias, bias, atol=1e-6)
    np.testing.assert_allclose(model.inconsistency, inconsistency, atol=1e-6)


def test_a_scores_error_includes_that_of_its_raters_biases():
    """Each batch of stimuli has three raters of its own, so most of a score's error is their mean bias."""
    rng = np.random.default_rng(0)
    stimulus_batch = np.repeat(np.arange(80), 8)
    rater_batch = np.repeat(np.arange(80), 3)
    quality = rng.uniform(35, 65, len(stimulus_batch))
    bias = rng.normal(0, 6, len(rater_batch))
    noise = rng.normal(0, 3, (len(quality), len(bias)))
    scores = quality[:, None] + bias + noise
    scores[stimulus_batch[:, None] != rater_batch] = np.nan

    model = stats.fit_rater_model(read_ratings(from_matrix(scores), scale=(0, 100)), shrink=True)
    error = model.score - (quality + bias.mean())
    assert np.std(error / model.score_se) == pytest.approx(1, abs=0.2)


def test_reliability_against_scipy_and_sklearn():
    first = long_table()
    second = long_table(seed=1).iloc[:240]
    both = pd.concat([first, second])
    row = stats.rater_table(read_ratings(both)).iloc[2]

    earlier = first.iloc[:240].query("rater == 'user3'")["score"].to_numpy()
    later = second.query("rater == 'user3'")["score"].to_numpy()
    means = both.pivot_table("score", "stimulus", "rater")
    expected = {
        "kappa": cohen_kappa_score(earlier, later),
        "agreement": np.mean(earlier == later),
        "mean_difference": np.abs(earlier - later).mean(),
        "kurtosis": kurtosis(both.score[both.rater == "user3"]),
        "correlation": means["user3"].corr(means.drop(columns="user3").median(axis=1)),
        "completion": 1,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_constant_and_single_rating_raters_give_no_nan():
    names = [f"img{i:03}" for i in range(13)]
    odd = pd.DataFrame({"stimulus": names, "rater": ["flat"] * 12 + ["once"], "score": 3})
    others = long_table().sample(frac=0.5, random_state=0)
    table = stats.rater_table(read_ratings(pd.concat([others, odd])))
    assert np.isfinite(table.select_dtypes("number")).all(axis=None)
    assert table.set_index("rater")["reasons"][["flat", "once"]].tolist() == ["constant", "none"]


def test_bt500_rejects_one_who_strays_both_ways():
    rng = np.random.default_rng(0)
    quality = rng.uniform(30, 70, (80, 1))
    noise = rng.normal(0, 4, (80, 25))
    noise[:, 24] *= 2.5
    scores = quality + noise
    scores[:, 0] += 9  # strays one way only
    table = stats.rater_table(read_ratings(from_matrix(scores), scale=(0, 100)))
    assert table["rater"][table["bt500_rejected"] == 1].tolist() == ["user25"]


def test_planted_clusters_and_careless_raters_are_found(tmp_path):
    long, stimuli, cluster = preference_study(3)
    flagged = dissensus.analyze(long)
    assert flagged.summary["raters"] == 31  # nobody is removed unasked
    analysis = dissensus.analyze(long, tmp_path, stimuli=stimuli, screen=True)
    assert analysis.summary["screening"]["removed"] == CARELESS
    changed = flagged.stimuli["hvos"] != analysis.stimuli["hvos"]
    assert analysis.summary["screening"]["hvos_labels_changed"] == changed.sum() > 0

    clusters = analysis.preferences.overall.clusters
    assert clusters.k == 3
    assert clusters.stability > 0.9
    assert adjusted_rand_score(cluster[:28], clusters.kmeans) == 1
    assert adjusted_rand_score(cluster[:28], clusters.hierarchical) == 1
    assert len(read_ratings(tmp_path / "clustered_ratings.csv", group="cluster").groups) == 3


@pytest.mark.parametrize("seed", range(3))
def test_one_cloud_has_no_clusters(seed):
    long, stimuli, _ = preference_study(1, seed, careless=False)
    analysis = dissensus.analyze(long, stimuli=stimuli)
    assert analysis.preferences.overall.clusters.k == 1
    assert not analysis.tables["raters"]["flagged"].any()


def test_curves_and_dmos_against_polyfit():
    long, stimuli, _ = preference_study(2)
    analysis = dissensus.analyze(long, stimuli=stimuli)
    rows = long.groupby(["stimulus", "rater"], as_index=False)["score"].mean().merge(stimuli)
    of_references = rows.loc[rows.level == 0, ["reference", "rater", "score"]]
    rows = rows.merge(of_references.rename(columns={"score": "clean"}))
    rows["difference"] = rows.clean - rows.score
    own = rows[(rows.rater == "user1") & rows.distortion.isin(["contrast", "none"])]
    expected = np.polyfit(own.level, own.difference, 2)[::-1]
    np.testing.assert_allclose(analysis.preferences.curves["contrast"].coefficients[0], expected, atol=1e-9)
    np.testing.assert_allclose(analysis.stimuli["dmos"], rows.groupby("stimulus")["difference"].mean(), atol=1e-9)


def test_the_joint_curves_are_those_of_equation_2():
    rows = [("none", 0), *product(["blur", "noise"], [1, 2, 3])]
    stimuli = pd.DataFrame(rows, columns=["distortion", "level"])
    level = stimuli["level"].to_numpy()
    is_blur = stimuli["distortion"] == "blur"
    of_blur = 90 - 4 * level - 2 * level**2
    of_noise = 90 - 15 * level + level**2
    curve = np.where(is_blur, of_blur, of_noise)
    long = from_matrix(np.column_stack([curve, curve - 10]))
    stimuli["stimulus"] = long["stimulus"].unique()

    ratings = read_ratings(long, stimuli=stimuli, scale=(0, 100))
    joint = stats.fit_preferences(ratings, "level", "distortion").curves["joint"]
    assert joint.terms == ["beta0", "beta1_blur", "beta2_blur", "beta1_noise", "beta2_noise"]
    np.testing.assert_allclose(joint.coefficients[0], [90, -4, -2, -15, 1])
    np.testing.assert_allclose(joint.coefficients[1], [80, -4, -2, -15, 1])


def test_bias_removal_keeps_what_z_scoring_distorts():
    """Half of the raters saw only good stimuli."""
    rng = np.random.default_rng(0)
    quality = np.linspace(20, 80, 60)[:, None]
    bias = rng.normal(0, 5, 30)
    scores = quality + bias + rng.normal(0, 2, (60, 30))
    scores[:40, 15:] = np.nan
    ratings = read_ratings(from_matrix(scores), scale=(0, 100))
    z = stats.compute_vos(ratings, "zscore").raw
    unbiased = stats.compute_vos(ratings, "bias").raw
    assert unbiased[40:].mean() / unbiased[:40].mean() == pytest.approx(1, abs=0.25)
    assert z[40:].mean() / z[:40].mean() > 5


def test_avt_against_sureal():
    """Expected values from SUREAL 0.9.0's P.913 solver."""
    model = stats.fit_rater_model(read_ratings(real("avt-images/per_user.csv")))
    np.testing.assert_allclose(model.score[:3], [3.12091, 2.90049, 2.79974], atol=1e-4)
    np.testing.assert_allclose(model.bias[:3], [0.80388, -0.31742, 0.04916], atol=1e-4)
    np.testing.assert_allclose(model.inconsistency[:3], [0.47371, 0.46699, 0.41188], atol=1e-4)


def test_real_repeats_references_and_levels():
    assert dissensus.analyze(real("gsd-paper/agh_ntia_results.csv")).tables["raters"]["kappa"].median() > 0.2
    hdtv = dissensus.analyze(real("gsd-paper/hdtv1_results.csv"), reference="SRC_id", distortion="HRC_id").stimuli
    assert hdtv["dmos"].corr(hdtv["mos"]) < -0.95
    avt = dissensus.analyze(real("avt-images/per_user.csv"), stimuli=real("avt-images/stimuli.csv"), level="crf")
    assert (avt.preferences.overall.coefficients[:, 1] < 0).all()


def test_without_rater_ids_dmos_is_the_difference_of_the_means():
    table = pd.DataFrame({"stimulus": ["cat", "cat_blur", "dog"], "mos": [4.5, 2.0, 3.0], "sd": [0.5, 0.9, 1.0]})
    dmos = stats.dmos(read_ratings(table, scale=(1, 5)), references=np.array([0, 0, -1]))
    np.testing.assert_array_equal(dmos, [0, 2.5, np.nan])

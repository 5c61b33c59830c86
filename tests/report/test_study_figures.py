"""What the figures of a study draw, against numbers worked out from its simulated ratings."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dissensus
from dissensus import figures, stats

from artists import axis_labels, band_at, bar_lengths, legend, points, row_labels, series

RATERS = [f"rater{number:02}" for number in range(25)]
CARELESS = RATERS[-1]
STRICTNESS = 0.5  # of the south lab, in points of the scale


@pytest.fixture(scope="module")
def stimuli():
    """Six scenes, each as it is and with three levels of two distortions."""
    versions = [("none", 0), *product(["blur", "noise"], [1, 2, 3])]
    rows = []
    for scene in "abcdef":
        for distortion, level in versions:
            rows.append((f"{scene}_{distortion}{level}", scene, distortion, level))
    table = pd.DataFrame(rows, columns=["stimulus", "reference", "distortion", "level"])
    return table.set_index("stimulus")


@pytest.fixture(scope="module")
def scores(stimuli):
    """(stimuli, raters). Every third rater hardly minds blur, every second is of the south lab, the last guesses."""
    rng = np.random.default_rng(0)
    is_blurred = stimuli["distortion"] == "blur"
    columns = {}
    for number, rater in enumerate(RATERS):
        loss_by_blur = 0.2 if number % 3 == 0 else 1.1
        loss = stimuli["level"] * np.where(is_blurred, loss_by_blur, 0.9)
        offset = STRICTNESS * (number % 2)
        opinion = 4.7 - loss - offset + rng.normal(0, 0.4, len(stimuli))
        columns[rater] = opinion.round().clip(1, 5)
    columns[CARELESS] = rng.integers(1, 6, len(stimuli))
    return pd.DataFrame(columns).astype(int)


@pytest.fixture(scope="module")
def ratings(scores):
    long = scores.reset_index().melt("stimulus", var_name="rater", value_name="score")
    long["lab"] = np.where(long["rater"].isin(RATERS[1::2]), "south", "north")
    return long


@pytest.fixture(scope="module")
def analysis(ratings, stimuli):
    return dissensus.analyze(ratings, stimuli=stimuli.reset_index(), group="lab")


@pytest.fixture(scope="module")
def truth(scores):
    """Each stimulus's MOS, VOS and label, as Lou et al. define them."""
    z_scores = (scores - scores.mean()) / scores.std()
    variance = z_scores.var(axis=1, ddof=0)
    vos = (variance - variance.min()) / (variance.max() - variance.min())
    cut = vos.mean() + vos.std(ddof=0)
    return pd.DataFrame({"mos": scores.mean(axis=1), "vos": vos, "cut": cut, "hvos": vos > cut})


@pytest.fixture(scope="module")
def losses(scores, stimuli):
    """(stimuli, raters): each rater's score for the reference minus that for the stimulus."""
    of_references = scores.loc[stimuli["reference"] + "_none0"].to_numpy()
    return of_references - scores


@pytest.fixture(scope="module")
def counts():
    """The simulated votes of twelve stimuli. The last four split their viewers into two camps."""
    rng = np.random.default_rng(0)
    agreed = rng.multinomial(40, [0.1, 0.2, 0.4, 0.2, 0.1], size=8)
    split = rng.multinomial(40, [0.02, 0.47, 0.02, 0.47, 0.02], size=4)
    return np.vstack([agreed, split])


@pytest.fixture(scope="module")
def tested(counts):
    table = pd.DataFrame(counts, columns=["n1", "n2", "n3", "n4", "n5"]).reset_index(names="stimulus")
    return dissensus.analyze(table, compare_families="sli", effectiveness="4,20")


def classes(truth):
    return {"LVOS": ~truth["hvos"], "HVOS": truth["hvos"]}


def test_vos_histogram(analysis, truth):
    figure = figures.vos_histogram(analysis)
    cut = truth["cut"].iloc[0]
    assert axis_labels(figure) == ("VOS", "Stimuli")
    assert_allclose(series(figure, f"mean + SD = {cut:.2f}").get_xdata(), cut)
    for name, rows in classes(truth).items():
        heights, edges, _ = series(figure, f"{name} ({rows.sum()})").get_data()
        assert heights.sum() == rows.sum()
        assert heights.tolist() == np.histogram(truth["vos"][rows], edges)[0].tolist()
        assert np.isclose(edges, cut).any()


def test_vos_against_mos(analysis, truth):
    figure = figures.vos_against_mos(analysis)
    assert axis_labels(figure) == ("MOS", "VOS")
    for name, rows in classes(truth).items():
        assert_allclose(points(figure, name), truth.loc[rows, ["mos", "vos"]], atol=1e-9)

    def largest_variance(mos):
        return (mos - 1) * (5 - mos)

    line = np.polyfit(largest_variance(truth["mos"]), truth["vos"], 1)
    mos, expected = points(figure, "expected at that MOS").T
    assert_allclose(mos, np.sort(truth["mos"]))
    assert_allclose(expected, np.polyval(line, largest_variance(mos)))


@pytest.mark.parametrize("factor", ["distortion", "level"])
def test_factor_shares(analysis, truth, stimuli, factor):
    figure = figures.factor_shares(analysis, factor)
    assert axis_labels(figure) == ("Share of the class (%)", factor)
    levels = stimuli[factor].astype(str)
    for name, rows in classes(truth).items():
        expected = {level: 100 * (levels[rows] == level).mean() for level in levels.unique()}
        assert bar_lengths(figure, name) == pytest.approx(expected)


def test_psi_against_rho(analysis, truth, scores):
    votes = np.column_stack([(scores == score).sum(axis=1) for score in range(1, 6)])
    fit = stats.fit_gsd(votes)
    figure = figures.psi_against_rho(analysis)
    assert axis_labels(figure) == ("psi (mean)", "rho (agreement)")
    for name, rows in classes(truth).items():
        psi, rho = points(figure, name).T
        assert_allclose(psi, truth["mos"][rows], atol=0.15)
        assert_allclose(psi, fit.psi[rows])
        assert_allclose(rho, fit.rho[rows])


def test_p_value_plot(tested, counts):
    figure = figures.p_value_plot(tested)
    assert axis_labels(figure) == ("p-value", "Share of stimuli at or below it")
    assert legend(figure) == ["gsd", "sli", "significance line"]
    for family in ("gsd", "sli"):
        p_values = stats.g_test(counts, family).p_value
        levels, shares = points(figure, family).T
        assert shares.tolist() == [np.mean(p_values <= level) for level in levels]
        assert shares[1] >= 4 / 12  # the two camps

    levels, line = points(figure, "significance line").T
    standard_error = np.sqrt(levels * (1 - levels) / len(counts))
    assert_allclose(line, levels + 1.645 * standard_error, atol=1e-4)


def test_effectiveness_histogram(tested, counts):
    figure = figures.effectiveness_histogram(tested)
    assert axis_labels(figure) == ("P(gsd is better) - P(the votes are better)", "Stimuli")
    assert legend(figure) == ["4 votes", "20 votes"]
    for panel_size in (4, 20):
        heights, edges, _ = series(figure, f"{panel_size} votes").get_data()
        centres = (edges[:-1] + edges[1:]) / 2
        drawn = np.repeat(centres, heights)
        other_samples = stats.effectiveness(counts, panel_size, samples=2000, seed=1)
        assert_allclose(drawn, np.sort(other_samples.difference), atol=0.1)


def test_group_thresholds(analysis):
    figure = figures.group_thresholds(analysis)
    assert legend(figure) == ["tau1", "tau2", "tau3", "tau4"]
    groups = analysis.tables["groups"].set_index("group")
    gaps = []
    for name in legend(figure):
        markers, _, (bars,) = series(figure, name)
        labs = row_labels(figure, markers.get_ydata())
        drawn = dict(zip(labs, markers.get_xdata(), strict=True))
        assert drawn == pytest.approx(groups[name].to_dict())
        ends = np.array(bars.get_segments())[:, :, 0]  # (labs, 2)
        assert_allclose(ends, groups.loc[labs, [f"{name}_low", f"{name}_high"]])
        gaps.append(drawn["south"] - drawn["north"])
    assert np.mean(gaps) == pytest.approx(STRICTNESS, abs=0.2)


def test_extreme_responses(analysis, ratings):
    figure = figures.extreme_responses(analysis)
    is_extreme = ratings["score"].isin([1, 5])
    observed = 100 * is_extreme.groupby(ratings["lab"]).mean()
    assert bar_lengths(figure, "observed") == pytest.approx(observed.to_dict())

    study = dissensus.read_ratings(ratings, group="lab")
    probabilities = stats.fit_thresholds(study).probabilities()  # (stimuli, labs, categories)
    at_an_end = probabilities[:, :, 0] + probabilities[:, :, -1]
    drawn, rows = points(figure, "threshold model").T
    assert row_labels(figure, rows) == list(study.groups)
    assert_allclose(drawn, 100 * at_an_end.mean(axis=0), rtol=1e-5)


def test_rater_scatter(analysis, scores):
    figure = figures.rater_scatter(analysis)
    assert axis_labels(figure) == ("Bias", "Inconsistency")
    bias = scores.mean() - scores.mean().mean()
    weights = pd.Series(1.0, RATERS)
    for _ in range(30):  # the iteration of ITU-T P.913
        quality = (scores - bias) @ weights / weights.sum()
        inconsistency = scores.sub(quality, axis=0).std(ddof=0)
        weights = 1 / inconsistency**2
    is_flagged = analysis.tables["raters"].set_index("rater")["flagged"] == 1
    assert is_flagged[CARELESS]
    for name, rows in {"flagged": is_flagged, "not flagged": ~is_flagged}.items():
        x, y = points(figure, f"{name} ({rows.sum()})").T
        assert_allclose(x, bias[rows], atol=0.01)
        assert_allclose(y, inconsistency[rows], atol=0.06)  # our fit guards against leaning on one rater


def blur_curves(losses, stimuli):
    """One row a rater, with the coefficients of 1, the level and its square."""
    rows = stimuli["distortion"] != "noise"
    coefficients = np.polynomial.polynomial.polyfit(stimuli["level"][rows], losses[rows], 2)
    return pd.DataFrame(coefficients.T, RATERS)


def blur_clusters(analysis):
    """The simulated tastes, by their label in a legend. The careless rater has none, and may join either."""
    tolerant = RATERS[:-1:3]
    clusters = analysis.tables["preferences"].query("distortion == 'blur'").set_index("rater")["cluster"]
    if clusters[CARELESS] == 2:
        tolerant.append(CARELESS)
    others = [rater for rater in RATERS if rater not in tolerant]
    return {f"cluster 1 ({len(others)})": others, f"cluster 2 ({len(tolerant)})": tolerant}


def test_preference_curves(analysis, losses, stimuli):
    figure = figures.preference_curves(analysis)
    assert axis_labels(figure) == ("Level of blur", "Reference minus score")
    coefficients = blur_curves(losses, stimuli)
    clusters = blur_clusters(analysis)
    for (label, raters), thin_lines in zip(clusters.items(), figure.axes[0].collections, strict=True):
        levels, mean = points(figure, label).T
        assert levels[[0, -1]].tolist() == [0, 3]
        curves = np.polynomial.polynomial.polyval(levels, coefficients.loc[raters].T.to_numpy())  # (raters, levels)
        assert_allclose(mean, curves.mean(axis=0), atol=1e-9)
        assert_allclose(np.array(thin_lines.get_segments())[:, :, 1], curves, atol=1e-9)
    assert axis_labels(figures.preference_curves(analysis, "noise"))[0] == "Level of noise"


def test_coefficient_scatter(analysis, losses, stimuli):
    figure = figures.coefficient_scatter(analysis, "blur")
    assert axis_labels(figure) == ("Linear coefficient of blur", "Quadratic coefficient")
    slopes = blur_curves(losses, stimuli)[[1, 2]]
    normalised = slopes / slopes.std()
    for label, raters in blur_clusters(analysis).items():
        assert_allclose(points(figure, label), normalised.loc[raters], atol=1e-9)


def test_dendrogram(analysis, losses, stimuli):
    axes = figures.dendrogram(analysis, "blur").axes[0]
    leaves = [label.get_text() for label in axes.get_yticklabels()]
    in_tree = analysis.tables["preferences"].query("distortion == 'blur' and outlier == 0")["rater"]
    assert sorted(leaves) == sorted(in_tree)
    assert CARELESS not in leaves
    is_tolerant = np.isin(leaves, RATERS[::3])
    assert np.count_nonzero(np.diff(is_tolerant)) == 1  # each taste's leaves stand together

    # Two raters are as far apart as the SD of the gap between their curves.
    levels = stimuli["level"][stimuli["distortion"] != "noise"].to_numpy()
    coefficients = blur_curves(losses, stimuli).loc[leaves]
    curves = np.polynomial.polynomial.polyval(levels, coefficients.T.to_numpy())  # (raters, stimuli)
    centred = curves - curves.mean(axis=1, keepdims=True)
    positions = centred / np.sqrt(len(levels) - 1)

    def scatter(members):
        return len(members) * members.var(axis=0).sum()

    # Half the square of a link's height is the scatter that it adds. The last link joins the two tastes.
    links = np.array(axes.collections[0].get_segments())  # (links, corners, x and y)
    added = links[:, :, 0].max(axis=1) ** 2 / 2
    within_tastes = scatter(positions[is_tolerant]) + scatter(positions[~is_tolerant])
    assert added.sum() == pytest.approx(scatter(positions))
    assert added.max() == pytest.approx(scatter(positions) - within_tastes)
    assert axis_labels(figures.dendrogram(analysis))[0] == "Ward distance (joint)"


def test_raters_needed(ratings, scores):
    plan = dissensus.plan(ratings, reliability=0.9)
    table = plan.table.set_index("raters")
    figure = figures.raters_needed(plan)
    assert axis_labels(figure) == ("Raters a stimulus", "Reliability")
    assert series(figure, "aim").get_ydata() == [0.9, 0.9]
    assert series(figure, "pilot").get_xdata() == [25, 25]
    for label, name in {"MOS": "mos", "VOS": "vos", "HVOS label": "hvos"}.items():
        raters, reliability = points(figure, label).T
        assert_allclose(reliability, table.loc[raters, name])
        needed = plan.summary["needed"][name]["raters"]
        marked = raters[series(figure, label).get_markevery()]
        assert marked.tolist() == ([] if needed is None else [needed])
    for band, name in zip(figure.axes[0].collections, ("mos", "vos"), strict=True):
        interval = table.loc[10, [f"{name}_low", f"{name}_high"]]
        assert_allclose(band_at(band, 10), interval)

    # At the pilot's own size, the reliability of the MOS is Cronbach's alpha.
    size = len(RATERS)
    variance_of_sum = scores.sum(axis=1).var()
    alpha = size / (size - 1) * (1 - scores.var().sum() / variance_of_sum)
    mos_curve = dict(points(figure, "MOS"))
    assert mos_curve[size] == pytest.approx(alpha, abs=0.002)
    needed = plan.summary["needed"]["mos"]["raters"]
    assert mos_curve[needed - 1] < 0.9 <= mos_curve[needed]

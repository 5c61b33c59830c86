"""What the figures and the page of an evaluation show, against numbers worked out from its invented files."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import beta

from dissensus import InputError, figures
from dissensus.evaluation.tables import Evaluation
from dissensus.report.evaluation.page import model_page
from dissensus.report.evaluation.sentences import model_sentences
from dissensus.report.tables import results_table

from artists import axis_labels, band_at, legend, points, row_labels, series

IMAGES = 42
UNLABELLED = [5, 17]
METRICS = {
    "format_version": 1,
    "model": {"backbone": "resnet18", "finetune": False, "head": "gsd"},
    "data": {"scale": {"low": 1, "high": 5, "levels": 5}},
    "warnings": [],
    "pooled": {"hvos_auc": 0.75, "vos_srcc": 0.45, "mos_srcc": 0.85},
    "intervals": {"hvos_auc": [0.7, 0.8], "vos_srcc": [0.4, 0.5], "mos_srcc": [0.8, 0.9]},
    "baselines": {"mos_only": {"hvos_auc": 0.6, "vos_srcc": 0.3}},
    "baseline_intervals": {"mos_only": {"hvos_auc": [0.55, 0.65], "vos_srcc": [0.2, 0.35]}},
    "gain_over_mos_only": {},
    "ceiling": {"vos_srcc": 0.91},
    "folds": [
        {"repeat": 0, "images": IMAGES, "mos_srcc": 0.81, "hvos_auc": 0.71, "vos_srcc": 0.41},
        {"repeat": 1, "images": IMAGES, "mos_srcc": 0.82, "hvos_auc": 0.72, "vos_srcc": 0.42},
    ],
    "curves": [
        [{"epoch": 0, "train_loss": 2.0}, {"epoch": 1, "train_loss": 1.5}],
        [
            {"epoch": 0, "train_loss": 2.1, "validation_loss": 2.3},
            {"epoch": 1, "train_loss": 1.6, "validation_loss": 1.9},
        ],
    ],
}


def invented_outputs(rng):
    columns = {name: rng.random(IMAGES) for name in ("sd", "vos", "psi", "rho")}
    table = pd.DataFrame({"stimulus": [f"image{number}" for number in range(IMAGES)], **columns})
    table["mos"] = rng.uniform(1, 5, IMAGES)
    return table


def invented_predictions(rng):
    table = invented_outputs(rng)
    table["image"] = table["stimulus"] + ".png"
    table["p_hvos"] = rng.random(IMAGES)
    table["hvos"] = (table["p_hvos"] > 0.5).astype(int)
    table["mos_low"] = table["mos"] - rng.random(IMAGES)
    table["mos_high"] = table["mos"] + rng.random(IMAGES)
    table["vos_excess"] = rng.normal(size=IMAGES)
    table["observed_excess"] = rng.normal(size=IMAGES)
    return table


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A folder as `evaluate` writes it, with two repeats and two images that have no label."""
    folder = tmp_path_factory.mktemp("invented")
    rng = np.random.default_rng(0)
    first = invented_predictions(rng).assign(repeat=0)
    second = invented_predictions(rng).assign(repeat=1)
    targets = invented_outputs(rng)
    targets["hvos"] = (rng.random(IMAGES) < first["p_hvos"]).astype(float)
    targets.loc[UNLABELLED, "hvos"] = np.nan
    pd.concat([first, second]).to_csv(folder / "predictions.csv", index=False)
    targets.to_csv(folder / "targets.csv", index=False)
    (folder / "metrics.json").write_text(json.dumps(METRICS))
    return folder


@pytest.fixture(scope="module")
def predicted(run):
    return pd.read_csv(run / "predictions.csv").query("repeat == 0")


@pytest.fixture(scope="module")
def observed(run):
    return pd.read_csv(run / "targets.csv")


@pytest.fixture(scope="module")
def ranked(predicted, observed):
    """The images that have a label, the highest `p_hvos` first."""
    table = predicted.assign(is_hvos=observed["hvos"] == 1).drop(index=UNLABELLED)
    return table.sort_values("p_hvos", ascending=False)


def test_roc_curve(run, ranked):
    figure = figures.roc_curve(run)
    assert axis_labels(figure) == ("False positive rate", "True positive rate")
    of_hvos = ranked["p_hvos"][ranked["is_hvos"]]
    of_lvos = ranked["p_hvos"][~ranked["is_hvos"]]
    expected = [(0, 0)]
    for cut in ranked["p_hvos"]:
        expected.append((np.mean(of_lvos >= cut), np.mean(of_hvos >= cut)))
    assert_allclose(points(figure, "model"), expected)
    assert points(figure, "chance").tolist() == [[0, 0], [1, 1]]


def test_precision_recall_curve(run, ranked):
    figure = figures.precision_recall_curve(run)
    assert axis_labels(figure) == ("Recall of HVOS", "Precision")
    is_hvos = ranked["is_hvos"].to_numpy()
    expected = []
    for count in range(1, len(ranked) + 1):
        flagged = is_hvos[:count]
        expected.append((flagged.sum() / is_hvos.sum(), flagged.mean()))
    assert_allclose(points(figure, "model"), expected)
    assert series(figure, "model").get_drawstyle() == "steps-pre"  # so the area is the average precision
    assert_allclose(series(figure, "share of HVOS").get_ydata(), is_hvos.mean())


def test_calibration_curve(run, ranked):
    figure = figures.calibration_curve(run)
    assert axis_labels(figure) == ("Predicted p_hvos", "Observed share of HVOS")
    rising = ranked[::-1]
    p_hvos = rising["p_hvos"].to_numpy().reshape(10, 4).mean(axis=1)
    hits = rising["is_hvos"].to_numpy().reshape(10, 4).sum(axis=1)
    assert_allclose(points(figure, "model").T, [p_hvos, hits / 4])

    bars = np.array(figure.axes[0].collections[0].get_segments())  # (bins, ends, x and y)
    assert_allclose(bars[:, 0, 0], p_hvos)
    jeffreys = beta(hits + 0.5, 4 - hits + 0.5)
    assert_allclose(bars[:, :, 1].T, jeffreys.interval(0.95))
    assert_allclose(*points(figure, "calibrated").T)


@pytest.mark.parametrize("output", ["mos", "sd", "vos", "vos_excess", "psi", "rho"])
def test_predicted_against_observed(run, predicted, observed, output):
    figure = figures.predicted_against_observed(run, output)
    name = {"mos": "MOS", "sd": "SD", "vos": "VOS", "vos_excess": "excess VOS"}.get(output, output)
    assert axis_labels(figure) == (f"Observed {name}", f"Predicted {name}")
    truth = predicted["observed_excess"] if output == "vos_excess" else observed[output]
    dots, diagonal = figure.axes[0].lines
    assert_allclose(dots.get_data(), [truth, predicted[output]])
    assert_allclose(diagonal.get_data(), [[truth.min(), truth.max()]] * 2)


def test_mos_intervals(run, predicted, observed):
    figure = figures.mos_intervals(run)
    assert axis_labels(figure) == ("Images, by predicted MOS", "MOS")
    images = predicted.assign(observed=observed["mos"]).sort_values("mos")
    ranks, drawn = points(figure, "observed").T
    assert ranks.tolist() == list(range(1, IMAGES + 1))
    assert_allclose(drawn, images["observed"])

    outline = series(figure, "95% interval").get_paths()[0]
    nudges = np.array([-1e-4, 1e-4, -1e-4, 1e-4])
    for rank, image in enumerate(images[1:-1].itertuples(), start=2):
        heights = np.repeat([image.mos_low, image.mos_high], 2) + nudges
        is_inside = [outline.contains_point((rank, height)) for height in heights]
        assert is_inside == [False, True, True, False]
    assert_allclose(band_at(series(figure, "95% interval"), 1), images[["mos_low", "mos_high"]].iloc[0])


def test_fold_scores(run):
    figure = figures.fold_scores(run)

    def by_row(label):
        values, rows = points(figure, label).T
        return pd.Series(values).groupby(np.array(row_labels(figure, rows))).agg(list).to_dict()

    assert by_row("a fold") == {"HVOS AUC": [0.71, 0.72], "VOS SRCC": [0.41, 0.42], "MOS SRCC": [0.81, 0.82]}
    assert by_row("pooled") == {"HVOS AUC": [0.75], "VOS SRCC": [0.45], "MOS SRCC": [0.85]}


def test_learning_curves(run):
    figure = figures.learning_curves(run)
    assert axis_labels(figure) == ("Epoch", "Loss")
    assert legend(figure) == ["train", "validation"]

    def lines_like(label):
        colour = series(figure, label).get_color()
        return [line.get_xydata().tolist() for line in figure.axes[0].lines if line.get_color() == colour]

    assert lines_like("train") == [[[0, 2.0], [1, 1.5]], [[0, 2.1], [1, 1.6]]]
    assert lines_like("validation") == [[[0, 2.3], [1, 1.9]]]


@pytest.mark.parametrize("label", [0, 1])
def test_a_curve_needs_both_classes(run, label):
    evaluation = Evaluation.read(run)
    evaluation.targets.loc[evaluation.targets["hvos"].notna(), "hvos"] = label
    with pytest.raises(InputError, match="both HVOS and LVOS"):
        figures.roc_curve(evaluation)


def test_the_galleries_hold_the_surest_hits_and_misses(run, ranked, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **options: None)  # the slow part
    page = model_page(Evaluation.read(run))
    galleries = {}
    for part in page.split("<h3>")[1:]:
        heading, _, cards = part.partition("</h3>")
        galleries[heading] = re.findall("<b>(.*?)</b>", cards)

    flagged = ranked.query("p_hvos > 0.5")
    passed = ranked.query("p_hvos <= 0.5")[::-1]
    expected = {
        "Hits: disputed, and found": flagged.query("is_hvos"),
        "Hits: undisputed, and passed": passed.query("not is_hvos"),
        "Misses: disputed, but passed": passed.query("is_hvos"),
        "Misses: undisputed, but flagged": flagged.query("not is_hvos"),
    }
    assert galleries == {heading: list(images["stimulus"])[:4] for heading, images in expected.items()}


def test_each_result_stands_beside_its_own_interval():
    table = results_table(METRICS).set_index("Metric")
    assert table.loc["VOS SRCC"].to_dict() == {
        "Model [95% interval]": "0.450 [0.400, 0.500]",
        "From predicted MOS": "0.300 [0.200, 0.350]",
        "Noise ceiling": "0.910",
    }
    assert table.loc["MOS SRCC"].tolist() == ["0.850 [0.800, 0.900]", "–", "–"]


@pytest.mark.parametrize(
    ("low", "difference", "high", "verdict"),
    [
        (0.01, 0.1, 0.2, "better"),
        (-0.01, 0.1, 0.2, "not clearly better"),
        (-0.2, -0.1, 0.01, "not clearly better"),
        (-0.2, -0.1, -0.01, "worse"),
    ],
)
def test_the_model_beats_the_baseline_only_if_the_whole_interval_does(low, difference, high, verdict):
    gain = {"difference": difference, "low": low, "high": high}
    sentences = model_sentences(METRICS | {"gain_over_mos_only": {"vos_srcc": gain}})
    assert any(sentence.startswith(f"Its VOS is {verdict} than") for sentence in sentences)


@pytest.mark.parametrize(("auc", "ends", "verb"), [(0.75, [0.7, 0.8], "can"), (0.6, [0.49, 0.7], "cannot")])
def test_the_page_opens_with_the_verdict(auc, ends, verb):
    metrics = METRICS | {key: METRICS[key] | {"hvos_auc": new} for key, new in (("pooled", auc), ("intervals", ends))}
    assert model_sentences(metrics)[0].startswith(f"The model {verb} tell which images are disputed: AUC {auc:.3f}")

"""The report of `evaluate`. A section that the run cannot support is left out."""

from pathlib import Path

import numpy as np

from dissensus.data.study import Targets
from dissensus.evaluation.metrics import Predictions
from dissensus.evaluation.tables import Evaluation
from dissensus.ratings import Scale
from dissensus.report.evaluation import figures as model_figures
from dissensus.report.evaluation.sentences import how_it_was_tested, model_sentences
from dissensus.report.page import GALLERY_SIZE, Card, Section, render
from dissensus.report.tables import group_table, results_table
from dissensus.stats.common.histograms import shares
from dissensus.text import HEADLINE, LABELS, MAIN_ERRORS

_DRAWN_OUTPUTS = ("mos", "vos", "vos_excess", "sd")
_MAIN_METRICS = (*HEADLINE, *MAIN_ERRORS)
_CARDS_PER_OUTCOME = GALLERY_SIZE // 2  # there are four galleries, where other pages have two


def model_page(run: Evaluation) -> str:
    """Make the HTML of an evaluation's report."""
    metrics = run.metrics
    outputs = [name for name in _DRAWN_OUTPUTS if name in run.predictions]
    was_trained = bool(metrics["curves"][0])

    sections = [_results(run)]
    if metrics["pooled"].get("hvos_auc") is not None:
        sections.append(_finding_hvos(run))
    if outputs:
        sections.append(_predicted_against_observed(run, outputs))
    if metrics.get("groups"):
        sections.append(_groups(run))
    if was_trained:
        sections.append(_folds(run))
    sections += [_further_metrics(run), _hits_and_misses(run)]

    scale = Scale(**metrics["data"]["scale"])
    sentences = model_sentences(metrics)
    notes = [warning for warning in metrics["warnings"] if warning not in sentences]
    return render("How well disagreement is predicted", sentences, notes, sections, scale.values)


def _results(run: Evaluation) -> Section:
    text = (
        f"{how_it_was_tested(run.metrics)} Intervals come from resampling contents. ↓ marks what is better when lower."
    )
    return Section("Results", text, tables=[results_table(run.metrics, _MAIN_METRICS)])


def _further_metrics(run: Evaluation) -> Section:
    text = (
        "The weighted scores are those of the VOSNet paper: as HVOS is rare, always answering LVOS (Constant) does "
        "well on them. The calibration error has no interval, since noise alone keeps it above 0."
    )
    names = tuple(name for name in LABELS if name not in _MAIN_METRICS)
    return Section("Further metrics", text, tables=[results_table(run.metrics, names)])


def _finding_hvos(run: Evaluation) -> Section:
    figures = [
        (model_figures.roc_curve(run), "ROC curve."),
        (model_figures.precision_recall_curve(run), "Precision and recall."),
        (model_figures.calibration_curve(run), "Calibration in ten equally full bins, with 95% intervals."),
    ]
    return Section("Finding HVOS", figures=figures)


def _predicted_against_observed(run: Evaluation, outputs: list[str]) -> Section:
    figures = []
    for output in outputs:
        figure = model_figures.predicted_against_observed(run, output)
        caption = f"The {model_figures.OUTPUT_NAMES[output]} of each test image."
        figures.append((figure, caption))
    if "mos_low" in run.predictions:
        figures.append((model_figures.mos_intervals(run), "How sure the model is of each MOS."))
    return Section("Predicted against observed", figures=figures)


def _groups(run: Evaluation) -> Section:
    text = "On each group's own ratings. Pooled is the model's one distribution for all viewers."
    return Section("Groups", text, tables=[group_table(run.metrics)])


def _folds(run: Evaluation) -> Section:
    figures = [
        (model_figures.fold_scores(run), "Results by fold."),
        (model_figures.learning_curves(run), "Learning curves, one a fold."),
    ]
    return Section("Folds", figures=figures)


def _hits_and_misses(run: Evaluation) -> Section:
    predicted = run.repeats()[0]
    observed = run.observed()
    # An image without a label is neither disputed nor undisputed.
    disputed = observed.hvos == 1
    undisputed = observed.hvos == 0
    flagged = predicted["hvos"] == 1
    passed = predicted["hvos"] == 0
    outcomes = {
        "Hits: disputed, and found": disputed & flagged,
        "Hits: undisputed, and passed": undisputed & passed,
        "Misses: disputed, but passed": disputed & passed,
        "Misses: undisputed, but flagged": undisputed & flagged,
    }
    # The model is surest of a flagged image where p_hvos is highest, and of a passed one where it is lowest.
    uncertainty = np.where(flagged, -predicted["p_hvos"], predicted["p_hvos"])
    surest_first = np.argsort(uncertainty, kind="stable")

    galleries = {}
    for heading, has_outcome in outcomes.items():
        rows = surest_first[has_outcome[surest_first]]
        galleries[heading] = [_card(run, predicted, observed, row) for row in rows[:_CARDS_PER_OUTCOME]]

    text = "The surest cases of each kind."
    if observed.counts is not None:
        text += " Blue bars are the observed votes."
    if "probs" in predicted:
        text += " Orange marks are the predicted shares."
    return Section("Hits and misses", text, galleries=galleries)


def _card(run: Evaluation, predicted: Predictions, observed: Targets, row: int) -> Card:
    facts = f"p_hvos {predicted['p_hvos'][row]:.2f}, observed VOS {observed.vos[row]:.2f}"
    if "mos" in predicted:
        facts += f". MOS {predicted['mos'][row]:.2f}, observed {observed.mos[row]:.2f}"
    return Card(
        image=Path(run.predictions["image"][row]),
        name=run.targets["stimulus"][row],
        facts=facts,
        observed=None if observed.counts is None else shares(observed.counts[row]),
        predicted=predicted["probs"][row] if "probs" in predicted else None,
    )

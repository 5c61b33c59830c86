"""The report of `evaluate`."""

from pathlib import Path

import numpy as np

from dissensus.evaluation.tables import Evaluation
from dissensus.ratings import Scale
from dissensus.report import model_figures as figures
from dissensus.report.model_sentences import model_sentences
from dissensus.report.page import GALLERY, Card, Section, render
from dissensus.report.tables import group_table, results_table
from dissensus.stats.histograms import shares


def model_page(run: Evaluation) -> str:
    metrics = run.metrics
    text = (
        "Intervals come from resampling contents, and ↓ marks what is better when lower. The weighted scores are "
        "those of the VOSNet paper: as HVOS is rare, always answering LVOS (Constant) does well on them."
    )
    sections = [Section("Results", text, tables=[results_table(metrics)])]
    if metrics["pooled"].get("hvos_auc") is not None:
        curves = {
            figures.roc_curve: "ROC curve.",
            figures.precision_recall_curve: "Precision and recall.",
            figures.calibration_curve: "Calibration in ten equally full bins, with 95% intervals.",
        }
        sections.append(Section("Finding HVOS", figures=[(draw(run), caption) for draw, caption in curves.items()]))
    if outputs := [name for name in ("mos", "vos", "vos_excess", "sd") if name in run.predictions]:
        drawn = [
            (figures.predicted_against_observed(run, name), f"The {figures.OUTPUT_NAMES[name]} of each test image.")
            for name in outputs
        ]
        if "mos_low" in run.predictions:
            drawn.append((figures.mos_intervals(run), "How sure the model is of each MOS."))
        sections.append(Section("Predicted against observed", figures=drawn))
    if metrics.get("groups"):
        text = "On each group's own ratings. Pooled is the model's one distribution for all viewers."
        sections.append(Section("Groups", text, tables=[group_table(metrics)]))
    if metrics["curves"][0]:
        drawn = [
            (figures.fold_scores(run), "Results by fold."),
            (figures.learning_curves(run), "Learning curves, one a fold."),
        ]
        sections.append(Section("Folds", figures=drawn))
    sections.append(_galleries(run))
    scale = Scale(**metrics["data"]["scale"]).values
    return render("How well disagreement is predicted", model_sentences(metrics), metrics["warnings"], sections, scale)


def _galleries(run: Evaluation) -> Section:
    predicted, observed = run.repeats()[0], run.observed()
    p, high, called = predicted["p_hvos"], observed.hvos, predicted["hvos"]

    def card(row: int) -> Card:
        facts = f"p_hvos {p[row]:.2f}, observed VOS {observed.vos[row]:.2f}"
        facts += f". MOS {predicted['mos'][row]:.2f}, observed {observed.mos[row]:.2f}" if "mos" in predicted else ""
        votes = None if observed.counts is None else shares(observed.counts[row])
        probs = predicted["probs"][row] if "probs" in predicted else None
        return Card(Path(run.predictions["image"][row]), run.targets["stimulus"][row], facts, votes, probs)

    kinds = {
        "Hits: disputed, and found": ((high == 1) & (called == 1), -p),
        "Hits: undisputed, and passed": ((high == 0) & (called == 0), p),
        "Misses: disputed, but passed": ((high == 1) & (called == 0), p),
        "Misses: undisputed, but flagged": ((high == 0) & (called == 1), -p),
    }
    galleries = {
        name: [card(row) for row in np.flatnonzero(rows)[np.argsort(key[rows], kind="stable")][: GALLERY // 2]]
        for name, (rows, key) in kinds.items()
    }
    text = "The surest cases of each kind." + " Blue bars are the observed votes." * (observed.counts is not None)
    return Section(
        "Hits and misses",
        text + " Orange marks are the predicted shares." * ("probs" in predicted),
        galleries=galleries,
    )

"""Ratings -> targets, a summary and a report."""

import logging
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from dissensus.analysis import TABLES, Analysis, AnalysisOptions, run_analysis
from dissensus.data.folder import match_images
from dissensus.errors import InputError
from dissensus.files import StrPath, atomic_results, refuse_to_replace, write_csv, write_json, write_text
from dissensus.ratings import Ratings, read_ratings
from dissensus.ratings.containers import Source
from dissensus.ratings.options import as_list
from dissensus.report.study_page import study_page

FORMAT_VERSION = 1  # of summary.json, and of the tables beside it
_RESULTS = (*(f"{name}.csv" for name in TABLES), "report.html", "summary.json")

log = logging.getLogger(__name__)


def analyze(
    ratings: Ratings | Source | Sequence[Source],
    out: StrPath | None = None,
    *,
    images: StrPath | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Analysis:
    """Compute all that a study's ratings support and, given `out`, write the tables and the report there.

    `options` are the flags of `dissensus analyze`, with underscores: `analyze("study.csv", group="lab", gof=True)`.
    """
    chosen = AnalysisOptions(**{f.name: options.pop(f.name) for f in fields(AnalysisOptions) if f.name in options})
    folder = None if out is None else Path(out).expanduser()
    if folder is not None:
        refuse_to_replace(folder, _RESULTS, overwrite, [ratings, options.get("stimuli")])
    if not isinstance(ratings, Ratings):
        described = [
            *as_list(options.get("attributes")),
            *filter(None, (chosen.content, chosen.reference, chosen.distortion, chosen.level)),
        ]
        ratings = read_ratings(ratings, **options | {"attributes": described})
    elif options:
        raise InputError(f"These ratings are already read, so {', '.join(options)} cannot be applied.")
    log.info(ratings)
    matched = None if images is None else match_images(ratings.stimuli, Path(images).expanduser())
    analysis = run_analysis(ratings, chosen)
    pictures = None
    if matched is not None:
        by_stimulus = dict(zip(ratings.stimuli, matched, strict=True))
        pictures = [by_stimulus[stimulus] for stimulus in analysis.ratings.stimuli]  # screening may leave fewer
    if pictures and None in pictures:
        analysis.warn([f"{pictures.count(None):,} rated stimuli have no image, and are in no gallery."])
    for warning in analysis.summary["warnings"][len(ratings.reading.warnings) :]:
        log.warning(warning)
    if folder is not None:
        with atomic_results(folder, _RESULTS) as scratch:
            for name, table in analysis.tables.items():
                write_csv(scratch / f"{name}.csv", table)
            write_text(scratch / "report.html", study_page(analysis, pictures))
            write_json(scratch / "summary.json", {"format_version": FORMAT_VERSION, **analysis.summary})
    return analysis

"""Ratings -> targets, a summary and a report."""

import logging
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from dissensus.analysis import TABLES, Analysis, AnalysisOptions, run_analysis
from dissensus.errors import InputError
from dissensus.files import StrPath, atomic_results, refuse_to_replace, write_csv, write_json, write_text
from dissensus.images.matching import match_images
from dissensus.ratings import Ratings, read_ratings
from dissensus.ratings.containers import Source
from dissensus.ratings.options import as_list
from dissensus.report.study.page import study_page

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
    """Turn a study's ratings into targets and statistics and, given `out`, write the tables and a report there.

    Each stimulus gets its mean opinion score (MOS), its variance of opinion scores (VOS), a label for whether that is
    high (HVOS), and a fitted distribution of its ratings. With rater ids the raters are modelled too, and with groups,
    how each group uses the scale. What the ratings cannot support is named in `summary["omitted"]`, with the reason.

    The keywords are the flags of `dissensus analyze`, with underscores. Those of the reader, such as `group`, `scale`
    and `stimuli`, are explained in `read_ratings`. These are the others, with their defaults:

    - `content=None`: The column that names each stimulus's source scene. Stimuli of one scene are not taken as
      independent. Without it, `reference` is used, or a column with a usual name such as `scene`.
    - `seed=0`: The seed of all resampling.
    - `normalise="zscore"`: How each rater's habits are removed before VOS is taken: `"zscore"`, `"bias"` (subtract the
      rater's bias; for raters who saw different stimuli) or `"none"`.
    - `exclude_references=False`: Leave the undistorted stimuli out of the map of VOS to 0..1, and out of the HVOS cut.
    - `family="gsd"`: The distribution that is fitted to each stimulus: `"gsd"`, `"probit"`, `"sli"`, `"logistic"`,
      `"logit_logistic"` or `"empirical"`.
    - `gof=False`: Test that family's goodness of fit on every stimulus, by the G-test.
    - `compare_families=None`: A list of further families to test. `True` takes gsd, probit and sli.
    - `effectiveness=None`: A list of panel sizes. For each, test whether the family's fit to so few votes describes the
      whole panel better than those votes do. `True` takes 12, 24 and 50.
    - `max_groups=None`: Keep this many of the largest groups, and pool the rest as Other.
    - `min_group_ratings=0`: Pool the groups with fewer ratings than this as Other.
    - `shared_lapse=False`: Fit one lapse rate, the share of votes given at random, for all groups.
    - `no_lapse=False`: Fix the lapse rate at 0.
    - `anchored=False`: Fix the outer thresholds, at 1.5 and 4.5 for five levels.
    - `mixed=False`: Fit the cumulative link mixed model and, with groups, the model of extreme responses.
    - `bayes=False`: Fit the mixed model by MCMC. It needs the `bayes` extra.
    - `rater_effect=True`: Give each rater a random effect in the cumulative link model of `mixed` and `bayes`.
    - `balanced=None`: Fit the mixed models to this many stimuli, those that two groups share most evenly. `True` takes
      all that they share.
    - `balanced_groups=None`: The names of those two groups. By default they are the two largest.
    - `screen=None`: Remove raters first: `"flagged"` (or `True`) for those that `raters.csv` flags, `"bt500"` for those
      that ITU-R BT.500 rejects.
    - `reference=None`: The column that names each stimulus's reference or content, for DMOS.
    - `distortion=None`: The column of each stimulus's kind of distortion.
    - `level=None`: The column of the distortion's numeric level, for each rater's preference curve and for clusters of
      raters. Columns called `reference`, `distortion` and `level` are found without their keywords.
    - `clusters=None`: The number of those clusters. By default there are as many as the data show.
    - `cluster_by=None`: Cluster the raters by their `"curves"` (the default), or by the curves' `"coefficients"`.

    Args:
        ratings: The study: what `read_ratings` takes, or its result.
        out: A folder for the tables as CSV files, summary.json and report.html. Without it, nothing is written.
        images: The folder of the rated images, for the report's galleries.
        overwrite: Replace earlier results in `out`.
        **options: The keywords listed above and, unless `ratings` is already read, those of `read_ratings`.

    Returns:
        An `Analysis`. Its `stimuli` has one row a stimulus, with `mos`, `sd`, `vos`, `hvos`, `psi`, `rho` and more.
        `tables` holds every table under the name of its CSV file, and `summary` is summary.json.

    Raises:
        InputError: If the ratings cannot be read, an option needs what they lack, or `out` already holds results.

    Example:
        >>> import dissensus
        >>> import pandas as pd
        >>> votes = {"agreed": [3, 3, 3, 3, 3, 3], "mild": [2, 3, 4, 3, 2, 4], "split": [1, 5, 1, 5, 1, 5]}
        >>> table = pd.DataFrame(votes).melt(var_name="stimulus", value_name="score")
        >>> analysis = dissensus.analyze(table, scale=(1, 5))
        >>> analysis.stimuli[["stimulus", "mos", "vos", "hvos"]].round(2)
          stimulus  mos   vos  hvos
        0   agreed  3.0  0.00     0
        1     mild  3.0  0.17     0
        2    split  3.0  1.00     1
    """
    analysis_names = {option.name for option in fields(AnalysisOptions)}
    chosen = AnalysisOptions(**{name: value for name, value in options.items() if name in analysis_names})
    reader = {name: value for name, value in options.items() if name not in analysis_names}

    folder = None if out is None else Path(out).expanduser()
    if folder is not None:
        refuse_to_replace(folder, _RESULTS, overwrite, [ratings, reader.get("stimuli")])
    ratings = _read(ratings, reader, chosen)
    log.info(ratings)

    # The images are matched first, so that a wrong folder is refused before the long work.
    image_of = None if images is None else _image_by_stimulus(ratings, Path(images).expanduser())
    analysis = run_analysis(ratings, chosen)

    pictures = None
    if image_of is not None:
        pictures = [image_of[stimulus] for stimulus in analysis.ratings.stimuli]  # screening may leave fewer
    if pictures and None in pictures:
        analysis.warn([f"{pictures.count(None):,} rated stimuli have no image, and are in no gallery."])

    already_logged = len(ratings.reading.warnings)
    for warning in analysis.summary["warnings"][already_logged:]:
        log.warning(warning)
    if folder is not None:
        _write(analysis, pictures, folder)
    return analysis


def _read(ratings: Ratings | Source | Sequence[Source], reader: dict[str, Any], chosen: AnalysisOptions) -> Ratings:
    """The reader is told to keep the columns that the analysis names."""
    if isinstance(ratings, Ratings):
        if reader:
            raise InputError(f"These ratings are already read, so {', '.join(reader)} cannot be applied.")
        return ratings
    named_columns = (chosen.content, chosen.reference, chosen.distortion, chosen.level)
    attributes = [*as_list(reader.get("attributes")), *filter(None, named_columns)]
    return read_ratings(ratings, **reader | {"attributes": attributes})


def _image_by_stimulus(ratings: Ratings, folder: Path) -> dict[str, Path | None]:
    images = match_images(ratings.stimuli, folder)
    return dict(zip(ratings.stimuli, images, strict=True))


def _write(analysis: Analysis, pictures: list[Path | None] | None, folder: Path) -> None:
    with atomic_results(folder, _RESULTS) as scratch:
        for name, table in analysis.tables.items():
            write_csv(scratch / f"{name}.csv", table)
        write_text(scratch / "report.html", study_page(analysis, pictures))
        write_json(scratch / "summary.json", {"format_version": FORMAT_VERSION, **analysis.summary})

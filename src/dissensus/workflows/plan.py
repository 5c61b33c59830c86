"""A pilot's ratings -> how many raters a study needs."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dissensus.analysis.plan import Plan, make_plan
from dissensus.errors import InputError
from dissensus.files import StrPath, atomic_results, refuse_to_replace, write_csv, write_json, writing
from dissensus.ratings import Ratings, read_ratings
from dissensus.ratings.containers import Source
from dissensus.report.plan_figure import raters_needed

FORMAT_VERSION = 1  # of plan.json, and of the table beside it
_RESULTS = ("plan.csv", "plan.png", "plan.json")

log = logging.getLogger(__name__)


def plan(
    ratings: Ratings | Source | Sequence[Source],
    out: StrPath | None = None,
    *,
    reliability: float = 0.8,
    normalise: str = "zscore",
    seed: int = 0,
    overwrite: bool = False,
    **reader: Any,
) -> Plan:
    """Tell from a pilot study how many raters a stimulus needs for a reliable MOS, VOS and HVOS label.

    The variance among the pilot's stimuli is split into signal and sampling noise. The reliability for any number of
    raters is then signal / (signal + noise). The plan holds for stimuli and raters like the pilot's.

    Args:
        ratings: The pilot: what `read_ratings` takes, or its result. It needs ten stimuli with five raters each.
        out: A folder for plan.csv, plan.png and plan.json. Without it, nothing is written.
        reliability: The aim, between 0 and 1. For MOS and VOS it is the correlation between two independent panels,
            and for the label Cohen's kappa between them.
        normalise: How each rater's habits are removed for VOS: "zscore", "bias" or "none".
        seed: The seed of the intervals' resampling.
        overwrite: Replace an earlier plan in `out`.
        **reader: The keywords of `read_ratings`, unless `ratings` is already read.

    Returns:
        A `Plan`. Its `table` has the columns `raters`, `mos`, `vos` and `hvos`: the reliabilities for each number of
        raters. `summary["needed"]` holds the answer for each of the three as `raters`, for MOS and VOS with a 95%
        interval as `low` and `high`. An answer is None past 5,000 raters, or if the stimuli differ only by chance.

    Raises:
        InputError: If the pilot cannot be read or is too small, or `out` already holds a plan.

    Example:
        >>> import dissensus
        >>> plan = dissensus.plan("runs/demo/study/ratings.csv", reliability=0.8)  # simulated ratings
        >>> needed = plan.summary["needed"]
        >>> needed["mos"]["raters"] < 10 < needed["vos"]["raters"]  # a variance needs far more raters than a mean
        True
    """
    folder = None if out is None else Path(out).expanduser()
    if folder is not None:
        refuse_to_replace(folder, _RESULTS, overwrite, [ratings, reader.get("stimuli")])
    if not isinstance(ratings, Ratings):
        ratings = read_ratings(ratings, **reader)
    elif reader:
        raise InputError(f"These ratings are already read, so {', '.join(reader)} cannot be applied.")
    log.info(ratings)

    result = make_plan(ratings, reliability, normalise, seed)
    already_logged = len(ratings.reading.warnings)
    for warning in result.summary["warnings"][already_logged:]:
        log.warning(warning)
    if folder is not None:
        _write(result, folder)
    return result


def _write(result: Plan, folder: Path) -> None:
    with atomic_results(folder, _RESULTS) as scratch:
        write_csv(scratch / "plan.csv", result.table)
        figure_file = scratch / "plan.png"
        with writing(figure_file):
            raters_needed(result).savefig(figure_file, dpi=200)
        write_json(scratch / "plan.json", {"format_version": FORMAT_VERSION, **result.summary})

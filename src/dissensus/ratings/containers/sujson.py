"""suJSON, a format for subjective tests, in which lists of stimuli, raters, trials and scores refer to each other.

It calls a stimulus a PVS (processed video sequence), and a rater a subject.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from dissensus.ratings.containers.grid import Grid
from dissensus.ratings.containers.records import Record, grid_from_records


def is_sujson(document: Any) -> bool:
    """Whether a parsed document has the lists of suJSON."""
    return isinstance(document, dict) and "scores" in document and "trials" in document


def grid_from_sujson(source: str, document: Record) -> Grid:
    """One row for each score, with the scale that the document declares."""
    grid = grid_from_records(source, _records(document))
    return replace(grid, scale=_declared_scale(document))


def _records(document: Record) -> Iterator[Record]:
    stimuli = {pvs["id"]: pvs for pvs in document["pvs"]}
    subjects = {subject["id"]: subject for subject in document.get("subjects", [])}
    trials = _trials_by_score(document)
    for score in document["scores"]:
        trial = trials[score["id"]]
        pvs = stimuli[score.get("pvs_id", trial.get("pvs_id"))]
        subject = subjects.get(trial["subject_id"], {})
        yield {
            **subject.get("characteristics", {}),
            "stimulus": pvs.get("file_name") or pvs.get("path") or pvs["id"],
            "rater": trial["subject_id"],
            "score": score["score"],
            "question_id": score.get("question_id"),
            "src_id": pvs.get("src_id"),
            "hrc_id": pvs.get("hrc_id"),
        }


def _trials_by_score(document: Record) -> dict[Any, Record]:
    trials = {}
    for trial in document["trials"]:
        score_ids = trial["score_id"]
        if not isinstance(score_ids, list):
            score_ids = [score_ids]
        for score_id in score_ids:
            trials[score_id] = trial
    return trials


def _declared_scale(document: Record) -> tuple[float, float] | None:
    """With several scales, the scores' own cannot be told."""
    ranges = [scale.get("range", {}) for scale in document.get("scales", [])]
    if len(ranges) != 1:
        return None
    low = ranges[0].get("min")
    high = ranges[0].get("max")
    if isinstance(low, int | float) and isinstance(high, int | float):
        return low, high
    return None

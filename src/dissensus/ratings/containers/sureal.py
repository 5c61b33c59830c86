"""Data sets of the SUREAL package: a list `dis_videos` of stimuli, each with its opinion scores under `os`."""

from collections.abc import Iterator
from typing import Any

from dissensus.ratings.containers.grid import Grid
from dissensus.ratings.containers.records import Record, grid_from_records


def is_sureal(document: Any) -> bool:
    """Whether a parsed document is a SUREAL data set."""
    return isinstance(document, dict) and "dis_videos" in document


def grid_from_sureal(source: str, document: Record) -> Grid:
    """One row for each score."""
    return grid_from_records(source, _records(document))


def _records(document: Record) -> Iterator[Record]:
    videos = document["dis_videos"]
    paths = [video.get("path") for video in videos]
    paths_are_names = all(paths) and len(set(paths)) == len(paths)
    for index, video in enumerate(videos):
        stimulus = video["path"] if paths_are_names else video.get("asset_id", index)
        for rater, score in _ratings(video["os"]):
            yield {"stimulus": stimulus, "rater": rater, "score": score, "content_id": video.get("content_id")}


def _ratings(scores: Any) -> Iterator[tuple[Any, Any]]:
    """Each rater and score. Raters are given by name or by position, each with one score or a list of repeats."""
    by_rater = scores.items() if isinstance(scores, dict) else enumerate(scores, 1)
    for rater, given in by_rater:
        repeats = given if isinstance(given, list) else [given]
        for score in repeats:
            yield rater, score

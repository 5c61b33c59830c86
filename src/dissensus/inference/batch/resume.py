"""Whether a job may go on from earlier rows, and which of its rows are still to do. Nothing is written here."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dissensus.errors import InputError
from dissensus.inference.batch.job import Job
from dissensus.inference.batch.record import JobRecord
from dissensus.inference.batch.row_format import Row, Stored

_COMPARED = ("mos", "sd", "vos", "p_hvos")  # not the flags, which rounding can flip


@dataclass(frozen=True)
class Earlier:
    """The rows that are there already."""

    path: Path
    failed: list[int]  # the positions of those with an error, which are tried again
    missing: range  # the positions that have no row yet


def check_record(path: Path, saved: JobRecord, wanted: JobRecord) -> None:
    """Refuse to resume rows that were begun with another model or other options."""
    differences = saved.differences(wanted)
    if differences:
        on_cpu = ", which needs --device cpu" if saved.precision == "int8" != wanted.precision else ""
        raise _refusal(path, f"it was begun with {' and '.join(differences)}{on_cpu}")


def check_none_to_add(earlier: Earlier, job: Job) -> None:
    """Refuse to add rows in floating point to some that may be in int8. The two lie too close to be told apart."""
    to_do = len(earlier.failed) + len(earlier.missing)
    if 0 < to_do < len(job.positions):
        raise InputError(
            f"{earlier.path} does not say whether its rows are in int8, which a CPU takes for this model. "
            "If a CPU began it, pass --device cpu. If a GPU did, pass --precision fp32."
        )


def earlier_rows(path: Path, job: Job, tolerance: float) -> Earlier:
    """Check the rows in a file against a job, and find which of the job's rows are still to do.

    The rows must be the job's first ones, and up to three of them must come out the same again.
    Those are the first, the last, and that of the image which was modified last.
    """
    _check_header(path, job)
    end = len(job.row_format.header)
    missing = job.positions
    failed = []
    samples: dict[str, tuple[int, Row]] = {}
    newest = -math.inf
    for position, stored, row in _checked_rows(path, job):
        end = stored.end
        missing = missing[1:]
        if job.row_format.error(row):
            failed.append(position)
            continue
        samples.setdefault("first", (position, row))
        samples["last"] = position, row
        modified = _modified(job.image(position))
        if modified > newest:
            newest = modified
            samples["newest"] = position, row

    _check_torn_row(path, end, missing, job)
    _check_results(path, dict(samples.values()), job, tolerance)
    return Earlier(path, failed, missing)


def _check_header(path: Path, job: Job) -> None:
    header = job.row_format.header
    with path.open("rb") as file:
        if not header.startswith(file.read(len(header))):
            raise _refusal(path, "it has other columns than this job writes")


def _checked_rows(path: Path, job: Job) -> Iterator[tuple[int, Stored, Row]]:
    """Each stored row with its position in the job, once it is found to be of the right image."""
    positions = iter(job.positions)
    for number, stored in enumerate(job.row_format.read(path), 1):
        position = next(positions, None)
        if stored.row is None:
            raise _refusal(path, f"its row {number:,} is damaged, or has other columns than this job writes")
        if position is None:
            raise _refusal(path, f"it has more rows than this job's {len(job.positions):,}")
        beginning = job.row_format.beginning(job.given(position))
        if not stored.text.startswith(beginning):
            raise _refusal(path, f"its row {number:,} {_mismatch(stored.row, position, job)}")
        yield position, stored, stored.row


def _mismatch(row: Row, position: int, job: Job) -> str:
    """How a stored row differs from the one that this job has there, in words."""
    stored = row[job.row_format.model_columns["image"]] or None
    wanted = job.image(position)
    if stored == wanted:
        return "has other cells than the --join table"
    return f"is of {stored or 'no image'}, where this job has {wanted or 'no image'}. So the images or --shard differ"


def _modified(image: str | None) -> float:
    """When an image was last modified. One that is gone counts as the newest."""
    try:
        return os.path.getmtime(image or "")
    except OSError:
        return math.inf


def _check_torn_row(path: Path, end: int, missing: range, job: Job) -> None:
    """What follows the last whole row is dropped, so it must be the beginning of the next."""
    expected = job.row_format.beginning(job.given(missing[0])) if missing else b""
    with path.open("rb") as file:
        file.seek(end)
        torn = file.read(max(1, len(expected)))
    if not expected.startswith(torn.rstrip(b"\0")):  # a power cut can leave zeros
        raise _refusal(path, "it ends in text that is no row of this job")


def _check_results(path: Path, samples: dict[int, Row], job: Job, tolerance: float) -> None:
    """Compute the sampled rows again, and compare."""
    model_columns = job.row_format.model_columns
    columns = [model_columns[name] for name in _COMPARED if name in model_columns]
    positions = list(samples)
    for position, computed in zip(positions, job.rows(positions), strict=True):
        error = job.row_format.error(computed)
        if error:
            raise _refusal(path, f"it has scores for an image that now fails. {error.rstrip('.')}")
        for column in columns:
            stored = samples[position][column]
            if not _agree(stored, computed[column], tolerance):
                raise _refusal(
                    path,
                    f"it gives {job.image(position)} the {column} {stored}, and this job gives {computed[column]}. "
                    "So the model, the image, --group, --mos, the precision or the kind of processor differs",
                )


def _agree(stored: Any, computed: float, tolerance: float) -> bool:
    if math.isnan(computed):
        return stored in (None, "nan")
    try:
        return math.isclose(float(stored), computed, rel_tol=tolerance, abs_tol=tolerance)
    except (TypeError, ValueError):
        return False


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} cannot be resumed: {cause}. It is left as it is. Resume it with the command and the images that "
        "began it. To start anew, choose another --out, or pass --overwrite without --resume."
    )

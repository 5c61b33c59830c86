"""The `predict` command: many images to one file, perhaps resumed, in shards, and with a report."""

import logging
import os
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from dissensus.errors import InputError
from dissensus.files import refuse_overwrite, write_text
from dissensus.inference.batch.counts import Written, count_written
from dissensus.inference.batch.digests import digest_of_model
from dissensus.inference.batch.job import Job
from dissensus.inference.batch.join import Join
from dissensus.inference.batch.names import PackedNames
from dissensus.inference.batch.output import UnfinishedOutput
from dissensus.inference.batch.record import JobRecord
from dissensus.inference.batch.resume import Earlier, check_none_to_add, check_record, earlier_rows
from dissensus.inference.batch.row_format import check_output
from dissensus.inference.batch.shard import Shard
from dissensus.inference.inputs import each_image
from dissensus.inference.known_mos import KnownMosTable
from dissensus.inference.predictor import load
from dissensus.models.io.saved import model_folder
from dissensus.models.runtime.compute import Compute, pick_device
from dissensus.models.runtime.extractor import BATCH_SIZE
from dissensus.progress import progress

# How far a row that is computed again may lie from the one in a file.
_ROUNDING_ALONE = 1e-4  # for one image a pass on a CPU
_ROUNDING_IN_BATCHES = 2e-2  # which may be in bf16

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PredictOptions:
    """The command's arguments."""

    model: str
    images: list[str]
    out: Path
    report: Path | None = None
    group: str | None = None
    mos: str | None = None
    join: str | None = None
    on: str | None = None
    shard: str | None = None
    resume: bool = False
    overwrite: bool = False
    device: str = "auto"
    precision: str = "auto"
    batch_size: int | None = None
    head: str | None = None


def predict(options: PredictOptions) -> Written:
    """Score the images into `options.out`, and say how many rows it holds, and how many of them need attention."""
    _check(options)
    job = _prepare_job(options)
    unfinished = UnfinishedOutput(options.out, job.row_format)
    with unfinished.claimed():
        _write(job, options, unfinished)
        written = count_written(options.out, job.row_format)
        if options.report:
            _write_report(job, options.report)
    return written


def _check(options: PredictOptions) -> None:
    may_replace = options.resume or options.overwrite
    check_output(options.out)
    refuse_overwrite(options.out, may_replace, "--resume to complete it, or --overwrite")
    if options.report:
        _check_report(options.report, may_replace)
    if options.on and not options.join:
        raise InputError("--on needs --join TABLE.")
    for image in options.images:
        if not Path(image).expanduser().exists():
            raise InputError(f"{image} does not exist.")


def _check_report(report: Path, overwrite: bool) -> None:
    if report.suffix.lower() not in (".html", ".htm") or report.is_dir():
        raise InputError(f"The report is one web page, so {report} must be an .html file.")
    refuse_overwrite(report, overwrite, "--overwrite")
    folder = next(parent for parent in report.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{report} cannot be written, as {folder} is no folder that you may write to. Choose another.")


def _prepare_job(options: PredictOptions) -> Job:
    """List the images, and load the model and the tables."""
    shard = Shard() if options.shard is None else Shard.parse(options.shard)
    images = PackedNames(name for name, _ in each_image(options.images))
    if not images:
        raise InputError(f"{options.images[0]} lists no images.")
    predictor = load(
        options.model,
        options.device,
        options.precision,
        batch_size=_batch_size(options),
        head=options.head,
    )

    join = None
    if options.join:
        table = Path(options.join).expanduser()
        join = Join(table, options.on, list(images), predictor.columns)
        log.info("\n".join(join.notes()))
    mos = None
    if options.mos is not None:
        mos = KnownMosTable(options.mos, list(images), predictor.network.spec.scale)

    job = Job(predictor, images, options.out, options.group, mos, join, shard)
    job.rows([])  # refuses a wrong --group or --mos before any file is touched
    return job


def _batch_size(options: PredictOptions) -> int:
    """The other images of a batch change an image's last digits. So on a CPU, where batches gain little, it is 1."""
    if options.batch_size is not None:
        return options.batch_size
    return 1 if pick_device(options.device).type == "cpu" else BATCH_SIZE


def _compute(job: Job, options: PredictOptions) -> Compute:
    return Compute.for_prediction(job.predictor.device, options.precision, job.predictor.config)


def _record(job: Job, options: PredictOptions) -> JobRecord:
    """What a later job must share with this one to resume its rows."""
    return JobRecord(
        model=digest_of_model(model_folder(Path(options.model))),
        group=options.group,
        mos=None if job.mos is None else job.mos.digest,
        join=None if job.join is None else job.join.digest,
        precision=_compute(job, options).precision,
        shard=None if job.shard.count == 1 else f"{job.shard} of {job.rows_of_all_shards:,} rows",
        head=options.head,
    )


def _write(job: Job, options: PredictOptions, unfinished: UnfinishedOutput) -> None:
    record = _record(job, options)
    if options.resume:
        earlier = _find_earlier_rows(job, record, options, unfinished)
        if earlier is not None:
            _resume(job, record, earlier, unfinished)
            return
    elif unfinished.has_rows():
        log.warning(f"The rows of a stopped job in {unfinished.rows} are discarded, since --resume is not given.")
    with unfinished.kept_on_failure():
        unfinished.start(record)
        rows = job.rows(job.positions)
        unfinished.append(progress(rows, "Predicting", len(job.positions)))
        unfinished.finish()


def _find_earlier_rows(
    job: Job, record: JobRecord, options: PredictOptions, unfinished: UnfinishedOutput
) -> Earlier | None:
    """A stopped job's rows come before a finished output, since they were meant to replace it."""
    compute = _compute(job, options)
    alone = compute.int8 or (compute.device.type == "cpu" and _batch_size(options) == 1)
    tolerance = _ROUNDING_ALONE if alone else _ROUNDING_IN_BATCHES
    path = unfinished.rows if unfinished.has_rows() else job.out
    if not path.exists():
        return None
    begun = JobRecord.read(unfinished.record) if path != job.out and unfinished.record.exists() else None
    if begun is not None:
        is_same_precision = begun.precision in ("auto", options.precision)  # as far as the record can tell
        check_record(path, begun, replace(record, precision=begun.precision) if is_same_precision else record)
    earlier = earlier_rows(path, job, tolerance)

    may_be_int8 = job.predictor.network.spec.int8 and (begun is None or begun.precision == "auto")
    if may_be_int8 and options.precision == "auto" and not compute.int8:
        check_none_to_add(earlier, job)
    return earlier if path.stat().st_size >= len(job.row_format.header) else None


def _resume(job: Job, record: JobRecord, earlier: Earlier, unfinished: UnfinishedOutput) -> None:
    """Keep the earlier rows, compute those with an error again, and add the missing ones."""
    total = len(job.positions)
    to_do = len(earlier.failed) + len(earlier.missing)
    done = total - to_do
    log.info(f"Resumed:  {done:,} of {total:,} rows are done in {earlier.path}")
    if earlier.failed:
        log.info(f"Again:    rows with an error ({len(earlier.failed):,})")
    if earlier.path == job.out and not to_do:
        unfinished.discard()
        return
    with unfinished.kept_on_failure():
        rows = job.rows(chain(earlier.failed, earlier.missing))
        computed = iter(progress(rows, "Predicting", to_do))
        unfinished.take_over(record, earlier.path, computed)
        unfinished.append(computed)
        unfinished.finish()


def _write_report(job: Job, report: Path) -> None:
    from dissensus.report.predictions.page import scores_page
    from dissensus.report.predictions.scores import Scores  # not at the top, as Matplotlib is slow to import

    notes = []
    if job.shard.count > 1:
        notes.append(f"This page covers only the shard {job.shard}.")
    if job.group is not None:
        notes.append(f"MOS, SD and the shares of votes are those of the group {job.group}. VOS is that of all viewers.")
    if job.mos is not None:
        notes.append("The MOS is the given one, and was not predicted.")
    scores = Scores.read(job.out, job.row_format)
    scale = job.predictor.network.spec.scale
    write_text(report, scores_page(scores, scale.values, notes))

"""A job that is stopped and resumed, or split into shards, gives the bytes of one unbroken run."""

import errno
import json
import os
import shutil
import signal
import tracemalloc
from functools import cache
from pathlib import Path

import pytest

from dissensus.inference.batch.job import Job
from dissensus.inference.batch.names import PackedNames
from dissensus.inference.batch.output import UnfinishedOutput
from dissensus.inference.batch.row_format import format_of
from dissensus.models.io.saved import load_model
from dissensus.models.runtime.extractor import Extractor

from forked import Forked
from own_parts import predict_until_killed

NAMES = ["a.png", 'b,"\n".png', "c.png", "d broken.png", "e\udcff.png", "f.png", "~g.png"]
JOIN = ["--join", "table.csv"]
MOS = ["--mos", "mos.csv"]
_load_once = cache(load_model)


@pytest.fixture(autouse=True)
def _photos(study, tmp_path, monkeypatch):
    """Small images of one size, which could share a batch."""
    monkeypatch.chdir(tmp_path)
    Path("photos").mkdir()
    for number, name in enumerate(NAMES):
        square = study / f"images/img{2 * number + 1:03}.png"
        shutil.copy(square, Path("photos", name))
    Path("photos/d broken.png").write_text("text")
    Path("table.csv").write_text('file,mos,note\nf.png,1,"two\nlines"\ngone.png,2,é\na.png,3,=1\nf.png,4,\n')
    Path("mos.csv").write_text("image,mos\na.png,2\nc.png,3\nf.png,4\n")


@pytest.fixture
def predict(group_model, cli, monkeypatch):
    """The command, which reads each model only once to save time."""
    monkeypatch.setattr("dissensus.inference.predictor.load_model", _load_once)

    def run(out, *flags, model=group_model, images="photos"):
        return cli("predict", model, images, "--out", out, "--precision", "fp32", *flags)

    return run


@pytest.fixture
def stopped(predict, monkeypatch):
    """The command, interrupted after two rows."""
    rows = Job.rows

    def two_rows(job, positions):
        for number, row in enumerate(rows(job, positions)):
            if number == 2:
                raise KeyboardInterrupt
            yield row

    def run(out, *flags):
        with monkeypatch.context() as patch:
            patch.setattr(Job, "rows", two_rows)
            status, _, error = predict(out, *flags)
        assert (status, "Add --resume" in error) == (130, True)

    return run


def read(name):
    return Path(name).read_bytes()


def outputs():
    return {file.name: file.read_bytes() for file in Path().glob("out.*")}


def test_a_killed_job_goes_on(predict, group_model, tmp_path):
    predict("whole.csv")
    words = ["predict", str(group_model), "photos", "--out", "out.csv", "--precision", "fp32", "--resume"]
    assert Forked(tmp_path, predict_until_killed, 3, words).wait() == -signal.SIGKILL
    assert not Path("out.csv").exists()
    with open("out.csv.unfinished", "ab") as file:
        file.write(b"photos/d bro\0\0")

    status, printed, error = predict("out.csv", "--resume", "--report", "report.html")
    assert outputs() == {"out.csv": read("whole.csv")}
    assert (status, "3 of 7 rows are done" in printed, "1 of 7 rows have an error" in error) == (1, True, True)
    page = Path("report.html").read_text()
    assert "Images scored: 6. Rows with an error: 1." in page
    assert page.count("data:image/jpeg") == 6


@pytest.mark.parametrize(
    ("suffix", "flags"),
    [
        ("csv", [*JOIN, *MOS]),
        ("jsonl", [*JOIN, "--group", "lab"]),
        ("ndjson", []),
    ],
)
def test_stopped_truncated_and_sharded_jobs_equal_one_run(predict, stopped, suffix, flags):
    out = Path(f"out.{suffix}")
    predict(f"whole.{suffix}", *flags)
    whole = read(f"whole.{suffix}")

    stopped(out, *flags)
    assert "Resumed:" in predict(out, *flags, "--resume")[1]
    assert outputs() == {out.name: whole}

    for size in (9, whole.find(b"lines"), len(whole) - 1):
        out.write_bytes(whole[: max(0, size)])
        predict(out, *flags, "--resume")
        assert outputs() == {out.name: whole}

    header = whole[: whole.index(b"\n") + 1] if suffix == "csv" else b""
    together = header
    for index in range(3):
        predict(out, *flags, "--shard", f"{index}/3", "--overwrite")
        together += read(out).removeprefix(header)
    assert together == whole


def test_a_cpus_scores_do_not_depend_on_the_batch(predict, monkeypatch):
    """A large network's rounding does. The tiny one's may not, so that is played."""
    features = Extractor._features
    monkeypatch.setattr(Extractor, "_features", lambda self, batch: features(self, batch) + 1e-3 * len(batch))
    predict("whole.jsonl", "--device", "cpu")
    predict("out.jsonl", "--device", "cpu", "--shard", "0/2")
    assert read("out.jsonl").splitlines() == read("whole.jsonl").splitlines()[:3]


@pytest.mark.parametrize("name", ["out.csv", "out.jsonl"])
def test_a_file_that_is_cut_at_any_byte_gives_its_whole_rows(name):
    row_format = format_of(Path(name), ["note", "image", "error"], {"image": "image", "error": "error"})
    rows = [{"note": note, "image": "a}", "error": ""} for note in ('"\n', "é\r,", "=1")]
    texts = [row_format.encode(row) for row in rows]
    whole = row_format.header + b"".join(texts)
    ends = [whole.index(text) + len(text) for text in texts]
    for size in range(len(whole) + 1):
        Path(name).write_bytes(whole[:size])
        expected = [row for row, end in zip(rows, ends, strict=True) if end <= size]
        assert [stored.row for stored in row_format.read(Path(name))] == expected

    long_row = rows[0] | {"note": "x" * 200_000}
    Path(name).write_bytes(row_format.header + row_format.encode(long_row))
    assert next(row_format.read(Path(name))).row == long_row


def test_errors_are_tried_again_and_a_finished_output_is_left_alone(predict):
    assert predict("out.csv", "--resume")[0] == 1
    shutil.copy("photos/a.png", "photos/d broken.png")
    assert predict("out.csv", "--resume", "--report", "report.html")[0] == 0
    predict("whole.csv")
    assert outputs() == {"out.csv": read("whole.csv")}

    before = os.stat("out.csv")
    assert predict("out.csv", "--resume", "--report", "report.html")[0] == 0
    assert os.stat("out.csv").st_mtime_ns == before.st_mtime_ns


def test_unfinished_rows_of_another_job_are_refused(predict, stopped, group_model):
    altered = shutil.copytree(group_model, "altered")
    Path(altered, "head.safetensors").write_text("more weights")
    stopped("out.csv")
    before = outputs()
    for flags, more, message in (
        ([], {"model": altered}, "begun with another model"),
        (["--precision", "bf16"], {}, "begun with --precision fp32"),
        (["--group", "lab"], {}, "begun with no --group"),
        (["--shard", "0/2"], {}, "begun with no --shard"),
        (MOS, {}, "begun with no --mos"),
        (JOIN, {}, "begun with no --join"),
        ([], {"images": "photos/c.png"}, "row 1 is of photos/a.png, where this job has photos/c.png"),
    ):
        status, _, error = predict("out.csv", "--resume", *flags, **more)
        assert (status, outputs()) == (2, before)
        assert message in error

    record = json.loads(before["out.csv.unfinished.json"])
    Path("out.csv.unfinished.json").write_text(json.dumps(record | {"format_version": record["format_version"] + 1}))
    assert "Upgrade dissensus" in predict("out.csv", "--resume")[2]

    assert "are discarded" in predict("out.csv", "--group", "lab")[1]
    assert list(outputs()) == ["out.csv"]


def test_an_output_of_another_job_is_refused(predict, model):
    def refused(message, *flags, **more):
        before = outputs()
        status, _, error = predict("out.csv", "--resume", *flags, **more)
        assert (status, outputs()) == (2, before)
        assert message in error

    predict("out.csv")
    refused("cannot be resumed", model=model)
    refused("and this job gives", "--group", "lab")
    refused("and this job gives", "--precision", "bf16")
    refused("more rows than this job's 3", "--shard", "0/2")
    refused("the images or --shard differ", "--shard", "1/2")
    shutil.copy("photos/a.png", "photos/c.png")
    os.utime("photos/c.png", (2**31, 2**31))
    refused("it gives photos/c.png the mos")
    Path("out.csv").write_bytes(read("out.csv") + b"a note")
    refused("text that is no row")
    Path("out.csv").write_text("my own table")
    refused("other columns")


def test_two_jobs_do_not_write_one_file(predict):
    with UnfinishedOutput(Path("out.csv"), None).claimed():
        status, _, error = predict("out.csv", "--resume")
    assert (status, "Another job is writing out.csv" in error, outputs()) == (2, True, {})


def test_a_file_system_without_locks_gets_a_warning(predict, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", no_locks)
    _, printed, error = predict("out.csv")
    assert ("cannot be locked here" in printed + error, list(outputs())) == (True, ["out.csv"])


def test_an_empty_shard_has_a_header_and_a_report(predict):
    assert predict("out.csv", "--shard", "0/100", "--report", "report.html")[0] == 0
    assert read("out.csv").startswith(b"image,mos,")
    assert read("out.csv").count(b"\n") == 1
    assert "only the shard 0/100" in Path("report.html").read_text()


def test_wrong_flags_are_refused_before_any_work(predict):
    for shard in ("2/2", "-1/2", "0/0", "1", "/4"):
        status, _, error = predict("out.csv", f"--shard={shard}")
        assert (status, "from 0 to N-1" in error) == (2, True)
    Path("mine.html").touch()
    for report, message in (
        ("r.pdf", "an .html file"),
        ("mine.html", "already exists"),
        ("mos.csv/a/r.html", "folder"),
    ):
        assert message in predict("out.csv", "--report", report)[2]
    assert outputs() == {}


def test_names_take_little_memory():
    tracemalloc.start()
    names = PackedNames(f"photos/holiday/IMG_{number:07}.jpg" for number in range(20_000))
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size < 10 * len(names)
    assert list(names) == [f"photos/holiday/IMG_{number:07}.jpg" for number in range(20_000)]

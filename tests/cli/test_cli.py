import errno
import json
import subprocess
import sys
from dataclasses import fields

import pandas as pd
import pytest

import dissensus
from dissensus.analysis import AnalysisOptions
from dissensus.cli.parser import build_parser
from dissensus.ratings import ReadOptions
from dissensus.training.settings import DataSettings
from dissensus.workflows.config import settings_from

from studies import long_table, overrides, summary_table, words


def test_analyze_writes_the_promised_columns(study, tmp_path, cli):
    status, output, _ = cli("analyze", study / "ratings.csv", "--group", "panel", "--gof", "--mixed", "--out", tmp_path)
    assert (status, output[:14]) == (0, "Form:     long")
    promised = {
        "stimuli": "stimulus n mos sd vos_raw vos hvos p_hvos psi rho gof_p latent recovered_mos",
        "raters": "rater n bias inconsistency",
        "groups": "group n sigma sigma_se lapse lapse_se tau1 tau4_se extreme_observed extreme_model",
        "group_targets": "stimulus group p1 p5",
        "mixed": "group tau1 tau4_se",
    }
    for name, columns in promised.items():
        assert pd.read_csv(tmp_path / f"{name}.csv")[columns.split()].notna().all(axis=None)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [summary[name] for name in ("format_version", "stimuli", "raters", "ratings")] == [1, 72, 24, 1728]


@pytest.mark.parametrize(("command", "absent"), [("--help", "numpy"), ("analyze r.csv --out out", "torch")])
def test_light_commands_stay_light(tmp_path, command, absent):
    long_table().to_csv(tmp_path / "r.csv")
    code = f"import atexit, sys; atexit.register(lambda: print({absent!r} in sys.modules))"
    code += "; from dissensus.cli.main import main; main()"
    run = subprocess.run([sys.executable, "-c", code, *command.split()], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stdout.split()[-1], run.stderr) == (0, "False", "")


@pytest.mark.parametrize("command", ["demo", "analyze", "plan", "train", "evaluate", "compare", "predict", "export"])
def test_every_help_has_an_example_that_parses(cli, command):
    example = cli(command, "--help")[1].partition("example:")[2].split()
    assert build_parser().parse_args(example[1:]).command == command


def test_every_option_has_a_flag_and_every_reader_flag_a_twin():
    flags = vars(build_parser().parse_args(["analyze", "r", "--out", "o"])).keys()
    reader = {option.name for option in fields(ReadOptions)} - {"attributes"}
    assert reader | {option.name for option in fields(AnalysisOptions)} <= flags
    assert reader <= {option.name for option in fields(DataSettings)}


@pytest.mark.parametrize("option", fields(AnalysisOptions), ids=lambda option: option.name)
def test_the_docstring_of_analyze_gives_every_keyword_with_its_default(option):
    default = f'"{option.default}"' if isinstance(option.default, str) else option.default
    assert f"- `{option.name}={default}`: " in dissensus.analyze.__doc__


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"data__ratings": "nowhere.csv"}, "nowhere.csv does not exist"),
        ({"data__images": "nowhere"}, "image folder nowhere does not exist"),
        ({"data__images": None}, "Pass data.images=DIR"),
        ({"data__content": "film"}, "No column 'film'"),
        ({"data__score": "grade"}, "no column 'grade'"),
        ({"data__scale": "[1,4]"}, "score 5 is outside the scale"),
        ({"backbone": "resnet5O"}, "Unknown backbone 'resnet5O'"),
        ({"backbone__weights": "nowhere.pt"}, "nowhere.pt does not exist"),
        ({"cv__folds": 17}, "17 HVOS images"),
        ({"cv__folds": "many"}, "cv.folds"),
        ({"cv__fold": 3}, "from 0 to 2"),
        ({"cv__flods": 3}, "no setting 'cv.flods'"),
        ({"model": "nima"}, "softmax"),
        ({"model__finetune": "half"}, "model.finetune must be"),
        ({"+trainer__speed": 2}, "trainer.speed is not a setting"),
        ({"trainer__accelerator": "abacus"}, "trainer cannot be used"),
        ({"trained": "nowhere"}, "not a saved model"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_gets_one_message_before_any_training(study, tmp_path, cli, more, message):
    status, _, error = cli("evaluate", *words(overrides(study, tmp_path / "out", **more)))
    assert (status, error.count("\n"), (tmp_path / "out").exists()) == (2, 1, False)
    assert message in error


@pytest.mark.parametrize("flags", ["--gof", "--mixed", "--screen", "--family nothing", "--level crf", "--colour"])
def test_analyze_refuses_what_the_input_cannot_support(tmp_path, cli, flags):
    summary_table(long_table()).to_csv(tmp_path / "s.csv")
    status, _, error = cli("analyze", tmp_path / "s.csv", "--out", tmp_path / "out", *flags.split())
    assert (status, error.count("\n"), (tmp_path / "out").exists()) == (2, 1, False)


@pytest.mark.parametrize("path", ["my study (2), v=1/übersicht.csv", "it's.csv", "C:\\data\\", "007", "a[1].csv"])
def test_paths_need_no_quoting(path):
    settings = settings_from([f"data.ratings={path}", f"data.images={path}", f"out={path}"])
    assert settings.data.ratings == settings.data.images == settings.out == path


def test_own_configs(tmp_path, cli):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text("# @package _global_\nseed: 41\n")
    assert "seed: 41" in cli("train", "--config-dir", tmp_path, "experiment=mine", "--cfg", "job")[1]


def test_finished_results_are_not_overwritten_unasked(study, model, evaluation, tmp_path, cli):
    long_table().to_csv(tmp_path / "stimuli.csv")
    for command in (
        ["train", *words(overrides(study, model.parent))],
        ["evaluate", *words(overrides(study, evaluation))],
        ["analyze", study / "ratings.csv", "--out", tmp_path],
        ["predict", model, study / "images", "--out", tmp_path / "stimuli.csv"],
    ):
        status, _, error = cli(*command)
        assert (status, "overwrite" in error) == (2, True)
    assert "their own input" in cli("analyze", tmp_path / "stimuli.csv", "--out", tmp_path, "--overwrite")[2]


def test_a_full_disk_leaves_earlier_results_whole(study, tmp_path, cli, monkeypatch):
    dissensus.analyze(long_table(), tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}

    def full(path, value):
        path.write_text("{")
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    monkeypatch.setattr("dissensus.workflows.analyze.write_json", full)
    status, _, error = cli("analyze", study / "ratings.csv", "--out", tmp_path, "--overwrite")
    assert (status, "No space left" in error) == (2, True)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before

"""SLURM is played by its environment variables and signals, on loopback."""

import json
import os
import shutil
import signal

import pandas as pd
import pytest
import torch

import dissensus
from dissensus import InputError

import own_parts
from forked import Forked, all_succeed, command, slurm_tasks
from studies import overrides, words

pytestmark = pytest.mark.slow

BY_EPOCHS = {"model": "classifier", "model__patience": 1000, "trainer__max_epochs": 12, "data__batch_size": 4}
BY_EPOCHS |= {"cv__folds": 2}
ENDLESS = BY_EPOCHS | {"trainer__max_epochs": 100_000, "model__patience": 100_000}
TWO_CPUS = {"trainer": "ddp", "trainer__accelerator": "cpu", "trainer__devices": 2}


def predictions(out):
    return (out / "predictions.csv").read_text()


def test_a_requeued_job_ends_as_an_unbroken_one(study, tmp_path):
    scontrol = tmp_path / "scontrol"
    scontrol.write_text('#!/bin/sh\necho "$@" > requeued.txt\n')
    scontrol.chmod(0o755)
    search_path = os.pathsep.join([str(tmp_path), os.environ["PATH"]])
    environment = slurm_tasks(1)[0] | {"PATH": search_path}
    settings = words(overrides(study, tmp_path / "out", **BY_EPOCHS))

    job = command(tmp_path, "evaluate", *settings, environment=environment)
    job.until((tmp_path / "out/unfinished-evaluate/checkpoints/fold0.ckpt").exists)
    job.send(signal.SIGUSR1)
    job.until((tmp_path / "requeued.txt").exists)
    job.send(signal.SIGKILL)
    job.wait()
    command(tmp_path, "evaluate", *settings, environment=environment).succeeds()

    dissensus.evaluate(overrides(study, tmp_path / "unbroken", **BY_EPOCHS))
    assert predictions(tmp_path / "out") == predictions(tmp_path / "unbroken")
    assert not list(tmp_path.rglob("hpc_ckpt*"))


def test_the_requeue_names_the_job(monkeypatch):
    from dissensus.training.runs.slurm import requeue_on_signal

    calls = []
    monkeypatch.setattr("subprocess.run", lambda words, check: calls.append(words))
    for name, value in (slurm_tasks(1)[0] | {"SLURM_ARRAY_JOB_ID": 7, "SLURM_ARRAY_TASK_ID": 3}).items():
        monkeypatch.setenv(name, str(value))
    for first in (True, False):
        with requeue_on_signal(first):
            signal.raise_signal(signal.SIGUSR1)
    assert calls == [["scontrol", "requeue", "7_3"]]


@pytest.fixture
def under_slurm(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def enter(tasks=1, **changes):
        for name, value in (slurm_tasks(tasks)[0] | changes).items():
            monkeypatch.setenv(name, str(value))
            if value is None:
                monkeypatch.delenv(name)

    return enter


def test_a_stray_slurm_checkpoint_is_never_loaded(study, tmp_path, under_slurm):
    more = {"model__finetune": True, "trainer__max_epochs": 1, "+trainer__default_root_dir": tmp_path}
    (tmp_path / "hpc_ckpt_1.ckpt").write_text("Loading this would fail.")
    under_slurm()
    assert dissensus.load(dissensus.train(overrides(study, tmp_path / "out", **more))).predict(study / "images").size


def test_a_plain_trainer_is_refused_another_folds_slurm_checkpoint(study, tmp_path, under_slurm):
    first, second = (own_parts.data_module(study, folds=3, fold=fold) for fold in (0, 1))
    trainer = own_parts.plain_trainer(max_epochs=1)
    trainer.fit(own_parts.new_module(first), first)
    trainer.save_checkpoint(tmp_path / "hpc_ckpt_1.ckpt")
    under_slurm()
    own_parts.plain_trainer(max_epochs=2).fit(own_parts.new_module(first), first)
    with pytest.raises(InputError, match="hpc_ckpt_1.ckpt, which was trained on another split"):
        own_parts.plain_trainer(max_epochs=2).fit(own_parts.new_module(second), second)


@pytest.mark.parametrize("tasks", [1, 2])
def test_sigterm_is_a_failure(study, tmp_path, tasks):
    settings = words(overrides(study, tmp_path, **ENDLESS, **(TWO_CPUS if tasks == 2 else {})))
    jobs = [command(tmp_path, "train", *settings, environment=task) for task in slurm_tasks(tasks)]
    jobs[0].until((tmp_path / "unfinished-train/checkpoints/train.ckpt").exists)
    for job in jobs:
        job.send(signal.SIGTERM)
    statuses = [job.wait() for job in jobs]
    assert 0 not in statuses
    assert 143 in statuses
    assert not (tmp_path / "model").exists()


def test_sigterm_is_a_failure_in_python_too(study, tmp_path):
    by_function = Forked(tmp_path, dissensus.train, overrides(study, tmp_path, **ENDLESS))
    by_trainer = Forked(tmp_path, own_parts.fit_until_sigterm, study)
    by_function.until((tmp_path / "unfinished-train/checkpoints/train.ckpt").exists)
    by_function.send(signal.SIGTERM)
    assert by_function.wait() in (-signal.SIGTERM, 143)
    assert by_trainer.wait() == 143


@pytest.mark.parametrize(
    ("tasks", "devices", "changes", "remedy"),
    [
        (2, 1, {}, "trainer.devices=2"),
        (3, 2, {}, "--ntasks-per-node=2"),
        (1, 2, {"SLURM_NTASKS_PER_NODE": None}, "--ntasks-per-node=2"),  # Lightning would leave a device idle
        (2, 1, {"SLURM_NTASKS_PER_NODE": 1, "SLURM_NNODES": 2}, "trainer.num_nodes=2"),
        (2, 2, {"SLURM_NTASKS_PER_NODE": None}, "--ntasks-per-node=2"),
    ],
)
def test_a_wrong_task_count_gets_one_message(study, tmp_path, cli, under_slurm, tasks, devices, changes, remedy):
    under_slurm(tasks, **changes)
    status, _, error = cli(
        "train", *words(overrides(study, tmp_path / "out", **TWO_CPUS | {"trainer__devices": devices}))
    )
    assert (status, error.count("\n"), (tmp_path / "out").exists()) == (2, 1, False)
    assert remedy in error


def test_a_run_of_one_process_among_several_tasks_works_and_says_so(study, tmp_path, under_slurm, caplog):
    under_slurm(tasks=4)
    assert dissensus.train(overrides(study, tmp_path)).exists()
    assert "SLURM has 4 tasks, but this run is one process" in caplog.text


def test_one_process_fits_the_probe_and_all_can_load_the_model(study, model, tmp_path):
    settings = overrides(study, tmp_path, **TWO_CPUS, cache=tmp_path / "cache")
    all_succeed([Forked(tmp_path, own_parts.train_and_load, settings, environment=task) for task in slurm_tasks(2)])
    assert [file.name for file in tmp_path.glob("probe-*")] == ["probe-0"]
    shared, alone = (dissensus.load(path).predict(study / "images") for path in (tmp_path, model))
    pd.testing.assert_series_equal(shared["mos"], alone["mos"], atol=0.1)


def test_the_others_wait_for_the_first_process_however_long_it_fits(study, tmp_path):
    work = own_parts.fit_for_longer_than_ddp_waits
    all_succeed([Forked(tmp_path, work, study, environment=task) for task in slurm_tasks(2)])


def test_ctrl_c_within_the_trainer_is_an_interrupt(study, tmp_path, cli, monkeypatch):
    handler = signal.getsignal(signal.SIGINT)
    monkeypatch.setattr("dissensus.fitting.readout.fit_probe", lambda *_: signal.raise_signal(signal.SIGINT))
    status, _, error = cli("train", *words(overrides(study, tmp_path)))
    assert (status, "Interrupted." in error, signal.getsignal(signal.SIGINT)) == (130, True, handler)


def test_two_processes_end_equal_to_one_under_a_plain_trainer(study, tmp_path):
    two = [
        Forked(tmp_path, own_parts.fine_tune_plainly, study, tmp_path / "two", 2, environment=task)
        for task in slurm_tasks(2)
    ]
    own_parts.fine_tune_plainly(study, tmp_path / "one", 1)
    all_succeed(two)
    alone, first, second = (torch.load(tmp_path / file) for file in ("one/0.pt", "two/0.pt", "two/1.pt"))
    start = own_parts.new_module(own_parts.data_module(study)).state_dict()

    def backbone(weights):
        return torch.cat([tensor.flatten() for name, tensor in weights.items() if name.startswith("encoder")])

    moved = (backbone(alone["weights"]) - backbone(start)).norm()
    assert moved > 1e-2
    assert (backbone(first["weights"]) - backbone(alone["weights"])).norm() < 0.01 * moved
    torch.testing.assert_close(first["weights"], second["weights"], rtol=0, atol=0)
    pd.testing.assert_frame_equal(pd.DataFrame(first["seen"]), pd.DataFrame(alone["seen"]), atol=1e-3)
    assert sorted(first["rows"] + second["rows"]) == alone["rows"] == list(range(70))


def test_a_running_jobs_folder_is_not_taken(study, tmp_path, cli):
    """It has no finished fold or epoch to show yet."""

    job = Forked(tmp_path, own_parts.evaluate_and_pause, overrides(study, tmp_path, cv__fold=0))
    job.until((tmp_path / "paused").exists)
    other = words(overrides(study, tmp_path, model="probit", cv__fold=1))
    for more in ([], ["overwrite=true"]):
        status, _, error = cli("evaluate", *other, *more)
        assert (status, "It is still running" in error) == (2, True)
    job.send(signal.SIGKILL)
    job.wait()
    assert cli("evaluate", *other)[0] == 0  # a dead job that left nothing is in nobody's way


def test_of_jobs_that_start_together_only_one_kind_gets_the_folder(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    from dissensus.training.runs.work_folder import WorkFolder

    def claim(folder, seed):
        try:
            work = WorkFolder.claim(folder, {"seed": seed}, overwrite=False)
        except InputError:
            return None
        assert work.settings["seed"] == seed
        return seed

    with ThreadPoolExecutor(8) as pool:
        for attempt in range(20):
            folders = [tmp_path / str(attempt)] * 8
            outcomes = pool.map(claim, folders, [1, 2] * 4)
            claimed = [seed for seed in outcomes if seed is not None]
            assert claimed in ([1] * 4, [2] * 4)


def test_a_fold_of_other_settings_is_never_merged(study, tmp_path):
    dissensus.evaluate(overrides(study, tmp_path / "a", cv__fold=0))
    dissensus.evaluate(overrides(study, tmp_path / "b", cv__fold=1, model="probit"))
    shutil.copy(tmp_path / "b/unfinished-evaluate/fold1.npz", tmp_path / "a/unfinished-evaluate")
    with pytest.raises(InputError, match="fold1.npz was written by a job with other settings"):
        dissensus.evaluate(overrides(study, tmp_path / "a"))


def test_folds_merge_on_a_node_without_their_hardware(study, evaluation, tmp_path):
    for fold in range(3):
        dissensus.evaluate(overrides(study, tmp_path, cv__fold=fold))
    login = {"trainer": "ddp", "trainer__accelerator": "gpu", "trainer__devices": 8, "trainer__precision": "auto"}
    dissensus.evaluate(overrides(study, tmp_path, **login))
    assert predictions(tmp_path) == predictions(evaluation)
    assert json.loads((tmp_path / "run.json").read_text())["config"]["trainer"]["accelerator"] == "cpu"


def test_what_changes_a_result_is_refused_and_overwrite_loses_no_fold(study, tmp_path):
    dissensus.evaluate(overrides(study, tmp_path, cv__fold=0))
    with pytest.raises(InputError, match=r"It has trainer.max_epochs=50, trainer.min_epochs=null\. Repeat"):
        dissensus.evaluate(overrides(study, tmp_path, trainer__max_epochs=9, **{"+trainer.min_epochs": 2}))
    dissensus.evaluate(overrides(study, tmp_path, model="probit", overwrite=True, cv__fold=1))
    assert len(list(tmp_path.glob("replaced-*/fold0.npz"))) == 1
    assert [file.name for file in tmp_path.glob("unfinished-evaluate/*.npz")] == ["fold1.npz"]

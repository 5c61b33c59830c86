import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

import dissensus
from dissensus.evaluation.folds import Fold
from dissensus.workflows.config import CONFIGS

import own_parts
from forked import Forked, command
from studies import ROOT, overrides, words

pytestmark = pytest.mark.slow

OPTUNA = ["-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.n_jobs=1"]
CLASSIFIER = {"model": "classifier", "trainer__max_epochs": 2}


def test_optuna_finds_the_trial_with_the_least_validation_loss(study, tmp_path):
    settings = words(overrides(study, "runs", **CLASSIFIER))
    search = ["model.lr=tag(log,interval(1e-4,1e-1))", "hydra.sweeper.sampler.seed=1"]
    command(tmp_path, "train", *OPTUNA, *settings, *search).succeeds()
    trials = {}
    for trial in sorted(tmp_path.glob("runs/trial*")):
        rate = json.loads((trial / "model/config.json").read_text())["provenance"]["config"]["model"]["lr"]
        trials[rate] = pd.read_csv(trial / "logs/train/version_0/metrics.csv")["val/loss"].min()
    found = OmegaConf.load(next(tmp_path.glob("multirun/*/optimization_results.yaml")))
    assert len(set(trials.values())) == 3
    assert found.best_params["model.lr"] == pytest.approx(min(trials, key=trials.get))
    assert found.best_value == pytest.approx(min(trials.values()), abs=1e-5)


def test_what_evaluate_returns_to_a_sweep_does_not_depend_on_the_test_images(study, tmp_path):
    from dissensus.workflows.config import settings_from
    from dissensus.workflows.evaluate import evaluate_and_validate

    images = tmp_path / "images"
    images.mkdir()
    stimuli = pd.read_csv(study / "stimuli.csv")
    tested = list(stimuli["stimulus"][stimuli["set"] == "test"])
    swapped = dict(zip(tested, reversed(tested), strict=True))
    for name in stimuli["stimulus"]:
        source = swapped.get(name, name)
        shutil.copy(study / f"images/{source}.png", images / f"{name}.png")
    true, muddled = (
        evaluate_and_validate(settings_from(overrides(study, tmp_path / name, cv__split="set", data__images=folder)))
        for name, folder in (("true", study / "images"), ("muddled", images))
    )
    assert true.validation == muddled.validation
    assert true.validation["val/mos_srcc"] > 0.9
    assert muddled.metrics["pooled"]["mos_srcc"] < true.metrics["pooled"]["mos_srcc"] - 0.3


@pytest.mark.parametrize(
    ("search", "message"),
    [
        (["model.lr=interval(0.1,0.2)", "optimized_metric=val/hvos_auc"], "needs hydra.sweeper.direction=maximize"),
        (["model.vos_weight=interval(0,1)"], "changes what the loss means"),
    ],
)
def test_a_search_for_the_wrong_thing_is_refused(study, tmp_path, search, message):
    job = command(tmp_path, "train", *OPTUNA, *words(overrides(study, "runs")), *search)
    assert (job.wait(), message in job.output, "Traceback" in job.output) == (2, True, False)


def test_a_diverged_trial_does_not_end_the_search(study, tmp_path):
    settings = words(overrides(study, "runs", **CLASSIFIER, optimizer="sgd"))
    search = ["model.lr=choice(0.01,1e9)", "model.weight_decay=1e9", "hydra.sweeper.sampler.seed=0"]
    job = command(tmp_path, "train", *OPTUNA, *settings, *search)
    job.succeeds()
    assert "This trial counts as the worst" in job.output


def test_each_job_of_a_grid_gets_its_own_folder_on_python_3_14_too(study, tmp_path):
    given = ["evaluate", "-m", *words(overrides(study, "runs")), "model=gsd,probit", "cv.fold=0,1"]
    Forked(tmp_path, own_parts.command_under_argparse_of_3_14, given).succeeds()
    folds = sorted(str(file.relative_to(tmp_path / "runs")) for file in tmp_path.rglob("*.npz"))
    assert folds == [f"model={head}/unfinished-evaluate/fold{n}.npz" for head in ("gsd", "probit") for n in (0, 1)]


@pytest.mark.usefixtures("model")  # it fills the cache, so that both start from the same features
def test_a_sweep_under_ddp_ends_equal_to_one_process_at_the_same_total_batch(study, tmp_path):
    """71 images make the shares uneven."""
    more = {
        "model__finetune": True,
        "optimizer": "sgd",
        "model__lr": 0.003,
        "callbacks": "none",
        "trainer__max_epochs": 2,
        "data__where": "stimulus!=img001",
        "cv__folds": 2,
        "cv__fold": 0,
    }
    two = {"trainer": "ddp", "trainer__accelerator": "cpu", "trainer__devices": 2, "data__batch_size": 4}
    job = command(tmp_path, "evaluate", "-m", *words(overrides(study, "two", **more, **two)))
    dissensus.evaluate(overrides(study, tmp_path / "one", **more, data__batch_size=8))
    job.succeeds()
    assert job.output.count("Fold 0 is in") == 1
    alone, together = (Fold.load(tmp_path / name / "unfinished-evaluate/fold0.npz") for name in ("one", "two"))
    assert abs(alone.curve[2]["train_loss"] - alone.curve[1]["train_loss"]) > 0.005
    np.testing.assert_allclose(pd.DataFrame(together.curve), pd.DataFrame(alone.curve), atol=5e-4)
    for name, values in alone.predictions["model"].items():
        np.testing.assert_allclose(together.predictions["model"][name], values, atol=1e-2)


def test_folds_as_jobs_of_the_slurm_launcher(study, tmp_path):
    """Submitit's local executor stands in for a cluster."""
    settings = [*words(overrides(study, tmp_path)), "cv.fold=range(1,2)", "hydra/launcher=submitit_local"]
    command(tmp_path, "evaluate", "-m", *settings).succeeds()
    assert [file.name for file in tmp_path.glob("unfinished-evaluate/*.npz")] == ["fold1.npz"]
    from hydra import compose, initialize_config_dir

    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        launcher = compose("config", ["hydra/launcher=slurm"], return_hydra_config=True).hydra.launcher
    assert (launcher._target_.rpartition(".")[2], launcher.nodes) == ("SlurmLauncher", 1)


@pytest.mark.parametrize("name", ["train", "evaluate"])
def test_the_two_scripts_are_the_commands(name):
    run = subprocess.run([sys.executable, ROOT / f"{name}.py", "--help"], capture_output=True, text=True)
    assert run.stdout.startswith(f"usage: dissensus {name}")

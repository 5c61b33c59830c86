"""Training on the stand-in for CUDA. `make gpu-check` runs more precisions, and uses a real card if there is one."""

import pytest

import on_cuda
from on_cuda import check
from own_parts import BinomialHead

pytestmark = pytest.mark.slow


def test_the_stand_in_raises_where_cuda_would(tmp_path):
    check(tmp_path, on_cuda.the_stand_in_raises_where_cuda_would)


@pytest.mark.parametrize(
    "settings",
    [
        {"data__group": "panel"},
        {"model": "classifier", "model__lr": 0.05},
        {"model__finetune": True, "model__lr": 1e-3, "trainer__gradient_checkpointing": True},
        {"experiment": "finetune", "tuning__blocks": 2, "tuning__lora_rank": 2, "tuning__cache": True},
        {"experiment": "vosnet", "data__size": 48},
    ],
    ids=["frozen", "classifier", "fine-tuned", "recommended", "vosnet"],
)
def test_a_command_gives_the_cpus_model_in_exact_fp32_and_leaves_the_seed(study, tmp_path, settings):
    check(tmp_path, on_cuda.command_equals_the_cpus, study, settings)


@pytest.mark.parametrize("precision", ["bf16-mixed", "16-mixed"])
def test_a_card_takes_mixed_precision_by_default(study, tmp_path, precision):
    check(tmp_path, on_cuda.evaluation_runs_in_mixed_precision, study, precision)


@pytest.mark.parametrize(
    ("of_data", "of_module"),
    [
        ({}, {}),
        ({}, {"head": BinomialHead, "loss": on_cuda.WeightedLoss()}),
        ({}, {"head": "classifier", "lr": 0.05}),
        ({"group": "panel"}, {"finetune": "last", "lr": 1e-3}),
    ],
    ids=["frozen", "own head and loss", "classifier", "fine-tuned"],
)
def test_a_plain_trainer_gives_the_cpus_model(study, tmp_path, of_data, of_module):
    check(tmp_path, on_cuda.trainer_equals_the_cpus, study, of_data, of_module)


@pytest.mark.parametrize("setting", ["tf32", "ieee"])
def test_a_callers_fp32_precision_is_overruled_and_kept(study, model, tmp_path, setting):
    check(tmp_path, on_cuda.a_callers_fp32_precision_is_overruled_and_kept, study, model, setting)


def test_tf32_has_a_cache_of_its_own(study, tmp_path):
    check(tmp_path, on_cuda.tf32_has_a_cache_of_its_own, study)


def test_gradient_checkpointing_follows_the_cards_memory(study, tmp_path):
    check(tmp_path, on_cuda.checkpointing_follows_the_cards_memory, study)

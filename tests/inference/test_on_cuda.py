"""Prediction on the stand-in for CUDA."""

import shutil

import pytest

import on_cuda
from on_cuda import check
from studies import overrides

pytestmark = pytest.mark.slow


def test_a_batch_passes_the_readout_together_and_syncs_once(group_model, tmp_path):
    check(tmp_path, on_cuda.predict_syncs_once_a_batch, group_model)


def test_an_int8_model_trains_beside_a_card_and_its_rows_are_not_resumed_in_floats(study, tmp_path):
    photos = shutil.copytree(study / "images", tmp_path / "photos", ignore=lambda _, names: sorted(names)[6:])
    settings = overrides(study, tmp_path, backbone="resnet18", backbone__int8=True, trainer="gpu")
    check(tmp_path, on_cuda.a_job_begun_in_int8_is_not_resumed_in_floats, settings, photos)
    log = "".join(file.read_text() for file in tmp_path.glob("process*.log"))
    assert "begun with --precision int8, which needs --device cpu" in log
    assert "does not say whether its rows are in int8" in log

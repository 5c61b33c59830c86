"""Batches, memory, device and precision."""

import json
import shutil
from itertools import count, islice

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image

import dissensus
from dissensus.models.runtime.fused_encoder import FusedEncoder
from dissensus.models.runtime.tf32 import fp32_precision

from studies import overrides


@pytest.fixture
def passes(monkeypatch):
    """The shape of each batch. Past `passes.room` pixels, memory runs out."""

    class Passes(list):
        room = float("inf")

    def watched(encoder, images):
        seen.append(tuple(images.shape))
        if images[:, 0].numel() > seen.room:
            raise torch.OutOfMemoryError("CUDA out of memory.")
        return original(encoder, images)

    seen = Passes()
    original = FusedEncoder.__call__
    monkeypatch.setattr(FusedEncoder, "__call__", watched)
    return seen


def test_images_of_one_shape_pass_together_and_their_results_stay_their_own(study, model, passes):
    together = dissensus.load(model, precision="fp32").predict(study / "images")
    assert sorted(passes) == [
        (4, 3, 40, 64),
        (4, 3, 48, 48),
        (32, 3, 40, 64),
        (32, 3, 48, 48),
    ]
    alone = dissensus.load(model, precision="fp32", batch_size=1).predict(study / "images")
    assert len(passes) == 4 + 72
    pd.testing.assert_frame_equal(together, alone, atol=1e-4)


def test_training_extracts_in_batches_too(study, tmp_path, passes):
    dissensus.evaluate(overrides(study, tmp_path, cache=tmp_path / "cache", cv__fold=0))
    assert sorted(shape[0] for shape in passes) == [4, 4, 16, 16, 16, 16]


def test_the_batch_is_halved_until_it_fits_and_stays_so(study, model, passes):
    expected = dissensus.load(model, precision="fp32").predict(study / "images")
    passes.room = 5 * 40 * 64
    predictor = dissensus.load(model, precision="fp32")
    pd.testing.assert_frame_equal(predictor.predict(study / "images"), expected, atol=1e-4)
    passes.clear()
    predictor.predict(study / "images")
    assert max(shape[0] for shape in passes) in (3, 4)


def test_an_image_that_alone_is_too_large_gets_its_error(model, passes):
    passes.room = 50 * 50
    small = torch.rand(3, 40, 40)
    large = torch.rand(3, 90, 100)
    with pytest.warns(UserWarning, match="An image of 64x58 does not fit in the memory of cpu"):
        table = dissensus.load(model).predict([small, large, small])
    assert table["mos"].isna().tolist() == [False, True, False]


def test_an_image_of_a_rare_shape_does_not_wait_for_ever(model):
    drawn = count()
    endless = (torch.rand(3, 32, 32 if number else 33) for number in drawn)
    rows = dissensus.load(model, batch_size=4).stream(endless)
    assert [row["image"] for row in islice(rows, 3)] == ["0", "1", "2"]
    assert next(drawn) < 80


def test_evaluate_and_predict_agree_on_flat_images(study, model, tmp_path, monkeypatch):
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: True, raising=False)
    model = shutil.copytree(model, tmp_path / "model")
    config = json.loads((model / "config.json").read_text())
    (model / "config.json").write_text(json.dumps(config | {"bf16_safe": True}))
    images = shutil.copytree(study / "images", tmp_path / "images")
    for number in range(0, 72, 2):
        flat = Image.new("RGB", (48, 48), (3 * number, 120, 90))
        flat.save(images / f"img{number:03}.png")
    as_predict = {"trainer__precision": "auto", "data__batch_size": 32}
    dissensus.evaluate(overrides(study, tmp_path, trained=model, data__images=images, **as_predict))
    evaluated = pd.read_csv(tmp_path / "predictions.csv")["mos"]
    auto = dissensus.load(model, "cpu", "auto").predict(images)["mos"]
    exact = dissensus.load(model, "cpu", "fp32").predict(images)["mos"]
    fast = dissensus.load(model, "cpu", "bf16").predict(images)["mos"]
    np.testing.assert_allclose(evaluated[::2], exact[::2], atol=1e-4)
    np.testing.assert_allclose(evaluated, auto, atol=0.02)
    assert (exact - fast)[::2].abs().max() > 1e-3
    assert (exact - evaluated)[1::2].abs().max() > 1e-3


def test_training_in_bf16_fits_the_features_that_the_saved_model_gives_flat_images(study, tmp_path):
    images = shutil.copytree(study / "images", tmp_path / "images")
    Image.new("RGB", (48, 48), (200, 120, 90)).save(images / "img000.png")
    more = {"data__images": images, "trainer__precision": "bf16-mixed", "cache": tmp_path / "cache"}
    model = dissensus.train(overrides(study, tmp_path, **more))
    cached = torch.tensor(np.stack([np.load(file) for file in tmp_path.glob("cache/features/*/*/*.npy")]))
    features = dissensus.load(model).network.encoder(dissensus.images.resize.as_batch(images / "img000.png"))
    assert (cached - features).abs().amax(dim=1).min() < 1e-4
    assert "rounded to bf16" in (model / "README.md").read_text()


def test_blocks_of_two_threads_may_end_in_any_order():
    before = torch.backends.cudnn.conv.fp32_precision
    first, second = fp32_precision("ieee"), fp32_precision("ieee")
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert torch.backends.cudnn.conv.fp32_precision == "ieee" != before
    second.__exit__(None, None, None)
    assert torch.backends.cudnn.conv.fp32_precision == before


@pytest.mark.skipif(torch.backends.mps.is_available(), reason="this machine has MPS")
def test_mps_can_be_chosen_and_is_refused_where_there_is_none(study, model, tmp_path):
    with pytest.raises(dissensus.InputError, match="device 'mps' cannot be used"):
        dissensus.load(model, "mps")
    with pytest.raises(dissensus.InputError, match="cannot be used on this machine.*MPS"):
        dissensus.train(overrides(study, tmp_path, trainer="mps"))

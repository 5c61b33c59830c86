"""Images that are larger than the study's, or unlike them."""

import logging

import numpy as np
import pytest
import torch
from PIL import Image
from skimage import data

import dissensus
from dissensus.data.study import viewed_size
from dissensus.images.resize import Resize, as_batch
from dissensus.models.readout.novelty import NoveltyLimit

from studies import write_image_study


def test_a_larger_image_is_seen_at_the_studys_size_and_the_model_says_so(model, study, caplog):
    predictor = dissensus.load(model, "cpu")
    assert predictor.network.spec.resize == Resize.of_new_model(64, square=False)
    with caplog.at_level(logging.INFO, "dissensus"):
        predictor.predict(study / "images/img000.png")
        assert "shrunk" not in caplog.text
        large = torch.rand(1, 3, 200, 320)
        scores = predictor.predict([large, large, Resize(64, filter="lanczos")(large)])
    assert scores["mos"][0] == pytest.approx(scores["mos"][2], abs=1e-4)
    assert caplog.text.count("over 64 pixels a side are shrunk") == 1


def test_each_task_of_a_cluster_job_says_what_it_did(model, tmp_path, cli, monkeypatch):
    monkeypatch.setenv("SLURM_PROCID", "3")
    Image.new("RGB", (100, 80)).save(tmp_path / "large.png")
    assert "are shrunk" in cli("predict", model, tmp_path / "large.png", "--out", tmp_path / "scores.csv")[1]


def test_the_size_is_that_of_most_images_unless_they_vary():
    assert viewed_size(np.array([500] * 928 + [608, 960])) == 500
    assert viewed_size(np.repeat([256, 512, 1024], [100, 100, 10])) == 1024


@pytest.mark.parametrize("size", [37, 100, 599])
def test_shrinking_is_pillows_lanczos_for_files_and_tensors_alike(size):
    photo = data.coffee()
    resize = Resize.of_new_model(size, square=False)
    with torch.inference_mode():
        shrunk = resize.load(Image.fromarray(photo))
    height = round(size * 400 / 600)
    red = Image.fromarray(photo[..., 0].astype(np.float32) / 255)
    red = red.resize((size, height), Image.Resampling.LANCZOS)
    np.testing.assert_allclose(shrunk[0, 0, :height], np.clip(red, 0, 1), atol=1e-5)

    tensor = as_batch(photo).requires_grad_()
    torch.testing.assert_close(resize(tensor), shrunk)
    resize(tensor).sum().backward()
    assert tensor.grad.any()


@pytest.mark.parametrize("shape", [(1003, 751), (751, 1003), (1003, 40)])
def test_a_jpeg_that_is_decoded_smaller_gives_nearly_the_same_tensor(tmp_path, shape):
    Image.fromarray(data.coffee()).resize(shape).save(tmp_path / "large.jpg", quality=95)
    full = Resize(100).load(tmp_path / "large.jpg")
    reduced = Resize(100, reduced=True).load(tmp_path / "large.jpg")
    assert reduced.shape == full.shape
    assert 0 < (reduced - full).abs().mean() < 0.005


def test_images_of_another_kind_are_unfamiliar_and_new_ones_of_the_same_kind_are_not(model, tmp_path):
    predictor = dissensus.load(model, "cpu")
    alike = predictor.predict(write_image_study(tmp_path, seed=1) / "images")
    assert alike["unfamiliar"].mean() < 0.1
    drawings = []
    for squares in (2, 3, 4):
        side = 48 // squares
        diagonal = np.kron(np.eye(squares), np.full((side, side), 255))
        drawings.append(diagonal.astype(np.uint8))
    assert predictor.predict(drawings)["unfamiliar"].tolist() == [1, 1, 1]


@pytest.mark.parametrize("images", [30, 1000])
def test_few_new_simulated_images_are_flagged_even_by_a_small_study(images):
    features = torch.randn(images + 4000, 2000, generator=torch.Generator().manual_seed(0))
    novelty = (features - features[:images].mean(dim=0)).square().mean(dim=1)
    familiarity = NoveltyLimit()
    familiarity.fit(novelty[:images], images)
    assert 0 < familiarity(novelty[images:])["unfamiliar"].mean() < 0.08
    assert familiarity(torch.tensor([1.3, torch.nan]))["unfamiliar"].tolist() == [1, 1]

    moved = 1.5 * novelty[images:]  # as by fine-tuning
    familiarity.widen(moved[:100])
    assert familiarity(moved[100:])["unfamiliar"].mean() < 0.05

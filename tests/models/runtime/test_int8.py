import copy
from dataclasses import replace

import numpy as np
import pytest
import torch
from skimage import data

import dissensus
from dissensus import InputError
from dissensus.images.resize import Resize, as_batch
from dissensus.models.backbones.factory import build_backbone, inspect_backbone
from dissensus.models.backbones.shortening import kept_tokens
from dissensus.models.encoder.encoder import Encoder, _pooled, mean_and_sd
from dissensus.models.runtime import int8
from dissensus.models.runtime.int8 import scales
from dissensus.models.runtime.int8.pooling import pooled_map

from studies import overrides

SHORT = {"backbone__size": 64, "backbone__blocks": 2, "backbone__full_blocks": 1}
SMALL_VIT = {"backbone": "test_vit", "backbone__int8": True} | SHORT


@pytest.fixture(scope="module")
def run(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("int8")
    dissensus.train(overrides(study, out, cache=out / "cache", **SMALL_VIT))
    return out


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (7, 9), (30, 31)])
def test_the_kernel_pools_as_the_encoder_does(shape):
    features = np.random.default_rng(0).integers(0, 256, (*shape, 5), dtype=np.uint8)
    features[..., 0] = 201
    expected = _pooled(torch.tensor(features).permute(2, 0, 1)[None].float(), mean_and_sd)
    np.testing.assert_allclose(pooled_map(features), torch.cat(expected), atol=1e-3)


def test_a_resnet_in_int8_is_the_float_one_with_rounded_weights(monkeypatch):
    """On a photo that did not set the scales. The ready-made model covers bottlenecks."""
    monkeypatch.setattr(scales, "_PHOTO_SIZE", 128)
    spec = inspect_backbone("resnet18.a1_in1k")
    encoder = Encoder(build_backbone(spec, "resnet18.a1_in1k"), spec, "blocks").eval().requires_grad_(False)
    image = Resize(150)(as_batch(data.stereo_motorcycle()[0]))
    published = encoder(image)
    int8.quantise(encoder)
    rounded = encoder(image)
    error = (int8.Int8Encoder(encoder)(image) - rounded).norm() / rounded.norm()
    assert error < 0.03
    assert 0 < (rounded - published).norm() / published.norm() < 0.1

    int8.round_weights(encoder)
    torch.testing.assert_close(encoder(image), rounded, atol=1e-3, rtol=1e-3)


def test_the_head_is_fitted_to_the_features_that_are_served(run, study):
    model = dissensus.load(run, "cpu")
    images = sorted((study / "images").iterdir())
    served = {features.numpy().tobytes() for features in model._extractor().stream(images)}
    assert served == {np.load(file).tobytes() for file in (run / "cache/features").rglob("*.npy")}
    transformer = model.network.encoder.backbone
    assert len(transformer.blocks) == 2
    assert kept_tokens(transformer).tolist() == [0, 1, 3, 6, 8, 9, 11, 14, 16]
    assert transformer.forward_features(torch.rand(1, 3, 64, 64)).shape[1] == 9

    scores = model.predict(images)["mos"]
    in_floats = dissensus.load(run, "cpu", "fp32").predict(images)["mos"]
    assert 0 < (scores - in_floats).abs().mean() < 0.1 * scores.std()
    of_copy = copy.deepcopy(model).predict(images[:2])["mos"]
    assert of_copy.tolist() == scores[:2].tolist()


def test_training_goes_on_in_int8_only_while_it_is_frozen(run, study):
    loaded = dissensus.StudyDataModule(study / "ratings.csv", study / "images").study
    frozen = dissensus.DisagreementModule.from_study(loaded, trained=run)
    tuned = dissensus.DisagreementModule.from_study(loaded, trained=run, finetune=True)
    assert frozen.spec == dissensus.load(run).network.spec
    assert tuned.spec == replace(frozen.spec, int8=False)
    image = torch.rand(1, 3, 40, 64)
    torch.testing.assert_close(tuned(image)["mos"], dissensus.load(run, "cpu")(image)["mos"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"backbone__int8": True}, "test_resnet cannot run in int8"),
        (SMALL_VIT | {"model__finetune": True}, "needs a frozen backbone"),
        (SMALL_VIT | {"model": "classifier"}, "needs a frozen backbone"),
        (SMALL_VIT | {"backbone__blocks": 99}, "must be from 1 to 6"),
        (SMALL_VIT | {"backbone__full_blocks": 2}, "under backbone.blocks"),
        (SMALL_VIT | {"backbone__size": 70}, "whole patches"),
        ({"backbone__blocks": 2}, "is for a plain vision transformer"),
    ],
)
def test_what_cannot_be_had_is_refused_before_a_run_begins(study, tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        dissensus.train(overrides(study, tmp_path / "run", **settings))
    assert not (tmp_path / "run").exists()


def test_int8_is_refused_for_a_head_that_was_fitted_to_floats(model):
    with pytest.raises(InputError, match="not made for int8"):
        dissensus.load(model, "cpu", "int8")

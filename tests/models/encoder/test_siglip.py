"""SigLIP's own weights are never needed here: the network is a tiny one of its shape."""

import json
import zlib
from dataclasses import replace

import numpy as np
import onnxruntime
import pytest
import torch
from safetensors.torch import save_file

import dissensus
from dissensus.images.resize import as_batch
from dissensus.models.backbones import factory, sources
from dissensus.models.backbones.factory import build_backbone, inspect_backbone
from dissensus.models.encoder.encoder import View
from dissensus.models.encoder.views import view_through
from dissensus.models.io.saved import describe_spec, read_spec
from dissensus.models.readout.probe import probe_parts
from dissensus.models.runtime import int8

from studies import overrides

pytestmark = pytest.mark.slow

# The `pooler_output` of SiglipVisionModel in transformers 5.27.1, with these sizes, weights and image.
TINY = {"embed_dim": 8, "depth": 1, "num_heads": 2, "img_size": 32}
OF_TRANSFORMERS = [2.45346, -3.86075, -1.13411, -2.15935, 1.68861, 2.73417, -1.8078, -0.1085]


@pytest.fixture(autouse=True)
def _tiny(monkeypatch):
    def resolve(name):
        source = sources.resolve(name)
        if name != sources.SIGLIP:
            return source
        return replace(source, arguments=source.arguments | TINY)

    monkeypatch.setattr(factory, "resolve", resolve)


def numbers(name, shape):
    """Irregular values that are the same with every version of torch."""
    steps = torch.arange(torch.Size(shape).numel(), dtype=torch.float64)
    return (0.37 * steps.square() + zlib.crc32(name.encode()) % 1000).sin().float().reshape(shape)


@pytest.fixture
def weights(tmp_path):
    """A file in the names of google/siglip-base-patch16-224."""
    block = "encoder.layers.0"
    layers = {"embeddings.patch_embedding": (8, 3, 16, 16), "head.attention.out_proj": (8, 8)}
    layers |= {f"{block}.self_attn.{part}_proj": (8, 8) for part in ("q", "k", "v", "out")}
    layers |= dict.fromkeys([f"{block}.layer_norm1", f"{block}.layer_norm2", "post_layernorm", "head.layernorm"], (8,))
    for owner in (block, "head"):
        layers |= {f"{owner}.mlp.fc1": (32, 8), f"{owner}.mlp.fc2": (8, 32)}
    shapes = {"embeddings.position_embedding.weight": (4, 8), "head.probe": (1, 1, 8)}
    shapes |= {"head.attention.in_proj_weight": (24, 8), "head.attention.in_proj_bias": (24,)}
    for layer, shape in layers.items():
        shapes |= {f"{layer}.weight": shape, f"{layer}.bias": shape[:1]}
    state = {f"vision_model.{name}": 0.7 * numbers(name, shape) for name, shape in shapes.items()}
    save_file(state | {"text_model.head.weight": torch.ones(8, 8)}, tmp_path / "siglip.safetensors")
    return tmp_path / "siglip.safetensors"


def tiny_view(file):
    spec = view_through(inspect_backbone(sources.SIGLIP), 32)
    return View(build_backbone(spec.backbone, weights=file), spec)


def test_the_last_features_are_the_pooled_output_of_transformers(weights, tmp_path):
    image = 0.5 + 0.5 * numbers("image", (1, 3, 32, 32)) / 20
    view = tiny_view(weights)
    assert view(image)[0, -8:].tolist() == pytest.approx(OF_TRANSFORMERS, abs=3e-5)
    save_file(view.backbone.state_dict(), tmp_path / "timm.safetensors")
    assert torch.equal(tiny_view(tmp_path / "timm.safetensors")(image), view(image))


def test_int8_gives_nearly_the_same_features(weights):
    view = tiny_view(weights)
    int8.quantise(view)
    image = numbers("image", (1, 3, 40, 50)).abs()
    found = int8.Int8Encoder(view)(image)
    for block, expected in zip(found.split(8, dim=1), view(image).split(8, dim=1), strict=True):
        assert (block - expected).norm() < 0.03 * expected.norm()


def test_the_pooled_output_is_a_part_of_its_own():
    parts = probe_parts([[2, 1, 2, 1, 1], [2, 1]], [False, True])
    assert parts == [[0, 1, 2, 3], [2, 3], [4], [5, 6], [6], list(range(7))]


def test_a_model_with_it_as_both_views_is_saved_and_exported(study, weights, tmp_path, cli):
    settings = {"backbone": "siglip", "backbone__size": 32, "backbone__weights": weights}
    settings |= {"backbone__views": "[{name:siglip,size:32}]", "cache": tmp_path / "cache"}
    folder = dissensus.train(overrides(study, tmp_path, **settings))
    model = dissensus.load(folder, precision="fp32")
    assert model.network.spec.blocks == [[16, 8, 8], [16, 8, 8]]

    status, _, error = cli("export", folder, "--format", "onnx", "--out", tmp_path / "model.onnx")
    assert (status, error) == (0, "")
    image = model.network.spec.resize(as_batch(study / "images/img001.png"))
    (mos,) = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(["mos"], {"image": image.numpy()})
    np.testing.assert_allclose(mos, model(image)["mos"], atol=1e-3)

    earlier = json.loads(json.dumps(describe_spec(model.network.spec)))
    del earlier["backbone"]["attention_pool"]  # as a model with timm's SigLIP was saved in format 2
    assert read_spec(earlier).blocks[0] == [16, 8]

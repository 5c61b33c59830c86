"""A model of format 1 must load, and give the same results, in every release.

model_v1.json holds such a model's config, the shapes of its readout, and its outputs when filled with seeded
numbers. It was recorded from the release that defined the format. Never record it again: write a migration.
"""

import json
import zlib
from pathlib import Path

import numpy as np
import pytest
import timm
from safetensors.numpy import save_file

import dissensus

PINNED = Path(__file__).with_name("model_v1.json")
POSITIVE = ("running_var", "bn1.weight", "bn2.weight", "downsample.1.weight", "knee", "gain", "unit", "slope")


def seeded(name, shape):
    noise = np.random.RandomState(zlib.crc32(name.encode())).uniform(-1, 1, shape)
    values = (
        1 + 0.2 * noise
        if name.endswith(POSITIVE)
        else noise / np.sqrt(np.prod(shape[1:]) or 1) / (1 + 3 * (len(shape) < 2))
    )
    fixed = {"area_range": [8, 9], "share": [0.3, 0.7]}
    return np.asarray(fixed.get(name.rpartition(".")[2], values), dtype=np.float32)


def outputs(folder, config, shapes):
    backbone = timm.create_model("resnet18", num_classes=0).state_dict()
    shapes = shapes | {f"encoder.backbone.{name}": tuple(tensor.shape) for name, tensor in backbone.items()}
    save_file({name: seeded(name, shape) for name, shape in shapes.items()}, folder / "model.safetensors")
    (folder / "config.json").write_text(json.dumps(config))
    image = np.random.RandomState(0).randint(0, 256, (90, 140, 3)).astype(np.uint8)
    return {name: values[0].tolist() for name, values in dissensus.load(folder, "cpu")(image).items()}


@pytest.mark.parametrize("head", ["gsd", "probit", "logit_logistic", "softmax", "threshold", "classifier"])
def test_a_version_1_model_gives_its_recorded_outputs(head, tmp_path):
    pinned = json.loads(PINNED.read_text())
    own = pinned["heads"][head]
    found = outputs(tmp_path, pinned["config"] | own["config"], own["shapes"])
    for name, expected in own["outputs"].items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-4, atol=1e-5, err_msg=name)

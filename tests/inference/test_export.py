import json
import re
from types import SimpleNamespace

import numpy as np
import onnxruntime
import pytest
import torch
from PIL import Image

import dissensus
from dissensus import InputError
from dissensus.images.resize import Resize, as_batch
from dissensus.inference import export
from dissensus.models.outputs import as_arrays
from dissensus.models.readout.decision import Decision
from dissensus.models.readout.heads import HEADS
from dissensus.models.runtime.tf32 import fp32_precision
from dissensus.ratings import Scale

from own_parts import BinomialHead
from studies import ROOT, overrides, shallow_vit

THE_SIDES = {"two views": ["height", "width"], "vosnet": [48, 48]}


@pytest.fixture
def exported(study, tmp_path_factory, cli):
    """The folder with a kind's model and its model.onnx. An export is slow, so each is made once."""

    def folder_of(kind):
        folder = tmp_path_factory.getbasetemp() / f"export of {kind}"
        if folder.exists():
            return folder
        settings = {"experiment": "vosnet", "data__size": 48, "trainer__max_epochs": 1}
        if kind == "two views":  # with groups. The tutorial's test exports a ResNet of any size
            vit = shallow_vit(folder / "vit")
            views = f"[{{name:'{vit}',size:64}}]"
            settings = {"data__size": 64, "data__group": "panel", "backbone": vit, "backbone__views": views}
        model = dissensus.train(overrides(study, folder, **settings))
        status, _, error = cli("export", model, "--format", "onnx", "--out", folder / "model.onnx")
        assert (status, error) == (0, "")
        return folder

    return folder_of


@pytest.mark.slow
@pytest.mark.parametrize("kind", THE_SIDES)
def test_onnx_gives_what_the_model_gives(study, exported, kind):
    file = exported(kind) / "model.onnx"
    session = onnxruntime.InferenceSession(file)
    predictor = dissensus.load(file.parent)
    names = [output.name for output in session.get_outputs()]
    assert names == list(json.loads(session.get_modelmeta().custom_metadata_map["outputs"]))
    assert [(given.name, given.shape) for given in session.get_inputs()] == [("image", ["batch", 3, *THE_SIDES[kind]])]
    assert ({"group_probs", "mos_low", "vos_excess"} <= set(names)) == (kind == "two views")
    for rows in ([1, 3, 5, 7, 9], [0]):
        images = [as_batch(study / f"images/img00{row}.png") for row in rows]
        batch = predictor.network.spec.resize(torch.cat(images))
        expected = predictor(batch)
        outputs = session.run(None, {"image": batch.numpy()})
        for name, values in zip(names, outputs, strict=True):
            np.testing.assert_allclose(values, expected[name], atol=1e-3)
    assert b"site-packages" not in file.read_bytes()


class OtherHeads(torch.nn.Module):
    def __init__(self):
        super().__init__()
        heads = [HEADS[name] for name in ("probit", "logit_logistic", "softmax")]
        self.heads = torch.nn.ModuleList(head(5) for head in (*heads, BinomialHead))

    def forward(self, free):
        return torch.cat([head(free[:, : head.inputs])["probs"] for head in self.heads], dim=1)


@pytest.mark.slow
def test_the_other_heads_and_a_users_can_be_exported():
    heads = OtherHeads().eval()
    axes = {"free": {0: torch.export.Dim.DYNAMIC}}
    program = torch.onnx.export(heads, (torch.zeros(2, 5),), dynamic_shapes=axes, dynamo=True, verbose=False)
    free = 2 * torch.randn(7, 5, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(program(free)[0], heads(free), atol=1e-4, rtol=0)


@pytest.mark.slow
def test_a_torch_program_under_a_setting_that_torchs_exporter_fails_on(exported, tmp_path):
    model = exported("vosnet")
    with fp32_precision("ieee"):
        dissensus.export(model, tmp_path / "m.pt2")
        assert torch.backends.cudnn.conv.fp32_precision == "ieee"
    files = {"dissensus.json": ""}
    image = torch.rand(1, 3, 48, 48)
    found = torch.export.load(tmp_path / "m.pt2", extra_files=files).module()(image)
    torch.testing.assert_close(found, dissensus.load(model)(image))
    assert json.loads(json.loads(files["dissensus.json"])["preprocessing"])["size"] == 48


def test_a_wrong_export_is_not_kept(model, tmp_path, monkeypatch):
    def skewed(network, path):
        path.touch()
        return lambda image: {name: values.numpy() + 0.01 for name, values in network(image).items()}

    monkeypatch.setattr(export, "_write_onnx", skewed)
    with pytest.raises(InputError, match="was not kept"):
        dissensus.export(model, tmp_path / "m.onnx")
    assert not list(tmp_path.iterdir())


@pytest.fixture
def export_with_error(monkeypatch, tmp_path):
    """Export a stand-in for a model on 0..100 with five categories, whose graph is off in one output."""

    class Constant:
        spec = SimpleNamespace(scale=Scale(0, 100, 5), resize=Resize(64))
        readout = SimpleNamespace(decision=Decision())

        def __call__(self, image):
            return {name: torch.zeros(len(image)) for name in ("mos", "group_sd", "p_hvos")}

    def run(output, error):
        def write(network, path):
            path.touch()
            return lambda image: as_arrays(network(image)) | {output: np.full(len(image), error)}

        monkeypatch.setattr(export, "load_model", lambda *_: (Constant(), {}))
        monkeypatch.setattr(export, "_write_onnx", write)
        return dissensus.export("model", tmp_path / "model.onnx", overwrite=True)

    return run


@pytest.mark.parametrize(("output", "limit"), [("mos", 0.025), ("group_sd", 0.025), ("p_hvos", 0.001)])
def test_the_tolerance_counts_categories_only_for_outputs_on_the_scale(export_with_error, output, limit):
    assert export_with_error(output, 0.9 * limit) == pytest.approx(0.0009)
    with pytest.raises(InputError, match="by 0.0011, so it was not kept.* the limit is 0.025 on this model's scale"):
        export_with_error(output, 1.1 * limit)


@pytest.mark.slow
def test_the_onnx_recipe_of_the_docs(study, exported, monkeypatch):
    model = exported("two views")
    monkeypatch.chdir(model)
    Image.open(study / "images/img002.png").resize((160, 100)).save("photo.jpg")
    page = (ROOT / "docs/export.md").read_text()
    code = re.search(r"```python\n(import json.*?)```", page, re.DOTALL)[1]
    variables = {}
    exec(code, variables)
    expected = dissensus.load(model)("photo.jpg")["mos"].item()
    assert variables["result"]["mos"][0] == pytest.approx(expected, abs=0.02)

from dataclasses import replace

import numpy as np
import pytest
import timm
import torch
from safetensors.torch import save_file
from torch.nn import functional as F

import dissensus
from dissensus import InputError
from dissensus.models.backbones import hub_files
from dissensus.models.backbones.factory import build_backbone, inspect_backbone
from dissensus.models.backbones.published import PINNED
from dissensus.models.encoder.encoder import View
from dissensus.models.encoder.views import squeezed, view_through
from dissensus.training.runs.work_folder import WorkFolder
from dissensus.training.settings import backbone_settings
from dissensus.workflows.config import settings_from
from dissensus.workflows.setup import choose_blueprint, load_study, settings_of_run

from own_parts import data_module, plain_trainer
from studies import overrides

pytestmark = pytest.mark.slow

TWO_VIEWS = {"backbone__views": "[{name:test_vit,size:64}]"}


@pytest.fixture(scope="module")
def two_views(study, tmp_path_factory):
    return dissensus.train(overrides(study, tmp_path_factory.mktemp("views"), **TWO_VIEWS))


@pytest.mark.parametrize("shape", [(500, 375), (40, 300), (224, 224)])
def test_the_resampling_is_torchs_antialiased_bicubic(shape):
    image = torch.rand(2, 3, *shape)
    expected = F.interpolate(image, (224, 224), mode="bicubic", antialias=True).clamp(0, 1)
    torch.testing.assert_close(squeezed(image, 224), expected, atol=1e-4, rtol=0)


def test_a_transformers_view_pools_its_patches_and_keeps_its_class_token():
    spec = view_through(inspect_backbone("test_vit"), 64)
    view = View(build_backbone(spec.backbone), spec)
    image = torch.rand(1, 3, 50, 90)
    normalised = (squeezed(image, 64) - view.mean) / view.std
    patches, prefix = view.backbone.forward_intermediates(
        normalised, 1, return_prefix_tokens=True, output_fmt="NLC", intermediates_only=True
    )[0]
    mean = patches.mean(dim=1)
    sd = patches.std(dim=1, correction=0)
    expected = torch.cat([mean, sd, prefix[:, 0]], dim=1)
    torch.testing.assert_close(view(image)[:, -expected.shape[1] :], expected, atol=1e-5, rtol=1e-4)


def test_weights_in_the_names_of_transformers_give_what_that_network_computes(tmp_path):
    """One small block, written out."""
    torch.manual_seed(0)
    layer = "encoder.layer.0."
    shapes = {"embeddings.patch_embeddings.projection": (12, 3, 14, 14), "layernorm": (12,)}
    shapes |= {f"{layer}attention.attention.{part}": (12, 12) for part in ("query", "key", "value")}
    shapes |= {f"{layer}norm1": (12,), f"{layer}norm2": (12,)}
    shapes |= {f"{layer}attention.output.dense": (12, 12)}
    shapes |= {f"{layer}mlp.fc1": (48, 12), f"{layer}mlp.fc2": (12, 48)}
    state = {f"{name}.weight": 0.3 * torch.randn(shape) for name, shape in shapes.items()}
    state |= {f"{name}.bias": torch.randn(shape[0]) for name, shape in shapes.items()}
    state |= {f"{layer}layer_scale{number}.lambda1": torch.randn(12) for number in (1, 2)}
    state |= {"embeddings.cls_token": torch.randn(1, 1, 12), "embeddings.position_embeddings": torch.randn(1, 5, 12)}
    save_file(state, tmp_path / "model.safetensors")

    def of(name):
        return state[f"{name}.weight"], state[f"{name}.bias"]

    image = torch.rand(1, 3, 28, 28)
    patches = F.conv2d(image, *of("embeddings.patch_embeddings.projection"), stride=14).flatten(2).mT
    x = torch.cat([state["embeddings.cls_token"], patches], dim=1) + state["embeddings.position_embeddings"]
    normed = F.layer_norm(x, (12,), *of(f"{layer}norm1"), eps=1e-6)
    query = F.linear(normed, *of(f"{layer}attention.attention.query"))
    key = F.linear(normed, *of(f"{layer}attention.attention.key"))
    value = F.linear(normed, *of(f"{layer}attention.attention.value"))
    attention = (query @ key.mT / 12**0.5).softmax(dim=-1)
    attended = F.linear(attention @ value, *of(f"{layer}attention.output.dense"))
    x = x + state[f"{layer}layer_scale1.lambda1"] * attended
    normed = F.layer_norm(x, (12,), *of(f"{layer}norm2"), eps=1e-6)
    hidden = F.gelu(F.linear(normed, *of(f"{layer}mlp.fc1")))
    added = F.linear(hidden, *of(f"{layer}mlp.fc2"))
    x = x + state[f"{layer}layer_scale2.lambda1"] * added

    small = {"img_size": 28, "embed_dim": 12, "depth": 1, "num_heads": 1}
    spec = replace(inspect_backbone("test_vit"), architecture="vit_small_patch14_dinov2", arguments=small, unused=[])
    found = build_backbone(spec, weights=tmp_path / "model.safetensors").eval().forward_features(image)
    torch.testing.assert_close(found, F.layer_norm(x, (12,), *of("layernorm"), eps=1e-6), atol=1e-4, rtol=1e-4)


DINOV2 = "vit_small_patch14_dinov2.lvd142m"
SIGLIP = "siglip_base_patch16_224"


@pytest.fixture
def hub(monkeypatch):
    """A stand-in that has the repositories in `hub.has`, and notes what it is asked for. Nothing is cached."""

    def download(file):
        download.asked.append(file.repository)
        if file.repository not in download.has:
            raise OSError("no network")
        return file.repository

    download.asked = []
    download.has = repositories(*PINNED)
    monkeypatch.setattr(hub_files.HubFile, "download", download)
    monkeypatch.setattr(hub_files.HubFile, "candidates", lambda _: [])
    monkeypatch.setattr("dissensus.training.weights.DEFAULT_VIEWS", ("dinov2", "siglip"))
    return download


def repositories(*names):
    return [file.repository for name in names for file in PINNED[name]]


def further_origins(blueprint):
    return [weights.origin for weights in blueprint.weights[1:]]


def chosen(study, folder=None, **more):
    given = {"data.ratings": study / "ratings.csv", "data.images": study / "images", "out": "unused"}
    settings = settings_from(given | {name.replace("__", "."): value for name, value in more.items()})
    loaded = load_study(settings)
    blueprint = choose_blueprint(loaded, [], settings, folder)
    return blueprint, settings_of_run(loaded, [], blueprint, settings)


def test_the_default_takes_each_view_from_any_of_its_repositories_or_does_without(study, hub):
    hub.has = repositories(DINOV2, SIGLIP)[1:]
    blueprint, _ = chosen(study)
    assert (further_origins(blueprint), blueprint.warnings) == ([DINOV2, SIGLIP], [])
    assert further_origins(chosen(study, backbone__views="[auto,siglip]")[0]) == [DINOV2, SIGLIP]
    for kept, missing in ((DINOV2, SIGLIP), (SIGLIP, DINOV2)):
        hub.has = repositories(kept)
        blueprint, _ = chosen(study)
        (warning,) = blueprint.warnings
        assert further_origins(blueprint) == [kept]
        assert f"does without the view {missing}" in warning
        assert PINNED[missing][0].address in warning


def test_two_views_means_resnet_and_dinov2(study, hub):
    blueprint, _ = chosen(study, backbone="two_views")
    assert blueprint.name == f"resnet50.a1_in1k + {DINOV2} at 224 pixels"  # which unfinished runs have stored
    assert backbone_settings("two_views", True, None, None).views == [{"name": "dinov2", "optional": True}]
    assert chosen(study, backbone="two_views", backbone__pretrained=False)[0].spec.views == []
    hub.has = []
    assert chosen(study, backbone="two_views")[0].spec.views == []


def test_a_chosen_backbone_is_the_only_one(study, hub, tmp_path):
    (tmp_path / "weights.pt").touch()
    choices = [{"backbone": "resnet50"}, {"backbone": "test_resnet"}, {"backbone__name": "test_resnet"}]
    choices += [{"backbone__pretrained": False}, {"backbone__weights": tmp_path / "weights.pt"}]
    for more in (*choices, {"model": "classifier"}, {"backbone__views": "[]"}):
        assert chosen(study, **more)[0].spec.views == []
    assert hub.asked == []


@pytest.mark.parametrize("begun_with", [[], [DINOV2], [SIGLIP], [DINOV2, SIGLIP]])
def test_an_unfinished_run_keeps_its_views_whatever_the_network_does(study, hub, tmp_path, begun_with):
    hub.has = repositories(*begun_with)
    WorkFolder.claim(tmp_path / "run", chosen(study)[1], overwrite=False)
    hub.has = repositories(*{DINOV2, SIGLIP}.difference(begun_with))
    blueprint, _ = chosen(study, tmp_path / "run")
    assert further_origins(blueprint) == begun_with
    assert len(blueprint.warnings) == 2 - len(begun_with)


def test_a_run_of_the_earlier_default_keeps_a_view_that_the_default_has_dropped(study, hub, tmp_path, monkeypatch):
    WorkFolder.claim(tmp_path / "run", chosen(study, backbone="two_views")[1], overwrite=False)
    monkeypatch.setattr("dissensus.training.weights.DEFAULT_VIEWS", ("siglip",))
    assert further_origins(chosen(study, tmp_path / "run")[0]) == [DINOV2]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"backbone__views": "test_vit"}, "must be a list"),
        ({"backbone__views": "[no_such_net]"}, "Unknown backbone 'no_such_net'"),
        ({"backbone__views": "[{name:test_vit,side:64}]"}, "has the keys name, size"),
        ({"backbone__views": "[{name:test_vit,size:7}]"}, "size is auto, full"),
        ({"backbone__views": "[test_vit]", "model": "classifier"}, "classifier has one view"),
    ],
)
def test_wrong_views_are_refused(study, more, message):
    with pytest.raises(InputError, match=message):
        chosen(study, backbone="test_resnet", **more)


def test_the_saved_model_predicts_what_training_saw_through_both_views(study, two_views, tmp_path, monkeypatch):
    monkeypatch.setattr(timm.models._builder, "load_pretrained", None)  # nothing may be downloaded
    more = {"cv__split": "set", **TWO_VIEWS}
    dissensus.evaluate(overrides(study, tmp_path / "scored", **more))
    model = dissensus.load(dissensus.train(overrides(study, tmp_path / "trained", **more)), precision="fp32")
    scored = dissensus.evaluation.tables.Evaluation.read(tmp_path / "scored").predictions
    columns = ["mos", "sd", "mos_low", "vos_excess"]
    np.testing.assert_allclose(model.predict(scored["image"])[columns], scored[columns], atol=2e-3)

    for weight in model.network.encoder.views.parameters():
        weight.data *= 0.5
    altered = np.array([model(image)["mos"].item() for image in scored["image"]])
    assert abs(altered - scored["mos"]).max() > 0.02


def test_fine_tuning_goes_on_from_both_views_and_leaves_the_second_alone(study, two_views, tmp_path):
    data = data_module(study)
    module = dissensus.DisagreementModule.from_study(data.study, trained=two_views, finetune=True)
    plain_trainer(max_epochs=1).fit(module, data)
    before = dissensus.load(two_views).network.encoder.state_dict()
    after = dissensus.load(module.save(tmp_path / "model")).network.encoder.state_dict()
    changed = [name for name in before if not torch.equal(before[name], after[name])]
    assert {name.partition(".")[0] for name in changed} == {"backbone"}

    more = {"trained": two_views, "backbone": "two_views"}
    frozen = dissensus.load(dissensus.train(overrides(study, tmp_path / "frozen", **more))).network.encoder.state_dict()
    assert all(torch.equal(before[name], frozen[name]) for name in before)

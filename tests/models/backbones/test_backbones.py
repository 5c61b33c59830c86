"""One contract for every backbone, with random weights."""

import json
import shutil

import pytest
import timm
import torch
from safetensors.torch import save_file

import dissensus
from dissensus import InputError
from dissensus.images.resize import Resize
from dissensus.models.backbones import published
from dissensus.models.backbones.factory import build_backbone, inspect_backbone
from dissensus.models.encoder.encoder import Encoder
from dissensus.models.encoder.views import ViewSpec
from dissensus.models.network import Network, build_encoder, build_readout, readout_for
from dissensus.models.runtime.folding import fold_batch_norm, round_to_bf16
from dissensus.models.runtime.fused_encoder import FusedEncoder
from dissensus.models.spec import ModelSpec
from dissensus.ratings import Scale
from dissensus.training.settings import ModuleOptions
from dissensus.training.tuning.layers import choose_trained_weights
from dissensus.workflows.config import settings_from

from studies import overrides

pytestmark = pytest.mark.slow

NAMES = [
    "resnet18",
    "resnet50",
    "mobilenet_v3",
    "efficientnet_b4",
    "vgg16",
    "convnext_tiny",
    "vit_tiny_patch16_224",
    "swin_tiny_patch4_window7_224",
    "tiny_vit_5m_224",  # its blocks have the channels last, and its stages have not
]
CPU = torch.device("cpu")


@pytest.mark.parametrize("name", NAMES)
def test_contract(name):
    settings = settings_from([f"backbone={name}", "data.ratings=r", "data.images=i", "out=o"])
    backbone = inspect_backbone(settings.backbone.name)
    resize = Resize(backbone.fixed_size or 128, square=bool(backbone.fixed_size))
    built = build_backbone(backbone)  # drawing its random weights is the slow part, so both heads share it
    for head, output in (("gsd", "mos"), ("classifier", "p_hvos")):
        spec = ModelSpec([ViewSpec(backbone, None)], readout_for(head), head, Scale(1, 5, 5), resize)
        network = Network(spec, build_encoder(spec, [built.requires_grad_(True)]), build_readout(spec)).eval()
        fast = FusedEncoder(network.encoder, CPU, bf16=False)
        for shape in ((2, 3, 70, 101), (1, 3, 9, 33)):
            image = resize(torch.rand(shape))
            with torch.no_grad():
                features = network.encoder(image)
                assert network(image)[output].isfinite().all()
            assert features.shape == (len(image), spec.features)
            tolerance = 1e-3 * float(features.abs().max())
            torch.testing.assert_close(fast(image[:1]), features[:1], rtol=1e-2, atol=tolerance)
        choose_trained_weights(network.encoder, ModuleOptions.checked({"finetune": "last"}), tunes_member=False)
        assert {weight.requires_grad for weight in network.encoder.parameters()} == {True, False}


def test_pooling_is_what_the_docs_say():
    spec = inspect_backbone("test_resnet")
    encoder = Encoder(build_backbone(spec), spec, "blocks").eval()
    maps = []
    first_tap = encoder.backbone.get_submodule(next(iter(spec.taps)))
    first_tap.register_forward_hook(lambda module, inputs, output: maps.append(output))
    features = encoder(torch.rand(1, 3, 48, 96))[0]
    first = maps[0][0]  # (channels, 24, 48)
    mean = first.mean((1, 2))
    sd = first.std((1, 2), correction=0)
    middle = first[:, 8:16, 16:32].mean((1, 2))
    expected = torch.cat([mean, sd, middle])
    torch.testing.assert_close(features[: len(expected)], expected, atol=1e-4, rtol=1e-4)
    assert features[-1].exp().item() == pytest.approx(48 * 96, rel=1e-5)


def test_rounded_weights_are_exact_in_bf16_once_folded():
    spec = inspect_backbone("test_resnet")
    image = torch.rand(4, 3, 64, 64)
    encoder = Encoder(build_backbone(spec), spec, "blocks")
    encoder.train()(image)  # moves batch norm's statistics
    before = FusedEncoder(encoder.eval(), CPU, bf16=True)(image[:1])
    round_to_bf16(encoder)
    torch.testing.assert_close(FusedEncoder(encoder, CPU, bf16=True)(image[:1]), before)
    torch.testing.assert_close(before, encoder(image[:1]), rtol=0.03, atol=0.01)
    assert fold_batch_norm(encoder)
    for weight in encoder.parameters():
        torch.testing.assert_close(weight, weight.bfloat16().float(), rtol=1e-5, atol=1e-7)


def test_local_weights_load_whole_or_not_at_all(tmp_path):
    state = timm.create_model("test_resnet").state_dict()
    spec = inspect_backbone("test_resnet")
    save_file(state, tmp_path / "plain.safetensors")
    prefixed = {f"module.{name}": tensor for name, tensor in state.items()}
    torch.save({"state_dict": prefixed}, tmp_path / "wrapped.pt")
    for file in tmp_path.iterdir():
        loaded = build_backbone(spec, None, file).state_dict()
        assert all(torch.equal(tensor, state[name]) for name, tensor in loaded.items())
    with pytest.raises(InputError, match="does not hold weights for resnet18"):
        build_backbone(inspect_backbone("resnet18"), None, tmp_path / "plain.safetensors")
    torch.save(timm.create_model("test_resnet"), tmp_path / "object.pt")
    with pytest.raises(InputError, match="plain PyTorch state dict"):
        build_backbone(spec, None, tmp_path / "object.pt")


def test_a_retired_name_gives_a_model_that_loads(study, tmp_path):
    model = dissensus.train(overrides(study, tmp_path, backbone="ssl_resnet18"))
    expected = dissensus.load(model).predict(study / "images/img000.png")["mos"][0]
    config = json.loads((model / "config.json").read_text())
    assert config["backbone"]["architecture"] == "resnet18"
    config["backbone"]["architecture"] = "ssl_resnet18"  # as format 1 first stored it
    (model / "config.json").write_text(json.dumps(config))
    assert dissensus.load(model).predict(study / "images/img000.png")["mos"][0] == expected


def test_every_retired_name_leads_to_a_current_architecture():
    from dissensus.models.backbones.sources import resolve

    retired = timm.models.get_deprecated_models()
    assert len(retired) > 100
    assert {resolve(name).architecture for name in retired} <= set(timm.list_models())


def test_a_folder_that_timm_saved_is_needed_only_for_training(study, tmp_path):
    folder = tmp_path / "my backbones" / "wide (2)"
    original = timm.create_model("test_resnet", stem_width=24)
    timm.models._hub.save_for_hf(original, folder, model_args={"stem_width": 24}, safe_serialization=True)
    model = dissensus.train(overrides(study, tmp_path, backbone=f"local-dir:{folder}", backbone__pretrained=True))
    shutil.rmtree(folder)
    saved = dissensus.load(model).network.encoder.backbone.state_dict()
    assert all(torch.equal(tensor, original.state_dict()[name]) for name, tensor in saved.items())
    assert "my backbones" not in (model / "config.json").read_text() + (model / "README.md").read_text()


def test_a_repository_of_the_hub_gives_the_weights_of_its_name():
    """This downloads ResNet-18."""
    name = "hf-hub:timm/resnet18.a1_in1k"
    spec = inspect_backbone(name)
    assert spec == inspect_backbone("resnet18.a1_in1k")
    image = torch.rand(1, 3, 32, 32)
    torch.testing.assert_close(*(build_backbone(spec, source).eval()(image) for source in (name, "resnet18.a1_in1k")))


def test_new_weights_under_an_old_name_get_new_features(study, tmp_path, monkeypatch):
    file = tmp_path / "model.safetensors"
    monkeypatch.setattr(published, "try_to_load_from_cache", lambda *_, **__: str(file))
    for run in (1, 2):
        state = timm.create_model("test_resnet").state_dict()
        save_file(state, file)
        settings = overrides(study, tmp_path / str(run), backbone__pretrained=True, cache=tmp_path / "cache")
        loaded = dissensus.load(dissensus.train(settings)).network.encoder.backbone
        assert loaded.conv1[0].weight.equal(state["conv1.0.weight"])
        assert len(list((tmp_path / "cache/features").iterdir())) == run


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (None, "has no config.json"),
        ({"model_type": "dinov2"}, "names no timm architecture"),
        ({"architecture": "test_resnet", "model_args": {"checkpoint_path": "x.pkl"}}, "from its own code alone"),
        ({"architecture": "test_resnet", "model_args": {"in_chans": 1}}, "for an RGB image"),
        ({"architecture": "crossvit_tiny_240"}, "no single feature map"),
    ],
)
def test_what_cannot_be_a_backbone_is_refused_with_its_reason(tmp_path, config, message):
    if config:
        (tmp_path / "config.json").write_text(json.dumps(config))
    with pytest.raises(InputError, match=message):
        inspect_backbone(f"local-dir:{tmp_path}")

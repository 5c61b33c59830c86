"""One contract for every backbone, with random weights."""

import pytest
import timm
import torch
from safetensors.torch import save_file

from dissensus import InputError
from dissensus.data.preprocessing import Resize
from dissensus.models.backbone import build_backbone, inspect_backbone
from dissensus.models.encoder import Encoder
from dissensus.models.fast import FastEncoder
from dissensus.models.folding import fold_batch_norm, round_to_bf16
from dissensus.models.network import ModelSpec, Network, build_readout
from dissensus.ratings import Scale
from dissensus.training.learner import choose_trained_weights
from dissensus.workflows.config import settings_from

NAMES = [
    "resnet18",
    "resnet50",
    "mobilenet_v3",
    "efficientnet_b4",
    "vgg16",
    "convnext_tiny",
    "vit_tiny_patch16_224",
    "swin_tiny_patch4_window7_224",
]
CPU = torch.device("cpu")


@pytest.mark.parametrize("name", NAMES)
def test_contract(name):
    settings = settings_from([f"backbone={name}", "data.ratings=r", "data.images=i", "out=o", "model.finetune=last"])
    backbone = inspect_backbone(settings.backbone.name)
    for head, output in (("gsd", "mos"), ("classifier", "p_hvos")):
        spec = ModelSpec(backbone, head, Scale(1, 5, 5), Resize(backbone.fixed_size or 128, bool(backbone.fixed_size)))
        network = Network(spec, build_backbone(backbone), build_readout(spec)).eval()
        fast = FastEncoder(network.encoder, CPU, bf16=False)
        for image in map(spec.resize, (torch.rand(2, 3, 70, 101), torch.rand(1, 3, 9, 33))):
            with torch.no_grad():
                features = network.encoder(image)
                assert network(image)[output].isfinite().all()
            assert features.shape == (len(image), spec.features)
            torch.testing.assert_close(
                fast(image[:1]), features[:1], rtol=1e-2, atol=1e-3 * float(features.abs().max())
            )
        choose_trained_weights(network.encoder, settings)
        assert {weight.requires_grad for weight in network.encoder.parameters()} == {True, False}


def test_pooling_is_what_the_docs_say():
    spec = inspect_backbone("test_resnet")
    encoder, maps = Encoder(build_backbone(spec), spec, "blocks").eval(), []
    encoder.backbone.get_submodule(next(iter(spec.taps))).register_forward_hook(lambda *call: maps.append(call[2]))
    features = encoder(torch.rand(1, 3, 48, 96))[0]
    first = maps[0][0]  # (channels, 24, 48)
    expected = torch.cat([first.mean((1, 2)), first.std((1, 2), correction=0), first[:, 8:16, 16:32].mean((1, 2))])
    torch.testing.assert_close(features[: len(expected)], expected, atol=1e-4, rtol=1e-4)
    assert features[-1].exp().item() == pytest.approx(48 * 96, rel=1e-5)


def test_rounded_weights_are_exact_in_bf16_once_folded():
    spec, image = inspect_backbone("test_resnet"), torch.rand(4, 3, 64, 64)
    encoder = Encoder(build_backbone(spec), spec, "blocks")
    encoder.train()(image)  # moves batch norm's statistics
    before = FastEncoder(encoder.eval(), CPU, bf16=True)(image[:1])
    round_to_bf16(encoder)
    torch.testing.assert_close(FastEncoder(encoder, CPU, bf16=True)(image[:1]), before)
    torch.testing.assert_close(before, encoder(image[:1]), rtol=0.03, atol=0.01)
    assert fold_batch_norm(encoder)
    for weight in encoder.parameters():
        torch.testing.assert_close(weight, weight.bfloat16().float(), rtol=1e-5, atol=1e-7)


def test_local_weights_load_whole_or_not_at_all(tmp_path):
    state, spec = timm.create_model("test_resnet").state_dict(), inspect_backbone("test_resnet")
    save_file(state, tmp_path / "plain.safetensors")
    torch.save({"state_dict": {f"module.{name}": tensor for name, tensor in state.items()}}, tmp_path / "wrapped.pt")
    for file in tmp_path.iterdir():
        loaded = build_backbone(spec, None, file).state_dict()
        assert all(torch.equal(tensor, state[name]) for name, tensor in loaded.items())
    with pytest.raises(InputError, match="does not hold weights for resnet18"):
        build_backbone(inspect_backbone("resnet18"), None, tmp_path / "plain.safetensors")
    torch.save(timm.create_model("test_resnet"), tmp_path / "object.pt")
    with pytest.raises(InputError, match="plain PyTorch state dict"):
        build_backbone(spec, None, tmp_path / "object.pt")

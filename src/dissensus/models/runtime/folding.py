"""Fold batch norm into the convolution before it, and round weights so that bf16 holds the folded ones exactly."""

import copy
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import fuse_conv_bn_eval

from dissensus.models.encoder.encoder import Encoder


@torch.no_grad()
def fold_batch_norm(encoder: Encoder) -> dict[str, str]:
    """Fold each plain batch norm that is fed by a convolution, unless that changes the result.

    Returns:
        The name of each folded batch norm, by that of its convolution.
    """
    side = encoder.spec.fixed_size or 64
    generator = torch.Generator().manual_seed(0)
    image = torch.rand(1, 3, side, side, generator=generator).to(encoder.mean.device)
    pairs, expected = _pairs_and_features(encoder, image)

    backbone = encoder.backbone
    modules = dict(backbone.named_modules())
    for convolution, norm in pairs.items():
        fused = fuse_conv_bn_eval(modules[convolution], modules[norm])
        backbone.set_submodule(convolution, fused)
        backbone.set_submodule(norm, nn.Identity())

    tolerance = 1e-4 * expected.abs().max() + 1e-3 * expected.abs()
    if ((encoder(image) - expected).abs() <= tolerance).all():
        return pairs
    for name in (*pairs, *pairs.values()):  # some convolution's output has a second use, so all is undone
        backbone.set_submodule(name, modules[name])
    return {}


def _pairs_and_features(encoder: Encoder, image: Tensor) -> tuple[dict[str, str], Tensor]:
    """Pass an image, and note each batch norm whose input is the output of the latest convolution."""
    pairs: dict[str, str] = {}
    latest_name = ""
    latest_output = None

    def record(name: str, module: nn.Module, inputs: Any, output: Tensor) -> None:
        nonlocal latest_name, latest_output
        if type(module) is nn.Conv2d:
            latest_name = name
            latest_output = output
        elif latest_output is not None and inputs[0] is latest_output:
            pairs[latest_name] = name

    hooks = []
    for name, module in encoder.backbone.named_modules():
        is_plain = type(module) in (nn.Conv2d, nn.BatchNorm2d)
        if is_plain and name not in encoder.spec.taps:
            hooks.append(module.register_forward_hook(partial(record, name)))
    features = encoder(image)
    for hook in hooks:
        hook.remove()
    return pairs, features


@torch.no_grad()
def round_to_bf16(encoder: Encoder) -> None:
    """Give an encoder the weights that its bf16 pass in effect uses.

    A readout that was fitted to that pass then meets the same network in fp32 and in an export.
    """
    folded = copy.deepcopy(encoder).eval()
    pairs = fold_batch_norm(folded)
    backbone = encoder.backbone
    for convolution, norm in pairs.items():
        fused = folded.backbone.get_submodule(convolution)
        factor = fused.weight.bfloat16() / fused.weight
        factor = factor.nan_to_num(nan=1, posinf=1, neginf=1)  # where a weight is 0
        backbone.get_submodule(convolution).weight.mul_(factor)
        bias = backbone.get_submodule(norm).bias
        if bias is not None:
            bias.add_(fused.bias.bfloat16() - fused.bias)

    paired = {*pairs, *pairs.values()}
    for name, tensor in backbone.state_dict().items():
        module = name.rpartition(".")[0]
        if tensor.is_floating_point() and module not in paired:
            tensor.copy_(tensor.bfloat16())

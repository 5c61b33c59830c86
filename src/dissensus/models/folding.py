"""Batch norm folded into the convolution before it, and weights that bf16 holds exactly once it is."""

import copy
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import fuse_conv_bn_eval

from dissensus.models.encoder import Encoder


@torch.no_grad()
def fold_batch_norm(encoder: Encoder) -> dict[str, str]:
    """Fold each plain batch norm that is fed by a convolution, unless that changes the result. Return the pairs."""
    side = encoder.spec.fixed_size or 64
    image = torch.rand(1, 3, side, side, generator=torch.Generator().manual_seed(0))
    made: list[tuple[Tensor, str]] = []
    pairs: dict[str, str] = {}

    def note(name: str, module: nn.Module, inputs: Any, output: Tensor) -> None:
        if type(module) is nn.Conv2d:
            made[:] = [(output, name)]
        elif made and inputs[0] is made[0][0]:
            pairs[made[0][1]] = name

    modules = dict(encoder.backbone.named_modules())
    watched = [name for name in modules if type(modules[name]) in (nn.Conv2d, nn.BatchNorm2d)]
    hooks = [
        modules[name].register_forward_hook(partial(note, name)) for name in watched if name not in encoder.spec.taps
    ]
    expected = encoder(image)
    for hook in hooks:
        hook.remove()
    for convolution, norm in pairs.items():
        encoder.backbone.set_submodule(convolution, fuse_conv_bn_eval(modules[convolution], modules[norm]))
        encoder.backbone.set_submodule(norm, nn.Identity())
    if torch.allclose(encoder(image), expected, rtol=1e-3, atol=1e-4 * float(expected.abs().max())):
        return pairs
    for name in (*pairs, *pairs.values()):  # some convolution's output has a second use
        encoder.backbone.set_submodule(name, modules[name])
    return {}


@torch.no_grad()
def round_to_bf16(encoder: Encoder) -> None:
    """Give an encoder the weights that its bf16 pass in effect uses.

    A readout that was fitted to that pass then meets the same network in fp32 and in an export.
    """
    folded = copy.deepcopy(encoder).eval()
    pairs = fold_batch_norm(folded)
    for convolution, norm in pairs.items():
        fused = folded.backbone.get_submodule(convolution)
        change = (fused.weight.bfloat16() / fused.weight).nan_to_num(1, 1, 1)
        encoder.backbone.get_submodule(convolution).weight.mul_(change)
        if (bias := encoder.backbone.get_submodule(norm).bias) is not None:
            bias.add_(fused.bias.bfloat16() - fused.bias)
    for name, tensor in encoder.backbone.state_dict().items():
        if tensor.is_floating_point() and name.rpartition(".")[0] not in (*pairs, *pairs.values()):
            tensor.copy_(tensor.bfloat16())

"""A copy of an encoder that is laid out for inference on the hardware at hand."""

import copy
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import fuse_conv_bn_eval

from dissensus.errors import InputError
from dissensus.models.encoder import Encoder
from dissensus.models.network import Network


def pick_device(name: str = "auto") -> torch.device:
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError) as error:
        raise InputError(f"The device '{name}' cannot be used: {str(error).splitlines()[0]}") from None


def has_bf16(device: torch.device) -> bool:
    """Whether bf16 has its own instructions. Emulated, it is slower than fp32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    checks = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    return device.type == "cpu" and any(getattr(torch.cpu, check, bool)() for check in checks)


class FastEncoder:
    """Channels last, batch norm folded into the convolutions, and optionally bf16."""

    def __init__(self, encoder: Encoder, device: torch.device, bf16: bool) -> None:
        self.encoder, self.device = copy.deepcopy(encoder).cpu().eval().requires_grad_(False), device
        _fold_batch_norm(self.encoder)
        self.encoder.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        if bf16:
            self.encoder.backbone.to(torch.bfloat16)

    @torch.inference_mode()
    def __call__(self, image: Tensor) -> Tensor:
        return self.encoder(image.to(self.device).contiguous(memory_format=torch.channels_last))


def keeps_results_in_bf16(network: Network, images: Iterable[Tensor], mos_sd: float, device: torch.device) -> bool:
    """Whether, judging by a sample, every MOS stays within 1% of the scale, and the SRCC to fp32 above 0.999."""
    if not has_bf16(device):
        return False
    encoders, scale = [FastEncoder(network.encoder, device, bf16) for bf16 in (False, True)], network.spec.scale
    features = torch.stack([torch.cat([encoder(image).cpu() for encoder in encoders]) for image in images], dim=1)
    exact, fast = map(network.readout, features)
    name, span, sd = ("mos", scale.high - scale.low, mos_sd) if "mos" in exact else ("p_hvos", 1, exact["p_hvos"].std())
    error = (exact[name] - fast[name]).square().mean().sqrt()
    return bool(3.5 * error < 0.01 * span and error < 0.035 * sd)  # noise of relative size e costs about e^2 / 2 of r


@torch.no_grad()
def _fold_batch_norm(encoder: Encoder) -> None:
    """Fold each plain batch norm that is fed by a convolution, unless that changes the result."""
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
    watched = [
        name for name in modules if type(modules[name]) in (nn.Conv2d, nn.BatchNorm2d) and name not in encoder.spec.taps
    ]
    hooks = [modules[name].register_forward_hook(lambda *call, name=name: note(name, *call)) for name in watched]
    expected = encoder(image)
    for hook in hooks:
        hook.remove()
    for convolution, norm in pairs.items():
        encoder.backbone.set_submodule(convolution, fuse_conv_bn_eval(modules[convolution], modules[norm]))
        encoder.backbone.set_submodule(norm, nn.Identity())
    if not torch.allclose(encoder(image), expected, rtol=1e-3, atol=1e-4 * float(expected.abs().max())):
        for name in (*pairs, *pairs.values()):  # some convolution's output has a second use
            encoder.backbone.set_submodule(name, modules[name])

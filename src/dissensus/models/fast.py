"""A copy of an encoder that is laid out for inference on the hardware at hand."""

import copy
from collections.abc import Iterable

import torch
from torch import Tensor

from dissensus.errors import InputError
from dissensus.models.distributions import root
from dissensus.models.encoder import Encoder, mean_and_sd
from dissensus.models.folding import fold_batch_norm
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
        fold_batch_norm(self.encoder)
        self.encoder.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        if bf16:
            self.encoder.backbone.to(torch.bfloat16)
            self.encoder.moments = _mean_and_sd_of_one if device.type == "cpu" else mean_and_sd

    @torch.inference_mode()
    def __call__(self, image: Tensor) -> Tensor:
        return self.encoder(image.to(self.device).contiguous(memory_format=torch.channels_last))


def _mean_and_sd_of_one(features: Tensor) -> list[Tensor]:
    """Batch norm's kernel sums bf16 in fp32 without copying the map, which saves a fifth of a ResNet's time."""
    if len(features) > 1 or features[0, 0].numel() < 2:
        return mean_and_sd(features)
    unused, positions = torch.zeros(2, features.shape[1]), features[0].flatten(1).T.contiguous()
    mean, variance = torch.batch_norm_update_stats(positions, unused[0], unused[1], 0.0)
    return [mean[None].float(), root(variance[None].float())]


def is_flat(image: Tensor) -> bool:
    """Where most pixels equal their neighbour, so do their rounding errors, and pooling does not average those out."""
    return bool((image[..., ::8, :].diff(dim=-1) == 0).float().mean() > 0.6)


def keeps_results_in_bf16(network: Network, images: Iterable[Tensor], mos_sd: float, device: torch.device) -> bool:
    """Whether, judging by a sample, every MOS stays within 1% of the scale, and the SRCC to fp32 above 0.999."""
    images = [image for image in images if not is_flat(image)]  # flat ones are predicted in fp32 anyway
    if not has_bf16(device) or len(images) < 3:
        return False
    encoders, scale = [FastEncoder(network.encoder, device, bf16) for bf16 in (False, True)], network.spec.scale
    features = torch.stack([torch.cat([encoder(image).cpu() for encoder in encoders]) for image in images], dim=1)
    exact, fast = map(network.readout, features)
    name, span, sd = ("mos", scale.high - scale.low, mos_sd) if "mos" in exact else ("p_hvos", 1, exact["p_hvos"].std())
    error = (exact[name] - fast[name]).square().mean().sqrt()
    return bool(3.5 * error < 0.01 * span and error < 0.035 * sd)  # noise of relative size e costs about e^2 / 2 of r

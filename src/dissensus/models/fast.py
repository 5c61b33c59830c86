"""A copy of an encoder that is laid out for inference on the hardware at hand."""

import copy
from collections.abc import Iterable

import torch
from torch import Tensor

from dissensus.models.compute import Compute, has_bf16, is_flat, memory_format
from dissensus.models.distributions import root
from dissensus.models.encoder import Encoder, mean_and_sd
from dissensus.models.folding import fold_batch_norm, round_to_bf16
from dissensus.models.network import Network


class FastEncoder:
    """Channels last, batch norm folded into the convolutions, and optionally bf16."""

    def __init__(self, encoder: Encoder, device: torch.device, bf16: bool) -> None:
        self.device = device
        self.memory_format = memory_format(device)
        self.encoder = _frozen_copy(encoder)
        fold_batch_norm(self.encoder)
        self.encoder.to(device, memory_format=self.memory_format)  # type: ignore[call-overload]
        if bf16:
            self.encoder.backbone.to(torch.bfloat16)
            self.encoder.moments = _mean_and_sd_without_copy if device.type == "cpu" else mean_and_sd

    @torch.inference_mode()
    def __call__(self, images: Tensor) -> Tensor:
        images = images.to(self.device, non_blocking=images.is_pinned())
        with torch.autocast(self.device.type, enabled=False):
            return self.encoder(images.contiguous(memory_format=self.memory_format))


def _frozen_copy(encoder: Encoder) -> Encoder:
    return copy.deepcopy(encoder).cpu().eval().requires_grad_(False)


def as_saved(encoder: Encoder, compute: Compute) -> Encoder:
    """A copy with the weights that a model trained under `compute` is saved with: in bf16, they are rounded."""
    saved = _frozen_copy(encoder)
    if compute.bf16:
        round_to_bf16(saved)
    return saved


def _mean_and_sd_without_copy(features: Tensor) -> list[Tensor]:
    """Batch norm's kernel sums bf16 in fp32 without copying the map, which saves a fifth of a ResNet's time."""
    if features[0, 0].numel() < 2:
        return mean_and_sd(features)
    unused = torch.zeros(2, features.shape[1])
    means = []
    variances = []
    for one in features:
        positions = one.flatten(1).T.contiguous()
        mean, variance = torch.batch_norm_update_stats(positions, unused[0], unused[1], 0.0)
        means.append(mean.float())
        variances.append(variance.float())
    return [torch.stack(means), root(torch.stack(variances))]


@torch.no_grad()
def keeps_results_in_bf16(network: Network, images: Iterable[Tensor], mos_sd: float, device: torch.device) -> bool:
    """Whether, judging by a sample, every MOS stays within 1% of the scale, and the SRCC to fp32 above 0.999."""
    if not has_bf16(device):
        return False
    images = [image for image in images if not is_flat(image)]  # flat ones are predicted in fp32 anyway
    if len(images) < 3:
        return False

    def outputs(bf16: bool) -> dict[str, Tensor]:
        encoder = FastEncoder(network.encoder, device, bf16)
        return network.readout(torch.cat([encoder(image).cpu() for image in images]))

    exact = outputs(bf16=False)
    fast = outputs(bf16=True)
    name = "mos" if "mos" in exact else "p_hvos"
    scale = network.spec.scale
    span = scale.high - scale.low if name == "mos" else 1
    sd = mos_sd if name == "mos" else exact[name].std()
    error = (exact[name] - fast[name]).square().mean().sqrt()
    return bool(3.5 * error < 0.01 * span and error < 0.035 * sd)  # noise of relative size e costs about e^2 / 2 of r

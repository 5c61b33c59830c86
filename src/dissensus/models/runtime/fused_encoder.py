"""A copy of an encoder that is laid out for inference on the hardware at hand."""

import copy
from collections.abc import Iterable

import torch
from torch import Tensor

from dissensus.models.encoder.encoder import Encoder, mean_and_sd
from dissensus.models.encoder.lora import merge_lora
from dissensus.models.network import Network
from dissensus.models.readout.distributions import safe_sqrt
from dissensus.models.runtime.compute import Compute, has_bf16, in_fp32, is_flat, memory_format
from dissensus.models.runtime.folding import fold_batch_norm, round_to_bf16

# bf16 is judged by the root mean square of its errors on a sample.
_MIN_SAMPLE = 3  # images
_WORST_ERROR = 3.5  # times that root mean square, as expected among many images
_MAX_SHARE_OF_SCALE = 0.01  # for the worst error
_MAX_SHARE_OF_SD = 0.035  # noise of relative size e costs about e^2 / 2 of a correlation, so this keeps over 0.999


class FusedEncoder:
    """An encoder for inference: channels last, batch norm folded into the convolutions, and perhaps bf16."""

    def __init__(self, encoder: Encoder, device: torch.device, bf16: bool) -> None:
        self.device = device
        self.memory_format = memory_format(device)
        self.encoder = _frozen_copy(encoder).to(device)
        with in_fp32(device):
            fold_batch_norm(self.encoder)
        self.encoder.to(memory_format=self.memory_format)  # type: ignore[call-overload]
        if bf16:
            self.encoder.backbone.to(torch.bfloat16)
            self.encoder.moments = _mean_and_sd_without_copy if device.type == "cpu" else mean_and_sd

    @torch.inference_mode()
    def __call__(self, images: Tensor) -> Tensor:
        """The features (N, features) of images (N, 3, H, W) in [0, 1]."""
        images = images.to(self.device, non_blocking=images.is_pinned())
        with torch.autocast(self.device.type, enabled=False):
            return self.encoder(images.contiguous(memory_format=self.memory_format))


def _frozen_copy(encoder: Encoder) -> Encoder:
    frozen = copy.deepcopy(encoder)
    merge_lora(frozen)
    return frozen.eval().requires_grad_(False)


def as_saved(encoder: Encoder, compute: Compute) -> Encoder:
    """A copy with the weights that a model trained under `compute` is saved with: in bf16, they are rounded."""
    saved = _frozen_copy(encoder).cpu()
    if compute.bf16:
        round_to_bf16(saved)
    return saved


def _mean_and_sd_without_copy(features: Tensor) -> list[Tensor]:
    """Batch norm's kernel sums bf16 in fp32 without copying the map, which saves a fifth of a ResNet's time."""
    if features[0, 0].numel() < 2:
        return mean_and_sd(features)
    running_mean, running_variance = torch.zeros(2, features.shape[1])  # the kernel demands them
    means = []
    variances = []
    for of_image in features:
        positions = of_image.flatten(1).T.contiguous()  # (H * W, channels)
        mean, variance = torch.batch_norm_update_stats(positions, running_mean, running_variance, 0.0)
        means.append(mean.float())
        variances.append(variance.float())
    return [torch.stack(means), safe_sqrt(torch.stack(variances))]


@torch.no_grad()
def keeps_results_in_bf16(network: Network, images: Iterable[Tensor], mos_sd: float, device: torch.device) -> bool:
    """Whether, judging by a sample, every MOS stays within 1% of the scale, and the SRCC to fp32 above 0.999."""
    if not has_bf16(device):
        return False
    images = [image for image in images if not is_flat(image)]  # flat ones are predicted in fp32 anyway
    if len(images) < _MIN_SAMPLE:
        return False

    def outputs(bf16: bool) -> dict[str, Tensor]:
        encoder = FusedEncoder(network.encoder, device, bf16)
        with Compute(device).applied():
            features = [encoder(image).cpu() for image in images]
        return network.readout(torch.cat(features))

    exact = outputs(bf16=False)
    fast = outputs(bf16=True)
    if "mos" not in exact:  # a classifier
        p_hvos = exact["p_hvos"]
        return _is_negligible(p_hvos - fast["p_hvos"], span=1, sd=p_hvos.std())
    scale = network.spec.scale
    return _is_negligible(exact["mos"] - fast["mos"], span=scale.high - scale.low, sd=mos_sd)


def _is_negligible(errors: Tensor, span: float, sd: float | Tensor) -> bool:
    """Whether the errors are small beside both the span of an output's scale and its SD among images."""
    error = errors.square().mean().sqrt()
    keeps_values = _WORST_ERROR * error < _MAX_SHARE_OF_SCALE * span
    keeps_ranks = error < _MAX_SHARE_OF_SD * sd
    return bool(keeps_values and keeps_ranks)

"""Show the tuned network only a part of each image in a step. That saves time, and changes no pixel's quality."""

import torch
from torch import Tensor

from dissensus.models.encoder.tuned import TunedNetwork


def cropped(inputs: Tensor, share: float, network: TunedNetwork) -> Tensor:
    """A random `share` of one image's input: of a transformer's patches, or a window of a map (channels, H, W)."""
    if share == 1:
        return inputs
    if inputs.ndim == 2:
        class_tokens = network.view.class_tokens
        patches = len(inputs) - class_tokens
        kept = class_tokens + torch.randperm(patches)[: max(round(share * patches), 1)]
        return inputs[torch.cat([torch.arange(class_tokens), kept]).to(inputs.device)]

    has_channels_last = network.view.backbone.channels_last and network.spec.forks
    for axis in (0, 1) if has_channels_last else (1, 2):
        length = inputs.shape[axis]
        kept_length = max(round(length * share**0.5), 1)
        inputs = inputs.narrow(axis, int(torch.randint(length - kept_length + 1, ())), kept_length)
    return inputs

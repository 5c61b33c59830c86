"""A batch of images through a backbone that may be learning."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import nullcontext

import torch
from torch import Tensor, nn

from dissensus.errors import InputError
from dissensus.models.encoder.encoder import Encoder
from dissensus.models.encoder.gradient_checkpointing import recomputing
from dissensus.models.encoder.tuned import TunedNetwork
from dissensus.models.runtime.compute import memory_format
from dissensus.training.settings import ModuleOptions
from dissensus.training.tuning.layers import learning_norms

_BYTES_PER_PIXEL = 2_500  # that ResNet-50 keeps for the backward pass in fp32
_CHECKPOINTED_FROM = 5e9  # bytes, or on a larger card, half of its memory


def by_shape(network: Callable[[Tensor], Tensor], inputs: list[Tensor]) -> list[Tensor]:
    """Each input's result, in their order. Inputs of one shape pass together, so that none is stretched or padded."""
    positions_by_shape = defaultdict(list)
    for position, each in enumerate(inputs):
        positions_by_shape[each.shape].append(position)

    results: dict[int, Tensor] = {}
    for positions in positions_by_shape.values():
        batch = torch.stack([inputs[position] for position in positions])
        if batch.ndim == 4:
            batch = batch.contiguous(memory_format=memory_format(batch.device))
        results.update(zip(positions, network(batch), strict=True))
    return [results[position] for position in range(len(inputs))]


class ImagePasses:
    """Passes a batch as the options say: compiled, with gradient checkpointing, or with synchronised batch norm."""

    def __init__(self, options: ModuleOptions) -> None:
        self.options = options
        self.synchronised = False

    def synchronise(self, model: nn.Module, device: torch.device) -> None:
        """Prepare for batch norm that spans the processes."""
        self.synchronised = bool(learning_norms(model))
        if self.synchronised and device.type == "cpu":
            raise InputError("PyTorch synchronises batch norm only on GPUs. Leave out sync_batchnorm.")

    def __call__(self, network: Encoder | TunedNetwork, inputs: list[Tensor]) -> Tensor:
        """The network's results for resized images (3, H, W), or for their maps. One row an image, in their order."""
        learning = network.training and torch.is_grad_enabled()
        if learning and self.synchronised and len({each.shape for each in inputs}) > 1:
            raise InputError("Synchronised batch norm needs images of one shape. Pass data.square=true and data.size.")
        # PyTorch keeps what it has compiled, so asking again is cheap, and the module stays free to be copied.
        forward: Callable[[Tensor], Tensor] = torch.compile(network.forward) if self.options.compile else network
        saves_memory = learning and self._uses_checkpointing(inputs)
        with recomputing(network) if saves_memory else nullcontext():
            return torch.stack(by_shape(forward, inputs))

    def _uses_checkpointing(self, images: list[Tensor]) -> bool:
        if self.options.gradient_checkpointing != "auto":
            return bool(self.options.gradient_checkpointing)
        if self.options.compile:  # the compiler chooses by itself what to compute again
            return False
        needed = _BYTES_PER_PIXEL * sum(image[0].numel() for image in images)
        if needed <= _CHECKPOINTED_FROM:
            return False
        device = images[0].device
        return device.type != "cuda" or needed > torch.cuda.get_device_properties(device).total_memory / 2

"""A batch of images through a backbone that may be learning."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import nullcontext

import torch
from torch import Tensor, nn

from dissensus.errors import InputError
from dissensus.images.resize import Resize
from dissensus.models.encoder.encoder import Encoder
from dissensus.models.encoder.gradient_checkpointing import recomputing
from dissensus.models.runtime.compute import memory_format
from dissensus.training.fine_tuning import learning_norms
from dissensus.training.settings import ModuleOptions

_BYTES_PER_PIXEL = 2_500  # that ResNet-50 keeps for the backward pass in fp32
_CHECKPOINTED_FROM = 5e9  # bytes, or on a larger card, half of its memory


class ImagePasses:
    """Images of one shape pass together, so that none is stretched or padded."""

    def __init__(self, resize: Resize, options: ModuleOptions) -> None:
        self.resize = resize
        self.options = options
        self.synchronised = False

    def synchronise(self, model: nn.Module, device: torch.device) -> None:
        """Prepare for batch norm that spans the processes."""
        self.synchronised = bool(learning_norms(model))
        if self.synchronised and device.type == "cpu":
            raise InputError("PyTorch synchronises batch norm only on GPUs. Leave out sync_batchnorm.")

    def __call__(self, encoder: Encoder, images: list[Tensor]) -> Tensor:
        """The features of images (3, H, W), shaped (images, features) and in the images' order."""
        images = [self._resized(image) for image in images]
        positions_by_shape = defaultdict(list)
        for position, image in enumerate(images):
            positions_by_shape[image.shape].append(position)

        learning = encoder.training and torch.is_grad_enabled()
        if learning and self.synchronised and len(positions_by_shape) > 1:
            raise InputError("Synchronised batch norm needs images of one shape. Pass data.square=true and data.size.")
        encode: Callable[[Tensor], Tensor] = _compiled_pass(encoder) if self.options.compile else encoder
        saves_memory = learning and self._uses_checkpointing(images)

        features = []
        passed_positions = []
        with recomputing(encoder) if saves_memory else nullcontext():
            for positions in positions_by_shape.values():
                batch = torch.stack([images[position] for position in positions])
                batch = batch.contiguous(memory_format=memory_format(batch.device))
                features.append(encode(batch))
                passed_positions += positions
        original_order = torch.tensor(passed_positions).argsort()
        return torch.cat(features)[original_order]

    def _resized(self, image: Tensor) -> Tensor:
        """This leaves a data module's images as they are, since it has resized them already."""
        return self.resize(image[None])[0]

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


def _compiled_pass(encoder: Encoder) -> Callable[[Tensor], Tensor]:
    """PyTorch keeps what it has compiled, so asking again is cheap, and the module stays free to be copied."""
    return torch.compile(encoder.forward)

"""LoRA (Hu et al. 2022): a layer's weights stay frozen, and a correction of low rank learns beside them."""

import torch
from torch import Tensor, nn


class LowRank(nn.Module):
    """A linear layer or a convolution, plus its correction. That starts at zero."""

    def __init__(self, layer: nn.Linear | nn.Conv2d, rank: int) -> None:
        super().__init__()
        self.layer = layer
        self.down: nn.Linear | nn.Conv2d
        self.up: nn.Linear | nn.Conv2d
        if isinstance(layer, nn.Linear):
            self.down = nn.Linear(layer.in_features, rank, bias=False)
            self.up = nn.Linear(rank, layer.out_features, bias=False)
        else:
            geometry = {name: getattr(layer, name) for name in ("kernel_size", "stride", "padding", "dilation")}
            self.down = nn.Conv2d(layer.in_channels, rank, bias=False, **geometry)
            self.up = nn.Conv2d(rank, layer.out_channels, 1, bias=False)
        nn.init.zeros_(self.up.weight)

    def forward(self, inputs: Tensor) -> Tensor:
        """The corrected layer's output."""
        return self.layer(inputs) + self.up(self.down(inputs))

    @property
    def weight(self) -> Tensor:
        """The corrected weights. Some of timm's attention layers read them, and do not call the layer."""
        with torch.autocast(self.up.weight.device.type, enabled=False):
            correction = self.up.weight.flatten(1) @ self.down.weight.flatten(1)
        return self.layer.weight + correction.view(self.layer.weight.shape)

    @property
    def bias(self) -> Tensor | None:
        """The layer's own."""
        return self.layer.bias


def add_lora(network: nn.Module, rank: int) -> None:
    """Freeze the network, and give a correction to each plain linear layer and convolution that was to learn."""
    learning = {name: layer for name, layer in network.named_modules() if _takes_correction(layer)}
    network.requires_grad_(False)
    for name, layer in learning.items():
        network.set_submodule(name, LowRank(layer, rank))  # type: ignore[arg-type]


def _takes_correction(layer: nn.Module) -> bool:
    is_plain_convolution = type(layer) is nn.Conv2d and layer.groups == 1 and layer.padding_mode == "zeros"
    return (type(layer) is nn.Linear or is_plain_convolution) and layer.weight.requires_grad  # type: ignore[return-value]


@torch.no_grad()
def merge_lora(network: nn.Module) -> None:
    """Add each correction to its layer's weights. The network then has the layers that it began with."""
    for name, module in list(network.named_modules()):
        if isinstance(module, LowRank):
            module.layer.weight.copy_(module.weight)
            network.set_submodule(name, module.layer)

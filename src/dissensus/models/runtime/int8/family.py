"""The interface that a kind of backbone implements to run in int8."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dissensus.models.encoder.encoder import Encoder
from dissensus.models.runtime.int8.graph import Graph

Pool = Callable[[list[np.ndarray]], np.ndarray]  # the graph's outputs -> the features


class Family(ABC):
    """One kind of backbone: which of its layers run in int8, with which scales, and in what graph."""

    def __init__(self, encoder: Encoder) -> None:
        self.encoder = encoder
        self.backbone = encoder.backbone

    @abstractmethod
    def layers(self) -> list[Any]:
        """The layers that run in int8."""

    @abstractmethod
    def scales(self, images: Sequence[Tensor]) -> dict[Any, Tensor]:
        """Each layer's `input_step`, judged by some images."""

    @abstractmethod
    def scaled_weights(self, layer: Any) -> Tensor:
        """The layer's weights as they are before rounding: for an input that is divided by its scales."""

    @abstractmethod
    def write(self, graph: Graph) -> tuple[list[str], Pool]:
        """Add the backbone to a graph. Return its outputs, and how they are pooled."""

    @torch.no_grad()
    def watch_inputs(
        self, modules: Sequence[nn.Module], images: Sequence[Tensor], summary: Callable[[Tensor], Tensor]
    ) -> dict[nn.Module, Tensor]:
        """A summary of each module's input, stacked over the images."""
        seen: dict[nn.Module, list[Tensor]] = {module: [] for module in modules}

        def record(module: nn.Module, inputs: Any) -> None:
            seen[module].append(summary(inputs[0]))

        hooks = [module.register_forward_pre_hook(record) for module in modules]
        for image in images:
            self.backbone.forward_features(self.encoder.backbone_input(image))
        for hook in hooks:
            hook.remove()
        return {module: torch.stack(summaries) for module, summaries in seen.items()}

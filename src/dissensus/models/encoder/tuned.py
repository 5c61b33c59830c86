"""The fine-tuned member of the stack: a copy of one view, or of some of its blocks, with a linear readout of its own.

The view itself stays frozen, and the probe goes on using it. A copy of some blocks shares all earlier ones with it.
"""

import copy
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch.utils.checkpoint import checkpoint

from dissensus.models.encoder.views import ViewSpec, as_map

_VARIANCE_FLOOR = 0.1  # of the mean variance, so that a channel that rarely fires is not blown up
_USUAL_WIDTH = 1024  # features. More are scaled down, so that one learning rate suits any readout
_pass = threading.local()  # what this thread's pass has handed to the copied blocks, and what those have given


@dataclass(frozen=True)
class TunedSpec:
    """What is copied."""

    view: int
    blocks: list[str]  # the view's taps that learn, and whose outputs are pooled
    forks: bool  # only those are copied, and the view feeds them. Otherwise all of it is
    scores: int


class _ReachedForkError(Exception):
    """Ends a pass that is only for the input of the copied blocks."""


def _keep_input(block: nn.Module, inputs: tuple[Any, ...]) -> None:
    """A forward pre-hook. It keeps a copy, since the block may overwrite its input."""
    _pass.maps = inputs[0].clone()
    if getattr(_pass, "stops", False):
        raise _ReachedForkError


def _pool_output(block: nn.Module, inputs: Any, output: Tensor) -> None:
    """A forward hook on each block that learns."""
    _pass.pooled.append(_pass.pool(output))


def maps_at_fork(run_view: Callable[[], object] | None = None) -> Tensor:
    """What the view handed to the copied blocks in this thread's latest pass. `run_view` makes one, up to there."""
    if run_view is not None:
        _pass.stops = True
        try:
            run_view()
        except _ReachedForkError:
            pass
        finally:
            _pass.stops = False
    maps: Tensor = _pass.maps
    _pass.maps = None
    return maps


class TunedNetwork(nn.Module):
    """Gives the same scores as the probe. It is built from the view's `backbone`, before that is tapped."""

    centre: Tensor
    gain: Tensor

    def __init__(self, backbone: nn.Module, view: ViewSpec, spec: TunedSpec) -> None:
        super().__init__()
        self.view = view
        self.spec = spec
        self.layers: Any
        self.recompute_pooling = False  # see gradient_checkpointing.py
        if spec.forks:
            blocks = [backbone.get_submodule(name) for name in spec.blocks]
            self.layers = copy.deepcopy(nn.Sequential(*blocks))
            blocks[0].register_forward_pre_hook(_keep_input, prepend=True)
        else:
            self.layers = copy.deepcopy(backbone)
        for block in self.blocks():
            block.register_forward_hook(_pool_output)
        channels = sum(view.backbone.taps[name] for name in spec.blocks) or view.backbone.width
        features = (3 if view.class_tokens else 2) * channels
        self.register_buffer("centre", torch.zeros(features))
        self.register_buffer("gain", torch.ones(features))
        self.linear = nn.utils.skip_init(nn.Linear, features, spec.scores)
        for parameter in self.linear.parameters():
            nn.init.zeros_(parameter)

    def blocks(self) -> list[nn.Module]:
        """Its copies of the spec's blocks."""
        return list(self.layers) if self.spec.forks else [self.layers.get_submodule(name) for name in self.spec.blocks]

    def put_into(self, backbone: nn.Module) -> nn.Module:
        """The view's backbone, with the tuned weights in place of its own."""
        own = nn.Sequential(*map(backbone.get_submodule, self.spec.blocks)) if self.spec.forks else backbone
        own.load_state_dict(self.layers.state_dict())
        return backbone

    def _pool(self, output: Tensor) -> Tensor:
        """Each channel's mean and SD over a block's map, and any class token."""
        positions = as_map(output, self.view.backbone.channels_last).flatten(2).mT.float()  # (N, positions, channels)
        if output.ndim == 3:  # a few of a transformer's tokens are far larger than the rest
            positions = F.layer_norm(positions, positions.shape[-1:])
        patches = positions[:, self.view.class_tokens :]
        mean = patches.mean(dim=1)
        sd = ((patches - mean[:, None]).square().mean(dim=1) + 1e-6).sqrt()  # the root has no gradient at 0
        return torch.cat([mean, sd, positions[:, 0]] if self.view.class_tokens else [mean, sd], dim=1)

    def pooled(self, inputs: Tensor) -> Tensor:
        """The features of every block that learns. The last alone tells much less of quality."""
        pooled: list[Tensor] = []
        _pass.pooled = pooled
        _pass.pool = partial(checkpoint, self._pool, use_reentrant=False) if self.recompute_pooling else self._pool
        output = self.layers(inputs) if self.spec.forks else self.layers.forward_features(inputs)
        _pass.pooled = _pass.pool = None
        return torch.cat(pooled or [self._pool(output)], dim=1)  # a backbone may have no taps

    def forward(self, inputs: Tensor) -> Tensor:
        """The scores, from the maps at the fork, or for a copy of the whole view, from the input of its backbone."""
        pooled = self.pooled(inputs)
        with torch.autocast(inputs.device.type, enabled=False):
            return self.linear((pooled - self.centre) * self.gain)

    def fit_scaling(self, pooled: Tensor) -> None:
        """Standardise the pooled features, as they are before tuning."""
        variance = pooled.var(dim=0, correction=0)
        self.centre.copy_(pooled.mean(dim=0))
        sd = (variance + _VARIANCE_FLOOR * variance.mean() + 1e-12).sqrt()
        self.gain.copy_(min(_USUAL_WIDTH / len(sd), 1) / sd)

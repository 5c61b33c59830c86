"""Gradient checkpointing: keep only each block's input, and compute the rest again in the backward pass.

timm's own switch is not used. It would run the pooling hooks inside the recomputed part, and not every family has it.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any

from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.utils.checkpoint import checkpoint

from dissensus.models.encoder.encoder import Encoder
from dissensus.models.encoder.tuned import TunedNetwork


def recomputable_blocks(network: Encoder | TunedNetwork) -> list[nn.Module]:
    """The tapped modules that are built of others. A bare activation has nothing inside to save."""
    composite = [block for block in network.blocks() if list(block.children())]
    return [block for block in composite if list(block.parameters())]


@contextmanager
def recomputing(network: Encoder | TunedNetwork) -> Iterator[None]:
    """Passes through `network` inside this block are checkpointed."""
    blocks = recomputable_blocks(network)
    for block in blocks:
        contexts = partial(_contexts, block)
        block.forward = partial(checkpoint, block.forward, use_reentrant=False, context_fn=contexts)  # type: ignore[method-assign]
    network.recompute_pooling = True
    try:
        yield
    finally:
        network.recompute_pooling = False
        for block in blocks:
            del block.forward


def _contexts(block: nn.Module) -> tuple[AbstractContextManager[Any], AbstractContextManager[Any]]:
    """The contexts in which a block's first pass and its recomputation run."""
    return nullcontext(), _statistics_held(block)


@contextmanager
def _statistics_held(block: nn.Module) -> Iterator[None]:
    """Batch norm must not learn from one batch twice."""
    momenta = {norm: norm.momentum for norm in block.modules() if isinstance(norm, _BatchNorm)}
    for norm in momenta:
        norm.momentum = 0.0
    try:
        yield
    finally:
        for norm, momentum in momenta.items():
            norm.momentum = momentum

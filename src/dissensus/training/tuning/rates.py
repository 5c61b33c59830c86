"""A learning rate for each block of the tuned network, and how the rates change over the steps."""

from functools import partial

from torch import nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from dissensus.models.encoder.tuned import TunedNetwork

_WARM_UP = 0.1  # of the steps


def split_by_layer(optimizer: Optimizer, network: TunedNetwork, layer_decay: float, readout_lr: float) -> None:
    """Give each block a group of its own. The last has the optimiser's rate, and each earlier one `layer_decay` less.

    The groups are split afterwards, so that a user's `optimizer(parameters)` still gets a plain list.
    """
    depths = _depths(network)
    groups = optimizer.param_groups
    optimizer.param_groups = []
    for group in groups:
        by_depth: dict[int | None, list[nn.Parameter]] = {}
        for weight in group["params"]:
            by_depth.setdefault(depths.get(weight), []).append(weight)
        for depth, weights in by_depth.items():
            rate = readout_lr if depth is None else group["lr"] * layer_decay**depth
            optimizer.add_param_group(group | {"params": weights, "lr": rate})


def _depths(network: TunedNetwork) -> dict[nn.Parameter, int]:
    """For each weight of the copied layers, how many blocks begin behind it."""
    blocks = set(network.blocks())
    behind = len(blocks)
    depths: dict[nn.Parameter, int] = {}
    for module in network.layers.modules():
        behind -= module in blocks
        depths |= dict.fromkeys(module.parameters(recurse=False), behind)
    return depths


def annealing(optimizer: Optimizer, steps: int) -> LambdaLR:
    """The rates rise at first, and fall in a line to zero over the second half of these steps.

    That weighs each step as an average of the second half's weights would, and needs no second copy of them.
    """
    return LambdaLR(optimizer, partial(_share_of_rate, max(steps, 1)))


def _share_of_rate(steps: int, step: int) -> float:
    rising = (step + 1) / (_WARM_UP * steps)
    falling = max(2 * (1 - step / steps), 0)
    return min(rising, 1, falling)

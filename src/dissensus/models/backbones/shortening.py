"""Less work for a vision transformer: fewer blocks, and fewer patches in the later ones."""

from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from dissensus.errors import InputError


def check_shortening(architecture: str, taps: list[str], blocks: int | None, full_blocks: int | None) -> None:
    """Refuse a backbone that is no plain vision transformer, or numbers of blocks that it cannot have."""
    plain_taps = [f"blocks.{number}" for number in range(len(taps))]
    if not taps or taps != plain_taps:
        raise InputError(f"backbone.blocks is for a plain vision transformer, which {architecture} is not.")
    if blocks is None or not 1 <= blocks <= len(taps):
        raise InputError(f"backbone.blocks must be from 1 to {len(taps)} for {architecture}, not {blocks}.")
    if full_blocks is not None and not 1 <= full_blocks < blocks:
        raise InputError(
            f"backbone.full_blocks must be at least 1 and under backbone.blocks, {blocks}. It is {full_blocks}. "
            "With null, every block sees every patch."
        )


def kept_tokens(transformer: Any) -> Tensor:
    """The positions of the class tokens, and of the patches on one colour of a chessboard."""
    rows, columns = transformer.patch_embed.grid_size
    class_tokens = transformer.num_prefix_tokens
    kept = list(range(class_tokens))
    for row in range(rows):
        for column in range(row % 2, columns, 2):
            kept.append(class_tokens + row * columns + column)
    return torch.tensor(kept)


def shorten(transformer: Any, blocks: int, full_blocks: int | None) -> None:
    """Keep the first `blocks`. Those behind the first `full_blocks` see every other patch."""
    transformer.blocks = transformer.blocks[:blocks]
    if full_blocks is not None:
        thin = partial(_thin, kept_tokens(transformer).tolist())
        transformer.blocks[full_blocks].register_forward_pre_hook(thin)


def _thin(kept: list[int], block: nn.Module, inputs: tuple[Any, ...]) -> tuple[Any, ...]:
    """A forward pre-hook that hands a block only the kept tokens."""
    tokens, *rest = inputs
    return tokens[:, kept], *rest

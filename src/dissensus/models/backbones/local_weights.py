"""Load a backbone's weights from a file, in any of the usual wrappings."""

import math
from pathlib import Path
from typing import Any

import torch
from safetensors import safe_open
from timm.layers import resample_abs_pos_embed
from torch import Tensor, nn

from dissensus.errors import InputError, listing
from dissensus.models.backbones.transformers_names import TEXT_TOWER, in_timms_names


def load_local_weights(model: nn.Module, path: Path, architecture: str) -> None:
    """Load a file that has every tensor that the backbone needs. Others, such as a classifier's, are skipped."""
    try:
        state = in_timms_names(_read_state_dict(path))
    except KeyError as error:
        raise InputError(f"{path} does not hold weights for {architecture}. Missing: {error}.") from error
    needed = {name: tensor for name, tensor in model.state_dict().items() if "num_batches_tracked" not in name}
    prefix = _prefix_of(next(iter(needed)), state)

    positions = prefix + "pos_embed"
    if positions in state:
        state[positions] = _positions_for(model, state[positions])

    wrong = []
    for name, tensor in needed.items():
        given = state.get(prefix + name)
        if getattr(given, "shape", None) != tensor.shape:
            wrong.append(name)
    if wrong:
        raise InputError(
            f"{path} does not hold weights for {architecture}. Missing or of another shape: {listing(wrong, 3)}."
        )
    weights = {name: state[prefix + name] for name in needed}
    model.load_state_dict(weights, strict=False)


def _read_state_dict(path: Path) -> dict[str, Any]:
    """The file's tensors by name. A training checkpoint holds them under a key of their own."""
    content: Any
    try:
        if path.suffix == ".safetensors" or _is_safetensors(path):
            content = _read_safetensors(path)
        else:
            content = torch.load(path, map_location="cpu", weights_only=True)
        for key in ("state_dict", "model"):
            if isinstance(content.get(key), dict):
                return content[key]
    except Exception as error:  # a damaged file raises almost anything
        raise InputError(f"{path} is not a safetensors file or a plain PyTorch state dict.") from error
    return content


def _read_safetensors(path: Path) -> dict[str, Tensor]:
    with safe_open(path, framework="pt") as file:
        names = file.keys()
        return {name: file.get_tensor(name) for name in names if not name.startswith(TEXT_TOWER)}


def _is_safetensors(path: Path) -> bool:
    """Such a file begins with the length of its header in eight bytes, and then the header, which is JSON."""
    with path.open("rb") as file:
        return file.read(10)[8:] == b'{"'


def _prefix_of(name: str, state: dict[str, Any]) -> str:
    """What a wrapper has put before a tensor's name, such as `module.`."""
    prefixes = [key.removesuffix(name) for key in state if key.endswith(name)]
    return min(prefixes, key=len, default="")


def _positions_for(model: Any, embedding: Tensor) -> Tensor:
    """A vision transformer's position embedding, resampled if it was trained at another size."""
    patch_embed = getattr(model, "patch_embed", None)
    grid = getattr(patch_embed, "grid_size", None)
    if grid is None or embedding.ndim != 3:
        return embedding
    wanted_shape = getattr(model.pos_embed, "shape", embedding.shape)  # (1, tokens, channels)
    if embedding.shape == wanted_shape:
        return embedding

    class_tokens = wanted_shape[1] - grid[0] * grid[1]
    patches = embedding.shape[1] - class_tokens
    is_square = patches >= 1 and math.isqrt(patches) ** 2 == patches
    if not is_square:
        return embedding
    return resample_abs_pos_embed(embedding, list(grid), num_prefix_tokens=class_tokens)

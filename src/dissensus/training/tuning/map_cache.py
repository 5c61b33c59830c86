"""What a view's frozen blocks hand to its tuned ones, kept on disk so that they run once an image."""

import shutil
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import torch
from torch import Tensor

from dissensus.training.feature_cache import write_cached


class MapCache:
    """One file for each name, written when it is first asked for. Processes may share the folder."""

    def __init__(self, folder: Path | None) -> None:
        """Without a folder it makes a temporary one, which goes when the cache does."""
        self.folder = folder or Path(mkdtemp(prefix="dissensus-"))
        if folder is None:
            weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def load(self, names: Sequence[str], compute: Callable[[list[int]], list[Tensor]]) -> list[Tensor]:
        """The maps of these names. `compute` gives those that are missing or damaged, by their positions."""
        files = [self.folder / name[:2] / f"{name}.npy" for name in names]
        maps = {position: found for position, file in enumerate(files) if (found := _read(file)) is not None}
        missing = [position for position in range(len(files)) if position not in maps]
        if missing:
            for position, computed in zip(missing, compute(missing), strict=True):
                maps[position] = computed.cpu().contiguous()
                write_cached(self.folder, files[position], maps[position])
        return [maps[position] for position in range(len(files))]


def _read(file: Path) -> Tensor | None:
    try:
        return torch.from_numpy(np.load(file))
    except (OSError, ValueError, EOFError):
        return None

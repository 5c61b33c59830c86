"""Image files that have been found already."""

import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

_BLOCK = 4096  # names


class PackedNames:
    """A list of paths in compressed blocks, so that millions take little memory. It is fast when read in order.

    >>> names = PackedNames(f"photos/{number}.jpg" for number in range(5000))
    >>> len(names), names[4999]
    (5000, 'photos/4999.jpg')
    """

    def __init__(self, names: Iterable[str]) -> None:
        self._blocks: list[bytes] = []
        self._count = 0
        self._open_number = -1
        self._open_block: list[str] = []
        remaining = iter(names)
        while True:
            block = list(islice(remaining, _BLOCK))
            if not block:
                break
            encoded = json.dumps(block).encode()
            self._blocks.append(zlib.compress(encoded))
            self._count += len(block)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, position: int) -> str:
        number, offset = divmod(position, _BLOCK)
        if number != self._open_number:
            self._open_block = json.loads(zlib.decompress(self._blocks[number]))
            self._open_number = number
        return self._open_block[offset]

    def __iter__(self) -> Iterator[str]:
        return map(self.__getitem__, range(self._count))


@dataclass(frozen=True)
class Listed:
    """Names that the predictor takes as they are: each is one image, as `each_image` gave it.

    A second pass through `each_image` would open a folder that a list names, and take `~old.png` for a user's home.
    """

    names: Iterable[str]

    def __iter__(self) -> Iterator[tuple[str, Path]]:
        for name in self.names:
            yield name, Path(name)

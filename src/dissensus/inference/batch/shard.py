"""One of several parts of a job."""

import re
from dataclasses import dataclass

from dissensus.errors import InputError


@dataclass(frozen=True)
class Shard:
    """The part `index` of `count` parts, counted from 0. Each part is a block of neighbouring rows."""

    index: int = 0
    count: int = 1

    @classmethod
    def parse(cls, text: str) -> "Shard":
        """Read the value of `--shard`, such as "0/4"."""
        match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)
        if match is None or int(match[1]) >= int(match[2]):
            raise InputError(
                f"--shard must be I/N, with I counted from 0 to N-1, not '{text}'. "
                "Four shards are 0/4, 1/4, 2/4 and 3/4."
            )
        return cls(int(match[1]), int(match[2]))

    def block(self, rows: int) -> range:
        """The positions of this shard's rows among all.

        >>> [list(Shard(index, 3).block(5)) for index in range(3)]
        [[0], [1, 2], [3, 4]]
        """
        start = rows * self.index // self.count
        stop = rows * (self.index + 1) // self.count
        return range(start, stop)

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"

"""The processes of one run. Under DDP each runs the whole program, and they meet at these calls."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import torch.distributed as dist
from lightning import Trainer

from dissensus.errors import InputError

Item = TypeVar("Item")


def started_as_one_of_several() -> bool:
    """Whether SLURM, torchrun or Lightning started this process beside others."""
    return any(os.environ.get(name, "1") != "1" for name in ("WORLD_SIZE", "SLURM_NTASKS"))


@dataclass(frozen=True)
class Processes:
    """This process's rank, and how many work together. The default is one alone."""

    rank: int = 0
    count: int = 1

    @classmethod
    def of(cls, trainer: Trainer | None) -> "Processes":
        """Those that are running now: the trainer's, or without one, all of torch's."""
        if not (dist.is_available() and dist.is_initialized()):
            return cls()
        if trainer is None:
            return cls(dist.get_rank(), dist.get_world_size())
        return cls(trainer.global_rank, trainer.world_size)

    @property
    def first(self) -> bool:
        """Whether this is the process that writes and reports."""
        return self.rank == 0

    def share(self, items: Any) -> Any:
        """This process's part. Every item is in exactly one."""
        return items[self.rank :: self.count]

    def on_first(self, work: Callable[[], Item]) -> Item:
        """Let the first process work while the others wait. All get its result, or its error."""
        if self.count == 1:
            return work()
        result = None
        failure = None
        if self.first:
            try:
                result = work()
            except (InputError, OSError) as error:
                failure = error

        outcome: list[Any] = [result, failure]
        dist.broadcast_object_list(outcome)
        first_result, first_failure = outcome
        if first_failure is not None:
            raise self._shared(first_failure)
        return first_result

    def on_each(self, work: Callable[[], Item]) -> list[Item]:
        """Let every process work. All get every result, or the first error."""
        if self.count == 1:
            return [work()]
        outcomes: list[Any] = [None] * self.count
        try:
            own: Any = work()
        except (InputError, OSError) as error:
            own = error
        dist.all_gather_object(outcomes, own)
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise self._shared(outcome)
        return outcomes

    def _shared(self, error: Exception) -> Exception:
        """Mark the copies of an error that all processes raise, so that it can be reported once."""
        error.is_copy = not self.first  # type: ignore[attr-defined]
        return error

    def map(self, work: Callable[[Any], Sequence[Item]], items: Any) -> list[Item]:
        """Let each process turn its share of `items` into one result an item. All get every result, in order."""
        by_process = self.on_each(lambda: work(self.share(items)))
        return self._interleaved(by_process)

    def collect(self, own: Sequence[Item]) -> list[Item]:
        """Join the results for each process's share on the first. The others get none, and need no memory for them."""
        if self.count == 1:
            return list(own)
        parts: list[Any] = [None] * self.count
        dist.gather_object(own, parts if self.first else None)
        return self._interleaved(parts) if self.first else []

    def _interleaved(self, by_process: Sequence[Sequence[Item]]) -> list[Item]:
        """Undo `share`."""
        total = sum(len(share) for share in by_process)
        items = []
        for index in range(total):
            position, rank = divmod(index, self.count)
            items.append(by_process[rank][position])
        return items

"""The processes of one run. Under DDP each runs the whole program, and they meet at these calls."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from typing import Any, TypeVar

import torch.distributed as dist
from lightning import Trainer

from dissensus.errors import InputError

Item = TypeVar("Item")
_PATIENCE = timedelta(days=7)


def started_as_one_of_several() -> bool:
    """Whether SLURM, torchrun or Lightning started this process beside others."""
    return any(os.environ.get(name, "1") != "1" for name in ("WORLD_SIZE", "SLURM_NTASKS"))


@lru_cache(maxsize=1)
def _patient_group(world: Any) -> Any:
    """The same processes, without DDP's timeout of half an hour. A large study's fit takes longer than that."""
    group: Any = dist.new_group(timeout=_PATIENCE)
    dist.all_gather_object([None] * dist.get_world_size(), None, group)  # NCCL connects on first use, and in a hurry
    return group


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
        return self.on_each(work if self.first else lambda: None)[0]  # type: ignore[return-value]

    def on_each(self, work: Callable[[], Item]) -> list[Item]:
        """Let every process work. All get every result, or the first error."""
        if self.count == 1:
            return [work()]
        group = _patient_group(dist.group.WORLD)
        outcomes: list[Any] = [None] * self.count
        try:
            own: Any = work()
        except (InputError, OSError) as error:
            own = error
        except Exception as error:  # a fault, whose traceback this process shows. The others must not wait for it
            dist.all_gather_object(outcomes, RuntimeError(f"Process {self.rank} failed: {error!r}"), group)
            raise
        dist.all_gather_object(outcomes, own, group)
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                outcome.is_copy = not self.first  # type: ignore[attr-defined]  # so that it is reported once
                raise outcome
        return outcomes

    def collect(self, own: Sequence[Item]) -> list[Item]:
        """Join the results for each process's share on the first. The others get none, and need no memory for them."""
        if self.count == 1:
            return list(own)
        shares: list[Any] = [None] * self.count
        dist.gather_object(own, shares if self.first else None, group=_patient_group(dist.group.WORLD))
        items = [item for share in shares for item in share or []]
        return [items[position] for position in self.order_of_shares(len(items))]

    def order_of_shares(self, items: int) -> list[int]:
        """Undo `share`: where each item stands once all shares are joined, in the order of the ranks."""
        joined = sorted(range(items), key=lambda item: item % self.count)
        return sorted(range(items), key=joined.__getitem__)

"""Which images each process gets in each step, and how they become a batch."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset, DistributedSampler, default_collate

from dissensus.arrays import BoolArray, IntArray
from dissensus.data.study import Targets
from dissensus.images.resize import Resize

Batch = dict[str, Any]
Tensors = dict[str, Tensor]


def as_tensors(targets: Targets) -> Tensors:
    """Each of the targets as a float32 tensor, by its name."""
    return {name: torch.tensor(values, dtype=torch.float32) for name, values in targets.arrays().items()}


@dataclass(frozen=True)
class Feed:
    """What a model asks of a data module. One that holds an image's scores or features needs only its targets."""

    resize: Resize
    trains_on_images: bool = True
    scores_images: bool = True  # in validation, testing and prediction
    holds_out: bool = False  # it needs validation images, even if a part of it learns from them


@dataclass(frozen=True)
class Draw:
    """One image in one step. The sampler makes every random choice, so workers need no state and can persist."""

    row: int
    weight: float = 1.0
    mirrored: bool = False


class StudySampler(DistributedSampler[Draw]):
    """Deals out the rows, so that several processes take the steps that one would take with their total batch.

    Processes need equally many batches, so the last may be filled up with repeats. Those get the weight 0.
    The other weights make the weighted sum of losses, averaged over the processes, the mean over the step's images.
    Order and mirroring follow from the seed and the epoch alone. Lightning leaves a `DistributedSampler` in place.
    """

    def __init__(
        self,
        rows: IntArray,
        batch_size: int,
        place: Callable[[], tuple[int, int]],
        *,
        seed: int | None = None,
        flip: bool = False,
        fill: bool = True,
    ) -> None:
        """`place` gives this process's rank and the number of processes. Without a `seed` the order is kept."""
        self.rows = rows
        self.batch_size = batch_size
        self.place = place
        self.order_seed = seed
        self.flip = flip
        self.fill = fill
        self.epoch = 0

    def _positions(self) -> range:
        """This process's positions in the epoch's order. Those past the last row are filled with repeats."""
        rank, processes = self.place()
        end = len(self.rows)
        if self.fill:
            end = math.ceil(end / processes) * processes
        return range(rank, end, processes)

    def __len__(self) -> int:
        return len(self._positions())

    def _epoch_order(self) -> tuple[IntArray, BoolArray]:
        """The rows in this epoch's order, and which of them are mirrored."""
        count = len(self.rows)
        if self.order_seed is None:
            return self.rows, np.zeros(count, dtype=bool)
        generator = np.random.default_rng([self.order_seed, self.epoch])
        rows = generator.permutation(self.rows)
        coin_tosses = generator.random(count) < 0.5
        return rows, self.flip & coin_tosses

    def __iter__(self) -> Iterator[Draw]:
        rows, mirrored = self._epoch_order()
        count = len(rows)
        _, processes = self.place()
        total_batch = processes * self.batch_size
        for position in self._positions():
            row = int(rows[position % count])
            if position >= count:
                yield Draw(row, weight=0.0)
                continue
            step_start = position - position % total_batch
            images_in_step = min(total_batch, count - step_start)
            weight = processes / images_in_step
            yield Draw(row, weight, bool(mirrored[position]))


class TargetDataset(Dataset[Batch]):
    """Each image's row, weight and targets. A subclass adds what the network takes as its input."""

    def __init__(self, targets: Tensors) -> None:
        self.targets = targets

    def __len__(self) -> int:
        return len(self.targets["mos"])

    def __getitem__(self, draw: Draw | int) -> Batch:
        if not isinstance(draw, Draw):
            draw = Draw(int(draw))
        sample = {
            "rows": draw.row,
            "mirrored": draw.mirrored,
            "weights": torch.tensor(draw.weight, dtype=torch.float32),
            "targets": {name: values[draw.row] for name, values in self.targets.items()},
        }
        return sample | self.inputs(draw)

    def inputs(self, draw: Draw) -> Batch:
        """The network's input for one image. This class has none."""
        return {}


class ImageDataset(TargetDataset):
    """The targets with the images, which are decoded and resized as they are drawn."""

    def __init__(self, targets: Tensors, images: list[Path], resize: Resize) -> None:
        super().__init__(targets)
        self.images = images
        self.resize = resize

    def inputs(self, draw: Draw) -> Batch:
        """The image, shaped (3, H, W)."""
        file = self.images[draw.row]
        image = self.resize.load(file)[0]
        if draw.mirrored:
            image = image.flip(-1)
        return {"images": image}


def collate(samples: list[Batch]) -> Batch:
    """Stack samples into a batch. The images stay a list, since they need not have one shape."""
    batch = default_collate([_without_image(sample) for sample in samples])
    if "images" in samples[0]:
        batch["images"] = [sample["images"] for sample in samples]
    return batch


def _without_image(sample: Batch) -> Batch:
    return {key: value for key, value in sample.items() if key != "images"}

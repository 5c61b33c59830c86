"""Random numbers of our own, which leave the caller's as they were."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

CPU = torch.device("cpu")


def seed_device(seed: int, device: torch.device) -> None:
    """Seed the CPU and the device that is in use. `torch.manual_seed` would seed every GPU."""
    torch.default_generator.manual_seed(seed)
    if device.type != "cpu":
        torch.get_device_module(device).manual_seed(seed)


@contextmanager
def own_random_numbers(device: torch.device = CPU) -> Iterator[None]:
    """After this block, the generators of the CPU and of the device are as they were before it."""
    devices = [] if device.type == "cpu" else [device]
    with torch.random.fork_rng(devices, device_type=device.type if devices else "cuda"):
        yield


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """What is drawn on the CPU in this block follows from the seed."""
    with own_random_numbers():
        seed_device(seed, CPU)
        yield

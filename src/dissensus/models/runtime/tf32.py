"""Set how exactly PyTorch multiplies in fp32, through its `fp32_precision` switches.

Its older switches, such as `allow_tf32`, raise an error when they are read after a caller has set the new ones.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch


@contextmanager
def fp32_precision(on_cuda: str) -> Iterator[None]:
    """Inside this block CUDA's fp32 is "ieee" or "tf32", and a CPU's matrix products are exact."""
    backends: Any = torch.backends
    cuda_switches = (backends.cudnn, backends.cudnn.conv, backends.cudnn.rnn, backends.cuda.matmul)  # the parent first
    wanted = [(switch, on_cuda) for switch in cuda_switches] + [(backends.mkldnn.matmul, "ieee")]
    before = [(switch, switch.fp32_precision) for switch, _ in wanted]
    _set(wanted)
    try:
        yield
    finally:
        _set(before)


def _set(values: list[tuple[Any, str]]) -> None:
    """A switch that can take its value from its parent is left to do so, since "none" is what callers start from."""
    for switch, value in values:
        for attempt in ("none", value):
            if switch.fp32_precision != value:
                switch.fp32_precision = attempt


@contextmanager
def old_cudnn_switch_readable() -> Iterator[None]:
    """`torch.export` reads that switch, which raises unless the new ones agree with it."""
    cudnn: Any = torch.backends.cudnn
    with fp32_precision("ieee"):  # which puts all back afterwards
        cudnn.conv.fp32_precision = cudnn.rnn.fp32_precision = "tf32"
        try:
            cudnn.allow_tf32  # noqa: B018
        except RuntimeError:
            cudnn.conv.fp32_precision = cudnn.rnn.fp32_precision = "ieee"
        yield

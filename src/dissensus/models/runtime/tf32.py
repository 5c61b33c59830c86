"""Set how exactly PyTorch multiplies in fp32, through its `fp32_precision` switches.

Its older switches, such as `allow_tf32`, raise an error when they are read after a caller has set the new ones.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch

Values = list[tuple[Any, str]]  # of switches

# The switches are one for all threads. So the caller's values come back only once the last open block has ended.
_open_blocks: dict[object, Values] = {}  # the caller's own values first
_changing = threading.Lock()


@contextmanager
def fp32_precision(on_cuda: str) -> Iterator[None]:
    """Inside this block CUDA's fp32 is "ieee" or "tf32", and a CPU's matrix products are exact."""
    backends: Any = torch.backends
    cuda_switches = (backends.cudnn, backends.cudnn.conv, backends.cudnn.rnn, backends.cuda.matmul)  # the parent first
    wanted = [(switch, on_cuda) for switch in cuda_switches] + [(backends.mkldnn.matmul, "ieee")]
    block = object()
    with _changing:
        if len(_open_blocks) < 2:
            _open_blocks["caller"] = [(switch, switch.fp32_precision) for switch, _ in wanted]
        _open_blocks[block] = wanted
        _set(wanted)
    try:
        yield
    finally:
        with _changing:
            del _open_blocks[block]
            _set(next(reversed(_open_blocks.values())))


def _set(values: Values) -> None:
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

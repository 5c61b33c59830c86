"""The one place that decides on which device, and in which precision, a backbone runs."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from dissensus.errors import InputError, listing
from dissensus.models.runtime.tf32 import fp32_precision

PRECISIONS = ("auto", "fp32", "tf32", "bf16", "int8")  # of prediction
_TRAINER_PRECISIONS = ("32-true", "bf16-mixed", "16-mixed")  # the others would put the head in another type too
_FLAT_SHARE = 0.6  # an image is flat if more of its pixels than this equal their neighbour
_FLAT_ROW_STEP = 8  # every eighth row is enough to tell
_OUT_OF_MEMORY = ("out of memory", "can't allocate memory", "alloc_failed")


@dataclass(frozen=True)
class Compute:
    """How features are computed. The layers behind the backbone always run in fp32.

    Attributes:
        device: Where the backbone runs.
        bf16: Run it in bf16.
        flat_in_fp32: Exempt flat images from bf16.
        tf32: Allow TF32 on CUDA. Otherwise fp32 is exact, whatever PyTorch is set to.
        int8: Run every backbone in int8, which needs a CPU and a model that was made for it.
    """

    device: torch.device
    bf16: bool = False
    flat_in_fp32: bool = True
    tf32: bool = False
    int8: bool = False

    @classmethod
    def for_prediction(cls, device: torch.device, precision: str, config: Mapping[str, Any]) -> "Compute":
        """How to predict in one of the `PRECISIONS`.

        `config` is the saved model's. It says whether the model was made for int8, and whether bf16 keeps its results.
        """
        made_for_int8 = config.get("int8", False)
        if precision == "int8" and not made_for_int8:
            raise InputError("This model was not made for int8. Train it with backbone.int8=true.")
        if precision == "int8" and device.type != "cpu":
            raise InputError(f"int8 runs only on a CPU, not on {device}. Choose another precision or device.")
        if precision in ("auto", "int8") and made_for_int8 and device.type == "cpu":
            return IN_INT8
        if precision == "auto":
            return cls(device, bf16=config.get("bf16_safe", False) and has_bf16(device))
        if precision == "bf16":
            return cls(device, bf16=True, flat_in_fp32=False)
        return cls(device, tf32=precision == "tf32")

    @classmethod
    def for_training(cls, device: torch.device, precision: str, tf32: bool = False) -> "Compute":
        """How to compute features under a Lightning Trainer's `precision`."""
        if precision not in _TRAINER_PRECISIONS:
            raise InputError(f"trainer.precision must be auto, 32, bf16-mixed or 16-mixed, not {precision}.")
        return cls(device, bf16=precision == "bf16-mixed", tf32=tf32)

    def in_bf16(self, image: Tensor) -> bool:
        """Whether this image passes the backbone in bf16."""
        if not self.bf16:
            return False
        is_exempt = self.flat_in_fp32 and is_flat(image)
        return not is_exempt

    @property
    def precision(self) -> str:
        """Which of the `PRECISIONS` this is, with `auto` resolved."""
        if self.int8:
            return "int8"
        if self.bf16:
            return "bf16"
        return "tf32" if self.tf32 and self.device.type == "cuda" else "fp32"

    def applied(self) -> AbstractContextManager[None]:
        """Allow or forbid TF32 inside this block."""
        if self.device.type != "cuda":
            return nullcontext()
        return fp32_precision("tf32" if self.tf32 else "ieee")


IN_INT8 = Compute(torch.device("cpu"), int8=True)


@contextmanager
def in_fp32(device: torch.device) -> Iterator[None]:
    """Neither autocast nor TF32 applies inside this block. A readout always runs so."""
    with torch.autocast(device.type, enabled=False), Compute(device).applied():
        yield


def pick_device(name: str = "auto") -> torch.device:
    """CUDA if there is one, else the CPU. Apple's MPS must be asked for."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError) as error:
        first_line = str(error).splitlines()[0]
        cause = first_line.partition(". ")[0]
        raise InputError(f"The device '{name}' cannot be used: {cause}") from None


def check_precision(precision: str) -> None:
    """Refuse a precision that is not one of the `PRECISIONS`."""
    if precision not in PRECISIONS:
        raise InputError(f"Unknown precision '{precision}'. Choose from {listing(PRECISIONS)}.")


def best_trainer_precision(device: torch.device) -> str:
    """What trainer.precision=auto stands for."""
    if has_bf16(device):
        return "bf16-mixed"
    return "16-mixed" if device.type == "cuda" else "32-true"


def prediction_precision(trainer_precision: object, tf32: bool) -> str:
    """The precision of `predict` that matches a trainer's settings."""
    if trainer_precision == "auto":
        return "auto"
    if str(trainer_precision).startswith("bf16"):
        return "bf16"
    return "tf32" if tf32 else "fp32"


def has_bf16(device: torch.device) -> bool:
    """Whether bf16 has its own instructions. Emulated, it is slower than fp32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    if device.type != "cpu":
        return False
    for name in ("_is_avx512_bf16_supported", "_is_amx_tile_supported"):
        is_supported = getattr(torch.cpu, name, None)  # private, so not every release of torch has it
        if is_supported is not None and is_supported():
            return True
    return False


def is_flat(image: Tensor) -> bool:
    """Whether most pixels equal their neighbour. Then so do their rounding errors, and pooling cannot average them."""
    steps = image[..., ::_FLAT_ROW_STEP, :].diff(dim=-1)
    share_equal = (steps == 0).float().mean()
    return bool(share_equal > _FLAT_SHARE)


def memory_format(device: torch.device) -> torch.memory_format:
    """The fastest layout for convolutions. That is channels last, which MPS supports only in part."""
    return torch.contiguous_format if device.type == "mps" else torch.channels_last


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error means that memory ran out. Devices other than CUDA say so only in words."""
    if isinstance(error, torch.OutOfMemoryError | MemoryError):
        return True
    return any(words in str(error).lower() for words in _OUT_OF_MEMORY)

"""What a module knows of its training beside its weights, and how both become a saved model."""

import platform
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from dissensus.data.splits import Split
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.files import atomic, plain, write_text
from dissensus.models.io.card import model_card
from dissensus.models.io.saved import TRAINING_IMAGES, WEIGHTS, save_model
from dissensus.models.network import Network
from dissensus.models.runtime.compute import Compute
from dissensus.models.runtime.fused_encoder import keeps_results_in_bf16

CHECKPOINT_VERSION = 2
_CHECKED_IN_BF16 = 24  # images
_PACKAGES = ("dissensus", "torch", "timm", "lightning", "numpy", "scikit-learn", "pillow")


@dataclass
class Record:
    """What a module knows of its training, beside its weights.

    It holds plain values and tensors only, so that a checkpoint opens with `weights_only=True`.
    """

    started: bool = False  # the probe is fitted, or came from a saved model
    votes: float | None = None  # of a typical training image. With `vos_sd`, it scales the loss
    vos_sd: float = 1.0
    scores: Tensor | None = None  # the probe's cross-validated ones, by row, while a frozen model's head learns
    split: str = ""  # a hash of the images on each side
    seen: list[str] = field(default_factory=list)  # the SHA-256 of every image trained or validated on
    stale_rows: list[int] = field(default_factory=list)  # validation images that an earlier training has seen
    study: dict[str, Any] = field(default_factory=dict)
    held_out: dict[str, Any] = field(default_factory=lambda: {"images": 0})
    bf16: bool = False
    warnings: list[str] = field(default_factory=list)

    def as_checkpoint(self) -> dict[str, Any]:
        """What a checkpoint holds under its key `dissensus`."""
        return {"format_version": CHECKPOINT_VERSION, "record": asdict(self)}

    def scored_rows(self) -> tuple[Tensor, Tensor]:
        """The rows of the study that the probe was fitted to, and their cross-validated scores."""
        assert self.scores is not None
        is_scored = self.scores[:, 0].isfinite()
        rows = is_scored.nonzero()[:, 0]
        return rows, self.scores[rows]


def versions() -> dict[str, str]:
    """The versions of Python and of the packages that can change a result."""
    of_packages = {name: version(name) for name in _PACKAGES}
    return {"python": platform.python_version()} | of_packages


def study_facts(study: Study, split: Split) -> dict[str, Any]:
    """What a saved model says of its study."""
    ratings = study.ratings.describe()
    facts = {
        "data": study.describe(),
        "ratings": {name: ratings[name] for name in ("stimuli", "raters", "ratings", "mean")},
        "trained_on": len(split.fitting),
        "longest_side": study.longest_side,
        "vos_normalisation": study.vos.normalisation,
        "vos_cut": study.vos.cut,
    }
    return dict(plain(facts))


def is_safe_in_bf16(network: Network, study: Study, split: Split, seed: int, compute: Compute) -> bool:
    """Whether bf16 leaves the results on a few training images as they are, so that `predict` may use it."""
    shuffled = np.random.default_rng(seed).permutation(split.fitting)
    resize = network.spec.resize
    images = (resize.load(study.images[row]) for row in shuffled[:_CHECKED_IN_BF16])
    mos_sd = float(study.targets.mos.std())
    return keeps_results_in_bf16(network, images, mos_sd, compute.device)


def check_place(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that a model may not be saved to. Only an earlier model is ever replaced, and only when asked."""
    is_empty = folder.is_dir() and not any(folder.iterdir())
    if is_empty or not folder.exists():
        return
    if not (folder / WEIGHTS).is_file():
        raise InputError(f"{folder} exists, and is not a saved model. Choose a folder for the model alone.")
    if not overwrite:
        raise InputError(f"{folder} already exists. Choose another folder, or pass overwrite=True to replace it.")


def write_model(network: Network, record: Record, origin: dict[str, Any], bf16_safe: bool, folder: Path) -> None:
    """Save the model with its card and its list of training images. The folder appears once it is complete.

    `origin` holds the seed, the identity of the first weights, and the config.
    """
    provenance = {
        **origin,
        "versions": versions(),
        **record.study,
        "held_out": record.held_out,
        "rounded_to_bf16": record.bf16,
        "warnings": record.warnings,
    }
    with atomic(folder) as scratch:
        scratch.mkdir()
        config = save_model(network, scratch, bf16_safe, provenance)
        output_names = list(network.blank_outputs())
        write_text(scratch / "README.md", model_card(config, output_names))
        write_text(scratch / TRAINING_IMAGES, "".join(f"{digest}\n" for digest in record.seen))

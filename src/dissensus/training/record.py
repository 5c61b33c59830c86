"""What a module knows of its training beside its weights, and how both become a saved model."""

import copy
import platform
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from dissensus.data.splits import Split, hash_of
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.files import atomic, plain, write_text
from dissensus.fitting.losses import loss_scale
from dissensus.models.io.card import model_card
from dissensus.models.io.saved import TRAINING_IMAGES, WEIGHTS, save_model
from dissensus.models.network import Network
from dissensus.models.runtime.compute import Compute
from dissensus.models.runtime.fused_encoder import as_saved, keeps_results_in_bf16
from dissensus.training.weights import backbones_name

CHECKPOINT_VERSION = 3
_CHECKED_IN_BF16 = 24  # images
_PACKAGES = ("dissensus", "torch", "timm", "lightning", "numpy", "scikit-learn", "pillow")


@dataclass(frozen=True)
class Record:
    """A module's history. It holds plain values only, so that a checkpoint opens with `weights_only=True`."""

    seed: int
    backbones: list[str]  # where each view's first weights came from
    loss: str | None  # the name of the user's own
    features_only: bool  # the module holds no backbone, and learns from cached features
    tunes_member: bool = False  # a copy of a view learns beside the probe. Otherwise fine-tuning changes the first view
    started: bool = False  # the readout is fitted, or came from a saved model
    votes: float | None = None  # of a typical training image. With `vos_sd`, it scales the loss
    vos_sd: float = 1.0
    split: str = ""  # a hash of the images in each set
    seen: list[str] = field(default_factory=list)  # the SHA-256 of every image trained or validated on
    stale_rows: list[int] = field(default_factory=list)  # validation images that an earlier training has seen
    study: dict[str, Any] = field(default_factory=dict)
    held_out: dict[str, Any] = field(default_factory=lambda: {"images": 0})
    bf16: bool = False
    warnings: list[str] = field(default_factory=list)

    def as_checkpoint(self) -> dict[str, Any]:
        """What a checkpoint holds under its key `dissensus`."""
        return {"format_version": CHECKPOINT_VERSION, "record": asdict(self)}

    def trained_on(self, study: Study, split: Split, compute: Compute) -> "Record":
        """The record once training on this split has begun."""
        seen_before = set(self.seen)
        votes, vos_sd = loss_scale(study.targets.take(split.train))
        return replace(
            self,
            votes=votes,
            vos_sd=vos_sd,
            seen=sorted(seen_before | {study.digests[row] for row in split.fitting}),
            stale_rows=[int(row) for row in split.validation if study.digests[row] in seen_before],
            study=_study_facts(study, split),
            bf16=compute.bf16,
        )


def split_hash(study: Study, split: Split) -> str:
    """Identifies the images and targets in each set."""
    return study.describe()["hash"] + hash_of([split])


def versions() -> dict[str, str]:
    """The versions of Python and of the packages that can change a result."""
    of_packages = {name: version(name) for name in _PACKAGES}
    return {"python": platform.python_version()} | of_packages


def _study_facts(study: Study, split: Split) -> dict[str, Any]:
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


def check_place(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that a model may not be saved to. Only an earlier model is ever replaced, and only when asked."""
    is_empty = folder.is_dir() and not any(folder.iterdir())
    if is_empty or not folder.exists():
        return
    if not (folder / WEIGHTS).is_file():
        raise InputError(f"{folder} exists, and is not a saved model. Choose a folder for the model alone.")
    if not overwrite:
        raise InputError(f"{folder} already exists. Choose another folder, or pass overwrite=True to replace it.")


def write_model(
    trained: Network, record: Record, config: dict[str, Any], compute: Compute, study: Study | None, folder: Path
) -> None:
    """Save the model with its card and its list of training images. The folder appears once it is complete.

    A few of the `study`'s images show whether `predict` may use bf16. Without a study, it may not.
    """
    network = Network(trained.spec, as_saved(trained.encoder, compute), copy.deepcopy(trained.readout).cpu()).eval()
    bf16_safe = study is not None and _is_safe_in_bf16(network, study, record, compute)
    provenance = {
        "seed": record.seed,
        "weights": backbones_name(record.backbones, network.spec),
        "backbones": record.backbones,
        "config": config,
        "versions": versions(),
        **record.study,
        "held_out": record.held_out,
        "rounded_to_bf16": compute.bf16,
        "warnings": record.warnings,
    }
    with atomic(folder) as scratch:
        scratch.mkdir()
        saved_config = save_model(network, scratch, bf16_safe, provenance)
        write_text(scratch / "README.md", model_card(saved_config, list(network.blank_outputs())))
        write_text(scratch / TRAINING_IMAGES, "".join(f"{digest}\n" for digest in record.seen))


def _is_safe_in_bf16(network: Network, study: Study, record: Record, compute: Compute) -> bool:
    seen_rows = np.flatnonzero(np.isin(study.digests, record.seen))
    shuffled = np.random.default_rng(record.seed).permutation(seen_rows)
    images = (network.spec.resize.load(study.images[row]) for row in shuffled[:_CHECKED_IN_BF16])
    return keeps_results_in_bf16(network, images, float(study.targets.mos.std()), compute.device)

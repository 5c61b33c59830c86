"""Refuse a split, a study or a checkpoint that does not suit the model."""

import logging
from pathlib import Path

import numpy as np

from dissensus.data.splits import Split
from dissensus.data.study import Study
from dissensus.errors import InputError, listing
from dissensus.models.spec import ModelSpec
from dissensus.stats.common.group_limits import check_connected
from dissensus.training.record import Record, split_hash

_MIN_IMAGES = 3
_MIN_CONTENTS = 2  # so that one can be left out

log = logging.getLogger(__name__)


def check_split(study: Study, split: Split, spec: ModelSpec) -> None:
    """Refuse a split from which nothing can be learnt."""
    targets = study.targets.take(split.train)
    high_images = np.nansum(study.targets.hvos[split.fitting])
    if not high_images or np.isnan(targets.vos).all():
        raise InputError("A split has no HVOS image to learn from. The study needs more images, or more contents.")

    contents = np.unique(study.content[split.train])
    too_few = len(contents) < _MIN_CONTENTS or len(split.train) < _MIN_IMAGES
    if too_few or not np.ptp(targets.mos):
        raise InputError(
            "A split has too little to train on: it needs three images of two contents that differ in MOS."
        )

    if spec.groups and targets.group_weights is not None:
        absent = study.ratings.groups[~targets.group_weights.any(axis=0)]
        if len(absent):
            raise InputError(
                f"{listing(absent)} rated none of a split's training images. "
                "Pool small groups with data.min_group_ratings=N or data.max_groups=N."
            )
        counts = targets.group_weights[:, :, None].astype(np.int64)  # (images, groups, one level)
        check_connected(counts, study.ratings.groups)


def check_same_study(spec: ModelSpec, study: Study, rated: bool) -> None:
    """Refuse a study with another size than the model's. If its ratings are used, also another scale or groups."""
    if study.size not in (None, spec.resize.size):
        raise InputError(
            f"The data module has size={study.size}, but the model takes {spec.resize.size}. "
            "Leave out the size, or build the module from this data module's study."
        )
    groups = [str(group) for group in study.ratings.groups]
    if rated and (spec.scale != study.scale or spec.groups not in ([], groups)):
        raise InputError(
            f"The module is for the scale {spec.scale} and the groups {spec.groups}, but the study has {study.scale} "
            f"and {groups}. Save it, and start from that with from_study(study, trained=MODEL)."
        )


def check_earlier_training(record: Record, checkpoint: Path, study: Study, split: Split) -> None:
    """Refuse a stray checkpoint of another split, and warn if the module was trained on test images.

    Under SLURM, Lightning loads any `hpc_ckpt_*.ckpt` that lies in the trainer's folder, whoever wrote it.
    """
    if checkpoint.name.startswith("hpc_ckpt_") and record.split != split_hash(study, split):
        raise InputError(
            f"Lightning loaded {checkpoint}, which was trained on another split. "
            "Give each fit its own Trainer(default_root_dir=...), or delete that file."
        )
    seen = set(record.seen)
    leaked = sum(study.digests[row] in seen for row in split.test)
    if leaked:
        log.warning(f"The model has seen {leaked:,} of the {len(split.test):,} test images in training.")


def check_int8(spec: ModelSpec, fine_tunes: bool) -> None:
    """Refuse int8 for a model that cannot be trained in it."""
    if spec.int8 and (fine_tunes or not spec.readout.has_probe):
        raise InputError(
            "int8 needs a frozen backbone with the probe behind it, which fine-tuning and the classifier lack. "
            "Pass backbone.int8=false."
        )

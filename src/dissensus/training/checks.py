"""Refuse a split, a study or a checkpoint that does not suit the model."""

import logging
from pathlib import Path

import numpy as np

from dissensus.data.splits import Split, hash_of
from dissensus.data.study import Study
from dissensus.errors import InputError, listing
from dissensus.models.network import ModelSpec
from dissensus.stats.common.group_limits import check_connected
from dissensus.training.record import Record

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


def check_same_study(spec: ModelSpec, study: Study) -> None:
    """Refuse a study with another scale than the model's, or with other groups."""
    groups = [str(group) for group in study.ratings.groups]
    if spec.scale != study.scale or spec.groups not in ([], groups):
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


def split_hash(study: Study, split: Split) -> str:
    """Identifies the images and targets on each side."""
    return study.describe()["hash"] + hash_of([split])

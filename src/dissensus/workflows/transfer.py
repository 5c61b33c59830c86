"""A saved model's predictions for another study, on that study's scale."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.evaluation.baselines import MODEL, baselines
from dissensus.evaluation.folds import Fold
from dissensus.evaluation.metrics import Predictions
from dissensus.models.network import ModelSpec
from dissensus.models.outputs import in_order
from dissensus.models.saved import TRAINING_IMAGES, load_model, model_folder
from dissensus.ratings.groups import find_group
from dissensus.training.cache import encode
from dissensus.training.hardware import Hardware
from dissensus.training.settings import Settings


def apply_trained(study: Study, settings: Settings) -> tuple[Fold, dict[str, Any]]:
    """One fold that tests every image, or the test side of `cv.split`."""
    folder, rows = model_folder(Path(str(settings.trained))), np.arange(len(study.rows))
    (network, config), hardware = load_model(folder), Hardware(settings.trainer)
    hardware.bf16 &= config["bf16_safe"]
    if settings.cv.split:
        sides = study.ratings.attribute(settings.cv.split)[study.rows]
        if not len(rows := np.flatnonzero([side.casefold() in ("test", "testing") for side in sides])):
            raise InputError("The split column marks no image as test.")
    features = encode(network.encoder, network.spec.resize, [study.images[row] for row in rows], hardware)
    each = [in_order(network.readout(one[None])) for one in features]
    predicted = {name: torch.cat([outputs[name] for outputs in each]).numpy() for name in each[0]}
    warnings = ["The baselines are fitted on this study's own ratings, which the model was not. That favours them."]
    known = set((folder / TRAINING_IMAGES).read_text().split()) if (folder / TRAINING_IMAGES).is_file() else set()
    if seen := sum(study.digests[row] in known for row in rows):
        warnings.append(
            f"The model was trained on {seen:,} of these {len(rows):,} images, so its results are too good."
        )
    _adapt(predicted, network.spec, study, warnings)
    targets, provenance = study.targets.take(rows), config["provenance"]
    fold = Fold(0, 0, rows, {MODEL: predicted} | baselines(targets, targets, predicted), [], warnings)
    model = {
        "backbone": provenance["weights"],
        "head": config["head"],
        "finetune": provenance["config"]["model"]["finetune"],
    }
    return fold, model | {"trained": settings.trained}


def _adapt(predicted: Predictions, spec: ModelSpec, study: Study, warnings: list[str]) -> None:
    own, other = spec.scale, study.scale
    if "mos" in predicted and (own.low, own.high) != (other.low, other.high):
        stretch = (other.high - other.low) / (own.high - own.low)
        predicted |= {"mos": other.low + stretch * (predicted["mos"] - own.low), "sd": stretch * predicted["sd"]}
        warnings.append(f"MOS and SD were mapped linearly from the model's scale, {own}, to the study's, {other}.")
    if "probs" in predicted and own.levels != other.levels:
        for name in ("probs", "group_probs", "psi", "rho"):
            predicted.pop(name, None)
        warnings.append(
            f"The model has {own.levels} categories and the study {other.levels}: no distribution is scored."
        )
    predicted.pop("group_mos", None)
    if (by_group := predicted.pop("group_probs", None)) is not None and len(study.ratings.groups):
        chosen = []
        for group in study.ratings.groups:
            try:
                chosen.append(by_group[:, find_group(group, spec.groups)])
            except InputError:
                chosen.append(predicted["probs"])
                warnings.append(f"The model does not know the group {group}, which gets its pooled distribution.")
        predicted["group_probs"] = np.stack(chosen, axis=1)

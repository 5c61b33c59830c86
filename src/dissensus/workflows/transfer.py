"""A saved model's predictions for another study, on that study's scale."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import torch

from dissensus.arrays import IntArray
from dissensus.data.folds import rows_marked_test
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.evaluation.baselines import MODEL, baselines
from dissensus.evaluation.folds import Fold
from dissensus.evaluation.metrics import Predictions
from dissensus.models.compute import Compute, prediction_precision
from dissensus.models.extractor import Extractor
from dissensus.models.network import ModelSpec, Network
from dissensus.models.outputs import as_arrays, in_order
from dissensus.models.saved import load_model, model_folder, training_images
from dissensus.ratings.groups import find_group
from dissensus.training.blueprint import is_own
from dissensus.training.cache import encode
from dissensus.training.hardware import Hardware
from dissensus.training.processes import Processes
from dissensus.training.settings import Settings

log = logging.getLogger(__name__)


def apply_trained(study: Study, settings: Settings, hardware: Hardware) -> tuple[Fold, dict[str, Any]]:
    """One fold that tests every image, or the test side of `cv.split`."""
    folder = model_folder(Path(str(settings.trained)))
    network, config = load_model(folder, settings.model.head if is_own(settings.model.head) else None)
    if settings.model.finetune:
        log.warning("With trained=, evaluate only scores the model. To fine-tune it, use train trained=MODEL.")
    rows = rows_marked_test(study.sides(settings.cv.split)) if settings.cv.split else np.arange(len(study.rows))

    precision = prediction_precision(settings.trainer["precision"], hardware.tf32)
    compute = Compute.for_prediction(hardware.compute.device, precision, config.get("bf16_safe", False))
    extractor = Extractor(network.encoder, network.spec.resize, compute, settings.data.batch_size)
    predicted = _predict(network, extractor, study, rows, hardware.processes)

    warnings = ["The baselines are fitted on this study's own ratings, which the model was not. That favours them."]
    known = training_images(folder)
    if seen := sum(study.digests[row] in known for row in rows):
        warnings.append(
            f"The model was trained on {seen:,} of these {len(rows):,} images, so its results are too good."
        )
    _adapt(predicted, network.spec, study, warnings)
    targets = study.targets.take(rows)
    fold = Fold(0, 0, rows, {MODEL: predicted} | baselines(targets, targets, predicted), [], warnings)
    model = {
        "backbone": config["provenance"]["weights"],
        "head": config["head"],
        "finetune": config["provenance"]["config"]["model"]["finetune"],
        "trained": settings.trained,
    }
    return fold, model


@torch.no_grad()
def _predict(network: Network, extractor: Extractor, study: Study, rows: IntArray, processes: Processes) -> Predictions:
    def own(rows: IntArray) -> list[Predictions]:
        features = encode(extractor, [study.images[row] for row in rows])
        return [as_arrays(in_order(network.readout(one[None]))) for one in features]

    each = processes.map(own, rows)
    return {name: np.concatenate([outputs[name] for outputs in each]) for name in each[0]}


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

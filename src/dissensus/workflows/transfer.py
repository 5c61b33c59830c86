"""A saved model's predictions for another study, on that study's scale."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from dissensus.arrays import IntArray
from dissensus.data.splits import rows_marked_test
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.evaluation.folds import Fold
from dissensus.evaluation.metrics import Predictions
from dissensus.evaluation.quality_only import HeldOut
from dissensus.models.columns import ON_THE_SCALE
from dissensus.models.io.saved import load_model, model_folder, training_images
from dissensus.models.outputs import as_arrays, in_order
from dissensus.models.runtime.compute import Compute, prediction_precision
from dissensus.models.runtime.extractor import Extractor
from dissensus.models.spec import ModelSpec
from dissensus.ratings.groups import find_group
from dissensus.training.blueprint import is_own_head
from dissensus.training.feature_cache import encode
from dissensus.training.runs.hardware import Hardware
from dissensus.training.runs.run import shared_outputs
from dissensus.training.settings import Settings
from dissensus.workflows.scoring import beside_baselines, given_true_mos

_GROUP = "group_"  # begins the outputs that have a column for each group

log = logging.getLogger(__name__)


def apply_trained(study: Study, settings: Settings, hardware: Hardware) -> tuple[Fold, dict[str, Any]]:
    """Test a saved model on every image, or on the test set of `cv.split`.

    Returns:
        One fold with the predictions, and the description of the model for metrics.json.
    """
    folder = model_folder(Path(str(settings.trained)))
    own_head = settings.model.head if is_own_head(settings.model.head) else None
    network, config = load_model(folder, own_head)
    if settings.model.finetune:
        log.warning("With trained=, evaluate only scores the model. To fine-tune it, use train trained=MODEL.")
    rows = _test_rows(study, settings.cv.split)

    precision = prediction_precision(settings.trainer["precision"], hardware.tf32)
    compute = Compute.for_prediction(hardware.compute.device, precision, config)
    extractor = Extractor(network.encoder, network.spec.resize, compute, settings.data.batch_size)
    outputs = shared_outputs(
        network.readout, lambda share: encode(extractor, [study.images[row] for row in share]), rows, hardware.processes
    )
    predicted = as_arrays(in_order(outputs))

    fairness_warnings = _fairness_warnings(folder, study, rows)
    predicted, scale_warnings = _on_the_studys_scale(predicted, network.spec, study)
    predicted, group_warnings = _for_the_studys_groups(predicted, network.spec, study)

    # There is no training set, so the baselines are fitted to the very images that they are tested on.
    targets = study.targets.take(rows)
    predictions = beside_baselines(predicted, targets, HeldOut(predicted, targets), targets)
    if network.spec.scale == study.scale:
        predictions |= given_true_mos(network.readout, predicted, targets, targets)

    warnings = fairness_warnings + scale_warnings + group_warnings
    fold = Fold(repeat=0, number=0, rows=rows, predictions=predictions, warnings=warnings)
    provenance = config["provenance"]
    model = {
        "backbone": provenance["weights"],
        "head": config["head"],
        "finetune": provenance["config"]["model"]["finetune"],
        "trained": settings.trained,
    }
    return fold, model


def _test_rows(study: Study, split_column: str | None) -> IntArray:
    if split_column:
        return rows_marked_test(study.sets(split_column))
    return np.arange(len(study.rows))


def _fairness_warnings(folder: Path, study: Study, rows: IntArray) -> list[str]:
    """What favours the baselines, and what favours the model."""
    warnings = ["The baselines are fitted on this study's own ratings, which the model was not. That favours them."]
    trained_on = training_images(folder)
    seen = sum(study.digests[row] in trained_on for row in rows)
    if seen:
        warnings.append(
            f"The model was trained on {seen:,} of these {len(rows):,} images, so its results are too good."
        )
    return warnings


def _on_the_studys_scale(predicted: Predictions, spec: ModelSpec, study: Study) -> tuple[Predictions, list[str]]:
    """Map MOS and SD linearly between the scales, and drop a distribution over other categories. Warn of either."""
    source = spec.scale
    target = study.scale
    adapted = dict(predicted)
    warnings = []

    same_range = source.low == target.low and source.high == target.high
    if "mos" in predicted and not same_range:
        stretch = (target.high - target.low) / (source.high - source.low)
        for name, values in predicted.items():
            if name.removeprefix(_GROUP) not in ON_THE_SCALE:
                continue
            if name.endswith("sd"):
                adapted[name] = stretch * values
            else:
                adapted[name] = target.low + stretch * (values - source.low)
        warnings.append(f"MOS and SD were mapped linearly from the model's scale, {source}, to the study's, {target}.")

    if "probs" in predicted and source.levels != target.levels:
        for name in ("probs", "group_probs", "psi", "rho"):
            adapted.pop(name, None)
        warnings.append(
            f"The model has {source.levels} categories and the study {target.levels}: no distribution is scored."
        )
    return adapted, warnings


def _for_the_studys_groups(predicted: Predictions, spec: ModelSpec, study: Study) -> tuple[Predictions, list[str]]:
    """Order the groups' outputs as the study's groups. One that the model lacks gets the pooled outputs."""
    adapted = {name: values for name, values in predicted.items() if not name.startswith(_GROUP)}
    if not spec.groups or not len(study.ratings.groups):
        return adapted, []

    pooled_column = len(spec.groups)
    columns = []
    warnings = []
    for group in study.ratings.groups:
        try:
            columns.append(find_group(group, spec.groups))
        except InputError:
            columns.append(pooled_column)
            warnings.append(f"The model does not know the group {group}, which gets its pooled distribution.")

    for name in predicted.keys() - adapted.keys():
        pooled = predicted[name.removeprefix(_GROUP)]
        with_pooled = np.concatenate([predicted[name], pooled[:, None]], axis=1)  # (images, groups + 1, ...)
        adapted[name] = with_pooled[:, columns]
    return adapted, warnings

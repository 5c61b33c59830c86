"""Ratings and images -> a saved model."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import torch

from dissensus.data.folds import Split, fixed_split, hold_out
from dissensus.data.preprocessing import as_batch
from dissensus.data.study import Study
from dissensus.evaluation.metrics import score
from dissensus.files import atomic_results, refuse_overwrite, remove, write_text
from dissensus.models.fast import keeps_results_in_bf16
from dissensus.models.saved import TRAINING_IMAGES, save_model
from dissensus.report.model_card import model_card
from dissensus.training.fit import Fitted, Fitter
from dissensus.training.settings import Settings
from dissensus.training.unfinished import UNFINISHED, keep_logs, open_unfinished
from dissensus.workflows.config import Overrides, settings_from
from dissensus.workflows.setup import build_fitter, load_study, run_record

_CHECKED_IN_BF16 = 24  # images

log = logging.getLogger(__name__)


def train(overrides: Overrides | Settings) -> Path:
    """Train on the whole study, and return the folder of the saved model.

    `overrides` are those of the command, as a list of "key=value" or as a dict:
    `train({"data.ratings": "study.csv", "data.images": "images", "out": "runs/study"})`.
    """
    settings = settings_from(overrides)
    out = Path(str(settings.out)).expanduser()
    refuse_overwrite(out / "model", settings.overwrite, "overwrite=true")
    study = load_study(settings)
    split = _split(study, settings)
    fitter, work = build_fitter(study, [split], settings), out / f"{UNFINISHED}-train"
    open_unfinished(work, settings, {"data": study.describe()["hash"], "weights": fitter.weights.identity})
    fitter.hardware.launch()
    fitter.prepare()
    log.info(f"Training on {len(split.fitting):,} images")
    fitted = fitter.fit(split, settings.seed, work, "train")
    for warning in fitted.warnings:
        log.warning(warning)
    if fitter.hardware.first:
        with atomic_results(out, ["model"]) as scratch:
            _save(fitter, fitted, split, scratch / "model")
        keep_logs(work, out)
        remove(work)
    return out / "model"


def _split(study: Study, settings: Settings) -> Split:
    high = study.targets.hvos == 1
    if settings.cv.split is None:
        return hold_out(high, study.content, settings.seed)
    split = fixed_split(study.ratings.attribute(settings.cv.split)[study.rows], high, study.content, settings.seed)
    log.info(f"The {len(split.test):,} test images of {settings.cv.split} are left out")
    return split


def _save(fitter: Fitter, fitted: Fitted, split: Split, folder: Path) -> None:
    study, settings, network = fitter.study, fitter.settings, fitter.network(fitted)
    record = run_record(study, settings, fitter.weights.identity)
    sample = np.random.default_rng(settings.seed).permutation(split.fitting)[:_CHECKED_IN_BF16]
    images = (fitter.spec.resize(as_batch(study.images[row])) for row in sample)
    with torch.no_grad():
        bf16_safe = keeps_results_in_bf16(network, images, float(study.targets.mos.std()), fitter.hardware.device)
    provenance: dict[str, Any] = {name: record[name] for name in ("seed", "weights", "versions", "data")} | {
        "ratings": {name: record["ratings"][name] for name in ("stimuli", "raters", "ratings", "mean")},
        "config": _without_folders(record["config"]),
        "trained_on": len(split.fitting),
        "longest_side": study.longest_side,
        "vos_normalisation": study.vos.normalisation,
        "vos_cut": study.vos.cut,
        "held_out": {"images": len(fitted.rows), **score(fitted.held_out, study.targets.take(fitted.rows))},
        "warnings": [*fitted.warnings],
    }
    config = save_model(network, folder, bf16_safe, provenance)
    write_text(folder / "README.md", model_card(config))
    write_text(
        folder / TRAINING_IMAGES,
        "".join(f"{digest}\n" for digest in sorted(study.digests[row] for row in split.fitting)),
    )


def _without_folders(config: dict[str, Any]) -> dict[str, Any]:
    """A model is shared, so it names files without saying where they lay."""

    def name(value: Any) -> Any:
        return [name(item) for item in value] if isinstance(value, list) else value and Path(str(value)).name

    paths = {"data": ("ratings", "images", "root", "stimuli"), "backbone": ("weights",)}
    kept = {key: value for key, value in config.items() if key not in ("out", "cache", "trained", "overwrite")}
    return kept | {group: kept[group] | {key: name(kept[group][key]) for key in keys} for group, keys in paths.items()}

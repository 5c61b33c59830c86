"""Ratings and images -> a saved model."""

import logging
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from dissensus.arrays import IntArray
from dissensus.data.splits import Split, hold_out, k_fold
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.evaluation.baselines import CONSTANT, MODEL, constant, with_observed_excess
from dissensus.evaluation.folds import Fold
from dissensus.evaluation.results import summarise
from dissensus.evaluation.verdict import result_warnings, verdict
from dissensus.files import plain, refuse_overwrite
from dissensus.models.backbones.sources import without_folders
from dissensus.models.network import Network, build_encoder
from dissensus.models.outputs import Outputs, as_arrays, in_order
from dissensus.training.checks import check_split
from dissensus.training.module import DisagreementModule
from dissensus.training.record import Record, write_model
from dissensus.training.runs import recipes
from dissensus.training.runs.run import Fitted, Run
from dissensus.training.runs.work_folder import unfinished_folder
from dissensus.training.settings import Settings
from dissensus.workflows.config import Overrides, settings_from
from dissensus.workflows.setup import choose_blueprint, load_study, published_split, started_run

_PATH_KEYS = {"data": ("ratings", "images", "root", "stimuli"), "backbone": ("weights",)}
_LOCAL_KEYS = ("out", "cache", "trained", "overwrite")  # of no use to whoever gets the model
# The card's figures take at most this much work. `evaluate` is there for more.
_MAX_FOLDS = 5
_ENOUGH_TESTED = 2_000  # images, after which no further fold is fitted
_MAX_RESAMPLES = 200

log = logging.getLogger(__name__)


def train(overrides: Overrides | Settings) -> Path:
    """Train a model on a rating study, and save it for `load`, `predict` and `export`.

    By default the backbones stay frozen, and a probe and a head are fitted to all images. The fit is then
    cross-validated, to tell what the model can and cannot predict. `experiment=finetune` adds a tuned copy of a view,
    and holds some images out to weigh it. With `cv.split`, its test set is left out. A run that was stopped goes on
    when it is called again with the same settings.

    Args:
        overrides: The settings of `dissensus train`, as a dict or as a list of "key=value". `data.ratings`,
            `data.images` and `out` are required, except that a preset takes `data.root` for the first two.
            docs/settings.md lists every key.

    Returns:
        The folder of the model, `out`/model. Its README.md gives the verdict, the figures on held-out images, and
        any warnings. Under DDP, every process returns only once the model is there.

    Raises:
        InputError: If a setting or the study cannot be used, or `out` holds a model or an unfinished run with other
            settings.

    Example:
        >>> import dissensus
        >>> settings = {
        ...     "data.ratings": "runs/demo/study/ratings.csv",  # simulated ratings
        ...     "data.images": "runs/demo/study/images",
        ...     "data.stimuli": "runs/demo/study/stimuli.csv",
        ...     "data.content": "reference",  # images of one scene are held out together
        ...     "backbone": "resnet18",
        ...     "out": "runs/study",
        ... }
        >>> model = dissensus.train(settings)
        >>> model.as_posix()
        'runs/study/model'
        >>> dissensus.load(model).config["provenance"]["held_out"]["mos_srcc"] > 0.7
        True
    """
    model_folder, _ = train_and_validate(settings_from(overrides))
    return model_folder


def train_and_validate(settings: Settings) -> tuple[Path, dict[str, float]]:
    """Do the work of `train`. Return the model's folder, and its held-out metrics, which a sweep optimises."""
    out = Path(str(settings.out)).expanduser()
    model_folder = out / "model"
    refuse_overwrite(model_folder, settings.overwrite, "overwrite=true")
    folder = unfinished_folder(out, "train")
    study = load_study(settings, folder)
    split = _split(study, settings)
    blueprint = choose_blueprint(study, [split], settings, folder)

    with started_run(study, [split], blueprint, settings, folder) as run:
        recipes.prepare(run)
        log.info(f"Training on {len(split.fitting):,} images")
        fitted = recipes.fit(run, split, settings.seed, "train")

        module = fitted.module
        module.record = _record_with_results(run, split, fitted)
        for warning in module.record.warnings:
            log.warning(warning)
        run.hardware.processes.on_first(lambda: _save(run, module, model_folder))
    return model_folder, fitted.metrics


def _split(study: Study, settings: Settings) -> Split:
    if settings.cv.split is None:
        return hold_out(study.high, study.content, settings.seed)
    split = published_split(study, settings.cv.split, settings.seed)
    log.info(f"The {len(split.test):,} test images of {settings.cv.split} are left out")
    return split


def _record_with_results(run: Run, split: Split, fitted: Fitted) -> Record:
    """The module's record with the held-out figures, the constant's, the verdict and the warnings, for the card."""
    settings = run.settings
    inner_splits = _inner_splits(run, split) if fitted.module.learns_from_scores else []
    if inner_splits:
        log.info("Testing the fit on images that it has not seen")
        folds = _cross_validate(run, inner_splits)
        design = {"folds": len(inner_splits)}
    else:
        folds = [_as_fold(run.study, 0, split.fitting, fitted.rows, fitted.held_out)]
        design = {}

    summary = summarise(run.study, folds, min(settings.cv.resamples, _MAX_RESAMPLES), settings.seed)
    held_out = {
        "images": sum(len(fold.rows) for fold in folds),
        **design,
        **summary["pooled"],
        "intervals": summary["intervals"],
        CONSTANT: summary["baselines"][CONSTANT],
        "verdict": [finding.text for finding in verdict(summary)],
    }
    return replace(fitted.module.record, held_out=plain(held_out), warnings=fitted.warnings + result_warnings(summary))


def _inner_splits(run: Run, split: Split) -> list[Split]:
    """Folds of the images that the model was fitted to. There are none if those are too few to divide."""
    study = run.study
    rows = np.sort(split.fitting)
    high = study.high[rows]
    content = study.content[rows]
    folds = min(_MAX_FOLDS, run.settings.cv.folds, int(high.sum()), len(np.unique(content)))

    splits = []
    try:
        for inner in k_fold(high, content, folds, run.settings.seed):
            splits.append(Split(rows[inner.fitting], rows[:0], rows[inner.test]))
            check_split(study, splits[-1], run.blueprint.spec)
    except InputError:
        return []
    return splits


def _cross_validate(run: Run, splits: list[Split]) -> list[Fold]:
    """A frozen model's own left-out scores would flatter it, since all that lies behind them was fitted to them."""
    folds: list[Fold] = []
    for number, split in enumerate(splits):
        module = recipes.fit_silently(run, split, run.settings.seed)
        folds.append(_as_fold(run.study, number, split.fitting, split.test, run.outputs(module, split.test)))
        if sum(len(fold.rows) for fold in folds) >= _ENOUGH_TESTED:
            break
    return folds


def _as_fold(study: Study, number: int, seen_rows: IntArray, rows: IntArray, outputs: Outputs) -> Fold:
    seen = study.targets.take(seen_rows)
    predicted = with_observed_excess(as_arrays(in_order(outputs)), seen, study.targets.take(rows))
    return Fold(0, number, rows, {MODEL: predicted, CONSTANT: constant(seen, len(rows))})


def _save(run: Run, module: DisagreementModule, folder: Path) -> None:
    run.work.check_claim()
    refuse_overwrite(folder, run.settings.overwrite, "overwrite=true")  # another job may have finished meanwhile
    encoder = module.encoder or build_encoder(module.spec, run.blueprint.build())
    network = Network(module.spec, encoder, module.readout)
    write_model(network, module.record, _shareable_config(run.settings), run.compute, run.study, folder)
    run.work.finish()


def _shareable_config(settings: Settings) -> dict[str, Any]:
    """A model is shared, so its config names files without saying where they lay."""
    config = {key: value for key, value in asdict(settings).items() if key not in _LOCAL_KEYS}
    for section, keys in _PATH_KEYS.items():
        for key in keys:
            config[section][key] = _file_name(config[section][key])

    backbone = config["backbone"]
    backbone["name"] = without_folders(backbone["name"])
    backbone["views"] = [_view_without_folders(view) for view in backbone["views"]]
    for callback in config["callbacks"].values():
        if callback and "dirpath" in callback:
            callback["dirpath"] = _file_name(callback["dirpath"])
    return config


def _view_without_folders(view: str | dict[str, Any]) -> str | dict[str, Any]:
    if isinstance(view, str):
        return without_folders(view)
    return view | {"name": without_folders(view["name"]), "weights": _file_name(view.get("weights"))}


def _file_name(value: Any) -> Any:
    if isinstance(value, list):
        return [_file_name(item) for item in value]
    return value and Path(str(value)).name

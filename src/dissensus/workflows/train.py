"""Ratings and images -> a saved model."""

import logging
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from dissensus.data.splits import Split, hold_out
from dissensus.data.study import Study
from dissensus.evaluation.baselines import CONSTANT, constant, lost_to_constant, score_as, with_observed_excess
from dissensus.evaluation.metrics import score
from dissensus.files import refuse_overwrite
from dissensus.models.backbones.sources import without_folders
from dissensus.models.network import Network, build_encoder
from dissensus.models.outputs import as_arrays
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

log = logging.getLogger(__name__)


def train(overrides: Overrides | Settings) -> Path:
    """Train a model on a rating study, and save it for `load`, `predict` and `export`.

    By default the backbones stay frozen, and a probe and a head are fitted to all images. `model.finetune=true` trains
    the backbone too, and holds some images out for early stopping. With `cv.split`, its test set is left out. A run
    that was stopped goes on when it is called again with the same settings.

    Args:
        overrides: The settings of `dissensus train`, as a dict or as a list of "key=value". `data.ratings`,
            `data.images` and `out` are required, except that a preset takes `data.root` for the first two.
            docs/settings.md lists every key.

    Returns:
        The folder of the model, `out`/model. Its README.md gives the figures on held-out images, and any warnings.
        Under DDP, every process returns only once the model is there.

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
        module.record = _record_with_results(study, split, fitted)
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


def _record_with_results(study: Study, split: Split, fitted: Fitted) -> Record:
    """The module's record with the held-out figures, the constant's, and the warnings, all for the model's card."""
    seen = study.targets.take(split.fitting)
    targets = study.targets.take(fitted.rows)
    images = len(fitted.rows)
    predicted = with_observed_excess(as_arrays(fitted.held_out), seen, targets)
    of_model = score(predicted, targets)
    of_constant = score_as(CONSTANT, constant(seen, images), targets)
    return replace(
        fitted.module.record,
        held_out={"images": images, **of_model, CONSTANT: of_constant},
        warnings=fitted.warnings + lost_to_constant(of_model, of_constant),
    )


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

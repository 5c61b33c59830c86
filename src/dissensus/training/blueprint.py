"""Which network a study gets, and which weights it starts from."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

from torch import Tensor

from dissensus.data.folds import Split
from dissensus.data.preprocessing import Resize
from dissensus.data.study import Study
from dissensus.errors import InputError, listing
from dissensus.files import StrPath, read_json
from dissensus.imports import name_of
from dissensus.models.heads import HEADS, Head, check_head, own_head
from dissensus.models.network import CLASSIFIER, ModelSpec
from dissensus.models.saved import WEIGHTS, load_model, model_folder, training_images
from dissensus.models.sources import resolve
from dissensus.training.settings import DEFAULT_BACKBONE, DEFAULT_HEAD, BackboneSettings
from dissensus.training.weights import SavedWeights, Weights

_THRESHOLD = "threshold"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Blueprint:
    spec: ModelSpec
    weights: Weights
    saved_readout: dict[str, Tensor] | None = None  # of the model that training starts from, if it suits the study
    seen: set[str] = field(default_factory=set)  # the images that this model was trained on
    was_fine_tuned: bool = False

    def seen_warnings(self, study: Study, split: Split) -> list[str]:
        seen = sum(study.digests[row] in self.seen for row in split.validation)
        if not seen:
            return []
        return [
            f"The model that training starts from has seen {seen:,} of the {len(split.validation):,} validation "
            "images, so the figures for them are too good."
        ]


def new_blueprint(
    study: Study, backbone: BackboneSettings, head: str | type[Head], group_aware: bool, seed: int, cache: Path | None
) -> Blueprint:
    _check_head_name(head)
    weights = Weights(backbone, seed, cache)
    return Blueprint(_spec(study, weights, head, group_aware, _resize(study, weights)), weights)


def saved_blueprint(
    study: Study, trained: StrPath, backbone: BackboneSettings, head: str | type[Head], group_aware: bool
) -> Blueprint:
    """The saved model brings its backbone. It also brings its size and head, unless others were chosen."""
    _check_head_name(head)
    folder = model_folder(Path(trained))
    network, config = load_model(folder, head if is_own(head) and _has_own_head(folder) else None)
    saved = network.spec
    provenance = config["provenance"]
    _check_no_other_backbone(backbone, saved, folder)
    weights = SavedWeights(folder / WEIGHTS, saved.backbone, provenance["weights"])
    if head == DEFAULT_HEAD and saved.head != _THRESHOLD:
        head = saved.head
    resize = _resize(study, weights) if study.size or study.square else saved.resize
    spec = _spec(study, weights, head, group_aware, resize)
    differences = [name for name in ("head", "scale", "groups") if getattr(spec, name) != getattr(saved, name)]
    if differences:
        log.warning(f"Only the backbone of {folder} is kept, since this run differs in its {listing(differences)}.")
    return Blueprint(
        spec,
        weights,
        saved_readout=None if differences else network.readout.state_dict(),
        seen=training_images(folder),
        was_fine_tuned=bool(provenance["config"]["model"]["finetune"]),
    )


def is_own(head: str | type[Head]) -> bool:
    """Whether a head is a user's: a class, or its dotted name."""
    return not isinstance(head, str) or "." in head


def _has_own_head(folder: Path) -> bool:
    config = read_json(folder / "config.json")
    return isinstance(config, dict) and "." in str(config.get("head"))


def _check_head_name(head: str | type[Head]) -> None:
    names = [name for name in (*HEADS, CLASSIFIER) if name != _THRESHOLD]
    if not is_own(head) and head not in names:
        raise InputError(
            f"Unknown head '{head}'. Choose from {listing(names)}, or name your own as MODULE.CLASS; "
            "data.group brings the threshold head."
        )


def _check_no_other_backbone(backbone: BackboneSettings, saved: ModelSpec, folder: Path) -> None:
    own = saved.backbone.architecture
    other = backbone.name != DEFAULT_BACKBONE and resolve(backbone.name).architecture != resolve(own).architecture
    if other or backbone.weights:
        raise InputError(f"The model in {folder} brings its own backbone, {own}. Leave out the backbone's settings.")


def _spec(study: Study, weights: Weights, head: str | type[Head], group_aware: bool, resize: Resize) -> ModelSpec:
    groups = list(map(str, study.ratings.groups)) if group_aware and head != CLASSIFIER else []
    if not is_own(head):
        return ModelSpec(weights.spec, _THRESHOLD if groups else str(head), study.scale, resize, groups)
    found = own_head(head)
    check_head(found, study.scale.levels, len(groups))
    return ModelSpec(weights.spec, name_of(found), study.scale, resize, groups, found)


def _resize(study: Study, weights: Weights) -> Resize:
    fixed = weights.spec.fixed_size
    if fixed and study.size not in (None, fixed):
        raise InputError(
            f"{weights.name} takes only images of {fixed}x{fixed}. Pass data.size=null, or another backbone."
        )
    if fixed:
        return Resize(fixed, square=True)
    if study.square and not study.size:
        raise InputError("data.square=true needs data.size.")
    return Resize(study.default_size, study.square)

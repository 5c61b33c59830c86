"""Which network a study gets, and which weights it starts from."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from torch import Tensor, nn

from dissensus.data.splits import Split
from dissensus.data.study import Study
from dissensus.errors import InputError, listing
from dissensus.files import StrPath, file_digest, read_json
from dissensus.images.resize import Resize
from dissensus.imports import name_of
from dissensus.models.backbones import dinov2
from dissensus.models.backbones.sources import resolve
from dissensus.models.io.saved import load_model, model_folder, training_images, weights_file
from dissensus.models.network import CLASSIFIER, ModelSpec, Network
from dissensus.models.readout.heads import HEADS, THRESHOLD, Head, check_head, own_head
from dissensus.training.settings import AUTO, DEFAULT_BACKBONE, DEFAULT_HEAD, BackboneSettings
from dissensus.training.views import ViewWeights, default_view, named_views
from dissensus.training.weights import SavedWeights, Weights

_LACKS_OF_FORMAT_1 = (
    "Its model has no interval for the MOS and no vos_excess, and its sd includes the model's own doubt."
)
_IN_INT8 = ", in int8"
_SIZES_OF_FORMAT_1 = (1024, 2048)  # by default it took the study's longest side, within these

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Blueprint:
    """All that is needed to build a network, before any backbone is loaded."""

    spec: ModelSpec
    weights: Weights
    saved_readout: dict[str, Tensor] | None = None  # of the model that training starts from, if it suits the study
    seen: set[str] = field(default_factory=set)  # the digests of the images that this model was trained on
    was_fine_tuned: bool = False
    views: list[ViewWeights] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def identity(self) -> str:
        """Says which weights these are, in words that hold on any machine."""
        of_views = [view.identity for view in self.views]
        identity = " + ".join([self.weights.identity, *of_views])
        return identity + _IN_INT8 if self.spec.int8 else identity

    def build(self) -> list[nn.Module]:
        """The backbone, and that of each further view."""
        return [self.weights.build(), *(view.build() for view in self.views)]

    def with_views(self, views: list[ViewWeights]) -> "Blueprint":
        """The same, with these further views in place of its own."""
        spec = replace(self.spec, views=[view.spec for view in views])
        return replace(self, spec=spec, views=views)

    def as_format_1(self, study: Study) -> "Blueprint":
        """What the same settings gave when models had format 1."""
        resize = self.spec.resize
        if not resize.square:
            size = study.size or int(np.clip(study.longest_side, *_SIZES_OF_FORMAT_1))
            resize = Resize(size)
        readout = self.spec.readout if self.spec.head == CLASSIFIER else 1
        spec = replace(self.spec, readout=readout, views=[], resize=resize)
        return replace(self, spec=spec, views=[], warnings=[])

    def seen_warnings(self, study: Study, split: Split) -> list[str]:
        """A warning, if the model that training starts from was trained on validation images."""
        seen = sum(study.digests[row] in self.seen for row in split.validation)
        if not seen:
            return []
        return [
            f"The model that training starts from has seen {seen:,} of the {len(split.validation):,} validation "
            "images, so the figures for them are too good."
        ]


def new_blueprint(
    study: Study,
    backbone: BackboneSettings,
    head: str | type[Head],
    group_aware: bool,
    seed: int,
    cache: Path | None,
    is_begun: Callable[[Blueprint], bool] = lambda _: False,
) -> Blueprint:
    """The network for a training that starts from no saved model.

    `is_begun` tells whether an unfinished run has a given network. Such a run ends with the network that it began
    with, even if today's defaults, or a download that now works or fails, would give another.
    """
    _check_head_name(head)
    weights = Weights(backbone, seed, cache)
    views = named_views(backbone, seed, cache)
    if views and head == CLASSIFIER:
        raise InputError("The classifier has one view. Leave out backbone.views, or choose another model.")
    spec = model_spec(study, weights, head, group_aware, _resize(study, weights))
    spec = replace(spec, int8=backbone.int8)
    blueprint = Blueprint(spec, weights).with_views(views)

    format_1 = blueprint.as_format_1(study)
    if not views and format_1 != blueprint and is_begun(format_1):
        return replace(format_1, warnings=[_earlier_release_warning(format_1.spec)])

    default = None if head == CLASSIFIER else default_view(backbone, seed, cache)
    if default is None:
        return blueprint
    return _with_default_view(blueprint, default, is_begun)


def _earlier_release_warning(spec: ModelSpec) -> str:
    difference = _LACKS_OF_FORMAT_1
    if spec.head == CLASSIFIER:
        difference = f"It shrinks images only past {spec.resize.size}."
    return f"This run was begun by an earlier release. {difference} For today's model, choose another out."


def _with_default_view(without: Blueprint, default: ViewWeights, is_begun: Callable[[Blueprint], bool]) -> Blueprint:
    """Add DINOv2, unless the run was begun without it or its weights cannot be fetched."""
    complete = without.with_views([default, *without.views])
    if is_begun(complete):
        return complete
    if is_begun(without):
        return replace(without, warnings=["This run was begun without DINOv2, and so ends without it."])
    try:
        dinov2.fetch()
    except InputError as error:
        advice = "To choose that, pass backbone=resnet50. For a local copy, see backbone.views."
        return replace(without, warnings=[f"{error} The model does without that view, and is less accurate. {advice}"])
    return complete


def saved_blueprint(
    study: Study,
    trained: StrPath,
    backbone: BackboneSettings,
    head: str | type[Head],
    group_aware: bool,
    fine_tunes: bool,
) -> Blueprint:
    """The network for a training that starts from the saved model `trained`.

    That model brings its backbones. It also brings its size and head, unless others were chosen. Its readout is of use
    only if the backbone will be fine-tuned, since a frozen fit makes a new one.
    """
    _check_head_name(head)
    folder = model_folder(Path(trained))
    loads_own_head = is_own_head(head) and _has_own_head(folder)
    network, config = load_model(folder, head if loads_own_head else None)
    saved = network.spec
    provenance = config["provenance"]
    _check_no_other_backbone(backbone, saved, folder)
    weights, views = _saved_backbones(network, provenance["weights"], folder)

    if head == DEFAULT_HEAD and _can_inherit_head(saved, study):
        head = saved.head
    resize = _resize(study, weights) if study.size or study.square else saved.resize
    stays_in_int8 = saved.int8 and not fine_tunes and head != CLASSIFIER
    spec = model_spec(study, weights, head, group_aware, resize)
    spec = replace(spec, int8=backbone.int8 or stays_in_int8)

    differences = [name for name in ("head", "scale", "groups") if getattr(spec, name) != getattr(saved, name)]
    if differences:
        log.warning(f"Only the backbone of {folder} is kept, since this run differs in its {listing(differences)}.")

    warnings = []
    continues_readout = fine_tunes and not differences
    if continues_readout and saved.readout == 1 and head != CLASSIFIER:
        spec = replace(spec, readout=1)
        warnings.append(f"Training goes on from a model of format 1. {_LACKS_OF_FORMAT_1}")

    blueprint = Blueprint(
        spec,
        weights,
        saved_readout=None if differences else network.readout.state_dict(),
        seen=training_images(folder),
        was_fine_tuned=bool(provenance["config"]["model"]["finetune"]),
        warnings=warnings,
    )
    return blueprint.with_views([] if head == CLASSIFIER else views)


def _saved_backbones(network: Network, identity: str, folder: Path) -> tuple[SavedWeights, list[ViewWeights]]:
    """A saved model's first backbone, and its further views. `identity` is that of the blueprint that it came from."""
    origins = identity.removesuffix(_IN_INT8)
    first_origin, *view_identities = origins.rsplit(" + ", len(network.spec.views))
    digest = file_digest(weights_file(folder))
    first_encoder, *view_encoders = network.encoder.with_views()
    first = SavedWeights(first_encoder, first_origin, digest)

    views = []
    for encoder, view_identity in zip(view_encoders, view_identities, strict=True):
        origin, _, _size = view_identity.rpartition(" at ")
        weights = SavedWeights(encoder, origin, digest)
        views.append(ViewWeights(weights, saved=weights.view))
    return first, views


def _can_inherit_head(saved: ModelSpec, study: Study) -> bool:
    """A threshold head is not passed on if groups forced it on the saved model, or if this study has no votes."""
    if saved.head != THRESHOLD:
        return True
    return not saved.groups and not study.ratings.summary


def check_int8(spec: ModelSpec, fine_tunes: bool) -> None:
    """Refuse int8 for a model that cannot be trained in it."""
    if spec.int8 and (fine_tunes or spec.head == CLASSIFIER):
        raise InputError(
            "int8 needs a frozen backbone with the probe behind it, which fine-tuning and the classifier lack. "
            "Pass backbone.int8=false."
        )


def is_own_head(head: str | type[Head]) -> bool:
    """Whether a head is a user's: a class, or its dotted name."""
    return not isinstance(head, str) or "." in head


def _has_own_head(folder: Path) -> bool:
    config = read_json(folder / "config.json")
    return isinstance(config, dict) and "." in str(config.get("head"))


def _check_head_name(head: str | type[Head]) -> None:
    names = [*HEADS, CLASSIFIER]
    if not is_own_head(head) and head not in names:
        raise InputError(f"Unknown head '{head}'. Choose from {listing(names)}, or name your own as MODULE.CLASS.")


def _check_no_other_backbone(backbone: BackboneSettings, saved: ModelSpec, folder: Path) -> None:
    architecture = saved.backbone.architecture
    names_another = False
    if backbone.name != DEFAULT_BACKBONE:
        names_another = resolve(backbone.name).architecture != resolve(architecture).architecture

    asked_shape = (backbone.size, backbone.blocks, backbone.full_blocks)
    saved_shape = (saved.side, saved.backbone.blocks, saved.backbone.full_blocks)
    reshapes = any(asked_shape) and asked_shape != saved_shape
    adds_views = backbone.views not in ([], [AUTO])
    if names_another or reshapes or backbone.weights or adds_views:
        raise InputError(
            f"The model in {folder} brings its own backbone, {architecture}. Leave out the backbone's settings."
        )


def model_spec(study: Study, weights: Weights, head: str | type[Head], group_aware: bool, resize: Resize) -> ModelSpec:
    """The spec of a model with one view. Groups get the threshold head, unless the head is the user's own."""
    groups = []
    if group_aware and head != CLASSIFIER:
        groups = [str(group) for group in study.ratings.groups]
    if head == THRESHOLD and study.ratings.summary:
        raise InputError("model=thresholds needs votes, which a summary table lacks. Leave it out.")

    view = weights.view
    spec = ModelSpec(
        backbone=view.backbone,
        head=THRESHOLD if groups else str(head),
        scale=study.scale,
        resize=resize,
        groups=groups,
        side=view.side,
        class_tokens=view.class_tokens,
    )
    if not is_own_head(head):
        return spec
    head_class = own_head(head)
    check_head(head_class, study.scale.levels, len(groups))
    return replace(spec, head=name_of(head_class), own_head=head_class)


def _resize(study: Study, weights: Weights) -> Resize:
    """A backbone that takes one size only gets squares of that size, unless its view makes them itself."""
    fixed = None if weights.view.side else weights.spec.fixed_size
    if fixed and study.size not in (None, fixed):
        raise InputError(
            f"{weights.name} takes only images of {fixed}x{fixed}. Pass data.size=null, or another backbone."
        )
    if fixed:
        return Resize(fixed, square=True)
    if study.square and not study.size:
        raise InputError("data.square=true needs data.size.")
    return Resize.of_new_model(study.default_size, study.square)

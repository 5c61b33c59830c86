"""Which network a study gets, and which weights it starts from."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

from torch import Tensor, nn

from dissensus.compat.models import continued_readout, origins_in
from dissensus.compat.runs import EARLIER_DEFAULT_VIEWS, spec_of_format_1
from dissensus.data.study import Study
from dissensus.errors import InputError, listing
from dissensus.files import StrPath, file_digest, read_json
from dissensus.images.resize import Resize
from dissensus.imports import name_of
from dissensus.models.backbones.hub_files import ensure_present
from dissensus.models.backbones.sources import resolve
from dissensus.models.encoder.tuned import TunedNetwork
from dissensus.models.encoder.views import ViewSpec
from dissensus.models.io.saved import load_model, model_folder, training_images, weights_file
from dissensus.models.network import READOUTS, readout_for
from dissensus.models.readout.heads import THRESHOLD, Head, check_head, own_head
from dissensus.models.spec import ModelSpec
from dissensus.training.settings import DEFAULT_BACKBONE, DEFAULT_HEAD, BackboneSettings, ModuleOptions
from dissensus.training.tuning.copied import tuned_spec
from dissensus.training.weights import (
    Weights,
    backbones_name,
    first_view,
    further_view,
    saved_view,
    takes_optional_views,
    view_entries,
)

_BEHIND_VIEWS = ("readout.", "encoder.tuned.")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Blueprint:
    """A network that is not built yet: its spec, and what it starts from."""

    spec: ModelSpec
    weights: list[Weights]  # one for each view
    saved_state: dict[str, Tensor] | None = None  # all but the views of the model that training goes on from
    seen: set[str] = field(default_factory=set)  # the digests of the images that this model was trained on
    warnings: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The first weights in one sentence."""
        return backbones_name([weights.origin for weights in self.weights], self.spec)

    def build(self) -> list[nn.Module]:
        """The backbone of each view."""
        return [weights.build() for weights in self.weights]

    @property
    def tunes_member(self) -> bool:
        """Whether the spec's tuned network is to learn. That of a saved readout stays as it is."""
        return self.spec.tuned is not None and self.saved_state is None

    def with_member(self, options: ModuleOptions) -> "Blueprint":
        """The same with the tuned network that the options ask for. Only a new probe can have one beside it."""
        if not options.finetune:
            return self
        if self.spec.readout.has_probe and self.saved_state is None:
            return replace(self, spec=replace(self.spec, tuned=tuned_spec(self.spec, options)))
        if options.has_own_tuning:
            raise InputError("The classifier has no stack that a tuned copy could join. Leave out the keys of tuning.")
        return self

    def with_views(self, added: Sequence[Weights], warnings: Sequence[str] = ()) -> "Blueprint":
        """The same with more views, which come right behind the first."""
        weights = [self.weights[0], *added, *self.weights[1:]]
        spec = replace(self.spec, all_views=[each.view for each in weights])
        return replace(self, spec=spec, weights=weights, warnings=[*self.warnings, *warnings])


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
    first = first_view(backbone, seed, cache)
    optional, required = view_entries(backbone)
    further = [further_view(entry, backbone.pretrained, seed, cache) for entry in required]
    takes_views = readout_for(head).has_probe
    if further and not takes_views:
        raise InputError("The classifier has one view. Leave out backbone.views, or choose another model.")
    views = [weights.view for weights in (first, *further)]
    spec = model_spec(study, views, head, group_aware, _resize(study, first.view), backbone.int8)
    blueprint = Blueprint(spec, [first, *further])

    old_spec, warning = spec_of_format_1(spec, study)
    begun_earlier = Blueprint(old_spec, [first], warnings=[warning])
    if not further and old_spec != spec and is_begun(begun_earlier):
        return begun_earlier

    if not (optional and takes_views and takes_optional_views(backbone)):
        return blueprint
    wanted = [further_view(entry, True, seed, cache) for entry in optional]
    earlier = [further_view(entry, True, seed, cache) for entry in EARLIER_DEFAULT_VIEWS]
    for added in [*_subsets(wanted), earlier]:
        if is_begun(blueprint.with_views(added)):
            return blueprint.with_views(added, _begun_without(wanted, added))
    named = [weights.origin for weights in further]
    return _with_those_at_hand(blueprint, [weights for weights in wanted if weights.origin not in named])


def _subsets(views: list[Weights]) -> list[Sequence[Weights]]:
    sizes = range(len(views), -1, -1)
    return [subset for size in sizes for subset in combinations(views, size)]


def _begun_without(wanted: list[Weights], begun_with: Sequence[Weights]) -> list[str]:
    kept = [weights.origin for weights in begun_with]
    lacking = [weights.origin for weights in wanted if weights.origin not in kept]
    return [f"This run was begun without the view {origin}, and so ends without it." for origin in lacking]


def _with_those_at_hand(blueprint: Blueprint, optional: list[Weights]) -> Blueprint:
    """Add the optional views whose weights can be had, and a warning for each other one."""
    found = []
    warnings = []
    for weights in optional:
        try:
            if weights.files:
                ensure_present(weights.files)
            elif weights.published:
                weights.build()  # only timm knows where these lie
        except InputError as error:
            warnings.append(
                f"The model does without the view {weights.origin}, and is less accurate. "
                f"To choose that, list the others in backbone.views. {error}"
            )
        else:
            found.append(weights)
    return blueprint.with_views(found, warnings)


def saved_blueprint(
    study: Study,
    trained: StrPath,
    backbone: BackboneSettings,
    head: str | type[Head],
    group_aware: bool,
    options: ModuleOptions,
) -> Blueprint:
    """The network for a training that starts from the saved model `trained`.

    That model brings its backbones. It also brings its size and head, unless others were chosen. Its readout is of use
    only to a training by epochs, which then changes it and the first view in place. A frozen fit makes a new one, and
    so does a recipe under `tuning.`. Those take any tuned network of the model in place of the view that it copied.
    """
    _check_head_name(head)
    folder = model_folder(Path(trained))
    loads_own_head = is_own_head(head) and _has_own_head(folder)
    network, config = load_model(folder, head if loads_own_head else None)
    saved = network.spec
    _check_no_other_backbone(backbone, saved, folder)
    if head == DEFAULT_HEAD and _can_inherit_head(saved, study):
        head = saved.head

    has_probe = readout_for(head).has_probe
    digest = file_digest(weights_file(folder))
    views = zip(network.encoder.with_views(), origins_in(config["provenance"], len(saved.views)), strict=True)
    weights = [saved_view(encoder, origin, digest) for encoder, origin in views][: None if has_probe else 1]

    is_frozen_fit = has_probe and not options.finetune
    resize = _resize(study, weights[0].view) if study.size or study.square else saved.resize
    int8 = backbone.int8 or (saved.int8 and is_frozen_fit)
    spec = model_spec(study, [each.view for each in weights], head, group_aware, resize, int8)
    blueprint = Blueprint(spec, weights, seen=training_images(folder))

    differences = [name for name in ("head", "scale", "groups") if getattr(spec, name) != getattr(saved, name)]
    if has_probe and options.finetune and options.has_own_tuning:
        differences.append("tuning")
    if differences:
        log.warning(f"Only the backbone of {folder} is kept, since this run differs in its {listing(differences)}.")
    if is_frozen_fit and not config["provenance"]["config"]["model"]["finetune"]:
        log.warning(
            f"A frozen fit keeps only the backbone of {trained}, and that was never fine-tuned. "
            "To go on from its head too, pass model.finetune=true."
        )
    if differences or is_frozen_fit:
        return _with_tuned_view(blueprint, network.encoder.tuned)
    readout, warnings = continued_readout(spec.readout, saved.readout)
    state = {name: values for name, values in network.state_dict().items() if name.startswith(_BEHIND_VIEWS)}
    spec = replace(spec, readout=readout, tuned=saved.tuned)
    return replace(blueprint, spec=spec, saved_state=state, warnings=warnings)


def _with_tuned_view(blueprint: Blueprint, tuned: TunedNetwork | None) -> Blueprint:
    """The view that a saved model's tuned network had copied gets the tuned weights."""
    if tuned is None or tuned.spec.view >= len(blueprint.weights):
        return blueprint
    weights = list(blueprint.weights)
    frozen = weights[tuned.spec.view]
    weights[tuned.spec.view] = replace(
        frozen, origin=f"{frozen.origin}, fine-tuned", build=lambda: tuned.put_into(frozen.build())
    )
    return replace(blueprint, weights=weights)


def _can_inherit_head(saved: ModelSpec, study: Study) -> bool:
    """A threshold head is not passed on if groups forced it on the saved model, or if this study has no votes."""
    if saved.head != THRESHOLD:
        return True
    return not saved.groups and not study.ratings.summary


def is_own_head(head: str | type[Head]) -> bool:
    """Whether a head is a user's: a class, or its dotted name."""
    return not isinstance(head, str) or "." in head


def _has_own_head(folder: Path) -> bool:
    config = read_json(folder / "config.json")
    return isinstance(config, dict) and "." in str(config.get("head"))


def _check_head_name(head: str | type[Head]) -> None:
    if not is_own_head(head) and head not in READOUTS:
        raise InputError(f"Unknown head '{head}'. Choose from {listing(READOUTS)}, or name your own as MODULE.CLASS.")


def _check_no_other_backbone(backbone: BackboneSettings, saved: ModelSpec, folder: Path) -> None:
    architecture = saved.backbone.architecture
    names_another = False
    if backbone.name != DEFAULT_BACKBONE:
        names_another = resolve(backbone.name).architecture != resolve(architecture).architecture

    asked_shape = (backbone.size, backbone.blocks, backbone.full_blocks)
    saved_shape = (saved.all_views[0].side, saved.backbone.blocks, saved.backbone.full_blocks)
    reshapes = any(asked_shape) and asked_shape != saved_shape
    _, added_views = view_entries(backbone)
    if names_another or reshapes or backbone.weights or added_views:
        raise InputError(
            f"The model in {folder} brings its own backbone, {architecture}. Leave out the backbone's settings."
        )


def model_spec(
    study: Study, views: list[ViewSpec], head: str | type[Head], group_aware: bool, resize: Resize, int8: bool = False
) -> ModelSpec:
    """The spec of a model for this study. Groups get the threshold head, unless the head is the user's own."""
    readout = readout_for(head)
    groups = [str(group) for group in study.ratings.groups] if group_aware and readout.has_probe else []
    if head == THRESHOLD and study.ratings.summary:
        raise InputError("model=thresholds needs votes, which a summary table lacks. Leave it out.")

    spec = ModelSpec(views, readout, THRESHOLD if groups else str(head), study.scale, resize, groups, int8=int8)
    if not is_own_head(head):
        return spec
    head_class = own_head(head)
    check_head(head_class, study.scale.levels, len(groups))
    return replace(spec, head=name_of(head_class), own_head=head_class)


def _resize(study: Study, view: ViewSpec) -> Resize:
    """A backbone that takes one size only gets squares of that size, unless its view makes them itself."""
    fixed = None if view.side else view.backbone.fixed_size
    if fixed and study.size not in (None, fixed):
        name = view.backbone.architecture
        raise InputError(f"{name} takes only images of {fixed}x{fixed}. Pass data.size=null, or another backbone.")
    if fixed:
        return Resize(fixed, square=True)
    if study.square and not study.size:
        raise InputError("data.square=true needs data.size.")
    return Resize.of_new_model(study.default_size, study.square)

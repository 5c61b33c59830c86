"""The description from which a model is built."""

from dataclasses import dataclass, field

from dissensus.images.resize import Resize
from dissensus.models.backbones.factory import BackboneSpec
from dissensus.models.encoder.encoder import feature_blocks
from dissensus.models.encoder.tuned import TunedSpec
from dissensus.models.encoder.views import ViewSpec
from dissensus.models.readout.base import Readout
from dissensus.models.readout.heads import HEADS, Head
from dissensus.ratings.scale import Scale


@dataclass(frozen=True)
class ModelSpec:
    """All that is needed to build a model again, apart from its weights."""

    all_views: list[ViewSpec]  # only the first can run in bf16
    readout: type[Readout]
    head: str  # as `model.head` gives it, or the dotted name of `own_head`
    scale: Scale
    resize: Resize
    groups: list[str] = field(default_factory=list)
    own_head: type[Head] | None = None  # a user's class, which is never saved
    int8: bool = False  # the readout is fitted to the features that the backbones give in int8
    tuned: TunedSpec | None = None  # a fine-tuned copy of one view, which is a member of the stack

    @property
    def backbone(self) -> BackboneSpec:
        """That of the first view."""
        return self.all_views[0].backbone

    @property
    def views(self) -> list[ViewSpec]:
        """The further views, as `backbone.views` lists them."""
        return self.all_views[1:]

    @property
    def pooling(self) -> str:
        """How the `Encoder` pools its maps."""
        return "blocks" if self.readout.has_probe else "average"

    @property
    def blocks(self) -> list[list[int]]:
        """The widths of each view's blocks of features: two for each tap, and then one for any attention pool."""
        return [feature_blocks(view.backbone, self.pooling) for view in self.all_views]

    @property
    def features(self) -> int:
        """The length of the encoder's vector, without any tuned network's scores. For a probe, the area closes it."""
        pooled = sum(sum(widths) for widths in self.blocks)
        return pooled + 1 if self.readout.has_probe else pooled

    def build_head(self) -> Head:
        """The layer that gives the distribution of a vote."""
        head_class = self.own_head or HEADS[self.head]
        return head_class(self.scale.levels, len(self.groups))

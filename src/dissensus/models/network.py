"""The whole model. An encoder turns an image into features, and a readout turns those into all that is predicted."""

from collections.abc import Sequence

from torch import Tensor, nn

from dissensus.models.backbones.factory import build_backbone
from dissensus.models.encoder.encoder import Encoder, View
from dissensus.models.encoder.tuned import TunedNetwork
from dissensus.models.outputs import Outputs, in_order
from dissensus.models.readout.base import Readout
from dissensus.models.readout.classifier import Classifier
from dissensus.models.readout.heads import HEADS
from dissensus.models.readout.link import LinkedReadout
from dissensus.models.runtime import int8
from dissensus.models.runtime.seeding import seeded
from dissensus.models.spec import ModelSpec

READOUTS: dict[str, type[Readout]] = {**dict.fromkeys(HEADS, LinkedReadout), "classifier": Classifier}


def readout_for(head: object) -> type[Readout]:
    """The kind of readout that a value of `model.head` asks for. A user's head lies behind a link."""
    return READOUTS.get(str(head), LinkedReadout)


def build_readout(spec: ModelSpec, seed: int = 0) -> Readout:
    """The part of a model that comes behind the encoder, not yet fitted."""
    with seeded(seed):
        return spec.readout(spec)


def build_encoder(spec: ModelSpec, backbones: Sequence[nn.Module] | None = None, find_scales: bool = True) -> Encoder:
    """Build a model's encoder with all its views.

    Args:
        spec: The model's description.
        backbones: timm's models, one for each view. Without them the weights are random, and saved ones must be
            loaded afterwards.
        find_scales: For int8, measure the quantisation scales now. Otherwise saved ones must be loaded afterwards.
    """
    if backbones is None:
        find_scales = False
        backbones = [build_backbone(view.backbone) for view in spec.all_views]
    first = spec.all_views[0]
    tuned = None
    if spec.tuned is not None:
        tuned = TunedNetwork(backbones[spec.tuned.view], spec.all_views[spec.tuned.view], spec.tuned)
    views = [View(backbone, view) for backbone, view in zip(backbones[1:], spec.views, strict=True)]
    encoder = Encoder(backbones[0], first.backbone, spec.pooling, views, first.side, first.class_tokens, tuned)
    if spec.int8 and find_scales:
        int8.quantise(encoder)
    elif spec.int8:
        int8.add_scales(encoder)
    return encoder


class Network(nn.Module):
    """An encoder and a readout. This is what is saved and exported."""

    def __init__(self, spec: ModelSpec, encoder: Encoder, readout: Readout) -> None:
        super().__init__()
        self.spec = spec
        self.encoder = encoder
        self.readout = readout

    def forward(self, image: Tensor) -> Outputs:
        """The public outputs for images (N, 3, H, W) in [0, 1] that are resized already."""
        features = self.encoder(image)
        return in_order(self.readout(features))

    def blank_outputs(self) -> Outputs:
        """The names and shapes of the outputs, without a pass through the backbone."""
        tuned_scores = self.spec.tuned.scores if self.spec.tuned else 0
        features = self.encoder.mean.new_zeros(1, self.spec.features + tuned_scores)
        return in_order(self.readout(features))

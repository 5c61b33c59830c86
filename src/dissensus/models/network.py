"""The whole model. An encoder turns an image into features, and a readout turns those into all that is predicted."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor, nn

from dissensus.images.resize import Resize
from dissensus.models.backbones.factory import BackboneSpec, build_backbone
from dissensus.models.encoder.encoder import Encoder, View, feature_blocks
from dissensus.models.encoder.views import ViewSpec
from dissensus.models.outputs import Outputs, describe_distribution, in_order
from dissensus.models.readout.decision import Decision
from dissensus.models.readout.heads import HEADS, THRESHOLD, Head
from dissensus.models.readout.known_mos import KnownMos
from dissensus.models.readout.novelty import Familiarity
from dissensus.models.readout.probe import Probe
from dissensus.models.readout.rbf_features import BENDS, Bends
from dissensus.models.readout.spread import Disagreement, MosInterval
from dissensus.models.runtime import int8
from dissensus.ratings.scale import Scale

CLASSIFIER = "classifier"
SCORES = ("mos", "vos", "vos beyond MOS", "sd beyond MOS")  # what the probe estimates, each standardised
READOUT = 2  # the version of the readout that a new model gets
TERMS = len(SCORES) + 2  # quality enters as a cubic, so its square and its cube are added


@dataclass(frozen=True)
class ModelSpec:
    """All that is needed to build a model again, apart from its weights."""

    backbone: BackboneSpec
    head: str  # one of HEADS, CLASSIFIER, or the dotted name of `own_head`
    scale: Scale
    resize: Resize
    groups: list[str] = field(default_factory=list)
    own_head: type[Head] | None = None  # a user's class, which is never saved
    views: list[ViewSpec] = field(default_factory=list)  # beside the backbone's own
    readout: int = READOUT  # models of format 1 have readout 1, which is `DisagreementReadout`
    side: int | None = None  # these two are to the first backbone what those of a `ViewSpec` are to a further one
    class_tokens: int = 0
    int8: bool = False  # the readout is fitted to the features that the backbones give in int8

    @property
    def backbones(self) -> list[BackboneSpec]:
        """The first backbone, and then that of each further view."""
        further = [view.backbone for view in self.views]
        return [self.backbone, *further]

    @property
    def pooling(self) -> str:
        """How the `Encoder` pools its maps."""
        return "average" if self.head == CLASSIFIER else "blocks"

    @property
    def blocks(self) -> list[list[int]]:
        """The widths of each view's blocks of features. Each tap gives two: its moments, and its middle."""
        further = [feature_blocks(view.backbone, "blocks") for view in self.views]
        return [feature_blocks(self.backbone, self.pooling), *further]

    @property
    def parts(self) -> list[list[int]]:
        """The sets of blocks that the probe fits apart: of each view all taps, the last half and the last quarter.

        Early taps see defects and late ones content, so a study picks its own depth. The last class tokens of a
        transformer make one more part.
        """
        if self.readout == 1:
            every_block = range(len(self.blocks[0]))
            return [list(every_block)]

        parts = []
        end = 0
        class_tokens = [self.class_tokens] + [view.class_tokens for view in self.views]
        for blocks, has_class_token in zip(self.blocks, class_tokens, strict=True):
            end += len(blocks)
            taps = len(blocks) // 2
            half = taps - taps // 2
            quarter = max(taps // 4, 1)
            for kept_taps in dict.fromkeys([taps, half, quarter]):  # in a shallow backbone, some are equal
                start = end - 2 * kept_taps
                parts.append(list(range(start, end)))
            if has_class_token:
                last_quarter = parts[-1]
                parts.append(last_quarter[1::2])  # the second block of each tap
        return parts

    @property
    def features(self) -> int:
        """The length of the encoder's vector."""
        pooled = sum(sum(widths) for widths in self.blocks)
        if self.pooling == "blocks":
            return pooled + 1  # the image's area
        return pooled

    @property
    def deviating_groups(self) -> int:
        """How many groups may differ from the others in taste. A user's head tells groups apart by itself."""
        if self.readout > 1 and self.head == THRESHOLD:
            return len(self.groups)
        return 0


class Classifier(nn.Module):
    """The readout of VOSNet: one linear layer that tells HVOS images from the rest."""

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__()
        self.linear = nn.Linear(spec.backbone.width, 2)
        self.decision = Decision()

    def forward(self, features: Tensor) -> Outputs:
        """`p_hvos`, `hvos` and the `logit`, from features (N, features)."""
        logits = self.linear(features)
        log_odds = logits[:, 1] - logits[:, 0]  # its binary cross-entropy is that of the two classes
        return self.decision(log_odds)


class DisagreementReadout(nn.Module):
    """A readout that predicts the distribution of ratings, VOS and HVOS together.

    The probe turns the features into a few scores. A linear layer, the link, turns terms of those scores into VOS,
    the logit of HVOS, and the free numbers of the head. All are curved in quality, and linear in the other scores.

    This class by itself is the readout of format 1, whose `sd` and `rho` are those of the distribution.
    """

    centre: Tensor  # these two standardise and decorrelate the terms
    whiten: Tensor
    typical: Tensor  # these two are the offset and the scale of the link's direct outputs
    unit: Tensor
    link_inputs = TERMS
    direct = 3  # the link's outputs before the head's inputs: VOS, the HVOS logit, and the log of a slider's SD

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__()
        self.scale = spec.scale
        scores = len(SCORES) + 2 * spec.deviating_groups
        self.probe = Probe(spec.blocks, spec.parts, scores)
        head_class = spec.own_head or HEADS[spec.head]
        self.head = head_class(spec.scale.levels, len(spec.groups))
        self.decision = Decision()
        self.link = nn.Linear(self.link_inputs, self.direct + self.head.inputs)
        for parameter in self.link.parameters():
            nn.init.zeros_(parameter)
        self.register_buffer("centre", torch.zeros(TERMS))
        self.register_buffer("whiten", torch.eye(TERMS))
        self.register_buffer("typical", torch.zeros(self.direct))
        self.register_buffer("unit", torch.ones(self.direct))

    @staticmethod
    def terms(scores: Tensor) -> Tensor:  # (N, scores) -> (N, TERMS)
        """The score of quality, its square and its cube, and the other `SCORES`."""
        bounded = 2 * (scores[:, :1] / 2).tanh()  # so that the curve levels off beyond the study's range
        cubic = [scores[:, :1], bounded.square(), bounded.pow(3)]
        others = scores[:, 1 : len(SCORES)]
        return torch.cat([*cubic, others], dim=1)

    def whitened(self, scores: Tensor) -> Tensor:
        """The link's inputs: the terms, centred and decorrelated."""
        return (self.terms(scores) - self.centre) @ self.whiten

    def _distribution(self, free: Tensor, scores: Tensor) -> Outputs:
        return self.head(free)

    def from_scores(self, scores: Tensor) -> Outputs:
        """All outputs, from the probe's scores."""
        linked = self.link(self.whitened(scores))  # (N, direct + the head's inputs)
        direct = self.typical + self.unit * linked[:, : self.direct]
        vos, logit, *log_sd = direct.unbind(dim=1)
        of_head = self._distribution(linked[:, self.direct :], scores)

        outputs = describe_distribution(of_head["probs"], self.scale)
        outputs |= of_head  # a GSD head knows its psi and rho exactly
        outputs |= self.decision(logit)
        if log_sd and self.scale.slider:  # five categories cannot hold every SD that a slider can
            outputs["sd"] = log_sd[0].exp()
        if "group_probs" in outputs:
            of_groups = describe_distribution(outputs["group_probs"], self.scale)
            outputs["group_mos"] = of_groups["mos"]
            outputs["group_vote_sd"] = of_groups["sd"]
        outputs["vos"] = vos.clamp(0, 1)
        outputs["unclamped_vos"] = vos
        return outputs

    def forward(self, features: Tensor) -> Outputs:
        """All outputs, from the encoder's features (N, features)."""
        return self.from_scores(self.probe(features))


class CalibratedReadout(DisagreementReadout):
    """The readout of a new model, which keeps the viewers' disagreement apart from its own doubt.

    It adds smooth non-linear terms to the link, each image's own SD and rho, an interval for the MOS, the flag
    `unfamiliar`, and each group's deviation from the shared quality and spread.

    Behind `SCORES` the probe gives each group's deviation in MOS, then each one's in SD, and last the novelty.
    """

    link_inputs = TERMS + BENDS
    direct = 2  # `Disagreement` gives the SD

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__(spec)
        self.bends = Bends(TERMS)
        self.disagreement = Disagreement(self.link_inputs, spec.scale, len(spec.groups))
        self.interval = MosInterval(spec.scale, len(spec.groups))
        self.known_mos = KnownMos(spec.scale)
        self.familiarity = Familiarity()
        groups = spec.deviating_groups
        # For a group's quality and its spread: the weights of 1, the shared quality, and its own score.
        self.deviation = nn.Parameter(torch.zeros(groups, 2, 3)) if groups else None

    def whitened(self, scores: Tensor) -> Tensor:
        """The link's inputs: the whitened terms, and then their bends."""
        straight = super().whitened(scores)
        bent = self.bends(self.terms(scores))
        return torch.cat([straight, bent], dim=1)

    def _distribution(self, free: Tensor, scores: Tensor) -> Outputs:
        if self.deviation is None:
            return self.head(free)
        groups = len(self.deviation)
        group_scores = scores[:, len(SCORES) : -1]
        group_scores = group_scores.reshape(-1, 2, groups).mT  # (N, groups, 2)
        constant, quality_weight, group_weight = self.deviation.unbind(dim=2)
        quality = scores[:, :1, None]
        deviations = constant + quality_weight * quality + group_weight * group_scores
        return self.head(free, deviations)

    def from_scores(self, scores: Tensor) -> Outputs:
        """All outputs, from the probe's scores."""
        outputs = super().from_scores(scores)
        outputs["novelty"] = scores[:, -1]
        outputs |= self.familiarity(outputs["novelty"])
        disagreement = self.disagreement(self.whitened(scores), outputs)
        interval = self.interval(outputs)
        return outputs | disagreement | interval


def build_readout(spec: ModelSpec) -> Classifier | DisagreementReadout:
    """The untrained part of a model that comes behind the encoder."""
    if spec.head == CLASSIFIER:
        return Classifier(spec)
    if spec.readout == 1:
        return DisagreementReadout(spec)
    return CalibratedReadout(spec)


def build_encoder(spec: ModelSpec, backbones: Sequence[nn.Module] | None = None, find_steps: bool = True) -> Encoder:
    """Build a model's encoder with all its views.

    Args:
        spec: The model's description.
        backbones: timm's models: the first, and one for each view. Without them the weights are random, and saved
            ones must be loaded afterwards.
        find_steps: For int8, measure the steps now. Otherwise saved ones must be loaded afterwards.
    """
    if backbones is None:
        find_steps = False
        backbones = [build_backbone(backbone) for backbone in spec.backbones]
    first, *further = backbones
    views = [View(backbone, view) for backbone, view in zip(further, spec.views, strict=True)]
    encoder = Encoder(first, spec.backbone, spec.pooling, views, spec.side, spec.class_tokens)
    if spec.int8 and find_steps:
        int8.quantise(encoder)
    elif spec.int8:
        int8.add_steps(encoder)
    return encoder


class Network(nn.Module):
    """An encoder and a readout. This is what is saved and exported."""

    def __init__(self, spec: ModelSpec, backbone: nn.Module, readout: Classifier | DisagreementReadout) -> None:
        """`backbone` is an encoder, or where there are no further views, timm's model."""
        super().__init__()
        self.spec = spec
        self.encoder = backbone if isinstance(backbone, Encoder) else build_encoder(spec, [backbone])
        self.readout = readout

    def forward(self, image: Tensor) -> Outputs:
        """The public outputs for images (N, 3, H, W) in [0, 1] that are resized already."""
        features = self.encoder(image)
        return in_order(self.readout(features))

    def blank_outputs(self) -> Outputs:
        """The names and shapes of the outputs, without a pass through the backbone."""
        features = self.encoder.mean.new_zeros(1, self.spec.features)
        return in_order(self.readout(features))

"""The whole model: image -> features -> scores -> everything that is predicted."""

from dataclasses import dataclass, field

import torch
from torch import Tensor, nn

from dissensus.data.preprocessing import Resize
from dissensus.models.backbone import BackboneSpec
from dissensus.models.encoder import Encoder, feature_blocks
from dissensus.models.heads import HEADS, Head
from dissensus.models.outputs import Outputs, describe_distribution, in_order
from dissensus.models.probe import Probe
from dissensus.ratings.value import Scale

CLASSIFIER = "classifier"
SCORES = ("mos", "vos", "vos beyond MOS", "sd beyond MOS")  # what the probe estimates, each standardised


@dataclass(frozen=True)
class ModelSpec:
    backbone: BackboneSpec
    head: str  # one of HEADS, CLASSIFIER, or the dotted name of `own_head`
    scale: Scale
    resize: Resize
    groups: list[str] = field(default_factory=list)
    own_head: type[Head] | None = None  # a user's class, which is never saved

    @property
    def pooling(self) -> str:
        return "average" if self.head == CLASSIFIER else "blocks"

    @property
    def features(self) -> int:
        """The length of the encoder's vector."""
        return sum(feature_blocks(self.backbone, self.pooling)) + (self.pooling == "blocks")


class Decision(nn.Module):
    """Platt's calibration of the HVOS logit, and the probability above which an image is called HVOS."""

    slope: Tensor
    offset: Tensor
    threshold: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name, value in (("slope", 1.0), ("offset", 0.0), ("threshold", 0.5)):
            self.register_buffer(name, torch.tensor(value))

    def forward(self, logit: Tensor) -> Outputs:
        p = (self.slope * logit + self.offset).sigmoid()
        return {"p_hvos": p, "hvos": (p > self.threshold).float(), "logit": logit}


class Classifier(nn.Module):
    """VOSNet's one linear layer."""

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__()
        self.linear, self.decision = nn.Linear(spec.backbone.width, 2), Decision()

    def forward(self, features: Tensor) -> Outputs:
        logits = self.linear(features)
        return self.decision(logits[:, 1] - logits[:, 0])  # its binary cross-entropy is that of the two classes


class Joint(nn.Module):
    """The distribution, VOS and HVOS together. All three are curved in quality and linear in the other scores."""

    centre: Tensor
    whiten: Tensor
    typical: Tensor
    unit: Tensor

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__()
        self.scale, terms = spec.scale, len(SCORES) + 2
        self.probe = Probe(feature_blocks(spec.backbone, spec.pooling), len(SCORES))
        head = spec.own_head or HEADS[spec.head]
        self.head = head(spec.scale.levels, len(spec.groups))
        self.decision = Decision()
        self.link = nn.Linear(terms, 3 + self.head.inputs)  # VOS, HVOS logit, a slider's SD, then the head's inputs
        for parameter in self.link.parameters():
            nn.init.zeros_(parameter)
        self.register_buffer("centre", torch.zeros(terms))
        self.register_buffer("whiten", torch.eye(terms))
        self.register_buffer("typical", torch.zeros(3))  # of the link's first three outputs
        self.register_buffer("unit", torch.ones(3))

    @staticmethod
    def terms(scores: Tensor) -> Tensor:
        bounded = 2 * (scores[:, :1] / 2).tanh()  # so that the curve levels off beyond the study's range
        return torch.cat([scores[:, :1], bounded.square(), bounded.pow(3), scores[:, 1:]], dim=1)

    def from_scores(self, scores: Tensor) -> Outputs:
        free, scale = self.link((self.terms(scores) - self.centre) @ self.whiten), self.scale
        vos, logit, log_sd = (self.typical + self.unit * free[:, :3]).unbind(dim=1)
        exact = self.head(free[:, 3:])
        outputs = describe_distribution(exact["probs"], scale) | exact | self.decision(logit)
        if scale.slider:  # five categories cannot hold every SD that a slider can
            outputs["sd"] = log_sd.exp()
        if "group_probs" in outputs:
            outputs["group_mos"] = describe_distribution(outputs["group_probs"], scale)["mos"]
        return outputs | {"vos": vos.clamp(0, 1), "unclamped_vos": vos}

    def forward(self, features: Tensor) -> Outputs:
        return self.from_scores(self.probe(features))


def build_readout(spec: ModelSpec) -> Classifier | Joint:
    return Classifier(spec) if spec.head == CLASSIFIER else Joint(spec)


class Network(nn.Module):
    def __init__(self, spec: ModelSpec, backbone: nn.Module, readout: Classifier | Joint) -> None:
        """`backbone` is timm's model, or an encoder that already wraps it."""
        super().__init__()
        self.spec = spec
        self.encoder = backbone if isinstance(backbone, Encoder) else Encoder(backbone, spec.backbone, spec.pooling)
        self.readout = readout

    def forward(self, image: Tensor) -> Outputs:  # (N, 3, H, W) in [0, 1], already resized
        return in_order(self.readout(self.encoder(image)))

    def blank_outputs(self) -> Outputs:
        """The names and shapes of the outputs, without a pass through the backbone."""
        return in_order(self.readout(self.encoder.mean.new_zeros(1, self.spec.features)))

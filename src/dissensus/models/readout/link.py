"""The readout that predicts the distribution of ratings: probe -> scores -> link -> head -> outputs."""

import torch
from torch import Tensor, nn

from dissensus.models.outputs import Outputs, describe_distribution
from dissensus.models.readout.base import Readout
from dissensus.models.readout.blend import Blend
from dissensus.models.readout.decision import Decision
from dissensus.models.readout.heads import THRESHOLD
from dissensus.models.readout.interval import MosInterval
from dissensus.models.readout.known_mos import KnownMos
from dissensus.models.readout.novelty import NoveltyLimit
from dissensus.models.readout.probe import Probe, probe_parts
from dissensus.models.readout.rbf_features import CENTRES, RbfFeatures
from dissensus.models.readout.spread import Disagreement, own_spread
from dissensus.models.spec import ModelSpec

SCORES = ("mos", "vos", "vos beyond MOS", "sd beyond MOS")  # what the probe estimates, each standardised
TERMS = len(SCORES) + 2  # quality enters as a cubic, so its square and its cube are added
_DIRECT = 2  # the link's outputs before the head's inputs: VOS, and the logit of HVOS


def link_terms(scores: Tensor) -> Tensor:  # (N, scores) -> (N, TERMS)
    """The score of quality, its square and its cube, and the other `SCORES`."""
    bounded = 2 * (scores[:, :1] / 2).tanh()  # so that the curve levels off beyond the study's range
    cubic = [scores[:, :1], bounded.square(), bounded.pow(3)]
    others = scores[:, 1 : len(SCORES)]
    return torch.cat([*cubic, others], dim=1)


class LinkedReadout(Readout):
    """Predicts the distribution, VOS and HVOS, and keeps the viewers' disagreement apart from its own uncertainty.

    The probe turns the features into `SCORES`, then each group's deviation in MOS, each one's in SD, and the novelty.
    One linear layer, the link, turns terms of the scores into VOS, the logit of HVOS, and the inputs of the head.

    The names of the attributes are the keys of saved weights, and so cannot change.
    """

    has_probe = True
    takes_known_mos = True
    centre: Tensor  # these two standardise and decorrelate the terms
    whiten: Tensor
    typical: Tensor  # these two are the offset and the scale of the link's direct outputs
    unit: Tensor

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__()
        self.scale = spec.scale
        groups = len(spec.groups)
        deviating = groups if spec.head == THRESHOLD else 0  # a user's head tells groups apart by itself
        parts = probe_parts(spec.blocks, [view.class_tokens > 0 for view in spec.all_views])
        self.probe = Probe(spec.blocks, parts, len(SCORES) + 2 * deviating)
        self.blend = Blend(spec.tuned.scores) if spec.tuned else None
        self.head = spec.build_head()
        self.decision = Decision()
        self.link = nn.Linear(TERMS + CENTRES, _DIRECT + self.head.inputs)
        for parameter in self.link.parameters():
            nn.init.zeros_(parameter)
        self.register_buffer("centre", torch.zeros(TERMS))
        self.register_buffer("whiten", torch.eye(TERMS))
        self.register_buffer("typical", torch.zeros(_DIRECT))
        self.register_buffer("unit", torch.ones(_DIRECT))
        self.bends = RbfFeatures(TERMS)
        self.disagreement = Disagreement(TERMS + CENTRES, spec.scale, groups)
        self.interval = MosInterval(spec.scale, groups)
        self.known_mos = KnownMos(spec.scale)
        self.familiarity = NoveltyLimit()
        # For a group's quality and its spread: the weights of 1, the shared quality, and its own score.
        self.deviation = nn.Parameter(torch.zeros(deviating, 2, 3)) if deviating else None

    def forward(self, features: Tensor) -> Outputs:
        """All outputs, from the encoder's features (N, features)."""
        if self.blend is None:
            return self.from_scores(self.probe(features))
        frozen, tuned = features.tensor_split([-len(SCORES)], dim=1)
        return self.from_scores(self.blend(self.probe(frozen), tuned))

    def link_inputs(self, scores: Tensor) -> Tensor:
        """The terms, centred and decorrelated, and then their RBF features."""
        terms = link_terms(scores)
        whitened = (terms - self.centre) @ self.whiten
        return torch.cat([whitened, self.bends(terms)], dim=1)

    def from_scores(self, scores: Tensor) -> Outputs:
        """All outputs, from the probe's scores."""
        inputs = self.link_inputs(scores)
        linked = self.link(inputs)  # (N, direct + the head's inputs)
        vos, logit = (self.typical + self.unit * linked[:, :_DIRECT]).unbind(dim=1)
        of_head = self._distribution(linked[:, _DIRECT:], scores)

        outputs = describe_distribution(of_head["probs"], self.scale)
        outputs |= of_head  # a GSD head knows its psi exactly
        outputs |= {"vos": vos.clamp(0, 1), "unclamped_vos": vos, "logit": logit, "novelty": scores[:, -1]}
        if "group_probs" in outputs:
            of_groups = describe_distribution(outputs["group_probs"], self.scale)
            outputs |= {"group_mos": of_groups["mos"], "group_vote_sd": of_groups["sd"]}
        outputs |= self.disagreement(inputs, outputs)
        return self.calibrated(outputs)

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

    def calibrated(self, outputs: Outputs) -> Outputs:
        """The outputs with the probability of HVOS, the flag `unfamiliar`, and the intervals."""
        return super().calibrated(outputs) | self.familiarity(outputs["novelty"]) | self.interval(outputs)

    def for_group(self, outputs: Outputs, group: int) -> Outputs:
        """The outputs with one group's distribution, SD and interval."""
        of_group = describe_distribution(outputs["group_probs"][:, group], self.scale)
        of_group |= own_spread(of_group["mos"], outputs["group_sd"][:, group], self.scale)
        of_group |= {end: outputs[f"group_{end}"][:, group] for end in ("mos_low", "mos_high")}
        return outputs | of_group

    def given_mos(self, outputs: Outputs, mos: Tensor) -> Outputs:
        """The outputs for the same images, once their MOS is known."""
        return self.known_mos(outputs, mos)

    def with_excess(self, targets: dict[str, Tensor]) -> dict[str, Tensor]:
        """Add the target `vos_excess`, unless it is there. It depends on the curve of the training images."""
        return {"vos_excess": targets["vos"] - self.known_mos.expected_vos(targets["mos"])} | targets

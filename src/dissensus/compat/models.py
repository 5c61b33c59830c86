"""Saved models of earlier formats."""

from typing import Any

import torch
from torch import Tensor, nn

from dissensus.models.outputs import Outputs, describe_distribution
from dissensus.models.readout.base import Readout
from dissensus.models.readout.classifier import Classifier
from dissensus.models.readout.decision import Decision
from dissensus.models.readout.link import SCORES, TERMS, LinkedReadout, link_terms
from dissensus.models.readout.probe import Probe
from dissensus.models.spec import ModelSpec

LACKS_OF_FORMAT_1 = (
    "Its model has no interval for the MOS and no vos_excess, and its sd includes the model's own uncertainty."
)
_DIRECT = 3  # the link's outputs before the head's inputs: VOS, the HVOS logit, and the log of a slider's SD


class Format1Readout(Readout):
    """One regression and a linear link. Its `sd` and `rho` are those of the distribution."""

    version = 1
    has_probe = True
    deviation = None  # groups differ only in their thresholds
    centre: Tensor
    whiten: Tensor
    typical: Tensor
    unit: Tensor

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__()
        self.scale = spec.scale
        every_block = list(range(len(spec.blocks[0])))
        self.probe = Probe(spec.blocks, [every_block], len(SCORES))
        self.head = spec.build_head()
        self.decision = Decision()
        self.link = nn.Linear(TERMS, _DIRECT + self.head.inputs)
        for parameter in self.link.parameters():
            nn.init.zeros_(parameter)
        self.register_buffer("centre", torch.zeros(TERMS))
        self.register_buffer("whiten", torch.eye(TERMS))
        self.register_buffer("typical", torch.zeros(_DIRECT))
        self.register_buffer("unit", torch.ones(_DIRECT))

    def forward(self, features: Tensor) -> Outputs:
        """All outputs, from the encoder's features (N, features)."""
        return self.from_scores(self.probe(features))

    def from_scores(self, scores: Tensor) -> Outputs:
        """All outputs, from the probe's scores."""
        linked = self.link((link_terms(scores) - self.centre) @ self.whiten)
        vos, logit, log_sd = (self.typical + self.unit * linked[:, :_DIRECT]).unbind(dim=1)
        of_head = self.head(linked[:, _DIRECT:])

        outputs = describe_distribution(of_head["probs"], self.scale) | of_head | self.decision(logit)
        if self.scale.slider:  # five categories cannot hold every SD that a slider can
            outputs["sd"] = log_sd.exp()
        if "group_probs" in outputs:
            outputs["group_mos"] = describe_distribution(outputs["group_probs"], self.scale)["mos"]
        return outputs | {"vos": vos.clamp(0, 1), "unclamped_vos": vos}

    def for_group(self, outputs: Outputs, group: int) -> Outputs:
        """The outputs with one group's distribution."""
        return outputs | describe_distribution(outputs["group_probs"][:, group], self.scale)


class Format1Classifier(Classifier):
    """It differs only in the version that its export states."""

    version = 1


_OF_FORMAT_1: dict[type[Readout], type[Readout]] = {LinkedReadout: Format1Readout, Classifier: Format1Classifier}


def readout_of_version(todays: type[Readout], version: int) -> type[Readout]:
    """The class that stood for today's in a model with this `readout`."""
    return _OF_FORMAT_1[todays] if version == 1 else todays


def continued_readout(todays: type[Readout], saved: type[Readout]) -> tuple[type[Readout], list[str]]:
    """The class with which training goes on from a saved readout, and what the user should know of that."""
    if saved is Format1Readout:
        return saved, [f"Training goes on from a model of format 1. {LACKS_OF_FORMAT_1}"]
    return todays, []


def with_later_keys(config: dict[str, Any]) -> dict[str, Any]:
    """A model's config, with what earlier formats had no keys for."""
    return {"views": [], "readout": 1, "side": None, "class_tokens": 0, "int8": False, "tuned": None} | config


def origins_in(facts: dict[str, Any], further_views: int) -> list[str]:
    """Where each backbone's first weights came from. Earlier models and checkpoints say so only in one sentence."""
    if "backbones" in facts:
        return list(facts["backbones"])
    first, *further = facts["weights"].removesuffix(", in int8").rsplit(" + ", further_views)
    return [first, *(view.rpartition(" at ")[0] for view in further)]

"""From features and targets to a fitted readout. `LinkFitter.fit` takes the steps of docs/model.md in its order."""

import copy
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from dissensus.arrays import BoolArray, IntArray
from dissensus.data.datasets import Tensors, as_tensors
from dissensus.data.study import Targets
from dissensus.fitting.calibration import (
    calibrate,
    calibrate_interval,
    fit_behind_head,
    fit_disagreement,
    fit_vos_curve,
)
from dissensus.fitting.link import Curve, fit_link, link_trust, shrink_link, start_link
from dissensus.fitting.losses import (
    Loss,
    LossWeights,
    distribution_loss_of_summary,
    distribution_loss_of_votes,
    hvos_loss,
    normal_loss,
    squared_error,
)
from dissensus.fitting.probe import fit_probe, probe_targets
from dissensus.fitting.ridge import LoadRows
from dissensus.models.network import build_readout
from dissensus.models.outputs import Outputs
from dissensus.models.readout.base import Readout
from dissensus.models.readout.classifier import Classifier
from dissensus.models.readout.link import LinkedReadout, link_terms
from dissensus.models.runtime.seeding import CPU
from dissensus.models.spec import ModelSpec

_MIN_FRESH_IMAGES = 19  # with fewer, even the largest error covers less than 95%


@dataclass(frozen=True)
class Fit:
    """A readout's weights, as fitted to frozen features."""

    state: dict[str, Tensor]
    scores: Tensor  # the probe's left-out ones, shaped (training images, scores)
    curve: Curve  # of the link and the head
    converged: bool


@dataclass(frozen=True)
class Validated:
    """What calibration needs of each validation image."""

    rows: IntArray  # in the study
    logit: Tensor
    hvos: Tensor
    novelty: Tensor
    errors: Tensor  # as `scaled_errors` gives them


@dataclass(frozen=True)
class Fitter:
    """The loss and the calibration of one kind of readout. This class serves the classifier, which learns by epochs.

    No method changes a readout that it is given, and all results lie on the CPU.
    """

    spec: ModelSpec
    weights: LossWeights
    calibrates: bool = True  # the probability of HVOS
    seed: int = 0  # of a user's head

    def losses(self, outputs: Outputs, targets: Tensors) -> Tensor:
        """The default loss of each image."""
        return hvos_loss(outputs, targets)

    def continued(self, readout: Any, targets: Targets) -> Readout:
        """A fitted readout, as it goes on to learn from these targets."""
        return copy.deepcopy(readout).cpu()

    def recalibrated(self, readout: Any, validated: Validated, content: IntArray, fresh: BoolArray) -> Readout:
        """The readout, calibrated on validation images. Those that no earlier training has seen are `fresh`."""
        readout = copy.deepcopy(readout).cpu()
        if self.calibrates:
            calibrate(readout.decision, validated.logit, validated.hvos)
        return readout


class LinkFitter(Fitter):
    """For the readout that predicts the distribution of ratings."""

    @torch.no_grad()
    def fit(
        self, load: LoadRows, targets: Targets, content: IntArray, loss: Loss | None = None, device: torch.device = CPU
    ) -> Fit:
        """Fit a new readout to frozen features.

        Args:
            load: Gives the features of some of the images, by their position in `targets`.
            targets: Those of the training images.
            content: Each image's content, which is left out as a whole.
            loss: A loss in place of the default.
            device: Where that loss takes its arguments.
        """
        readout: Any = build_readout(self.spec, self.seed).eval()

        # From an image to scores. All later steps learn from the left-out ones, which are as noisy as a new image's.
        wanted = probe_targets(targets, with_groups=readout.deviation is not None)
        scores = fit_probe(readout.probe, load, wanted, content)
        return self.fit_behind_scores(readout, scores, targets, content, loss, device)

    @torch.no_grad()
    def fit_behind_scores(
        self, readout: Any, scores: Tensor, targets: Targets, content: IntArray, loss: Loss | None, device: torch.device
    ) -> Fit:
        """Fit all of a new readout that lies behind the stack, in place, to the stack's left-out `scores`."""
        # From scores to outputs: the link's inputs, the viewers' disagreement, and the link with the head.
        start_link(readout, scores, targets)
        readout.bends.fit(link_terms(scores))
        tensors = as_tensors(targets)
        fit_vos_curve(readout.known_mos, tensors)
        fit_disagreement(readout, scores, tensors, content)
        curve, converged = self._fit_link(readout, scores, readout.with_excess(tensors), content, loss, device)
        if self.calibrates:
            calibrate(readout.decision, readout.from_scores(scores)["logit"], tensors["hvos"])

        # The interval of the MOS, the limit for unfamiliar images, each group's SD, and the outputs for a known MOS.
        fit_behind_head(readout, scores, tensors, content)
        return Fit(readout.state_dict(), scores, curve, converged)

    def _fit_link(
        self, readout: Any, scores: Tensor, targets: Tensors, content: IntArray, loss: Loss | None, device: torch.device
    ) -> tuple[Curve, bool]:
        """Fit the link and the head where the loss is, and shrink each output by the doubt that it can be learnt."""
        loss = loss or self.losses
        moved_scores = scores.to(device)
        moved_targets = {name: values.to(device) for name, values in targets.items()}
        trusted = link_trust(readout.to(device), moved_scores, moved_targets, loss, content)
        outcome = fit_link(readout, moved_scores, moved_targets, loss, self.weights)
        shrink_link(readout.cpu(), trusted)
        return outcome

    def losses(self, outputs: Outputs, targets: Tensors) -> Tensor:
        """The misfit of the distribution, plus terms for VOS, HVOS and the image's own spread."""
        scale = self.spec.scale
        weights = self.weights
        if "counts" in targets:
            distribution = distribution_loss_of_votes(outputs, targets, self.spec.head, weights.votes)
        else:
            distribution = distribution_loss_of_summary(outputs, targets, scale)
        vos = weights.vos * normal_loss(outputs["unclamped_vos"], targets["vos"], weights.vos_sd)
        hvos = weights.hvos * hvos_loss(outputs, targets)
        sd = squared_error(outputs["unclamped_sd"], targets["sd"]) / scale.step**2
        rho = squared_error(outputs["unclamped_rho"], targets["rho"])
        excess = weights.vos * normal_loss(outputs["vos_excess"], targets["vos_excess"], weights.vos_sd)
        return distribution + vos + hvos + sd + rho + excess

    def continued(self, readout: Any, targets: Targets) -> Readout:
        """The excess is measured from the curve of the new targets."""
        readout = super().continued(readout, targets)
        fit_vos_curve(readout.known_mos, as_tensors(targets))
        return readout

    def recalibrated(self, readout: Any, validated: Validated, content: IntArray, fresh: BoolArray) -> Readout:
        """The errors on images that an earlier training has seen are too small to set an interval by."""
        readout = super().recalibrated(readout, validated, content, fresh)
        readout.familiarity.widen(validated.novelty)
        if fresh.all() or fresh.sum() >= _MIN_FRESH_IMAGES:
            calibrate_interval(readout.interval, validated.errors[torch.from_numpy(fresh)], content[fresh])
        return readout


FITTERS: dict[type[Readout], type[Fitter]] = {LinkedReadout: LinkFitter, Classifier: Fitter}

"""Fit a readout of format 1, for a run that began with one, and to fine-tune such a model."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import IntArray
from dissensus.compat.models import Format1Classifier, Format1Readout
from dissensus.data.datasets import Tensors, as_tensors
from dissensus.data.study import Targets
from dissensus.fitting.calibration import calibrate
from dissensus.fitting.link import fit_link, start_link
from dissensus.fitting.losses import Loss, distribution_loss_of_votes, hvos_loss, normal_loss, squared_error
from dissensus.fitting.probe import fit_probe, probe_targets
from dissensus.fitting.readout import Fit, Fitter, LinkFitter
from dissensus.fitting.ridge import LoadRows
from dissensus.models.network import build_readout
from dissensus.models.outputs import Outputs
from dissensus.models.readout.base import Readout
from dissensus.models.readout.distributions import moments
from dissensus.models.runtime.seeding import CPU

_SD_WEIGHT = 2  # a normal likelihood weighs an error in the SD twice as much as one in the mean


class Format1Fitter(LinkFitter):
    """The probe and the link, and nothing behind them."""

    continued = Fitter.continued
    recalibrated = Fitter.recalibrated

    @torch.no_grad()
    def fit(
        self, load: LoadRows, targets: Targets, content: IntArray, loss: Loss | None = None, device: torch.device = CPU
    ) -> Fit:
        """Fit a new readout. The arguments are those of `LinkFitter.fit`."""
        readout: Any = build_readout(self.spec, self.seed).eval()
        scores = fit_probe(readout.probe, load, probe_targets(targets), content)
        start_link(readout, scores, targets)
        readout.typical[-1] = float(np.log(np.nanmean(targets.sd) + 1e-6))

        tensors = as_tensors(targets)
        moved = {name: values.to(device) for name, values in tensors.items()}
        curve, converged = fit_link(readout.to(device), scores.to(device), moved, loss or self.losses, self.weights)
        readout.cpu()
        if self.calibrates:
            calibrate(readout.decision, readout.from_scores(scores)["logit"], tensors["hvos"])
        return Fit(readout.state_dict(), scores, curve, converged)

    def losses(self, outputs: Outputs, targets: Tensors) -> Tensor:
        """The misfit of the distribution, plus terms for VOS, HVOS and a slider's SD."""
        scale = self.spec.scale
        weights = self.weights
        if "counts" in targets:
            loss = distribution_loss_of_votes(outputs, targets, self.spec.head, weights.votes)
        else:
            _, variance = moments(outputs["probs"])
            sd = scale.step * (variance + 1e-6).sqrt()  # the root has no gradient at 0
            mos_error = squared_error(outputs["mos"], targets["mos"])
            loss = (mos_error + _SD_WEIGHT * squared_error(sd, targets["sd"])) / scale.step**2

        loss = loss + weights.vos * normal_loss(outputs["unclamped_vos"], targets["vos"], weights.vos_sd)
        loss = loss + weights.hvos * hvos_loss(outputs, targets)
        if scale.slider:
            loss = loss + _SD_WEIGHT * squared_error(outputs["sd"], targets["sd"]) / scale.step**2
        return loss


OLD_FITTERS: dict[type[Readout], type[Fitter]] = {Format1Readout: Format1Fitter, Format1Classifier: Fitter}

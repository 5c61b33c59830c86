"""The fits of `fitting/` on rows of a study. The first process does each, since that takes much memory."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import IntArray
from dissensus.data.study import Study
from dissensus.fitting.losses import Loss
from dissensus.fitting.readout import Fit, LinkFitter
from dissensus.fitting.ridge import LoadRows
from dissensus.fitting.tuned_member import weigh
from dissensus.models.network import build_readout
from dissensus.models.runtime.compute import in_fp32
from dissensus.models.runtime.tf32 import fp32_precision
from dissensus.training.runs.processes import Processes

Features = Callable[[IntArray], AbstractContextManager[LoadRows]]  # of some rows, to be loaded by position among them


@dataclass(frozen=True)
class ReadoutFits:
    """Every process calls each method, and gets a `Fit` whose scores are by row of the study."""

    fitter: LinkFitter
    study: Study
    processes: Processes
    loss: Loss | None  # a user's own
    device: torch.device  # where that takes its arguments

    def _arguments(self, rows: IntArray) -> tuple[Any, ...]:
        return self.study.targets.take(rows), self.study.content[rows], self.loss, self.device

    def readout_from(self, fit: Fit, part: str = "") -> Any:
        """A new readout, which takes over those of a fit's weights whose names begin with `part`."""
        readout = build_readout(self.fitter.spec, self.fitter.seed).eval()
        state = {name: values for name, values in fit.state.items() if name.startswith(part)}
        readout.load_state_dict(state, strict=False)
        return readout

    @torch.no_grad()
    def frozen(self, features: Features, rows: IntArray, unseen: IntArray) -> Fit:
        """Fit a readout to the frozen features of these rows, and let its probe score the `unseen` ones too."""

        def fit_and_score() -> Fit:
            fit = self.fitter.fit(load, *self._arguments(rows))
            scores = torch.full((len(self.study.images), fit.scores.shape[1]), torch.nan)
            scores[rows] = fit.scores
            probe = self.readout_from(fit).probe
            for position, row in enumerate(unseen, len(rows)):
                scores[row] = probe(load(np.array([position])))[0]
            return replace(fit, scores=scores)

        with features(np.append(rows, unseen)) as load, fp32_precision("ieee"):
            return self.processes.on_first(fit_and_score)

    def stacked(self, frozen: Fit, tuned: Tensor, rows: IntArray, unseen: IntArray, targets: Tensor) -> Fit:
        """Add a tuned network to the stack of a frozen fit, and fit all behind that again.

        Args:
            frozen: The frozen fit.
            tuned: The network's scores of the `unseen` rows.
            rows: Those that the network has learnt from.
            unseen: Those that it has not.
            targets: What the scores estimate, by row of the study.
        """
        both = np.append(unseen, rows)
        shared = slice(tuned.shape[1])

        def fit() -> Fit:
            scores = frozen.scores.clone()
            weighing = weigh(scores[both, shared], tuned, targets[both], self.study.content[both])
            scores[both, shared] = weighing.left_out
            readout = self.readout_from(frozen, "probe.")
            readout.blend.load_state_dict({"weight": weighing.weight, "offset": weighing.offset})
            return replace(self.fitter.fit_behind_scores(readout, scores[both], *self._arguments(both)), scores=scores)

        with torch.inference_mode(False), torch.no_grad(), in_fp32(self.device), fp32_precision("ieee"):
            return self.processes.on_first(fit)

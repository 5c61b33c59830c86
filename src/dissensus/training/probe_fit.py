"""Fit the probe to frozen features, in closed form."""

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import FloatArray, IntArray
from dissensus.data.study import Targets
from dissensus.models.probe import Probe
from dissensus.stats.vos.expected import mos_curve
from dissensus.training.landmarks import Landmarks
from dissensus.training.ridge import LoadRows, RidgeFit, exact_ridge, stacking_weights
from dissensus.training.streamed_ridge import streamed_ridge

MAX_EXACT = 6_000  # images; the exact fit takes memory for every pair
LANDMARKS = 3_000  # random images of a larger study. They also set the scaling
_CHUNK = 256


def probe_targets(targets: Targets, with_groups: bool = False) -> Tensor:
    """The columns of `SCORES`, standardised. `with_groups` adds each group's deviations in MOS, and then in SD."""
    beyond = [values - mos_curve(targets.mos, values)(targets.mos) for values in (targets.vos, targets.sd)]
    columns = [targets.mos, targets.vos, *beyond]
    if with_groups:
        arrays = targets.arrays()
        for name in ("group_mos", "group_sd"):
            pairs = zip(arrays[name].T, arrays["group_weights"].T, strict=True)
            columns += [_deviation(targets.mos, values, weights) for values, weights in pairs]
    table = np.column_stack(columns)
    standard = (table - np.nanmean(table, axis=0)) / np.maximum(np.nanstd(table, axis=0), 1e-6)
    return torch.tensor(np.nan_to_num(standard), dtype=torch.float32)


def _deviation(mos: FloatArray, of_group: FloatArray, ratings: FloatArray) -> FloatArray:
    """What the shared MOS does not explain. It counts for less where the group gave fewer ratings than usual."""
    known = ~np.isnan(of_group)
    if not known.any():
        return np.zeros(len(mos))
    residual = np.nan_to_num(of_group - mos_curve(mos[known], of_group[known])(mos))
    return residual * ratings / (ratings + np.median(ratings[known]))


@torch.no_grad()
def fit_probe(probe: Probe, load: LoadRows, targets: Tensor, content: IntArray) -> Tensor:
    """Return what the probe gives each image when the image's content is left out.

    `load` gives the features of some of the images, by their position in `targets`. Its result is overwritten.
    """
    fit_parts = _fit_exactly if len(targets) <= MAX_EXACT else _fit_in_chunks
    fits, novelty = fit_parts(probe, load, targets, content)
    shares = stacking_weights(fits, targets)

    probe.linear.weight.zero_()
    probe.linear.bias.zero_()
    scores = torch.zeros_like(targets)
    for fit, share, columns in zip(fits, shares, probe.columns(), strict=True):
        probe.linear.weight[:, columns] += share[:, None] * fit.weight
        probe.linear.bias.add_(share * fit.bias)
        scores += share * fit.held_out
    return torch.column_stack([scores, novelty])


def _fit_exactly(probe: Probe, load: LoadRows, targets: Tensor, content: IntArray) -> tuple[list[RidgeFit], Tensor]:
    x = _scaled(probe, load, np.arange(len(targets)))
    novelty = torch.cat([probe.novelty(chunk) for chunk in x.split(_CHUNK)])
    return [exact_ridge(x[:, columns], targets, content) for columns in probe.columns()], novelty


def _scaled(probe: Probe, load: LoadRows, rows: IntArray) -> Tensor:
    """Fit the probe's scaling to these rows, and return them standardised. Only one copy is ever held."""
    x = load(rows)
    probe.fit_scaling(x)
    for chunk in x.split(_CHUNK):
        chunk.copy_(probe.standardised(chunk))
    return x


def _fit_in_chunks(probe: Probe, load: LoadRows, targets: Tensor, content: IntArray) -> tuple[list[RidgeFit], Tensor]:
    sample = np.random.default_rng(0).permutation(len(targets))[:LANDMARKS]
    landmarks = Landmarks(_scaled(probe, load, np.sort(sample)), probe.columns())
    novelty = torch.empty(len(targets))

    def standardised(rows: IntArray) -> Tensor:
        x = probe.standardised(load(rows))
        novelty[rows] = probe.novelty(x)
        return x

    return streamed_ridge(standardised, landmarks, targets, content), novelty

"""Fit the probe to frozen features, in closed form."""

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import FloatArray, IntArray
from dissensus.data.study import Targets
from dissensus.fitting.nystrom import Landmarks
from dissensus.fitting.ridge import LoadRows, RidgeMember, exact_ridge
from dissensus.fitting.stack import fit_stack
from dissensus.fitting.streamed_ridge import streamed_ridge
from dissensus.models.readout.probe import Probe
from dissensus.stats.vos.expected import mos_curve

MAX_EXACT = 6_000  # images; the exact fit takes memory for every pair
LANDMARKS = 3_000  # random images of a larger study. They also set the scaling
_CHUNK = 256  # images that are standardised at once
_MIN_TARGET_SD = 1e-6  # so that a constant target is not divided by 0


def probe_targets(targets: Targets, with_groups: bool = False) -> Tensor:
    """What the probe estimates, standardised and shaped (images, scores). An unknown value becomes the mean, 0.

    The columns are those of `SCORES`. `with_groups` adds each group's deviation in MOS, and then each one's in SD.
    """
    columns = [targets.mos, targets.vos]
    for values in (targets.vos, targets.sd):
        expected = mos_curve(targets.mos, values)
        columns.append(values - expected(targets.mos))
    if with_groups:
        arrays = targets.arrays()
        for name in ("group_mos", "group_sd"):
            for of_group, ratings in zip(arrays[name].T, arrays["group_weights"].T, strict=True):
                columns.append(_group_deviation(targets.mos, of_group, ratings))

    table = np.column_stack(columns)
    mean = np.nanmean(table, axis=0)
    sd = np.maximum(np.nanstd(table, axis=0), _MIN_TARGET_SD)
    standardised = np.nan_to_num((table - mean) / sd)
    return torch.tensor(standardised, dtype=torch.float32)


def _group_deviation(mos: FloatArray, of_group: FloatArray, ratings: FloatArray) -> FloatArray:
    """What the shared MOS does not explain. It counts for less where the group gave fewer ratings than usual."""
    known = ~np.isnan(of_group)
    if not known.any():
        return np.zeros(len(mos))
    expected = mos_curve(mos[known], of_group[known])
    residual = np.nan_to_num(of_group - expected(mos))
    usual_ratings = np.median(ratings[known])
    return residual * ratings / (ratings + usual_ratings)


@torch.no_grad()
def fit_probe(probe: Probe, load: LoadRows, targets: Tensor, content: IntArray) -> Tensor:
    """Fit the probe in place: one member for each part of the features, and their stack.

    Args:
        probe: The probe to fit.
        load: Gives the features of some of the images, by their position in `targets`. Its result is overwritten.
        targets: The centred targets, shaped (images, scores).
        content: Each image's content.

    Returns:
        What the probe gives each image when the image's content is left out: its scores, and last its novelty.
    """
    fit_members = _fit_exactly if len(targets) <= MAX_EXACT else _fit_in_chunks
    members, novelty = fit_members(probe, load, targets, content)
    stack = fit_stack(members, targets, content)

    # The members are linear, so their stack is one linear layer.
    probe.linear.weight.zero_()
    probe.linear.bias.zero_()
    for member, share, columns in zip(members, stack.weights, probe.columns(), strict=True):
        probe.linear.weight[:, columns] += share[:, None] * member.weight
        probe.linear.bias.add_(share * member.bias)
    return torch.column_stack([stack.left_out, novelty])


def _fit_exactly(probe: Probe, load: LoadRows, targets: Tensor, content: IntArray) -> tuple[list[RidgeMember], Tensor]:
    features = _fit_scaling(probe, load, np.arange(len(targets)))
    novelty = torch.cat([probe.novelty(chunk) for chunk in features.split(_CHUNK)])
    members = [exact_ridge(features[:, columns], targets, content) for columns in probe.columns()]
    return members, novelty


def _fit_scaling(probe: Probe, load: LoadRows, rows: IntArray) -> Tensor:
    """Fit the probe's scaling to these rows, and return them standardised. Only one copy is ever held."""
    features = load(rows)
    probe.fit_scaling(features)
    for chunk in features.split(_CHUNK):
        chunk.copy_(probe.standardised(chunk))
    return features


def _fit_in_chunks(
    probe: Probe, load: LoadRows, targets: Tensor, content: IntArray
) -> tuple[list[RidgeMember], Tensor]:
    shuffled = np.random.default_rng(0).permutation(len(targets))
    landmark_rows = np.sort(shuffled[:LANDMARKS])
    landmarks = Landmarks(_fit_scaling(probe, load, landmark_rows), probe.columns())
    novelty = torch.empty(len(targets))

    def load_standardised(rows: IntArray) -> Tensor:
        features = probe.standardised(load(rows))
        novelty[rows] = probe.novelty(features)  # noted here, to spare a further pass over the images
        return features

    members = streamed_ridge(load_standardised, landmarks, targets, content)
    return members, novelty

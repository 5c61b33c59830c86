"""What is fitted in closed form to left-out predictions: probabilities, the image's own spread, and intervals.

Each public function here fits a part of the readout in place, as an optimiser would. All run on the CPU.
"""

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import IntArray
from dissensus.data.datasets import Tensors
from dissensus.fitting.shrinkage import shrunken_regression
from dissensus.models.outputs import Outputs
from dissensus.models.readout.decision import Decision
from dissensus.models.readout.interval import UNCALIBRATED, MosInterval
from dissensus.models.readout.known_mos import KnownMos
from dissensus.models.readout.link import LinkedReadout
from dissensus.stats.common.conformal import as_if_left_out, conformal_quantile, error_scale_weights
from dissensus.stats.vos.calibration import LOGITS_PER_SD, hvos_threshold, platt
from dissensus.stats.vos.expected import mos_curve

_GROUP_PRIOR = 10.0  # ratings, with which a group's SD is drawn towards that of its distribution
_MIN_DEGREE = 3  # of the polynomial that takes quality out of the excess
_MAX_DEGREE = 8
_IMAGES_PER_DEGREE = 20
_EXCESS_COLUMN = 2  # of `_spread_targets`
_MIN_TERM_SD = 0.01  # so that a term that hardly varies is not magnified
_MIN_VOS_SD = 1e-3  # likewise


@torch.no_grad()
def calibrate(decision: Decision, logits: Tensor, hvos: Tensor) -> None:
    """Fit Platt's slope and offset to held-out images, and then the decision threshold."""
    slope, offset = platt(logits.numpy(), hvos.numpy())
    decision.slope.fill_(slope)
    decision.offset.fill_(offset)

    p_hvos = decision(logits)["p_hvos"]
    decision.threshold.fill_(hvos_threshold(p_hvos.numpy()))


@torch.no_grad()
def fit_vos_curve(known_mos: KnownMos, targets: Tensors) -> None:
    """Fit the cubic from the true MOS to VOS. The excess is what an image's VOS has beyond it."""
    known_mos.mos_range.copy_(torch.stack(targets["mos"].aminmax()))

    has_vos = ~targets["vos"].isnan()
    mos = targets["mos"][has_vos]
    vos = targets["vos"][has_vos].double()
    powers = known_mos.powers(mos).double()  # (images, 4)
    known_mos.curve.copy_(torch.linalg.pinv(powers) @ vos)


@torch.no_grad()
def fit_disagreement(readout: LinkedReadout, scores: Tensor, targets: Tensors, content: IntArray) -> None:
    """Regress the SD, rho and the excess on the probe's scores. None of them depends on the head."""
    spread = _spread_targets(readout.known_mos, targets)
    spread[:, _EXCESS_COLUMN] = _without_quality(spread[:, _EXCESS_COLUMN], targets["mos"])
    weight, bias = shrunken_regression(readout.link_inputs(scores), spread, content)
    readout.disagreement.linear.weight.copy_(weight)
    readout.disagreement.linear.bias.copy_(bias)


@torch.no_grad()
def fit_behind_head(readout: LinkedReadout, scores: Tensor, targets: Tensors, content: IntArray) -> None:
    """Fit all that depends on the head's predictions: each group's SD, the outputs for a known MOS, the intervals."""
    novelty = scores[:, -1]
    readout.familiarity.fit(novelty, len(np.unique(content)))

    outputs = readout.from_scores(scores)
    if "group_sd" in outputs:
        ratios = _group_sd_ratios(outputs["group_vote_sd"], targets)
        readout.disagreement.group_ratio.copy_(ratios)
    _fit_known_mos(readout.known_mos, outputs, targets, content)

    # The scores are cross-validated, but the link has seen them all, so its errors on them are too small.
    fitted_errors = _mos_errors(outputs, targets).double().numpy()
    link_inputs = readout.link_inputs(scores).numpy()
    errors = as_if_left_out(fitted_errors, link_inputs, content)
    _fit_interval(readout.interval, outputs, errors, content)


def _fit_interval(interval: MosInterval, outputs: Outputs, errors: np.ndarray, content: IntArray) -> None:
    """First how the uncertainty varies from image to image, and then which multiple of it covers 95% of the errors."""
    terms = interval.terms(outputs["mos"], outputs["novelty"]).double().numpy()
    pooled_errors = errors[:, 0]
    interval.weight.copy_(torch.tensor(error_scale_weights(terms, pooled_errors, content)))

    uncertainty = interval(outputs)["uncertainty"]
    calibrate_interval(interval, torch.tensor(errors) / uncertainty[:, None], content)


def scaled_errors(outputs: Outputs, targets: Tensors) -> Tensor:
    """The errors in MOS, in units of each image's uncertainty, shaped (images, 1 + groups)."""
    return _mos_errors(outputs, targets) / outputs["uncertainty"][:, None]


def _mos_errors(outputs: Outputs, targets: Tensors) -> Tensor:
    """For all raters together, and then for each group."""
    errors = [outputs["mos"] - targets["mos"]]
    if "group_mos" in outputs:
        errors.append(outputs["group_mos"] - targets["group_mos"])
    return torch.column_stack(errors)


@torch.no_grad()
def calibrate_interval(interval: MosInterval, errors: Tensor, content: IntArray) -> None:
    """Set the width of the MOS intervals from the `scaled_errors` of held-out images."""
    columns = errors.double().numpy().T
    quantiles = [conformal_quantile(column, content) for column in columns]
    interval.quantile.copy_(torch.tensor(np.minimum(quantiles, UNCALIBRATED)))


def _spread_targets(known_mos: KnownMos, targets: Tensors) -> Tensor:
    """The SD in categories, rho, and the excess, shaped (images, 3)."""
    sd = targets["sd"] / known_mos.scale.step
    excess = targets["vos"] - known_mos.expected_vos(targets["mos"])
    return torch.column_stack([sd, targets["rho"], excess])


def _without_quality(excess: Tensor, mos: Tensor) -> Tensor:
    """The cubic misses a little of what quality explains. A model that learnt that would seem to know more."""
    degree = int(np.clip(len(mos) // _IMAGES_PER_DEGREE, _MIN_DEGREE, _MAX_DEGREE))
    true_mos = mos.double().numpy()
    curve = mos_curve(true_mos, excess.double().numpy(), degree)
    return excess - torch.tensor(curve(true_mos), dtype=excess.dtype)


def _group_sd_ratios(vote_sd: Tensor, targets: Tensors) -> Tensor:
    """Each group's observed SD over `vote_sd`, that of its predicted distributions, which is shaped (images, groups).

    The variances are averaged, since the SD of a few ratings is too small on average.
    """
    has_sd = ~targets["group_sd"].isnan()
    degrees_of_freedom = (targets["group_weights"] - 1).clamp(min=1)
    weights = degrees_of_freedom * has_sd

    observed_variance = targets["group_sd"].nan_to_num().square()
    predicted_variance = vote_sd.square()
    prior = _GROUP_PRIOR * predicted_variance.mean(dim=0)
    observed = (weights * observed_variance).sum(dim=0) + prior
    predicted = (weights * predicted_variance).sum(dim=0) + prior
    return (observed / predicted).sqrt()


def _fit_known_mos(known_mos: KnownMos, predicted: Outputs, targets: Tensors, content: IntArray) -> None:
    terms = known_mos.terms(predicted, targets["mos"])
    term_sd = terms.std(dim=0).clamp(min=_MIN_TERM_SD)
    weight, bias = shrunken_regression(terms / term_sd, _spread_targets(known_mos, targets), content)
    known_mos.weight.copy_(weight / term_sd)
    known_mos.bias.copy_(bias)

    known_mos.rough_logit.copy_(_rough_logit(targets))
    logits = known_mos(predicted, targets["mos"])["logit"]
    calibrate(known_mos.decision, logits, targets["hvos"])


def _rough_logit(targets: Tensors) -> Tensor:
    """The slope and offset of a line from VOS to the logit of HVOS. It gives the mean VOS the study's prevalence."""
    labels = targets["hvos"][~targets["hvos"].isnan()]
    vos = targets["vos"][~targets["vos"].isnan()]
    prevalence = (labels.sum() + 0.5) / (len(labels) + 1)  # half a label in each class keeps the logit finite
    slope = LOGITS_PER_SD / vos.std(correction=0).clamp(min=_MIN_VOS_SD)
    offset = prevalence.logit() - slope * vos.mean()
    return torch.stack([slope, offset])

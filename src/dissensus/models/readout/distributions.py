"""Differentiable distributions on the levels 1..M. Each has a NumPy twin in `dissensus.stats`."""

from math import sqrt

import torch
from torch import Tensor


def gsd_pmf(psi: Tensor, rho: Tensor, levels: int) -> Tensor:
    """The probabilities of the Generalised Score Distribution, shaped (..., levels).

    Below a certain rho, called C, it is a beta-binomial distribution. At C it is the binomial. Above, it mixes that
    with the narrowest distribution of this mean. The gradients are finite on all of [1, M] x [0, 1].
    """
    trials = levels - 1
    successes = psi - 1  # their mean number
    p = successes / trials
    if trials == 1:
        return torch.stack([1 - p + 0 * rho, p], dim=-1)  # rho has no effect, but needs a gradient

    binomial_rho = _binomial_rho(successes, trials)
    capped_rho = torch.minimum(rho, binomial_rho)
    broad = _beta_binomial(p, capped_rho, binomial_rho - capped_rho, trials)

    excess = rho - capped_rho
    max_excess = (1 - binomial_rho).clamp(min=1e-6)
    weight = (excess / max_excess)[..., None]
    distance = torch.arange(levels, device=psi.device) - successes[..., None]
    narrowest = (1 - distance.abs()).clamp(min=0)  # all on the two levels next to the mean
    return weight * narrowest + (1 - weight) * broad


def _binomial_rho(successes: Tensor, trials: int) -> Tensor:
    """C, the rho at which the GSD is the binomial distribution."""
    # C is linear in the two outer pieces, where its usual formula is 0/0 at the ends.
    inner = successes.clamp(1, trials - 1)
    max_variance = inner * (trials - inner)
    fraction = inner - inner.floor()
    above_binomial = (trials - 1) / trials * max_variance
    min_variance = fraction * (1 - fraction)
    at_inner = above_binomial / (max_variance - min_variance)
    return at_inner + (successes - inner).abs() / trials


def _beta_binomial(p: Tensor, rho: Tensor, added: Tensor, trials: int) -> Tensor:
    """Pólya's urn, one draw at a time, so that no product can overflow.

    The urn starts with a mass of `rho`, of which the share `p` is success. Each draw adds `added` of its own kind.
    The first draw is written without `rho`, which may be 0.
    """
    pmf = torch.stack([1 - p, p], dim=-1)  # (..., drawn + 1), by the number of successes
    zero = torch.zeros_like(p)[..., None]
    p = p[..., None]
    rho = rho[..., None]
    added = added[..., None]
    for drawn in range(1, trials):
        successes = torch.arange(drawn + 1, device=p.device)
        success_mass = p * rho + successes * added
        succeeds = pmf * success_mass / (rho + drawn * added)
        after_failure = torch.cat([pmf - succeeds, zero], dim=-1)
        after_success = torch.cat([zero, succeeds], dim=-1)
        pmf = after_failure + after_success
    return pmf.clamp(min=0)


def cut_pmf(cuts: Tensor, logistic: bool = False) -> Tensor:  # (..., levels - 1) -> (..., levels)
    """The probabilities that a standard normal or logistic variable falls between the cuts."""
    below = torch.sigmoid(cuts) if logistic else _normal_cdf(cuts)
    lowest = below[..., :1]
    inner = below[..., 1:] - below[..., :-1]
    highest = 1 - below[..., -1:]
    return torch.cat([lowest, inner, highest], dim=-1).clamp(min=0)


def _normal_cdf(z: Tensor) -> Tensor:
    return (1 + torch.erf(z / sqrt(2))) / 2


def moments(pmf: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the variance of distributions on the levels 1..M."""
    levels = torch.arange(1, pmf.shape[-1] + 1, device=pmf.device)
    mean = (pmf * levels).sum(dim=-1)
    deviations = levels - mean[..., None]
    variance = (pmf * deviations.square()).sum(dim=-1)
    return mean, variance


def safe_sqrt(variance: Tensor) -> Tensor:
    """A square root whose gradient is finite at 0."""
    return variance.clamp(min=1e-10).sqrt()  # the ONNX optimiser would drop so small a number if it were added


def rho_of(mean: Tensor, variance: Tensor, levels: int) -> Tensor:
    """The GSD's rho: 0 at the largest variance that this mean allows, and 1 at the smallest."""
    max_variance = (mean - 1) * (levels - mean)
    fraction = mean - mean.floor()  # the smallest variance is fraction * (1 - fraction)
    above_min = variance - fraction * (1 - fraction)
    span = max_variance - fraction * (1 - fraction)
    rho = 1 - above_min / span.clamp(min=1e-2)  # the span vanishes at the ends of the scale
    return rho.clamp(0, 1)

"""Differentiable distributions on the levels 1..M. Each has a NumPy twin in `dissensus.stats`."""

from math import sqrt

import torch
from torch import Tensor


def gsd_pmf(psi: Tensor, rho: Tensor, levels: int) -> Tensor:
    """(..., levels), with finite gradients on all of [1, M] x [0, 1]."""
    m, u = levels - 1, psi - 1
    p = u / m
    if m == 1:
        return torch.stack([1 - p + 0 * rho, p], dim=-1)
    inner = u.clamp(1, m - 1)  # C is linear in the two outer pieces, where its usual formula is 0/0 at the ends
    most, part = inner * (m - inner), inner - inner.floor()
    c = (m - 1) / m * most / (most - part * (1 - part)) + (u - inner).abs() / m
    base = torch.minimum(rho, c)  # the beta-binomial at rho = C is the binomial
    spread = _beta_binomial(p, base, c - base, m)
    weight = ((rho - base) / (1 - c).clamp(min=1e-6))[..., None]
    nearest = (1 - (torch.arange(levels, device=psi.device) - u[..., None]).abs()).clamp(min=0)
    return weight * nearest + (1 - weight) * spread


def _beta_binomial(p: Tensor, rho: Tensor, d: Tensor, m: int) -> Tensor:
    """Pólya's urn, one draw at a time. The first draw has rho cancelled, and no product can overflow."""
    pmf, zero = torch.stack([1 - p, p], dim=-1), torch.zeros_like(p)[..., None]
    p, rho, d = p[..., None], rho[..., None], d[..., None]
    for drawn in range(1, m):
        success = pmf * (p * rho + torch.arange(drawn + 1, device=p.device) * d) / (rho + drawn * d)
        pmf = torch.cat([pmf - success, zero], dim=-1) + torch.cat([zero, success], dim=-1)
    return pmf.clamp(min=0)


def cut_pmf(cuts: Tensor, logistic: bool = False) -> Tensor:
    """The probabilities between standardised cuts (..., levels - 1)."""
    below = torch.sigmoid(cuts) if logistic else (1 + torch.erf(cuts / sqrt(2))) / 2
    return torch.cat([below[..., :1], below[..., 1:] - below[..., :-1], 1 - below[..., -1:]], dim=-1).clamp(min=0)


def moments(pmf: Tensor) -> tuple[Tensor, Tensor]:
    """Mean and variance."""
    levels = torch.arange(1, pmf.shape[-1] + 1, device=pmf.device)
    mean = (pmf * levels).sum(dim=-1)
    return mean, (pmf * (levels - mean[..., None]).square()).sum(dim=-1)


def root(variance: Tensor) -> Tensor:
    """With a finite gradient at 0. The ONNX optimiser would drop so small a number if it were added."""
    return variance.clamp(min=1e-10).sqrt()


def rho_of(mean: Tensor, variance: Tensor, levels: int) -> Tensor:
    """The GSD's rho with these moments."""
    most, part = (mean - 1) * (levels - mean), mean - mean.floor()
    return (1 - (variance - part * (1 - part)) / (most - part * (1 - part)).clamp(min=1e-2)).clamp(0, 1)

"""Maximum likelihood for a normal or logistic variable cut at fixed points.

The log-likelihood is concave in a = mu/sigma and b = 1/sigma, so Newton's method finds the global maximum.
"""

import math

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.families.gsd_kernels import kernel


@kernel
def _link(z: float, logistic: bool) -> tuple[float, float, float]:
    """The nearer tail's probability, the density, and the density's derivative."""
    if logistic:
        tail = 1 / (1 + math.exp(abs(z)))
        return tail, tail * (1 - tail), -math.copysign(tail * (1 - tail) * (1 - 2 * tail), z)
    density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return math.erfc(abs(z) / math.sqrt(2)) / 2, density, -z * density


@kernel
def _newton(counts: IntArray, cuts: FloatArray, logistic: bool, a: float, b: float) -> tuple[float, ...]:
    """The log-likelihood, the Newton step in a and b, and the gain that the step promises."""
    value = ga = gb = haa = hab = hbb = 0.0
    c0, z0, t0, f0, d0 = 0.0, -np.inf, 0.0, 0.0, 0.0
    for k in range(len(counts)):
        c1, z1, t1, f1, d1 = 0.0, np.inf, 0.0, 0.0, 0.0
        if k < len(cuts):
            c1, z1 = cuts[k], b * cuts[k] - a
            t1, f1, d1 = _link(z1, logistic)
        if counts[k]:
            p = t1 - t0 if z1 <= 0 else t0 - t1 if z0 > 0 else 1 - t0 - t1
            if not p > 1e-300:
                return -np.inf, 0.0, 0.0, 0.0
            sa, sb = (f0 - f1) / p, (f1 * c1 - f0 * c0) / p
            value, ga, gb = value + counts[k] * math.log(p), ga + counts[k] * sa, gb + counts[k] * sb
            haa += counts[k] * (sa * sa - (d1 - d0) / p)
            hab += counts[k] * (sa * sb + (d1 * c1 - d0 * c0) / p)
            hbb += counts[k] * (sb * sb - (d1 * c1 * c1 - d0 * c0 * c0) / p)
        c0, z0, t0, f0, d0 = c1, z1, t1, f1, d1
    determinant = haa * hbb - hab * hab
    da, db = (hbb * ga - hab * gb) / determinant, (haa * gb - hab * ga) / determinant
    return value, da, db, ga * da + gb * db


@kernel
def refine_rows(counts: IntArray, cuts: FloatArray, logistic: bool, parameters: FloatArray) -> None:
    """Move each (mu, sigma) to the maximum, or to NaN if it is not reached."""
    for row in range(len(counts)):
        a, b = parameters[row, 0] / parameters[row, 1], 1 / parameters[row, 1]
        parameters[row, 0], length = np.nan, 1.0
        value, da, db, gain = _newton(counts[row], cuts, logistic, a, b)
        for _ in range(500):
            if gain * length < 1e-12 * (1 - value):
                parameters[row, 0], parameters[row, 1] = a / b, 1 / b
                break
            trial = _newton(counts[row], cuts, logistic, a + length * da, max(b + length * db, 0.0))
            if trial[0] >= value:
                a, b, length = a + length * da, b + length * db, 1.0
                value, da, db, gain = trial
            else:
                length /= 2

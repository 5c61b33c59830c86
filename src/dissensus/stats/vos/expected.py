"""The VOS that a stimulus's MOS alone leads one to expect (the SOS hypothesis of Hoßfeld et al. 2011)."""

from collections.abc import Callable

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.ratings import Ratings
from dissensus.stats.sums import ratio
from dissensus.stats.vos.labels import Vos


def _largest_variance(ratings: Ratings) -> FloatArray:
    return (ratings.mos - ratings.scale.low) * (ratings.scale.high - ratings.mos)


def sos_parameter(ratings: Ratings) -> float:
    """The least-squares a in SD^2 = a (MOS - low)(high - MOS)."""
    known = ~np.isnan(ratings.sd)
    return float(np.linalg.lstsq(_largest_variance(ratings)[known, None], ratings.sd[known] ** 2)[0][0])


def expected_vos(ratings: Ratings, vos: Vos) -> FloatArray:
    """That parabola fitted to VOS. Normalised scores vary even where the votes agree, so they get an intercept."""
    terms = [_largest_variance(ratings)] + [np.ones(len(vos.raw))] * (vos.normalisation != "none")
    design, known = np.column_stack(terms), ~np.isnan(vos.raw)
    return vos.mapped(design @ np.linalg.lstsq(design[known], vos.raw[known])[0])


def shrunken_vos(vos: Vos, expected: FloatArray, sampling_variance: FloatArray) -> FloatArray:
    """Empirical Bayes: keep the share of the excess that is not noise, which falls with a stimulus's panel."""
    n, excess = np.asarray(vos.n), vos.vos - expected
    noise = ratio(np.full(len(n), np.nanmean(sampling_variance * n)), n)
    real = max(float(np.nanmean(excess**2 - noise)), 0.0)
    return expected + ratio(np.full(len(n), real), real + noise, 1.0) * excess


def mos_curve(mos: FloatArray, values: FloatArray, degree: int = 3) -> Callable[[FloatArray], FloatArray]:
    """The least-squares polynomial from MOS to `values`, level beyond the MOS that it was fitted on."""
    known = ~np.isnan(values)
    low, high = mos.min(), mos.max()

    def powers(at: FloatArray) -> FloatArray:
        return np.vander(2 * (np.clip(at, low, high) - low) / (high - low or 1) - 1, degree + 1)

    weights = np.linalg.lstsq(powers(mos[known]), values[known])[0]
    return lambda at: powers(at) @ weights

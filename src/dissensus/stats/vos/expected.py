"""The VOS that a stimulus's MOS alone leads one to expect (the SOS hypothesis of Hoßfeld et al. 2011)."""

from collections.abc import Callable

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.ratings import Ratings
from dissensus.stats.common.sums import ratio
from dissensus.stats.vos.labels import Vos


def sos_parameter(ratings: Ratings) -> float:
    """Sum up in one number how much a study's raters disagree: the `a` in `SD^2 = a (MOS - low) (high - MOS)`.

    Votes can spread most in the middle of the scale, and not at all at its ends, `low` and `high`. The SOS hypothesis
    (Hoßfeld et al. 2011) takes their variance to be a fixed share `a` of the largest that is possible at their MOS.

    Args:
        ratings: A study in any form. Stimuli without an SD are skipped.

    Returns:
        The least-squares `a`. It is 0 for unanimous votes, 0.25 for binomial votes on five levels, and about 1 if all
        votes lie at the two ends.

    Example:
        >>> import dissensus
        >>> from dissensus import stats
        >>> ratings = dissensus.read_ratings("runs/demo/study/ratings.csv")
        >>> round(stats.sos_parameter(ratings), 2)
        0.32
    """
    known = ~np.isnan(ratings.sd)
    design = _largest_variance(ratings)[known, None]
    weights = _least_squares(design, ratings.sd[known] ** 2)
    return float(weights[0])


def expected_vos(ratings: Ratings, vos: Vos) -> FloatArray:
    """Predict each stimulus's VOS from its MOS alone. What is left over is disagreement that quality does not explain.

    The parabola of `sos_parameter` is fitted to the study's VOS. Normalised scores vary even where the votes agree, so
    for them the parabola gets an intercept.

    Args:
        ratings: A study in any form.
        vos: From `compute_vos`, for the same study.

    Returns:
        The expected VOS of each stimulus, on the 0..1 scale of `vos.vos`.

    Example:
        >>> import dissensus
        >>> from dissensus import stats
        >>> ratings = dissensus.read_ratings("runs/demo/study/ratings.csv")
        >>> vos = stats.compute_vos(ratings)
        >>> excess = vos.vos - stats.expected_vos(ratings, vos)
        >>> print(ratings.stimuli[excess.argmax()], excess.max().round(2))
        camera_contrast3 0.51
    """
    terms = [_largest_variance(ratings)]
    if vos.normalisation != "none":
        terms.append(np.ones(len(vos.raw)))
    design = np.column_stack(terms)
    known = ~np.isnan(vos.raw)
    weights = _least_squares(design[known], vos.raw[known])
    return vos.mapped(design @ weights)


def shrunken_vos(vos: Vos, expected: FloatArray, sampling_variance: FloatArray) -> FloatArray:
    """Estimate each stimulus's true VOS, by drawing the measured one towards the one that is expected at its MOS.

    Part of the excess over the expected VOS is the luck of the panel. This empirical Bayes estimate keeps only the
    share that is not, which is smaller for a stimulus with fewer votes. It is an addition to Lou et al. 2024.

    Args:
        vos: From `compute_vos`, for a study that gives the number of ratings of each stimulus.
        expected: From `expected_vos`.
        sampling_variance: From `vos_uncertainty`.

    Returns:
        The estimate for each stimulus, on the 0..1 scale of `vos.vos`.

    Example:
        >>> import dissensus
        >>> from dissensus import stats
        >>> ratings = dissensus.read_ratings("runs/demo/study/ratings.csv")
        >>> vos = stats.compute_vos(ratings)
        >>> expected = stats.expected_vos(ratings, vos)
        >>> shrunken = stats.shrunken_vos(vos, expected, stats.vos_uncertainty(vos).sampling_variance)
        >>> top = vos.vos.argmax()
        >>> print(f"measured {vos.vos[top]:.1f}, expected {expected[top]:.1f}, shrunken {shrunken[top]:.1f}")
        measured 1.0, expected 0.5, shrunken 0.7
    """
    n = np.asarray(vos.n)
    excess = vos.vos - expected

    # One stimulus's sampling variance is itself noisy, so the noise of a vote is pooled over the study.
    vote_noise = np.nanmean(sampling_variance * n)
    noise = ratio(np.full(len(n), vote_noise), n)
    signal = max(float(np.nanmean(excess**2 - noise)), 0.0)
    kept_share = ratio(np.full(len(n), signal), signal + noise, otherwise=1.0)
    return expected + kept_share * excess


def mos_curve(mos: FloatArray, values: FloatArray, degree: int = 3) -> Callable[[FloatArray], FloatArray]:
    """Fit a polynomial from MOS to `values`, passing over NaN. Beyond the MOS that it was fitted on, it stays level."""
    low = mos.min()
    high = mos.max()
    span = high - low or 1

    def powers(new_mos: FloatArray) -> FloatArray:
        above_low = np.clip(new_mos, low, high) - low
        position = 2 * above_low / span - 1  # on -1..1, where the powers are well conditioned
        return np.vander(position, degree + 1)

    known = ~np.isnan(values)
    weights = _least_squares(powers(mos[known]), values[known])

    def curve(new_mos: FloatArray) -> FloatArray:
        return powers(new_mos) @ weights

    return curve


def _largest_variance(ratings: Ratings) -> FloatArray:
    """The variance at each stimulus's MOS, if all its votes lay at the two ends of the scale."""
    scale = ratings.scale
    return (ratings.mos - scale.low) * (scale.high - ratings.mos)


def _least_squares(design: FloatArray, values: FloatArray) -> FloatArray:
    weights, *_ = np.linalg.lstsq(design, values)
    return weights

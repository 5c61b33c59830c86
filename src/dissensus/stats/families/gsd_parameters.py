"""A study's GSD parameters, whatever its form."""

from dissensus.arrays import FloatArray
from dissensus.ratings import Ratings
from dissensus.stats.families.gsd import fit_gsd, gsd_from_moments


def gsd_parameters(ratings: Ratings) -> FloatArray:
    """Estimate psi and rho, shaped (stimuli, 2), by maximum likelihood.

    A summary table has no votes, so it is fitted by its moments, on its scale mapped to [1, 5].
    """
    if ratings.votes:
        return fit_gsd(ratings.counts).parameters
    mean = ratings.scale.to_levels(ratings.mos)
    variance = (ratings.sd / ratings.scale.step) ** 2
    return gsd_from_moments(mean, variance)

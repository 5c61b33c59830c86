"""A study's GSD parameters, whatever its form."""

from dissensus.arrays import FloatArray
from dissensus.ratings import Ratings
from dissensus.stats.families.gsd import fit_gsd, gsd_from_moments


def gsd_parameters(ratings: Ratings) -> FloatArray:
    """psi and rho by maximum likelihood or, for a summary table, by moments on the scale mapped to [1, 5]."""
    if ratings.votes:
        return fit_gsd(ratings.counts).parameters
    return gsd_from_moments(ratings.scale.to_levels(ratings.mos), (ratings.sd / ratings.scale.step) ** 2)

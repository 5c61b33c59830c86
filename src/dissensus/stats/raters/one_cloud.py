"""Whether points form clusters, or one cloud of whatever shape."""

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import pdist, squareform

from dissensus.arrays import BoolArray, FloatArray
from dissensus.stats.permutation import p_value_of

_SIMULATIONS = 199
_FAR = 3  # times the usual distance to one's neighbours


def smallest_cluster(points: int) -> int:
    """Fewer raters than this are outliers, and no cluster."""
    return max(3, round(0.03 * points))


def isolated(points: FloatArray) -> BoolArray:
    """Points that lie far from the rest, in too small a company to be a cluster."""
    neighbours = smallest_cluster(len(points)) - 1
    if len(points) <= 2 * (neighbours + 1):
        return np.zeros(len(points), dtype=bool)
    reach = np.partition(squareform(pdist(points)), neighbours, axis=1)[:, neighbours]
    usual = np.quantile(reach, 0.75)
    return np.asarray((reach > _FAR * usual) & (usual > 0))


def one_cloud_p_value(points: FloatArray, most_clusters: int, rng: np.random.Generator) -> float:
    """Compare how tightly Ward's method packs the points with how it packs clouds that have one peak.

    Along each principal axis, such a cloud follows the points' own density, smoothed until one peak is left
    (Silverman 1981). So a skewed or flat spread of tastes is not mistaken for clusters.
    """
    centred = points - points.mean(axis=0)
    directions, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    axes = (directions * lengths)[:, lengths > 1e-9 * lengths[0]]
    bandwidth = np.array([_one_peak_bandwidth(axis) for axis in axes.T])
    to_same_variance = axes.std(axis=0) / np.hypot(axes.std(axis=0), bandwidth)

    def cloud() -> FloatArray:
        drawn = np.take_along_axis(axes, rng.integers(len(axes), size=axes.shape), axis=0)
        return np.asarray(to_same_variance * (drawn + bandwidth * rng.normal(size=axes.shape)))

    clouds = [axes, *(cloud() for _ in range(_SIMULATIONS))]
    tightness = np.array([_tightness(each[~isolated(each)], most_clusters) for each in clouds])
    excess = (tightness - tightness[1:].mean(axis=0)) / tightness[1:].std(axis=0)
    return p_value_of(excess.max(axis=1))


def _tightness(points: FloatArray, most_clusters: int) -> FloatArray:
    """Minus the logarithm of the share of the variance that stays within 2, 3, ... clusters."""
    within = np.cumsum(linkage(points, "ward")[:, 2] ** 2)[::-1]
    return np.asarray(-np.log(np.maximum(within[1:most_clusters] / max(within[0], 1e-300), 1e-12)))


def _one_peak_bandwidth(values: FloatArray) -> float:
    """The narrowest normal kernel under which the values' density has one peak."""
    counts, edges = np.histogram(values, 200)
    counts = np.pad(counts * 1.0, 1)
    narrow = 0.5
    wide = 100.0  # in bins
    for _ in range(12):
        middle = np.sqrt(narrow * wide)
        slope = np.diff(gaussian_filter1d(counts, middle, mode="constant", truncate=8))
        if (np.diff(np.sign(slope[slope != 0])) < 0).sum() > 1:
            narrow = middle
        else:
            wide = middle
    return float(wide * (edges[1] - edges[0]))

"""Whether points form clusters, or one cloud of whatever shape."""

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import pdist, squareform

from dissensus.arrays import BoolArray, FloatArray
from dissensus.stats.common.permutation import p_value_of

_SIMULATIONS = 199  # so the smallest p-value is 0.005
_MIN_CLUSTER_SIZE = 3
_MIN_CLUSTER_SHARE = 0.03
_FAR = 3  # times the usual distance to one's neighbours
_FLAT_AXIS = 1e-9  # an axis under this share of the longest holds only rounding error

# The search for a bandwidth, in bins of a histogram.
_BINS = 200
_MIN_BANDWIDTH = 0.5
_MAX_BANDWIDTH = 100.0
_BISECTIONS = 12
_KERNEL_REACH = 8  # SDs. The edge of a shorter kernel could make a peak of its own


def min_cluster_size(points: int) -> int:
    """Fewer points than this are outliers, and no cluster."""
    return max(_MIN_CLUSTER_SIZE, round(_MIN_CLUSTER_SHARE * points))


def isolated(points: FloatArray) -> BoolArray:
    """The points that lie far from the rest, with too few neighbours to be a cluster."""
    cluster_size = min_cluster_size(len(points))
    if len(points) <= 2 * cluster_size:
        return np.zeros(len(points), dtype=bool)

    # How far each point must reach to gather the smallest cluster. Its nearest point, at rank 0, is itself.
    rank = cluster_size - 1
    distances = squareform(pdist(points))
    reach = np.partition(distances, rank, axis=1)[:, rank]
    usual_reach = np.quantile(reach, 0.75)
    return np.asarray((reach > _FAR * usual_reach) & (usual_reach > 0))


def one_cloud_p_value(points: FloatArray, max_clusters: int, rng: np.random.Generator) -> float:
    """Compare how tightly Ward's method packs the points with how it packs simulated clouds that have one peak.

    Along each principal axis, such a cloud follows the points' own density, smoothed until one peak is left
    (Silverman 1981). So a skewed or flat spread of tastes is not mistaken for clusters.
    """
    coordinates = _on_principal_axes(points)
    bandwidth = np.array([_one_peak_bandwidth(axis) for axis in coordinates.T])

    rows = [_tightness(coordinates, max_clusters)]
    for _ in range(_SIMULATIONS):
        cloud = _smoothed_resample(coordinates, bandwidth, rng)
        rows.append(_tightness(cloud, max_clusters))
    tightness = np.array(rows)  # (1 + simulations, max_clusters - 1)

    # Each cloud counts with its best number of clusters, so the p-value allows for that choice.
    simulated = tightness[1:]
    z = (tightness - simulated.mean(axis=0)) / simulated.std(axis=0)
    return p_value_of(z.max(axis=1))


def _on_principal_axes(points: FloatArray) -> FloatArray:
    """The points' coordinates, shaped (points, axes along which they vary)."""
    centred = points - points.mean(axis=0)
    directions, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    varies = lengths > _FLAT_AXIS * lengths[0]
    return np.asarray((directions * lengths)[:, varies])


def _smoothed_resample(coordinates: FloatArray, bandwidth: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Draw each axis apart from its smoothed density, and scale it back to its own variance."""
    rows = rng.integers(len(coordinates), size=coordinates.shape)
    drawn = np.take_along_axis(coordinates, rows, axis=0)
    smoothed = drawn + bandwidth * rng.normal(size=coordinates.shape)
    sd = coordinates.std(axis=0)
    shrinkage = sd / np.hypot(sd, bandwidth)
    return np.asarray(shrinkage * smoothed)


def _tightness(points: FloatArray, max_clusters: int) -> FloatArray:
    """Minus the logarithm of the share of the variance that stays within 2, 3, ... clusters, without outliers."""
    core = points[~isolated(points)]
    # The square of a merge's height is proportional to what it adds to the sum of squares within clusters.
    heights = linkage(core, "ward")[:, 2]
    within = np.cumsum(heights**2)[::-1]  # with 1, 2, ... clusters

    # The two floors keep the result finite where points coincide.
    total = max(within[0], 1e-300)
    share = np.maximum(within[1:max_clusters] / total, 1e-12)
    return np.asarray(-np.log(share))


def _one_peak_bandwidth(values: FloatArray) -> float:
    """The SD of the narrowest normal kernel under which the values' density has one peak."""
    counts, edges = np.histogram(values, _BINS)
    counts = np.pad(counts.astype(float), 1)  # so that the outer bins can be peaks

    narrow = _MIN_BANDWIDTH
    wide = _MAX_BANDWIDTH
    for _ in range(_BISECTIONS):
        middle = np.sqrt(narrow * wide)
        density = gaussian_filter1d(counts, middle, mode="constant", truncate=_KERNEL_REACH)
        if _count_peaks(density) > 1:
            narrow = middle
        else:
            wide = middle

    bin_width = edges[1] - edges[0]
    return float(wide * bin_width)


def _count_peaks(density: FloatArray) -> int:
    slope = np.diff(density)
    signs = np.sign(slope[slope != 0])
    return int((np.diff(signs) < 0).sum())

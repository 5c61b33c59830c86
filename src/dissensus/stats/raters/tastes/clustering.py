"""Clusters of raters, by k-means and by Ward's hierarchical method."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.stats.raters.tastes.one_cloud import isolated, min_cluster_size, one_cloud_p_value

SIGNIFICANCE = 0.01  # strict, since a study makes one test for each distortion
_MAX_CLUSTERS = 6
_MIN_MEAN_SIZE = 3  # raters a cluster
_SUBSAMPLES = 30
_SUBSAMPLE_SHARE = 0.8
_MAX_TESTED_RATERS = 200  # a sample of so many decides the number of clusters
_MAX_PAIRWISE_RATERS = 5000  # Ward's method, and the search for outliers, take memory for every pair
_SAME_POINT = 1e-9


@dataclass(frozen=True)
class Clustering:
    """Raters divided into clusters of taste.

    Attributes:
        k: The number of clusters. It is 1 where there are none, and then the three indices below are NaN.
        p_value: Of the hypothesis that the raters are one cloud.
        silhouette: How well apart the clusters lie, up to 1.
        stability: The mean adjusted Rand index between the clusters and those of random 80% of the raters.
        agreement: The same index between k-means and Ward's method.
        kmeans: Each rater's cluster by k-means. They count from 1, the largest first.
        hierarchical: Each rater's cluster by Ward's method, or None with over 5,000 raters.
        tree: SciPy's linkage matrix of the raters who are no outliers, or None likewise.
        outlier: True for the raters who shaped no cluster, and were put into the nearest.
    """

    k: int
    p_value: float
    silhouette: float
    stability: float
    agreement: float
    kmeans: IntArray
    hierarchical: IntArray | None
    tree: FloatArray | None
    outlier: BoolArray


def cluster(points: FloatArray, careless: BoolArray, k: int | None = None, seed: int = 0) -> Clustering:
    """Cluster raters.

    Args:
        points: Each rater's taste, shaped (raters, dimensions).
        careless: The raters who must not shape a cluster.
        k: The number of clusters. By default, as many as the data show.
        seed: Of the test, k-means and the subsamples.
    """
    from sklearn.metrics import adjusted_rand_score, silhouette_score

    rng = np.random.default_rng(seed)
    if (~careless).sum() < 2:  # too few would be left to cluster
        careless = np.zeros(len(points), dtype=bool)
    sample = rng.permutation(points[~careless])[:_MAX_TESTED_RATERS]
    best_k, p_value = _number_of_clusters(sample, rng)

    outlier = careless.copy()
    if len(points) <= _MAX_PAIRWISE_RATERS:
        outlier[~careless] = isolated(points[~careless])
    core = points[~outlier]
    if k is None:
        k = best_k
    else:
        _check_number_of_clusters(k, core)

    tree = None
    hierarchical = None
    if len(core) <= _MAX_PAIRWISE_RATERS:
        tree = linkage(core, "ward")
        hierarchical = _with_outliers(points, outlier, fcluster(tree, k, "maxclust"))

    kmeans = np.ones(len(points), dtype=int)
    silhouette = stability = agreement = np.nan
    if k > 1:
        labels = _kmeans(core, k, seed)
        kmeans = _with_outliers(points, outlier, labels)
        stability = _stability(core, labels, k, seed, rng)
        sample_size = min(len(core), _MAX_PAIRWISE_RATERS)
        silhouette = float(silhouette_score(core, labels, sample_size=sample_size, random_state=seed))
        if hierarchical is not None:
            agreement = adjusted_rand_score(labels, hierarchical[~outlier])

    return Clustering(
        k=k,
        p_value=p_value,
        silhouette=silhouette,
        stability=stability,
        agreement=agreement,
        kmeans=kmeans,
        hierarchical=hierarchical,
        tree=tree,
        outlier=outlier,
    )


def _check_number_of_clusters(k: int, points: FloatArray) -> None:
    distinct = len(np.unique(points, axis=0))
    if not 1 <= k < max(distinct, 2):
        raise InputError(f"--clusters must be from 1 to one less than the number of distinct curves, not {k}.")


def _with_outliers(points: FloatArray, outlier: BoolArray, core_labels: IntArray) -> IntArray:
    """A label for every point. An outlier takes that of the nearest centre."""
    core = points[~outlier]
    names = np.unique(core_labels)
    centres = [core[core_labels == name].mean(axis=0) for name in names]
    nearest = cdist(points, centres).argmin(axis=1)
    labels = names[nearest]
    labels[~outlier] = core_labels
    return np.asarray(labels)


def _kmeans(points: FloatArray, k: int, seed: int) -> IntArray:
    """Labels from 1, the largest cluster first."""
    from sklearn.cluster import KMeans

    distinct = len(np.unique(points, axis=0))
    labels = KMeans(min(k, distinct), n_init=10, random_state=seed).fit_predict(points)
    largest_first = np.argsort(-np.bincount(labels), kind="stable")
    rank = np.argsort(largest_first)
    return np.asarray(rank[labels] + 1)


def _stability(points: FloatArray, labels: IntArray, k: int, seed: int, rng: np.random.Generator) -> float:
    """How well the clusters of random subsamples agree with `labels`, as a mean adjusted Rand index."""
    from sklearn.metrics import adjusted_rand_score

    size = max(k + 1, int(_SUBSAMPLE_SHARE * len(points)))
    indices = []
    for _ in range(_SUBSAMPLES):
        subsample = rng.permutation(len(points))[:size]
        own_labels = _kmeans(points[subsample], k, seed)
        indices.append(adjusted_rand_score(labels[subsample], own_labels))
    return float(np.mean(indices))


def _number_of_clusters(points: FloatArray, rng: np.random.Generator) -> tuple[int, float]:
    """The k with the best silhouette, or 1 if the points are one cloud, and the p-value of that test."""
    from sklearn.metrics import silhouette_score

    core = points[~isolated(points)]
    max_clusters = min(_MAX_CLUSTERS, len(core) // _MIN_MEAN_SIZE)
    if max_clusters < 2 or np.ptp(core, axis=0).max() < _SAME_POINT:
        return 1, 1.0
    p_value = one_cloud_p_value(points, max_clusters, rng)
    if p_value > SIGNIFICANCE:
        return 1, p_value

    tree = linkage(core, "ward")
    silhouettes = {}
    for k in range(2, max_clusters + 1):
        labels = fcluster(tree, k, "maxclust")
        sizes = np.bincount(labels)[1:]  # labels count from 1
        if len(sizes) == k and sizes.min() >= min_cluster_size(len(core)):
            silhouettes[k] = silhouette_score(core, labels)
    best_k = max(silhouettes, key=lambda k: silhouettes[k], default=1)
    return best_k, p_value

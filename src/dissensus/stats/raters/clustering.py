"""Clusters of raters."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.stats.raters.one_cloud import isolated, one_cloud_p_value, smallest_cluster

MOST_CLUSTERS = 6
SIGNIFICANCE = 0.01  # strict, since a study makes one test for each distortion
_SUBSAMPLES = 30
_SEARCHED = 200  # raters used to choose the number of clusters
_IN_A_TREE = 5000  # Ward's method takes memory for every pair


@dataclass(frozen=True)
class Clustering:
    """Labels count from 1, the largest k-means cluster first. `k` is 1 where there are no clusters."""

    k: int
    p_value: float  # of "one cloud"
    silhouette: float
    stability: float  # mean adjusted Rand index between the clusters and those of random 80% of the raters
    agreement: float  # the same index between k-means and Ward's method
    kmeans: IntArray
    hierarchical: IntArray | None
    tree: FloatArray | None  # scipy's linkage matrix, of those who are no outliers
    outlier: BoolArray  # these shape no cluster, and are put into the nearest


def cluster(points: FloatArray, careless: BoolArray, k: int | None = None, seed: int = 0) -> Clustering:
    """Cluster the rows of `points`, into `k` clusters or into as many as the data show."""
    from sklearn.metrics import adjusted_rand_score, silhouette_score

    rng = np.random.default_rng(seed)
    outlier = careless.copy() if (~careless).sum() >= 2 else np.zeros(len(points), dtype=bool)
    searched = rng.permutation(points[~outlier])[:_SEARCHED]
    found, p_value = _number_of_clusters(searched, rng)
    if len(points) <= _IN_A_TREE:
        outlier[~outlier] = isolated(points[~outlier])
    core = points[~outlier]
    if k is not None and not 1 <= k < max(len(np.unique(core, axis=0)), 2):
        raise InputError(f"--clusters must be from 1 to one less than the number of distinct curves, not {k}.")
    k = k or found

    tree = linkage(core, "ward") if len(core) <= _IN_A_TREE else None
    by_tree = None if tree is None else fcluster(tree, k, "maxclust")
    hierarchical = None if by_tree is None else _with_outliers(points, outlier, by_tree)
    if k == 1:
        everybody = np.ones(len(points), dtype=int)
        return Clustering(1, p_value, np.nan, np.nan, np.nan, everybody, hierarchical, tree, outlier)

    labels = _kmeans(core, k, seed)
    parts = [rng.permutation(len(core))[: max(k + 1, int(0.8 * len(core)))] for _ in range(_SUBSAMPLES)]
    stability = np.mean([adjusted_rand_score(labels[part], _kmeans(core[part], k, seed)) for part in parts])
    return Clustering(
        k=k,
        p_value=p_value,
        silhouette=float(silhouette_score(core, labels, sample_size=min(len(core), _IN_A_TREE), random_state=seed)),
        stability=float(stability),
        agreement=np.nan if by_tree is None else adjusted_rand_score(labels, by_tree),
        kmeans=_with_outliers(points, outlier, labels),
        hierarchical=hierarchical,
        tree=tree,
        outlier=outlier,
    )


def _with_outliers(points: FloatArray, outlier: BoolArray, labels: IntArray) -> IntArray:
    """Give each outlier the label of the nearest centre."""
    names = np.unique(labels)
    centres = [points[~outlier][labels == name].mean(axis=0) for name in names]
    everybody = names[cdist(points, centres).argmin(axis=1)]
    everybody[~outlier] = labels
    return np.asarray(everybody)


def _kmeans(points: FloatArray, k: int, seed: int) -> IntArray:
    from sklearn.cluster import KMeans

    labels = KMeans(min(k, len(np.unique(points, axis=0))), n_init=10, random_state=seed).fit_predict(points)
    return np.asarray(np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels] + 1)


def _number_of_clusters(points: FloatArray, rng: np.random.Generator) -> tuple[int, float]:
    """The k with the best silhouette, if the points are not one cloud, and the p-value of that test."""
    from sklearn.metrics import silhouette_score

    core = points[~isolated(points)]
    most = min(MOST_CLUSTERS, len(core) // 3)
    if most < 2 or np.ptp(core, axis=0).max() < 1e-9:
        return 1, 1.0
    p_value = one_cloud_p_value(points, most, rng)
    if p_value > SIGNIFICANCE:
        return 1, p_value
    tree = linkage(core, "ward")
    silhouettes = {}
    for k in range(2, most + 1):
        labels = fcluster(tree, k, "maxclust")
        if labels.max() == k and np.bincount(labels)[1:].min() >= smallest_cluster(len(core)):
            silhouettes[k] = silhouette_score(core, labels)
    return max(silhouettes, key=silhouettes.__getitem__, default=1), p_value

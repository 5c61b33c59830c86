"""Clusters of raters, and whether there are any."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist, squareform

from dissensus.arrays import FloatArray, IntArray

MOST_CLUSTERS = 6
_SIMULATIONS = 199
_SIGNIFICANCE = 0.01  # strict, since a study makes one test for each distortion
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
    tree: FloatArray | None  # scipy's linkage matrix


def cluster(points: FloatArray, seed: int = 0) -> Clustering:
    from sklearn.metrics import adjusted_rand_score

    rng = np.random.default_rng(seed)
    k, p_value = _number_of_clusters(rng.permutation(points)[:_SEARCHED], rng)
    tree = linkage(points, "ward") if len(points) <= _IN_A_TREE else None
    hierarchical = None if tree is None else fcluster(tree, k, "maxclust")
    if k == 1:
        return Clustering(1, p_value, np.nan, np.nan, np.nan, np.ones(len(points), dtype=int), hierarchical, tree)
    labels = _kmeans(points, k, seed)
    parts = [rng.permutation(len(points))[: max(k + 1, int(0.8 * len(points)))] for _ in range(_SUBSAMPLES)]
    stability = np.mean([adjusted_rand_score(labels[part], _kmeans(points[part], k, seed)) for part in parts])
    agreement = np.nan if hierarchical is None else adjusted_rand_score(labels, hierarchical)
    some = rng.permutation(len(points))[:_IN_A_TREE]
    silhouette = _silhouette(squareform(pdist(points[some])), labels[some])
    return Clustering(k, p_value, silhouette, float(stability), agreement, labels, hierarchical, tree)


def _kmeans(points: FloatArray, k: int, seed: int) -> IntArray:
    from sklearn.cluster import KMeans

    labels = KMeans(min(k, len(np.unique(points, axis=0))), n_init=10, random_state=seed).fit_predict(points)
    return np.asarray(np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels] + 1)


def _number_of_clusters(points: FloatArray, rng: np.random.Generator) -> tuple[int, float]:
    """The k with the best silhouette, if that is better than normal clouds of the same covariance reach."""
    options = range(2, min(MOST_CLUSTERS, len(points) // 3) + 1)
    if not options or not np.ptp(points, axis=0).any():
        return 1, 1.0
    axes = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    clouds = [points, *(rng.normal(size=(len(points), len(axes))) * axes for _ in range(_SIMULATIONS))]
    silhouettes = np.array([_silhouettes(cloud, options) for cloud in clouds])
    excess = ((silhouettes - silhouettes[1:].mean(axis=0)) / silhouettes[1:].std(axis=0)).max(axis=1)
    p_value = float(np.mean(excess >= excess[0]))
    return (options[int(silhouettes[0].argmax())] if p_value <= _SIGNIFICANCE else 1), p_value


def _silhouettes(points: FloatArray, options: range) -> list[float]:
    distances = pdist(points)
    tree, square = linkage(distances, "ward"), squareform(distances)
    return [_silhouette(square, fcluster(tree, k, "maxclust")) for k in options]


def _silhouette(distances: FloatArray, labels: IntArray) -> float:
    """As scikit-learn's, whose checks of its input would take most of the time here."""
    member = labels[:, None] == np.unique(labels)
    sums, size = distances @ member, member.sum(axis=0)
    own_size = member @ size
    inside, outside = sums[member] / np.maximum(own_size - 1, 1), np.where(member, np.inf, sums / size).min(axis=1)
    return float(np.mean(np.where(own_size > 1, (outside - inside) / np.maximum(inside, outside), 0)))

"""Clusters of like beats. A small flow learns how beats vary about a cluster's centre far sooner than all at once."""

import numpy as np
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

# A centre is stored, so it must be the mean of many units: patients where those are the unit, and else rows.
UNITS_PER_CLUSTER = 25
MIN_UNITS = 8
_MAX_CLUSTERS = 256
_MAX_ROWS = 20_000


def find_centres(codes: np.ndarray, units: np.ndarray, seed: int) -> np.ndarray:
    """Cluster by k-means, then merge each cluster of fewer than `MIN_UNITS` units into its neighbours.

    Args:
        codes: (rows, size).
        units: (rows,), the number of each row's unit.

    Returns:
        (clusters, size).
    """
    from sklearn.cluster import KMeans, kmeans_plusplus  # slow to import, and generating does without it

    rows = np.random.default_rng(seed).permutation(len(codes))[:_MAX_ROWS]
    codes = codes[rows]
    units = units[rows]
    count = int(np.clip(len(np.unique(units)) // UNITS_PER_CLUSTER, 1, _MAX_CLUSTERS))
    initial_centres, _ = kmeans_plusplus(codes, count, random_state=0)
    with threadpool_limits(1):  # sums would otherwise depend on the number of cores
        k_means = KMeans(count, init=initial_centres, max_iter=10, tol=0).fit(codes)

    distances = cdist(codes, k_means.cluster_centers_)
    while True:
        clusters = distances.argmin(axis=1)
        # A cluster's size is its number of different units, so each pair of a unit and a cluster counts once.
        pairs = np.unique(units * count + clusters)
        sizes = np.bincount(pairs % count)
        smallest = np.where(sizes > 0, sizes, np.inf).argmin()
        if sizes[smallest] >= MIN_UNITS or np.count_nonzero(sizes) == 1:
            return np.array([codes[clusters == cluster].mean(axis=0) for cluster in np.unique(clusters)])
        distances[:, smallest] = np.inf


def nearest_centre(codes: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The cluster of each row, (rows,)."""
    return ((centres**2).sum(axis=1) - 2 * codes @ centres.T).argmin(axis=1)

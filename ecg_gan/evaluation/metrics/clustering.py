"""Fit clusters, and compare two clusterings."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture


def fit_clusters(method: str, points: np.ndarray, n_clusters: int, seed: int, starts: int = 5) -> Any:
    """A fitted scikit-learn model. `method` is 'kmeans', which takes the best of `starts`, or 'gaussian_mixture'."""
    random_state = seed % 2**32
    model = (
        KMeans(n_clusters, n_init=starts, random_state=random_state)
        if method == "kmeans"
        else GaussianMixture(n_clusters, reg_covar=1e-3, n_init=2, random_state=random_state)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # a resample may hold fewer distinct rows than clusters
        return model.fit(points)


def jaccard_stability(clusters: np.ndarray, other_clusters: np.ndarray, n_clusters: int) -> float:
    """Jaccard stability: the mean, over the clusters, of each one's best overlap with another (Hennig 2007).

    An empty cluster scores 0. Otherwise added rows could take clusters for themselves, and leave the real rows
    in one that never changes.

    Args:
        clusters, other_clusters: (rows,), each row's cluster in two clusterings.
    """
    return float(jaccard_overlaps(clusters, other_clusters, n_clusters).max(axis=1).sum() / n_clusters)


def jaccard_overlaps(clusters: np.ndarray, other_clusters: np.ndarray, n_clusters: int) -> np.ndarray:
    """The Jaccard index of each cluster with each of the other clustering, (clusters, other clusters)."""
    intersection = np.zeros((max(n_clusters, clusters.max() + 1), other_clusters.max() + 1))
    np.add.at(intersection, (clusters, other_clusters), 1)
    union = intersection.sum(axis=1, keepdims=True) + intersection.sum(axis=0) - intersection
    return intersection / union.clip(min=1)


def adjusted_rand_index(first: np.ndarray, second: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The adjusted Rand index of two labellings, for many resamples at once.

    Args:
        first, second: (rows,), integer labels from 0.
        counts: (rows, resamples), how often each row is present.
    """

    def count_pairs(groups: np.ndarray) -> np.ndarray:
        """The number of pairs of rows that share a group, in each resample."""
        membership = sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
        sizes = membership @ counts
        return (sizes * (sizes - 1) / 2).sum(axis=0)

    contingency_cell = first * (second.max() + 1) + second
    pairs_in_both = count_pairs(contingency_cell)
    pairs_in_first = count_pairs(first)
    pairs_in_second = count_pairs(second)
    all_pairs = count_pairs(np.zeros_like(first))
    expected = pairs_in_first * pairs_in_second / all_pairs.clip(min=1)
    denominator = (pairs_in_first + pairs_in_second) / 2 - expected
    return np.divide(pairs_in_both - expected, denominator, out=np.ones(len(denominator)), where=denominator > 0)

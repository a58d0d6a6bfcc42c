"""Measures built on Euclidean nearest neighbours. Rows are flat: (rows, values).

Where `groups` are given, a row's neighbours are sought in other groups only. Beats of one patient are
near-duplicates, and would make every neighbourhood look tiny.
"""

from dataclasses import dataclass

import numpy as np

from ecg_gan.evaluation.metrics.statistics import Estimate, proportion_estimate

NEIGHBOURS = 5
_PAIRS_AT_ONCE = 4_000_000
_PERMUTATIONS = 100
_MAX_PERMUTED_ROWS = 100


@dataclass(frozen=True)
class Nearest:
    """For each row, the distance to its nearest neighbour and that neighbour's row number."""

    distance: np.ndarray
    index: np.ndarray


@dataclass(frozen=True)
class CoveragePrecision:
    """Coverage (Naeem et al. 2020) and precision.

    Attributes:
        coverage: the share of real rows with a synthetic one nearer than their fifth real neighbour.
        precision: the share of synthetic rows inside one of those neighbourhoods.
    """

    coverage: float
    precision: float


def distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """All Euclidean distances, as (rows of a, rows of b)."""
    centre = b.mean(axis=0, dtype=float)  # the expansion below loses digits far from the origin
    a = a - centre
    b = b - centre
    return np.sqrt(np.maximum((a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a @ b.T, 0))


def nearest(rows: np.ndarray, pool: np.ndarray, groups: tuple[np.ndarray, np.ndarray] | None = None) -> Nearest:
    """Each row's nearest row of `pool`. `groups` are those of the rows and of the pool."""
    best = Nearest(np.full(len(rows), np.inf), np.zeros(len(rows), int))
    batch_size = max(1, _PAIRS_AT_ONCE // max(len(rows), rows.shape[1]))
    for start in range(0, len(pool), batch_size):
        batch = slice(start, start + batch_size)
        block = distances(rows, pool[batch])
        if groups:
            row_groups, pool_groups = groups
            block[row_groups[:, None] == pool_groups[batch]] = np.inf
        block_minimum = block.min(axis=1)
        improved = block_minimum < best.distance
        best.distance[improved] = block_minimum[improved]
        best.index[improved] = start + block.argmin(axis=1)[improved]
    exact = np.linalg.norm(rows.astype(float) - pool[best.index], axis=1)
    return Nearest(np.where(np.isfinite(best.distance), exact, np.inf), best.index)


def coverage_estimate(real: np.ndarray, synthetic: np.ndarray, rng: np.random.Generator) -> Estimate:
    """Coverage with its 90% interval.

    The standard error comes from permuting a subsample, and is scaled to all rows by the square root of their number.
    """
    size = min(len(real), len(synthetic), _MAX_PERMUTED_ROWS)
    pooled = np.vstack([real[:size], synthetic[:size]])
    pairwise = distances(pooled, pooled) + np.diag(np.full(2 * size, np.inf))
    null_coverages = []
    for _ in range(_PERMUTATIONS):
        as_real, as_synthetic = rng.permutation(2 * size).reshape(2, -1)
        permuted = _from_distances(pairwise[np.ix_(as_real, as_real)], pairwise[np.ix_(as_real, as_synthetic)])
        null_coverages.append(permuted.coverage)
    coverage = coverage_and_precision(real, synthetic).coverage
    return proportion_estimate(coverage, np.array(null_coverages), len(real), error_scale=np.sqrt(size / len(real)))


def coverage_and_precision(
    real: np.ndarray, synthetic: np.ndarray, groups: np.ndarray | None = None
) -> CoveragePrecision:
    """Coverage and precision of two sets of (rows, values). `groups` has the patient of each real row."""
    if groups is None:
        groups = np.arange(len(real))
    real_to_real = np.where(groups[:, None] == groups, np.inf, distances(real, real))
    return _from_distances(real_to_real, distances(real, synthetic))


def _from_distances(real_to_real: np.ndarray, real_to_synthetic: np.ndarray) -> CoveragePrecision:
    """`real_to_real` is infinite for the pairs that do not count, and is sorted in place."""
    real_to_real.sort(axis=1)
    rank = np.minimum(NEIGHBOURS, np.isfinite(real_to_real).sum(axis=1)).clip(min=1) - 1
    radius = real_to_real[np.arange(len(real_to_synthetic)), rank]
    inside = real_to_synthetic <= radius[:, None]
    return CoveragePrecision(float(inside.any(axis=1).mean()), float(inside.any(axis=0).mean()))

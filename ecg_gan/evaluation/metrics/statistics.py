"""Two-sample statistics. Multivariate samples are (rows, features), with no missing values."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.spatial.distance import pdist, squareform

PERMUTATIONS = 999
# The z value of a 90% interval. Each of its ends is a one-sided test at 5%, as is usual for showing equivalence.
Z_90 = 1.645


@dataclass(frozen=True)
class Estimate:
    """A value with its 90% interval. `units` is the sample size, in real patients or rows."""

    value: float
    low: float
    high: float
    units: int

    def sample_size_for(self, half_width: float) -> int:
        """About how many units would shrink the interval to this half-width, rounded up to two significant digits."""
        current_half_width = (self.high - self.low) / 2
        size = max(self.units * (current_half_width / half_width) ** 2, 1.5 * self.units, 30)
        step = 10 ** max(1, int(np.log10(size)) - 1)
        return int(np.ceil(size / step) * step)


@dataclass(frozen=True)
class PermutationTest:
    """`p` is the share of random relabellings of the rows that score at least as high."""

    statistic: float
    p: float


def cohens_d(real: np.ndarray, other: np.ndarray) -> float:
    """How many pooled standard deviations the mean of `other` lies above that of `real`. Both are (rows,)."""
    sum_of_squares = ((real - real.mean()) ** 2).sum() + ((other - other.mean()) ** 2).sum()
    pooled_std = np.sqrt(sum_of_squares / (len(real) + len(other) - 2))
    difference = other.mean() - real.mean()
    if pooled_std:
        return float(difference / pooled_std)
    return float(np.copysign(np.inf, difference)) if difference else 0.0


def holm(p_values: np.ndarray) -> np.ndarray:
    """P-values corrected for multiple testing, by Holm's step-down method."""
    order = np.argsort(p_values)
    corrected = np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return corrected.clip(max=1)


def auc(positives: np.ndarray, negatives: np.ndarray) -> float:
    """The probability that a score of `positives` exceeds one of `negatives` (Mann-Whitney). Ties count half."""
    ranks = stats.rankdata(np.concatenate([positives, negatives]))[: len(positives)]
    return float((ranks.mean() - (len(positives) + 1) / 2) / len(negatives))


def proportion_estimate(value: float, null_values: np.ndarray, units: int, error_scale: float = 1) -> Estimate:
    """The 90% interval of a measure from 0 to 1, with the standard error of its permutation distribution.

    The arcsine transform stabilises the variance: on that scale the error hardly depends on the value, and the
    interval cannot leave the range.

    Args:
        null_values: the measure under random permutations of the patients.
        error_scale: multiplies the standard error.
    """
    angle = np.arcsin(np.sqrt(value))
    standard_error = error_scale * np.arcsin(np.sqrt(null_values)).std()
    limits = np.clip(angle + np.array([-Z_90, Z_90]) * standard_error, 0, np.pi / 2)
    low, high = np.sin(limits) ** 2
    return Estimate(float(value), float(low), float(high), units)


def permutation_p_value(scores: np.ndarray) -> float:
    """The share of `scores` that reach the first, which is the observed one. The others are of permuted labels."""
    return float(np.mean(scores >= scores[0] - 1e-12))


def hotelling(a: np.ndarray, b: np.ndarray, rng: np.random.Generator) -> PermutationTest:
    """Hotelling's T²."""
    rows = np.vstack([a, b])
    centred = rows - rows.mean(axis=0)
    mean_differences = _contrasts(len(a), len(b), rng) @ centred
    # Relabelling leaves the total scatter alone, so it is inverted once. T² is a rising function of Pillai's trace.
    inverse_scatter = np.linalg.pinv(centred.T @ centred)
    pillai = len(a) * len(b) / len(rows) * ((mean_differences @ inverse_scatter) * mean_differences).sum(axis=1)
    return _permutation_test((len(rows) - 2) * pillai / np.maximum(1 - pillai, 1e-12))


def energy_distance(a: np.ndarray, b: np.ndarray, rng: np.random.Generator) -> PermutationTest:
    """2 E|x - y| - E|x - x'| - E|y - y'|."""
    return _kernel_test(-squareform(pdist(np.vstack([a, b]))), len(a), len(b), rng)


def mmd(a: np.ndarray, b: np.ndarray, rng: np.random.Generator) -> PermutationTest:
    """The squared maximum mean discrepancy as the paper defines it: a Gaussian kernel, with the median heuristic."""
    distances = pdist(np.vstack([a, b]))
    bandwidth = np.median(distances) or 1.0
    return _kernel_test(np.exp(-0.5 * (squareform(distances) / bandwidth) ** 2), len(a), len(b), rng)


def _contrasts(count_a: int, count_b: int, rng: np.random.Generator) -> np.ndarray:
    """Weights that subtract one sample's mean from the other's: for the true labels, then for permuted ones."""
    observed = np.repeat([1 / count_a, -1 / count_b], [count_a, count_b])
    return np.vstack([observed, rng.permuted(np.tile(observed, (PERMUTATIONS, 1)), axis=1)])


def _kernel_test(kernel: np.ndarray, count_a: int, count_b: int, rng: np.random.Generator) -> PermutationTest:
    """The statistic is the quadratic form of the contrast with the pooled rows' kernel matrix."""
    contrasts = _contrasts(count_a, count_b, rng)
    return _permutation_test(((contrasts @ kernel) * contrasts).sum(axis=1))


def _permutation_test(scores: np.ndarray) -> PermutationTest:
    return PermutationTest(float(scores[0]), permutation_p_value(scores))

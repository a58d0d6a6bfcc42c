"""Differences between two samples of one measurement, in its own unit, each with an equivalence margin."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ecg_gan.evaluation.metrics.statistics import Estimate

MARGIN_STD = 0.5
MARGIN_SHARE = 0.15
MARGIN_IQR_RATIO = 2.0
_RESAMPLES = 300


@dataclass(frozen=True)
class Gap:
    """Two means, proportions or interquartile ranges. The field names are report keys.

    Attributes:
        difference: `other` minus `real`. For interquartile ranges, this and `margin` are the logs of a ratio.
        margin: the equivalence margin, within which a difference does not matter.
        p: the two-sided p-value of no difference.
    """

    real: float
    other: float
    difference: Estimate
    margin: float
    p: float

    @property
    def is_within_margin(self) -> bool:
        """Whether the whole interval lies within the margin, which shows equivalence."""
        return -self.margin <= self.difference.low and self.difference.high <= self.margin

    @property
    def in_margins(self) -> float:
        """The absolute difference as a multiple of the margin."""
        return abs(self.difference.value) / self.margin


def mean_gap(real: np.ndarray, other: np.ndarray, min_margin: float) -> Gap:
    """The difference of the means, with a bootstrap standard error.

    Values are winsorised at the 1st and 99th percentile, since those beyond are mostly failed measurements.
    """
    limits = np.percentile(np.concatenate([real, other]), [1, 99])
    real = real.clip(*limits)
    other = other.clip(*limits)
    rng = np.random.default_rng(0)

    def variance_of_mean(values: np.ndarray) -> float:
        means = rng.choice(values, (_RESAMPLES, len(values))).mean(axis=1)
        return means.var() * len(values) / (len(values) - 1)

    variance = variance_of_mean(real) + variance_of_mean(other)
    difference, p = _t_test(other.mean() - real.mean(), variance, len(real), len(other))
    margin = max(MARGIN_STD * real.std(ddof=1), min_margin, 1e-9)
    return Gap(real.mean(), other.mean(), difference, margin, p)


def iqr_gap(real: np.ndarray, other: np.ndarray, resolution: float) -> Gap:
    """The log ratio of the interquartile ranges, with a bootstrap standard error.

    Args:
        resolution: what cannot be read from ECG paper. It is added to both, so that two tiny ranges count as equal.
    """
    rng = np.random.default_rng(0)

    def log_iqr(values: np.ndarray) -> np.ndarray:
        return np.log(stats.iqr(values, axis=-1) + max(resolution, 1e-9))

    variance = sum(log_iqr(rng.choice(side, (_RESAMPLES, len(side)))).var() for side in (real, other))
    difference, p = _t_test(float(log_iqr(other) - log_iqr(real)), variance, len(real), len(other))
    return Gap(stats.iqr(real), stats.iqr(other), difference, np.log(MARGIN_IQR_RATIO), p)


def _t_test(difference: float, variance: float, real_count: int, other_count: int) -> tuple[Estimate, float]:
    """The 90% interval of a difference, and its two-sided p-value."""
    standard_error = np.sqrt(variance) + 1e-12
    degrees_of_freedom = min(real_count, other_count) - 1
    half_width = standard_error * stats.t.ppf(0.95, degrees_of_freedom)
    p = 2 * stats.t.sf(abs(difference) / standard_error, degrees_of_freedom)
    return Estimate(difference, difference - half_width, difference + half_width, real_count), p


def proportion_gap(real: np.ndarray, other: np.ndarray) -> Gap:
    """The difference between two samples of flags, with Newcombe's (1998) interval and Fisher's exact test.

    A bootstrap would call a proportion certain when no patient has the sign.
    """
    real_share = float(real.mean())
    other_share = float(other.mean())
    real_low, real_high = _wilson_interval(real)
    other_low, other_high = _wilson_interval(other)
    difference = other_share - real_share
    low = difference - np.hypot(other_share - other_low, real_high - real_share)
    high = difference + np.hypot(other_high - other_share, real_share - real_low)
    counts = [[round(side.sum()), len(side) - round(side.sum())] for side in (real, other)]
    p = stats.fisher_exact(counts).pvalue
    return Gap(real_share, other_share, Estimate(difference, low, high, len(real)), MARGIN_SHARE, p)


def _wilson_interval(flags: np.ndarray) -> tuple[float, float]:
    return stats.binomtest(round(flags.sum()), len(flags)).proportion_ci(0.9, "wilson")

"""Differences between two samples in a measurement's own unit, with the margin within which they do not matter."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ecg_gan.evaluation.metrics.statistics import SURE, Estimate

MARGIN_DEVIATIONS = 0.5
MARGIN_SHARE = 0.15
MARGIN_IQR_RATIO = 2.0
_RESAMPLES = 300


@dataclass(frozen=True)
class Gap:
    """Two means, shares or interquartile ranges, and how far the other lies above the real one.

    For ranges, `difference` and `margin` are the logs of a ratio.
    """

    real: float
    other: float
    difference: Estimate
    margin: float
    p: float

    @property
    def small(self) -> bool:
        """Whether the whole interval lies within the margin."""
        return -self.margin <= self.difference.low and self.difference.high <= self.margin

    @property
    def size(self) -> float:
        return abs(self.difference.value) / self.margin


def mean_gap(real: np.ndarray, other: np.ndarray, least_margin: float) -> Gap:
    """By resampling each side. The outer hundredths are drawn in, since those are mostly failed measurements."""
    limits, rng = np.percentile(np.concatenate([real, other]), [1, 99]), np.random.default_rng(0)
    real, other = real.clip(*limits), other.clip(*limits)
    errors = [
        rng.choice(side, (_RESAMPLES, len(side))).mean(axis=1).var() * len(side) / (len(side) - 1)
        for side in (real, other)
    ]
    difference, p = _t_test(other.mean() - real.mean(), sum(errors), len(real), len(other))
    return Gap(real.mean(), other.mean(), difference, max(MARGIN_DEVIATIONS * real.std(ddof=1), least_margin, 1e-9), p)


def iqr_gap(real: np.ndarray, other: np.ndarray, resolution: float) -> Gap:
    """The ratio of the interquartile ranges, with a bootstrap interval.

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
    error = np.sqrt(variance) + 1e-12
    degrees = min(real_count, other_count) - 1
    reach = error * stats.t.ppf(0.95, degrees)
    p = 2 * stats.t.sf(abs(difference) / error, degrees)
    return Estimate(difference, difference - reach, difference + reach, real_count), p


def share_gap(real: np.ndarray, other: np.ndarray) -> Gap:
    """Newcombe's (1998) interval. Resampling would call a share certain when no patient has the sign."""
    (low, high), (other_low, other_high) = _wilson(real), _wilson(other)
    ours, theirs = float(real.mean()), float(other.mean())
    below, above = np.hypot(theirs - other_low, high - ours), np.hypot(other_high - theirs, ours - low)
    counts = [[round(side.sum()), len(side) - round(side.sum())] for side in (real, other)]
    found = Estimate(theirs - ours, theirs - ours - below, theirs - ours + above, len(real))
    return Gap(ours, theirs, found, MARGIN_SHARE, stats.fisher_exact(counts).pvalue)


def _wilson(flags: np.ndarray) -> tuple[float, float]:
    share, pull = flags.mean(), SURE**2 / len(flags)
    reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (share + pull / 2 - reach) / (1 + pull), (share + pull / 2 + reach) / (1 + pull)

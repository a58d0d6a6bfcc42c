"""Experiment 2 of Speziale et al. (2026): compare the wave measurements of two samples."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ecg_gan.evaluation.metrics import statistics
from ecg_gan.evaluation.metrics.gaps import Gap, iqr_gap, mean_gap, proportion_gap
from ecg_gan.evaluation.metrics.statistics import PermutationTest
from ecg_gan.processing.features import FEATURES, is_binary_feature

_MIN_VALUES = 5
_MIN_VALUES_FOR_IQR = 12
_MAX_JOINT_ROWS = 1000
_MIN_MEASURED_SHARE = 0.7
# By unit. Less than this cannot be read from ECG paper, however alike the real patients are.
_MIN_MARGINS = {"ms": 5, "mV": 0.02, "{amplitude}": 0.02, "degrees": 5, "leads": 0.3, "of the median RR": 0.01}


@dataclass(frozen=True)
class FeatureSummary:
    """Descriptive statistics of one feature. `measured` and `missing` count rows."""

    measured: int
    missing: int
    median: float | None
    q1: float | None
    q3: float | None
    mean: float | None


@dataclass
class FeatureTest:
    """The comparison of one feature. The field names are report keys.

    The tests are None where either side has fewer than five values.

    Attributes:
        ks, p, p_holm: the Kolmogorov-Smirnov statistic, its p-value, and that after Holm's correction.
        d: Cohen's d, positive where `other` is larger. A yes-or-no feature has none.
        gap: compares the means or, for a yes-or-no feature, the proportions.
        missing: compares how often the feature cannot be measured.
        iqr: compares the interquartile ranges of a continuous feature.
    """

    real: FeatureSummary
    other: FeatureSummary
    ks: float | None = None
    p: float | None = None
    p_holm: float | None = None
    d: float | None = None
    gap: Gap | None = None
    missing: Gap | None = None
    iqr: Gap | None = None


@dataclass(frozen=True)
class JointTests:
    """Multivariate tests on the standardised `features` that most beats have.

    `rows` counts the rows of each side that have them all.
    """

    features: list[str]
    rows: tuple[int, int]
    hotelling: PermutationTest
    energy: PermutationTest
    mmd: PermutationTest


def _summarise(column: pd.Series) -> FeatureSummary:
    values = column.dropna()
    if values.empty:
        return FeatureSummary(0, len(column), None, None, None, None)
    median, q1, q3 = values.quantile([0.5, 0.25, 0.75])
    return FeatureSummary(len(values), len(column) - len(values), median, q1, q3, values.mean())


def compare_each(real: pd.DataFrame, other: pd.DataFrame) -> dict[str, FeatureTest]:
    """Compare each column of `real`. Both frames are (rows, features), with NaN for what could not be measured."""
    other = other.reindex(columns=real.columns)
    tests = {name: _compare_feature(name, real[name], other[name]) for name in real.columns}
    tested = [test for test in tests.values() if test.p is not None]
    for test, p_holm in zip(tested, statistics.holm(np.array([test.p for test in tested])), strict=True):
        test.p_holm = p_holm
    return tests


def _compare_feature(name: str, real: pd.Series, other: pd.Series) -> FeatureTest:
    test = FeatureTest(_summarise(real), _summarise(other))
    if min(len(real), len(other)) >= _MIN_VALUES and (test.real.measured or test.other.measured):
        test.missing = proportion_gap(real.isna().to_numpy(), other.isna().to_numpy())
    measured = min(test.real.measured, test.other.measured)
    if measured < _MIN_VALUES:
        return test

    real_values = real.dropna().to_numpy()
    other_values = other.dropna().to_numpy()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "ks_2samp: Exact calculation unsuccessful")
        ks = stats.ks_2samp(real_values, other_values)
    test.ks = ks.statistic
    test.p = ks.pvalue
    if is_binary_feature(name):
        test.gap = proportion_gap(real_values, other_values)
        return test

    unit = FEATURES[name].unit if name in FEATURES else ""
    min_margin = _MIN_MARGINS.get(unit, 0)
    if unit == "{amplitude}":  # this may be any unit, in which 0.02 may be much
        min_margin = min(min_margin, real_values.std())
    test.gap = mean_gap(real_values, other_values, min_margin)
    if unit != "leads":
        test.d = statistics.cohens_d(real_values, other_values)
        if measured >= _MIN_VALUES_FOR_IQR:
            test.iqr = iqr_gap(real_values, other_values, min_margin)
    return test


def compare_jointly(real: pd.DataFrame, other: pd.DataFrame, rng: np.random.Generator) -> JointTests | None:
    """PermutationTest all features at once, on complete cases. None if there are too few."""
    other = other.reindex(columns=real.columns)
    names = [
        name
        for name in real.columns
        if min(real[name].notna().mean(), other[name].notna().mean()) >= _MIN_MEASURED_SHARE
    ]
    real_rows = real[names].dropna().to_numpy()[:_MAX_JOINT_ROWS]
    other_rows = other[names].dropna().to_numpy()[:_MAX_JOINT_ROWS]
    counts = len(real_rows), len(other_rows)
    if not names or min(counts) < _MIN_VALUES or sum(counts) < len(names) + 3:
        return None
    std = np.vstack([real_rows, other_rows]).std(axis=0)
    scale = np.where(std > 0, std, 1)
    real_rows = real_rows / scale
    other_rows = other_rows / scale
    return JointTests(
        features=names,
        rows=counts,
        hotelling=statistics.hotelling(real_rows, other_rows, rng),
        energy=statistics.energy_distance(real_rows, other_rows, rng),
        mmd=statistics.mmd(real_rows, other_rows, rng),
    )

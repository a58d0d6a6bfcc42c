"""Experiment 2: compare the wave measurements of two samples."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ecg_gan.evaluation.metrics import statistics
from ecg_gan.evaluation.metrics.gaps import Gap, iqr_gap, mean_gap, share_gap
from ecg_gan.evaluation.metrics.statistics import Test
from ecg_gan.processing.features import FEATURES, is_flag

FEWEST_VALUES = 5
_FEWEST_FOR_QUARTILES = 12
MOST_ROWS = 1000
_MEASURED_SHARE = 0.7
# Less than this cannot be read from ECG paper, however alike the real patients are.
_LEAST_MARGINS = {"ms": 5, "mV": 0.02, "{amplitude}": 0.02, "degrees": 5, "leads": 0.3, "of the median RR": 0.01}


@dataclass(frozen=True)
class Spread:
    measured: int
    missing: int
    median: float | None
    q1: float | None
    q3: float | None
    mean: float | None


@dataclass
class FeatureTest:
    """The tests are None where either side has fewer than five values. `d` is positive where `other` is larger.

    A yes-or-no feature has no `d`, and its `gap` is one of shares. `missing` compares how often it cannot be measured.
    `iqr` compares the spread of a continuous one.
    """

    real: Spread
    other: Spread
    ks: float | None = None
    p: float | None = None
    p_holm: float | None = None
    d: float | None = None
    gap: Gap | None = None
    missing: Gap | None = None
    iqr: Gap | None = None


@dataclass(frozen=True)
class JointTests:
    """On the standardised `features` that most beats have, and the `rows` of each side that have them all."""

    features: list[str]
    rows: tuple[int, int]
    hotelling: Test
    energy: Test
    mmd: Test


def spread(column: pd.Series) -> Spread:
    values = column.dropna()
    if values.empty:
        return Spread(0, len(column), None, None, None, None)
    median, q1, q3 = values.quantile([0.5, 0.25, 0.75])
    return Spread(len(values), len(column) - len(values), median, q1, q3, values.mean())


def compare_each(real: pd.DataFrame, other: pd.DataFrame) -> dict[str, FeatureTest]:
    other = other.reindex(columns=real.columns)
    tests = {name: FeatureTest(spread(real[name]), spread(other[name])) for name in real.columns}
    tested = [name for name, test in tests.items() if min(test.real.measured, test.other.measured) >= FEWEST_VALUES]
    for name in tested:
        a, b = real[name].dropna().to_numpy(), other[name].dropna().to_numpy()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "ks_2samp: Exact calculation unsuccessful")
            result = stats.ks_2samp(a, b)
        test, unit = tests[name], FEATURES[name].unit if name in FEATURES else ""
        test.ks, test.p = result.statistic, result.pvalue
        # An amplitude may be in any unit, in which 0.02 may be much.
        least = min(_LEAST_MARGINS.get(unit, 0), a.std() if unit == "{amplitude}" else np.inf)
        test.gap = share_gap(a, b) if is_flag(name) else mean_gap(a, b, least)
        if not (is_flag(name) or unit == "leads"):
            test.d = statistics.cohens_d(a, b)
            test.iqr = iqr_gap(a, b, least) if min(len(a), len(b)) >= _FEWEST_FOR_QUARTILES else None
    for name, test in tests.items():
        if min(len(real), len(other)) >= FEWEST_VALUES and (test.real.measured or test.other.measured):
            test.missing = share_gap(real[name].isna().to_numpy(), other[name].isna().to_numpy())
    for name, corrected in zip(tested, statistics.holm(np.array([tests[name].p for name in tested])), strict=True):
        tests[name].p_holm = corrected
    return tests


def compare_jointly(real: pd.DataFrame, other: pd.DataFrame, rng: np.random.Generator) -> JointTests | None:
    other = other.reindex(columns=real.columns)
    names = [
        name for name in real.columns if min(real[name].notna().mean(), other[name].notna().mean()) >= _MEASURED_SHARE
    ]
    a, b = (side[names].dropna().to_numpy()[:MOST_ROWS] for side in (real, other))
    if not names or min(len(a), len(b)) < FEWEST_VALUES or len(a) + len(b) < len(names) + 3:
        return None
    scale = np.vstack([a, b]).std(axis=0)
    a, b = (side / np.where(scale > 0, scale, 1) for side in (a, b))
    tests = (test(a, b, rng) for test in (statistics.hotelling, statistics.energy_distance, statistics.mmd))
    return JointTests(names, (len(a), len(b)), *tests)

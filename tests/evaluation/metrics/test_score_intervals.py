import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler

from ecg_gan.evaluation.metrics.logistic import fit_logistic
from ecg_gan.evaluation.metrics.score_intervals import (
    auroc_interval,
    difference_of_proportions,
    hodges_lehmann,
    proportion_interval,
)


@given(st.integers(1, 500), st.floats(0, 1))
def test_a_proportion_has_wilsons_interval(count, share):
    found = round(share * count)
    expected = stats.binomtest(found, count).proportion_ci(method="wilson")
    interval = proportion_interval(found / count, count)
    assert (interval.low, interval.high) == pytest.approx(tuple(expected), abs=1e-6)


def test_a_difference_of_proportions_is_newcombes_example():
    """56 of 70 against 48 of 80 (Newcombe 1998)."""
    interval = difference_of_proportions(np.arange(70) < 56, np.arange(80) < 48)
    assert (interval.mean, interval.low, interval.high) == pytest.approx((0.2, 0.0524, 0.3339), abs=1e-4)


def test_the_shift_that_ends_the_interval_is_just_significant():
    rng = np.random.default_rng(0)
    first, second = rng.lognormal(1, 1, 25), rng.lognormal(0, 1, 40)
    interval = hodges_lehmann(first, second)
    assert interval.mean == pytest.approx(np.median([a - b for a in first for b in second]))
    for end in (interval.low, interval.high):
        assert stats.mannwhitneyu(first - end, second).pvalue == pytest.approx(0.05, abs=0.003)
    assert hodges_lehmann(first[:2], second[:2]).low == -np.inf


@pytest.mark.parametrize("gap", [0, 1.5, 3])
def test_the_interval_of_an_auroc_covers_the_binormal_value(gap):
    rng = np.random.default_rng(0)
    is_case = np.arange(60) < 12
    true_auroc = stats.norm.cdf(gap / np.sqrt(2))
    intervals = [auroc_interval(roc_auc_score(is_case, rng.normal(gap * is_case)), 12, 48) for _ in range(300)]
    assert np.mean([interval.low <= true_auroc <= interval.high for interval in intervals]) >= 0.93
    assert np.mean([interval.high - interval.low for interval in intervals]) < 0.36


@pytest.mark.parametrize("class_count", [2, 3])
def test_the_plain_model_is_scikit_learns(class_count):
    rng = np.random.default_rng(0)
    classes = rng.choice(class_count, 80, p=[0.7, 0.3] if class_count == 2 else [0.6, 0.25, 0.15])
    features = rng.uniform(size=(80, 5)) * [1, 10, 100, 1, 1] + classes[:, None]
    z_scores = StandardScaler().fit_transform(features)
    expected = LogisticRegression(C=2, class_weight="balanced").fit(z_scores, classes).predict_log_proba(z_scores)
    assert fit_logistic(features, classes, adaptive=False).log_probs(features) == pytest.approx(expected, abs=1e-3)


def test_a_row_in_three_thirds_is_one_row_and_a_missing_value_is_the_mean():
    rng = np.random.default_rng(0)
    classes = np.arange(30) % 2
    features = rng.normal(classes[:, None], 1, (30, 4))
    features[:, 3] = np.nan
    repeats = np.where(np.arange(30) < 7, 3, 1)
    once = fit_logistic(features, classes)
    thrice = fit_logistic(features.repeat(repeats, 0), classes.repeat(repeats), weights=1 / repeats.repeat(repeats))
    assert thrice.log_odds(features) == pytest.approx(once.log_odds(features), abs=1e-6)
    assert once.log_odds(np.full((1, 4), np.nan)) == pytest.approx(once.log_odds(features.mean(0, keepdims=True)))


def test_adaptive_weights_find_two_features_among_hundreds():
    rng = np.random.default_rng(0)
    classes = np.arange(2040) % 2
    features = rng.normal(size=(2040, 300))
    features[:, :2] += 1.5 * classes[:, None]
    plain, adaptive = (
        roc_auc_score(
            classes[40:], fit_logistic(features[:40], classes[:40], 0.06, adaptive=flag).log_odds(features[40:])
        )
        for flag in (False, True)
    )
    assert adaptive > plain + 0.05

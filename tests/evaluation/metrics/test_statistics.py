import numpy as np
import pandas as pd
import pytest
from helpers import random_signals
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from sklearn.metrics import roc_auc_score
from sklearn.metrics.pairwise import rbf_kernel

from ecg_gan.evaluation.metrics import baselines, physiology, statistics

TESTS = [statistics.hotelling, statistics.energy_distance, statistics.mmd]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def samples(rng):
    return rng.standard_normal((40, 3)), rng.standard_normal((55, 3)) + 0.2


def test_cohens_d_is_the_t_statistic_rescaled(samples):
    a, b = (side[:, 0] for side in samples)
    assert statistics.cohens_d(a, b) == pytest.approx(stats.ttest_ind(b, a).statistic * np.sqrt(1 / 40 + 1 / 55))
    assert statistics.cohens_d(np.ones(5), np.ones(5)) == 0


def test_holm_by_hand():
    np.testing.assert_allclose(statistics.holm(np.array([0.04, 0.01, 0.03, 0.6])), [0.09, 0.04, 0.09, 0.6])


def test_auc_equals_scikit_learn_with_ties(samples):
    a, b = (side[:, 0].round() for side in samples)
    assert statistics.auc(a, b) == pytest.approx(roc_auc_score([1] * 40 + [0] * 55, np.concatenate([a, b])))


def test_hotelling_equals_the_textbook_formula_and_its_f_distribution(samples, rng):
    a, b = samples
    shift, pooled = a.mean(axis=0) - b.mean(axis=0), (39 * np.cov(a.T) + 54 * np.cov(b.T)) / 93
    expected = 40 * 55 / 95 * shift @ np.linalg.solve(pooled, shift)
    result = statistics.hotelling(a, b, rng)
    assert result.statistic == pytest.approx(expected)
    assert result.p == pytest.approx(stats.f.sf(expected * 91 / (3 * 93), 3, 91), abs=0.04)


def test_energy_distance_equals_scipy_and_its_definition(samples, rng):
    a, b = samples
    assert statistics.energy_distance(a[:, :1], b[:, :1], rng).statistic == pytest.approx(
        stats.energy_distance(a[:, 0], b[:, 0]) ** 2
    )
    assert statistics.energy_distance(a, b, rng).statistic == pytest.approx(
        2 * cdist(a, b).mean() - cdist(a, a).mean() - cdist(b, b).mean()
    )


def test_mmd_equals_the_paper_s_formula(samples, rng):
    a, b = samples
    gamma = 0.5 / np.median(pdist(np.vstack(samples))) ** 2
    expected = rbf_kernel(a, a, gamma).mean() + rbf_kernel(b, b, gamma).mean() - 2 * rbf_kernel(a, b, gamma).mean()
    assert statistics.mmd(a, b, rng).statistic == pytest.approx(expected)


@pytest.mark.parametrize("test", TESTS)
def test_p_values_are_uniform_without_a_difference_and_small_with_one(test, rng):
    assert stats.kstest([test(*rng.standard_normal((2, 15, 2)), rng).p for _ in range(100)], "uniform").pvalue > 0.01
    assert test(rng.standard_normal((40, 2)), rng.standard_normal((40, 2)) + 2, rng).p == 0.001


def test_missing_measurements_are_counted_and_left_out(samples):
    a, b = (pd.DataFrame(side, columns=list("xyz")) for side in samples)
    b.loc[:9, "x"], b["z"] = np.nan, np.nan
    result, expected = physiology.compare_each(a, b), stats.ks_2samp(a["x"], b["x"][10:])
    assert (result["x"].ks, result["x"].p, result["x"].other.missing) == (expected.statistic, expected.pvalue, 10)
    assert result["z"].d is None and result["z"].other.missing == 55
    assert min(result["x"].p_holm, result["y"].p_holm) == pytest.approx(2 * min(result["x"].p, result["y"].p))


def test_smote_rows_lie_between_a_row_and_a_near_neighbour(rng):
    train = random_signals(30)
    pairwise, synthetic = cdist(train.flat, train.flat), baselines.smote(train, 50, rng)
    is_near = (pairwise > 0) & (pairwise <= np.sort(pairwise, axis=1)[:, 5:6])
    for to_rows in cdist(synthetic.flat, train.flat):
        assert np.any(is_near & np.isclose(to_rows[:, None] + to_rows, pairwise, rtol=1e-6))

import numpy as np
import pytest
from scipy import stats

from ecg_gan.evaluation.metrics.gaps import iqr_gap, mean_gap, proportion_gap
from ecg_gan.evaluation.metrics.statistics import proportion_estimate


def test_the_interval_of_two_means_is_about_welch_s():
    rng = np.random.default_rng(0)
    real, other = rng.normal(100, 10, 80), rng.normal(103, 20, 200)
    result, expected = mean_gap(real, other, 1), stats.ttest_ind(other, real, equal_var=False).confidence_interval(0.9)
    assert (result.difference.low, result.difference.high) == pytest.approx(expected, abs=0.5)
    assert result.margin == pytest.approx(real.std() / 2, rel=0.05)


def test_the_interval_of_two_interquartile_ranges_holds_their_true_ratio_about_nine_times_in_ten():
    rng = np.random.default_rng(0)
    gaps = [iqr_gap(rng.normal(0, 3, 70), rng.normal(5, 1, 300), 0) for _ in range(200)]
    assert 0.86 <= np.mean([gap.difference.low < np.log(1 / 3) < gap.difference.high for gap in gaps]) <= 0.97
    assert np.mean([gap.real for gap in gaps]) == pytest.approx(3 * 2 * stats.norm.ppf(0.75), rel=0.05)


def test_two_ranges_that_paper_cannot_show_count_as_equal():
    rng = np.random.default_rng(0)
    assert iqr_gap(rng.normal(0, 0.001, 100), np.zeros(100), 0.02).is_within_margin


def test_no_sign_in_ten_patients_does_not_show_that_it_is_rare():
    result = proportion_gap(np.zeros(10), np.zeros(1000))
    assert result.difference.low == pytest.approx(-stats.binomtest(0, 10).proportion_ci(0.9, "wilson").high, abs=1e-3)
    assert not result.is_within_margin and proportion_gap(np.zeros(100), np.zeros(1000)).is_within_margin


@pytest.mark.parametrize("value", [0, 0.02, 0.5, 0.99, 1])
def test_an_interval_stays_within_its_range_and_never_closes(value):
    result = proportion_estimate(value, np.random.default_rng(0).beta(8, 8, 500), 12)
    assert 0 <= result.low <= value <= result.high <= 1 and result.high - result.low > 0.03

import numpy as np
import pytest
from scipy import stats

from ecg_gan.evaluation.metrics.detector import detection_auc


@pytest.mark.parametrize("shift", [0, 1.5])
def test_the_auc_of_two_gaussian_samples_is_near_the_best_that_is_possible(shift):
    real, other = np.random.default_rng(0).normal(size=(2, 500, 1, 8))
    other[:, 0, 3] += shift
    assert detection_auc(real, other) == pytest.approx(stats.norm.cdf(shift / np.sqrt(2)), abs=0.05)

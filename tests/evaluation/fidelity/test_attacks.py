import numpy as np
import pytest
from helpers import random_signals
from sklearn.metrics import roc_auc_score

from ecg_gan.evaluation.fidelity import attacks
from ecg_gan.evaluation.fidelity.attacks import Target, infer_membership


def test_the_distance_attack_is_the_auc_of_the_nearest_distance():
    real, synthetic, members = random_signals(30), random_signals(50, seed=1), np.arange(30) < 12
    result = infer_membership(real, np.arange(30), [Target(synthetic, members)], np.random.default_rng(0))
    real_rows, synthetic_rows = (attacks._views(side).centred for side in (real, synthetic))
    nearest = np.linalg.norm(real_rows[:, None] - synthetic_rows, axis=2).min(axis=1)
    assert result.aucs["distance"] == pytest.approx(roc_auc_score(members, -nearest))
    assert result.auc.value == max(result.aucs.values()) and result.chance > 0.52


@pytest.mark.parametrize("folds", [1, 3])
def test_without_a_leak_small_p_values_are_as_rare_as_they_say(folds):
    rng, result = np.random.default_rng(0), []
    for seed in range(60):
        groups = np.arange(24) // 2
        targets = [Target(random_signals(20, seed=1000 + 3 * seed + fold), groups % 3 != fold) for fold in range(folds)]
        result.append(infer_membership(random_signals(24, seed=seed), groups, targets, rng).p)
    assert np.mean(np.array(result) <= 0.1) <= 0.2 and 0.35 < np.mean(result) < 0.65


def test_folds_that_repeat_their_training_rows_are_found_out():
    real, groups = random_signals(12), np.arange(12)
    targets = [Target(real.take(groups % 3 != fold), groups % 3 != fold) for fold in range(3)]
    result = infer_membership(real, groups, targets, np.random.default_rng(0))
    assert result.auc.value == result.auc.high == 1 and result.p < 0.01

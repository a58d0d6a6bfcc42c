from dataclasses import replace

import numpy as np
import pytest
from helpers import random_signals
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score

from ecg_gan.evaluation.metrics.boosting import binned, boosted_scores
from ecg_gan.evaluation.metrics.likeness import Pool


@pytest.mark.parametrize("seed", range(5))
def test_gain_and_offset_change_no_match_and_a_group_never_matches_itself(seed):
    rng, rows, groups = np.random.default_rng(seed), random_signals(40, seed=seed), np.arange(40) // 2
    gains, offsets = rng.uniform(0.01, 100, (2, 40, 1, 1)).astype(np.float32)
    pool = Pool(rows, groups)
    found = pool.match(replace(rows, values=gains * (rows.values + offsets)))
    assert (found.index == np.arange(40)).all() and found.distance.max() < 0.002 < found.second.min()
    assert (groups[pool.match(rows, groups).index] != groups).all()


def test_a_flat_row_is_like_nothing():
    rows = random_signals(10)
    rows.values[0] = 0.3
    assert Pool(rows, np.arange(10)).match(rows.take(slice(1))).distance.tolist() == [1]


def test_beats_that_share_only_the_step_into_their_padding_are_not_alike():
    values = np.zeros((2, 1, 187), np.float32)
    values[0, 0, :45] = 0.7 + 0.2 * np.sin(np.arange(45) / 7)
    values[1, 0, :92] = np.linspace(0, 0.5, 92)
    rows = replace(random_signals(2, samples=187), values=values)
    assert Pool(rows.take(slice(1, 2)), np.arange(1)).match(rows.take(slice(1))).distance[0] > 0.3


def test_the_trees_learn_an_interaction_as_well_as_scikit_learn_s_and_never_see_a_held_out_label():
    rng = np.random.default_rng(0)
    features, taught = rng.normal(size=(2000, 12)), np.arange(2000) < 1200
    labels = features[:, 0] * (features[:, 1] > 0) + np.abs(features[:, 2]) + rng.normal(0, 0.5, 2000) > 0.8
    features = features.repeat(4, axis=1)  # as in an ECG, where neighbouring samples say the same
    ours = boosted_scores(binned(features), labels, taught)
    theirs = (
        HistGradientBoostingClassifier(max_iter=60).fit(features[taught], labels[taught]).decision_function(features)
    )
    assert roc_auc_score(labels[~taught], ours[~taught]) > roc_auc_score(labels[~taught], theirs[~taught]) - 0.02
    assert np.array_equal(ours, boosted_scores(binned(features), labels ^ ~taught, taught))

from dataclasses import replace

import numpy as np
import pytest
from helpers import random_signals

from ecg_gan.evaluation.metrics.copy_distance import CopyIndex


@pytest.mark.parametrize("seed", range(5))
def test_gain_and_offset_change_no_match_and_a_group_never_matches_itself(seed):
    rng, rows, groups = np.random.default_rng(seed), random_signals(40, seed=seed), np.arange(40) // 2
    gains, offsets = rng.uniform(0.01, 100, (2, 40, 1, 1)).astype(np.float32)
    index = CopyIndex(rows, groups)
    matches = index.match(replace(rows, values=gains * (rows.values + offsets)))
    assert (matches.index == np.arange(40)).all() and matches.distance.max() < 0.002 < matches.second_distance.min()
    assert (groups[index.match(rows, groups).index] != groups).all()


def test_a_flat_row_is_like_nothing():
    rows = random_signals(10)
    rows.values[0] = 0.3
    assert CopyIndex(rows, np.arange(10)).match(rows.take(slice(1))).distance.tolist() == [1]


def test_beats_that_share_only_the_step_into_their_padding_are_not_alike():
    values = np.zeros((2, 1, 187), np.float32)
    values[0, 0, :45] = 0.7 + 0.2 * np.sin(np.arange(45) / 7)
    values[1, 0, :92] = np.linspace(0, 0.5, 92)
    rows = replace(random_signals(2, samples=187), values=values)
    assert CopyIndex(rows.take(slice(1, 2)), np.arange(1)).match(rows.take(slice(1))).distance[0] > 0.3

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

from ecg_gan.evaluation.metrics import dtw, morphology, neighbours


def brute_force(kind, x, y):
    """The whole table, in float64, against every beat of `y` at once."""
    combine = np.add if kind == "dtw" else np.maximum
    cost = combine.reduce(np.abs(x[None, :, :, None].astype(float) - y[:, :, None, :]), axis=1)
    table = np.full((len(y), x.shape[1] + 1, y.shape[2] + 1), np.inf)
    table[:, 0, 0] = 0
    for t, s in np.ndindex(cost.shape[1:]):
        before = np.minimum(np.minimum(table[:, t, s], table[:, t, s + 1]), table[:, t + 1, s])
        table[:, t + 1, s + 1] = combine(before, cost[:, t, s])
    return table[:, -1, -1]


@st.composite
def two_sets(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape = draw(st.sampled_from([1, 1, 3])), draw(st.integers(1, 16))
    rows = rng.standard_normal((3 + draw(st.sampled_from([1, 31, 32, 33, 150])), *shape)).cumsum(axis=2)
    rows = rows.round() if draw(st.booleans()) else rows  # whole numbers give ties and zero distances
    rows = (rows * draw(st.sampled_from([1e-3, 1, 1e4]))).astype(np.float32)
    return rows[:3], rows[3:]


@pytest.mark.parametrize("kind", ["dtw", "frechet"])
@settings(max_examples=120)
@given(two_sets())
def test_warping_distances_equal_brute_force(kind, sets):
    rows, pool = sets
    expected = np.array([brute_force(kind, row, pool) for row in rows])
    np.testing.assert_allclose(dtw.pairwise(kind, rows, pool), expected, rtol=1e-5)
    result = dtw.nearest(kind, rows, pool)
    np.testing.assert_allclose(result.distance, expected.min(axis=1), rtol=1e-5)
    np.testing.assert_allclose(expected[np.arange(3), result.index], result.distance, rtol=1e-5)


@given(two_sets())
def test_euclidean_neighbours_equal_scipy(sets):
    rows, pool = (side.reshape(len(side), -1) for side in sets)
    np.testing.assert_allclose(neighbours.nearest(rows, pool).distance, cdist(rows, pool).min(axis=1), rtol=1e-6)


def test_a_case_worked_by_hand():
    x, y = np.array([[[0, 0, 2, 0, 0]]], np.float32), np.array([[[0, 3, 1, 0, 0]]], np.float32)
    assert (dtw.pairwise("dtw", x, y).item(), dtw.pairwise("frechet", x, y).item()) == (2, 1)


@pytest.mark.parametrize("kind", ["dtw", "frechet"])
def test_pruning_loses_nothing_on_real_beats(mitbih, kind):
    beats = mitbih.signals.sample(1100, np.random.default_rng(0)).values
    result = dtw.nearest(kind, beats[:100], beats[100:]).distance
    np.testing.assert_array_equal(result, dtw.pairwise(kind, beats[:100], beats[100:]).min(axis=1))


def test_coverage_and_precision_follow_their_definition():
    real, synthetic = np.random.default_rng(0).standard_normal((2, 80, 3))
    inside = cdist(real, synthetic + 1) <= np.sort(cdist(real, real), axis=1)[:, 5:6]
    result = neighbours.coverage_and_precision(real, synthetic + 1)
    assert (result.coverage, result.precision) == (inside.any(axis=1).mean(), inside.any(axis=0).mean())
    assert 0.2 < result.coverage < 0.9


def test_one_average_fusion_beat_passes_the_productivity_rate_and_fails_coverage(mitbih):
    real = mitbih.signals.of_class(3)
    threshold, average = morphology.productivity_threshold("euclidean", real.values), real.values.mean(axis=0)[None]
    assert threshold == pytest.approx(np.percentile(pdist(real.flat), 95))
    assert morphology.summarise("euclidean", real.values, average, threshold).productivity > 0.95
    assert neighbours.coverage_and_precision(real.flat, average[:, 0]).coverage < 0.05

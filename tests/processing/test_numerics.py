import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.signal import butter, sosfiltfilt

from ecg_gan.processing import numerics
from ecg_gan.processing.filters import baseline_spline

SEEDS = st.integers(0, 1000)


@given(SEEDS, st.lists(st.integers(1, 9), min_size=1, max_size=3), st.floats(0, 100))
def test_order_statistics_are_numpy_s(seed, shape, percent):
    values = np.random.default_rng(seed).integers(-5, 5, shape) / 3
    for axis in range(len(shape)):
        np.testing.assert_array_equal(numerics.median(values, axis), np.median(values, axis))
    percents = [percent, 0, 100]
    np.testing.assert_allclose(numerics.percentiles(values, percents), np.percentile(values, percents, -1), atol=1e-12)


@pytest.mark.parametrize("rate", [75, 100, 360, 1000])
def test_the_bandpass_is_scipy_s(rate):
    values = 5 + np.random.default_rng(0).normal(size=(3, 4 * rate))
    expected = sosfiltfilt(butter(2, (5, 25), "bandpass", fs=rate, output="sos"), values)
    np.testing.assert_allclose(numerics.bandpass(values, (5, 25), rate), expected, atol=1e-8)


@given(SEEDS, st.lists(st.integers(0, 299), min_size=2, max_size=12, unique=True))
def test_the_baseline_is_scipy_s_natural_spline_and_levels_off_along_its_slope(seed, positions):
    knots = np.sort(positions)
    levels = np.random.default_rng(seed).normal(size=(2, len(knots)))
    spline = CubicSpline(knots, levels, axis=1, bc_type="natural")
    nearest = np.arange(300).clip(knots[0], knots[-1])
    expected = spline(nearest) + spline(nearest, 1) * 50 * np.tanh((np.arange(300) - nearest) / 50)
    np.testing.assert_allclose(baseline_spline(knots, levels, 300, rate=100), expected, atol=1e-9)

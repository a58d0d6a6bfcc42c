"""NumPy's and SciPy's results for one recording, without their checks of arguments, which take most of their time.

All work along the last axis unless they take another, and need finite values.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.signal import butter, lfilter, lfilter_zi

# As in `scipy.signal.filtfilt`, for a filter of fourth order.
_PADDING_SAMPLES = 15


def median(values: np.ndarray, axis: int = -1) -> np.ndarray:
    ordered = np.sort(values, axis)
    count = ordered.shape[axis]
    return (ordered.take((count - 1) // 2, axis) + ordered.take(count // 2, axis)) / 2


def percentiles(values: np.ndarray, percents: Sequence[float]) -> list[np.ndarray]:
    """With linear interpolation between ranks."""
    ordered = np.sort(values)
    results = []
    for percent in percents:
        rank = percent / 100 * (ordered.shape[-1] - 1)
        below = ordered[..., math.floor(rank)]
        above = ordered[..., math.ceil(rank)]
        results.append(below + (rank % 1) * (above - below))
    return results


def bandpass(values: np.ndarray, band_hz: tuple[float, float], rate: float) -> np.ndarray:
    """A Butterworth filter with two poles at each edge, run forwards and backwards over (leads, samples)."""
    numerator, denominator, steady_state = _design_bandpass(band_hz, rate)
    before = 2 * values[:, :1] - values[:, _PADDING_SAMPLES:0:-1]
    after = 2 * values[:, -1:] - values[:, -2 : -_PADDING_SAMPLES - 2 : -1]
    filtered = np.concatenate([before, values, after], axis=1)
    for _ in range(2):
        filtered, _ = lfilter(numerator, denominator, filtered, zi=steady_state * filtered[:, :1])
        filtered = filtered[:, ::-1]
    return filtered[:, _PADDING_SAMPLES:-_PADDING_SAMPLES]


@lru_cache(maxsize=16)
def _design_bandpass(band_hz: tuple[float, float], rate: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    numerator, denominator = butter(2, band_hz, "bandpass", fs=rate)
    return numerator, denominator, lfilter_zi(numerator, denominator)


def natural_spline(knots: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The cubic spline through `levels`, (leads, knots), that has no curvature at its ends.

    Returns:
        (4, leads, knots - 1): for each interval, the coefficients of the distance from its start, from power 0 to 3.
    """
    widths = np.diff(knots).astype(float)
    secants = np.diff(levels) / widths
    # The equations for the second derivatives. The first and the last set theirs to zero.
    diagonal = np.ones(len(knots))
    diagonal[1:-1] = 2 * (widths[:-1] + widths[1:])
    right_side = np.zeros(levels.shape)
    right_side[:, 1:-1] = 6 * np.diff(secants)
    below = np.append(widths[:-1], 0)
    above = np.append(0, widths[1:])
    curvatures = dgtsv(below, diagonal, above, right_side.T)[3].T
    slopes = secants - widths * (2 * curvatures[:, :-1] + curvatures[:, 1:]) / 6
    return np.array([levels[:, :-1], slopes, curvatures[:, :-1] / 2, np.diff(curvatures) / (6 * widths)])

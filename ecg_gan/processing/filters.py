"""Resample whole recordings, and remove their baseline wander and mains hum. Rates are in Hz."""

from fractions import Fraction
from functools import lru_cache
from itertools import compress

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import resample_poly

from ecg_gan.processing.numerics import median, natural_spline

# The isoelectric point of the PQ segment is sought between these times before R.
_MAX_PQ_TO_R_SECONDS = 0.16
_MIN_PQ_TO_R_SECONDS = 0.035
_MIN_KNOTS_TO_REJECT_OUTLIERS = 5
_MAINS_HZ = (50, 60)
_MIN_HUM_MV = 0.01
_HUM_SEARCH_SECONDS = 60


def resample(values: np.ndarray, rate: float, new_rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Resample with an anti-aliasing polyphase filter, after bridging gaps by linear interpolation.

    Args:
        values: (leads, samples), NaN where samples are missing.

    Returns:
        The values, (leads, new samples), and a mask, (new samples,), that is True where any lead had a gap.
    """
    missing = ~np.isfinite(values)
    values = np.array(values, float)
    if new_rate == rate and not missing.any():
        return values, np.zeros(values.shape[1], bool)
    for lead, gaps in compress(zip(values, missing, strict=True), missing.any(axis=1)):
        if gaps.all():
            lead[gaps] = 0
        else:
            lead[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), lead[~gaps])
    ratio = Fraction(new_rate / rate).limit_denominator(2000)
    if ratio != 1:
        # The filter's phases differ slightly in gain, which would turn an offset into a ripple.
        offset = median(values)[:, None]
        values = resample_poly(values - offset, ratio.numerator, ratio.denominator, axis=1, padtype="edge") + offset

    # Flag every new sample from a missing old sample to the next old one.
    in_gap = np.zeros(values.shape[1], bool)
    missing_indices = np.flatnonzero(missing.any(axis=0))
    for fraction in np.linspace(0, 1, int(ratio) + 2):
        new_indices = ((missing_indices + fraction) * float(ratio)).astype(int)
        in_gap[np.minimum(new_indices, len(in_gap) - 1)] = True
    return values, in_gap


def baseline_wander(values: np.ndarray, rate: float, peaks: np.ndarray) -> np.ndarray:
    """Estimate the baseline wander of (leads, samples) in mV, as a cubic spline through the PQ segments.

    A high-pass filter would answer each QRS with a dip under the ST segment. The spline sees only
    stretches where the heart is electrically silent.
    """
    search_length = round(_MAX_PQ_TO_R_SECONDS * rate)
    peaks = peaks[peaks >= search_length]
    if len(peaks) < 2:
        return np.broadcast_to(np.median(values, axis=1, keepdims=True), values.shape)
    smoothed = uniform_filter1d(values, max(1, round(0.02 * rate)))  # one cycle of mains hum, nearly
    before_r = smoothed[:, peaks[:, None] + np.arange(-search_length, 1)]
    template = median(before_r - before_r[:, :, :1], axis=1)
    knots = peaks - isoelectric_samples_before_r(template, rate)
    levels = smoothed[:, knots]
    if len(knots) >= _MIN_KNOTS_TO_REJECT_OUTLIERS:
        # An early or wide beat has no PQ segment there, and shows as a lone outlier.
        local_median = moving_median_at(smoothed, knots, round(0.12 * rate) // 2)
        level_error = np.abs(levels - local_median).sum(axis=0)
        slopes = np.diff(before_r)
        shape_error = np.abs(slopes - median(slopes, axis=1)[:, None]).sum(axis=(0, 2))
        has_typical_shape = shape_error <= 3 * median(shape_error)
        has_typical_level = level_error <= 3 * median(level_error) + 0.05 * len(values)
        inliers = has_typical_shape & has_typical_level
        if inliers.sum() >= 2:
            knots = knots[inliers]
            levels = levels[:, inliers]
    return baseline_spline(knots, levels, values.shape[1], rate)


def moving_median_at(values: np.ndarray, indices: np.ndarray, half_width: int) -> np.ndarray:
    """A median filter of (leads, samples), evaluated only at the sample `indices`: (leads, indices)."""
    last = values.shape[1] - 1
    windows = indices[:, None] + np.arange(-half_width, half_width + 1)
    mirrored = np.where(windows < 0, -1 - windows, np.minimum(windows, 2 * last + 1 - windows))
    return median(values[:, mirrored])


def baseline_spline(knots: np.ndarray, levels: np.ndarray, samples: int, rate: float) -> np.ndarray:
    """A natural cubic spline, (leads, samples), through `levels` (leads, knots) at the sample indices `knots`."""
    coefficients = natural_spline(knots, levels)
    widths = np.diff(knots)
    distances = np.arange(knots[0], knots[-1]) - knots[:-1].repeat(widths)
    within = coefficients[3].repeat(widths, axis=1)
    for coefficient in coefficients[2::-1]:  # Horner's method
        within *= distances
        within += coefficient.repeat(widths, axis=1)

    # Beyond the outer knots a spline diverges, so extrapolate along its slope, levelling off over half a second.
    def extrapolate(level: np.ndarray, slope: np.ndarray, distances: np.ndarray) -> np.ndarray:
        return level[:, None] + slope[:, None] * (0.5 * rate * np.tanh(distances / (0.5 * rate)))

    last_slope = np.array([0, 1, 2 * widths[-1], 3 * widths[-1] ** 2]) @ coefficients[:, :, -1]
    before = extrapolate(levels[:, 0], coefficients[1, :, 0], np.arange(-knots[0], 0))
    after = extrapolate(levels[:, -1], last_slope, np.arange(samples - knots[-1]))
    return np.concatenate([before, within, after], axis=1)


def isoelectric_samples_before_r(template: np.ndarray, rate: float) -> int:
    """How many samples before R the isoelectric point lies: the last at which the spatial velocity is near its minimum.

    Args:
        template: (leads, samples) of a typical beat, ending at R.
    """
    r_index = round(_MAX_PQ_TO_R_SECONDS * rate)
    template = template[:, -r_index - 1 :]
    velocity = np.linalg.norm(np.gradient(template, axis=1), axis=0)
    velocity = uniform_filter1d(velocity, max(1, round(0.02 * rate)))
    latest = r_index - round(_MIN_PQ_TO_R_SECONDS * rate)
    pq_velocity = velocity[: latest + 1]
    is_flat = pq_velocity <= 1.3 * pq_velocity.min() + 0.025 * velocity.max()
    return r_index - int(np.flatnonzero(is_flat)[-1])


def remove_mains_hum(values: np.ndarray, rate: float) -> tuple[np.ndarray, int | None]:
    """Remove power-line interference and its harmonics from (leads, samples) in mV.

    A notch filter would ring after each QRS. Here a sinusoid is fitted to the quiet samples only, and subtracted.

    Returns:
        The values, with their gaps still NaN, and the mains frequency in Hz, or None if there is no hum.
    """
    search_length = round(_HUM_SEARCH_SECONDS * rate)
    if values.shape[1] < 2 * rate or not np.isfinite(values[:, :search_length]).any():
        return values, None
    cleaned = resample(values, rate, rate)[0]  # bridges the gaps
    frequencies, amplitudes = _amplitude_spectrum(cleaned[:, :search_length], rate)
    detected_hz = None
    for mains_hz in _MAINS_HZ:
        for harmonic in (1, 2, 3):
            aliased_hz = abs((mains_hz * harmonic + rate / 2) % rate - rate / 2)
            distance_hz = np.abs(frequencies - aliased_hz)
            if harmonic > 1 and (detected_hz != mains_hz or frequencies[distance_hz.argmin()] < 30):
                break
            in_band = distance_hz <= 0.6 * harmonic
            in_sidebands = (distance_hz > 0.6 * harmonic + 0.6) & (distance_hz < 6)
            peak_mv = amplitudes[:, in_band].max(axis=1)
            if frequencies[in_band].min() <= 20:
                continue
            sideband_mv = amplitudes[:, in_sidebands].max(axis=1)
            if np.any((peak_mv > _MIN_HUM_MV) & (peak_mv > 2.5 * sideband_mv)):
                hum_hz = frequencies[in_band][amplitudes[:, in_band].sum(axis=0).argmax()]
                cleaned = cleaned - _fit_sinusoid(cleaned, hum_hz, rate)
                detected_hz = mains_hz
    if detected_hz is None:
        return values, None
    return np.where(np.isfinite(values), cleaned, np.nan), detected_hz


def _amplitude_spectrum(values: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies in Hz, and each lead's amplitude at them.

    The first difference is transformed and its gain divided out, so that baseline wander does not leak.
    """
    slopes = np.diff(values)
    window, fft_length, frequencies, gain = _spectrum_constants(slopes.shape[1], rate)
    return frequencies, np.abs(rfft((slopes * window).astype(np.float32), fft_length)) / gain


@lru_cache(maxsize=16)
def _spectrum_constants(length: int, rate: float) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
    """The window, the length of the FFT, its frequencies, and at each the gain of the window and the difference."""
    window = np.hanning(length)
    fft_length = next_fast_len(2 * length)
    frequencies = np.fft.rfftfreq(fft_length, 1 / rate)
    difference_gain = 2 * np.sin(np.pi * frequencies / rate) + 1e-9
    return window, fft_length, frequencies, difference_gain * window.sum() / 2


def _fit_sinusoid(values: np.ndarray, frequency_hz: float, rate: float) -> np.ndarray:
    """Fit a sinusoid of slowly varying amplitude and phase, by reweighted least squares over each second or so."""
    phase = 2 * np.pi * frequency_hz / rate * np.arange(values.shape[1])
    cosine = np.cos(phase)
    sine = np.sin(phase)
    sigma = max(1.0, 0.008 * rate)
    highpassed = values - gaussian_filter1d(values, sigma)
    highpass_gain = 1 - np.exp(-2 * (np.pi * frequency_hz * sigma / rate) ** 2)
    window = round(0.7 * rate)

    def local_mean(product: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return uniform_filter1d(uniform_filter1d(product * weights, window), window)

    weights = np.ones(values.shape[1])
    for _ in range(2):
        # The normal equations. The ridge term settles the fit at the Nyquist frequency, where the sine vanishes.
        cos_cos = local_mean(cosine**2, weights) + 1e-6
        sin_sin = local_mean(sine**2, weights) + 1e-6
        cos_sin = local_mean(cosine * sine, weights)
        signal_cos = local_mean(highpassed * cosine, weights)
        signal_sin = local_mean(highpassed * sine, weights)
        determinant = cos_cos * sin_sin - cos_sin**2
        sinusoid = (
            (signal_cos * sin_sin - signal_sin * cos_sin) * cosine
            + (signal_sin * cos_cos - signal_cos * cos_sin) * sine
        ) / determinant
        # Down-weight samples with a large residual, such as those of a QRS.
        residual_energy = uniform_filter1d(((highpassed - sinusoid) ** 2).sum(axis=0), round(0.06 * rate))
        weights = 1 / (1 + np.abs(residual_energy) / (3 * np.median(residual_energy) + 1e-6)) ** 2
    return sinusoid / highpass_gain

"""Detect the QRS complexes of a recording."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter
from scipy.signal import find_peaks

from ecg_gan.processing.numerics import bandpass, median, percentiles

_QRS_BAND_HZ = (5.0, 25.0)
_REFRACTORY_SECONDS = 0.22
# The detection threshold, as a fraction of the local height of the QRS envelope.
_THRESHOLD_FRACTION = 0.36
# Of two candidates closer than this, a much weaker one is a P wave, a T wave or noise.
_CLOSE_PAIR_SECONDS = 0.38
_MAX_R_TO_T_SECONDS = 0.45
_MAX_T_SHARPNESS = 0.3


def find_r_peaks(values: np.ndarray, rate: float) -> np.ndarray:
    """Detect QRS complexes with an adaptive threshold on their energy envelope.

    Args:
        values: (leads, samples), in any unit.
        rate: in Hz.

    Returns:
        The sample index of each complex's centroid, which lies at or near R. Empty for less than a second of signal.
    """
    if values.shape[1] < rate:
        return np.empty(0, int)
    envelope = _qrs_envelope(values, rate)
    candidates = _peaks_above_threshold(envelope, rate)
    candidates = candidates[~_is_tall_t_wave(values, candidates, rate)]
    peaks = _drop_weak_neighbours(candidates, envelope, rate)
    return qrs_centroids(values, peaks, rate)


def qrs_centroids(values: np.ndarray, peaks: np.ndarray, rate: float) -> np.ndarray:
    """Move each sample index in `peaks` to the centroid of the deflection within 80 ms of it, over all leads."""
    last_sample = values.shape[1] - 1
    half_width = round(0.08 * rate)
    offsets = np.arange(-half_width, half_width + 1)
    windows = values[:, np.clip(peaks[:, None] + offsets, 0, last_sample)]
    energy = ((windows - windows[:, :, :1]) ** 2).sum(axis=0)
    taper = np.hanning(len(offsets) + 2)[1:-1]
    weights = energy**2 * taper
    shifts = np.rint(weights @ offsets / (weights.sum(axis=1) + 1e-300)).astype(int)
    return np.clip(peaks + shifts, 0, last_sample)


def _qrs_envelope(values: np.ndarray, rate: float) -> np.ndarray:
    """The envelope of the QRS band, (samples,). Each lead is normalised, and weighted by its signal-to-noise ratio."""
    bandpassed = bandpass(values, _QRS_BAND_HZ, rate)
    energy = gaussian_filter1d(bandpassed**2, 0.025 * rate)
    qrs_energy, noise_energy = np.add(percentiles(energy, [98, 40]), 1e-30)
    signal_to_noise = np.sqrt(qrs_energy / noise_energy).clip(max=20)
    return np.sqrt((signal_to_noise / qrs_energy) @ energy)


def _peaks_above_threshold(envelope: np.ndarray, rate: float) -> np.ndarray:
    """The threshold follows the running median, over about 8 s, of the envelope's 2 s maximum."""
    peaks, _ = find_peaks(envelope, distance=_REFRACTORY_SECONDS * rate)
    step = max(1, round(rate / 10))
    running_max = maximum_filter1d(envelope, round(2 * rate))[::step]
    local_height = median_filter(running_max, 81, mode="reflect")
    reference = np.maximum(local_height[peaks // step], 0.25 * median(local_height))
    return peaks[envelope[peaks] > _THRESHOLD_FRACTION * reference]


def _is_tall_t_wave(values: np.ndarray, candidates: np.ndarray, rate: float) -> np.ndarray:
    """Which candidates closely follow a sharp one and are far blunter than any QRS, however tall they are."""
    follows_closely = np.zeros(len(candidates), bool)
    follows_closely[1:] = np.diff(candidates) / rate < _MAX_R_TO_T_SECONDS
    if not follows_closely.any():
        return np.zeros(len(candidates), bool)
    half_width = round(0.2 * rate)
    indices = (candidates[:, None] + np.arange(-half_width, half_width + 1)).clip(0, values.shape[1] - 1)
    taper = np.hanning(indices.shape[1]) ** 4

    # Sharpness compares the energy in two bands, each a difference of Gaussians.
    narrow = gaussian_filter1d(values[:, indices], 0.006 * rate)
    medium = gaussian_filter1d(values[:, indices], 0.014 * rate)
    wide = gaussian_filter1d(values[:, indices], 0.035 * rate)
    high_band_energy = ((narrow - medium) ** 2).sum(axis=0) @ taper + 1e-30
    low_band_energy = ((medium - wide) ** 2).sum(axis=0) @ taper + 1e-30
    sharpness = np.sqrt(high_band_energy / low_band_energy)
    previous_sharpness = np.roll(sharpness, 1)
    return follows_closely & (sharpness < _MAX_T_SHARPNESS) & (sharpness < 0.55 * previous_sharpness)


def _drop_weak_neighbours(candidates: np.ndarray, envelope: np.ndarray, rate: float) -> np.ndarray:
    peaks: list[int] = []
    for candidate in candidates.tolist():
        is_close = bool(peaks) and candidate - peaks[-1] < _CLOSE_PAIR_SECONDS * rate
        if is_close and envelope[peaks[-1]] < 0.5 * envelope[candidate]:
            peaks[-1] = candidate  # the earlier one was a P wave or noise
        elif not is_close or envelope[candidate] > 0.6 * envelope[peaks[-1]]:
            peaks.append(candidate)
    return np.array(peaks, int)

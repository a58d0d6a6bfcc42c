"""Signal quality checks, which refuse a recording whose detected beats would be no real beats.

Values are (leads, samples) in mV, and rates are in Hz. Each threshold lies between what PTB-XL, LUDB and MIT-BIH
reach and what the fault gives.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from ecg_gan.processing.cutting import Cutter
from ecg_gan.processing.numerics import bandpass, median, percentiles
from ecg_gan.signals.leads import STANDARD_LEADS
from ecg_gan.support.errors import UserError, setting

_MIN_CHECKED_SECONDS = 2
# A constant stretch this long was not recorded: in all leads at once, or in a single lead.
_MIN_PADDING_SECONDS = 0.4
_MIN_DROPOUT_SECONDS = 2
_MIN_QRS_TO_NOISE_RATIO = 2.8
_QRS_BAND_HZ = (8.0, 30.0)
_MIN_QRS_SHARPNESS = 0.04
_MIN_AUTOCORRELATION_PEAK = 0.55
_MIN_COLUMN_CORRELATION = 0.25
# A printed page shows four columns of three leads, each from another part of the ten seconds.
_PRINTED_COLUMNS = [STANDARD_LEADS[start : start + 3] for start in range(0, 12, 3)]


def remove_padding(values: np.ndarray, rate: float, leads: Sequence[str]) -> np.ndarray:
    """Where a lead holds one value for long, it was not recorded. That is trimmed at the ends, and NaN within."""
    if values.shape[1] < _MIN_CHECKED_SECONDS * rate:
        return values
    lead_varies = np.fmax.reduce(values, 1) > np.fmin.reduce(values, 1)
    unchanged = np.diff(values) == 0
    unchanged_in_all_leads = unchanged[lead_varies].all(axis=0) & lead_varies.any()
    values = values.copy()
    values[:, _in_constant_run(unchanged_in_all_leads, rate, _MIN_PADDING_SECONDS)] = np.nan
    may_have_dropout = lead_varies & (unchanged.sum(axis=1) >= _MIN_DROPOUT_SECONDS * rate)
    for lead in np.flatnonzero(may_have_dropout):
        values[lead, _in_constant_run(unchanged[lead], rate, _MIN_DROPOUT_SECONDS)] = np.nan

    recorded = np.isfinite(values)
    if recorded.all():
        return values
    if not recorded.any():
        raise UserError("it holds no samples")
    first, last = np.flatnonzero(recorded.any(axis=0))[[0, -1]]
    _check_leads_overlap(recorded[:, first : last + 1], rate, leads)
    return values[:, first : last + 1]


def _in_constant_run(unchanged: np.ndarray, rate: float, min_seconds: float) -> np.ndarray:
    """A mask of the samples in long constant runs. `unchanged` says of each sample whether the next one equals it."""
    mask = np.zeros(len(unchanged) + 1, bool)
    if np.count_nonzero(unchanged) / rate < min_seconds:
        return mask
    starts, ends = np.flatnonzero(np.diff(np.concatenate([[False], unchanged, [False]]))).reshape(-1, 2).T
    run_seconds = (ends - starts) / rate
    # A simulated or coarsely quantised ECG is constant between all its beats.
    if np.sum(run_seconds > 0.1) >= max(4, 0.4 * len(unchanged) / rate):
        min_seconds = max(min_seconds, _MIN_DROPOUT_SECONDS)
    is_long = run_seconds >= min_seconds
    for start, end in zip(starts[is_long], ends[is_long], strict=True):
        mask[start : end + 1] = True
    return mask


def _check_leads_overlap(recorded: np.ndarray, rate: float, leads: Sequence[str]) -> None:
    """Refuse a recording in which some lead has a second of samples, but all leads together have not."""
    simultaneous_samples = recorded.all(axis=0).sum()
    longest_lead_samples = recorded.sum(axis=1).max()
    if not simultaneous_samples < rate <= longest_lead_samples:
        return
    complete = [lead for lead, mask in zip(leads, recorded, strict=True) if mask.mean() > 0.8]
    lacking = [lead for lead in leads if lead not in complete]
    # On a printed page each lead has its own quarter of the time, and at most three run throughout.
    is_printed_page = len(lacking) > len(complete) and recorded.any(axis=1).all()
    if is_printed_page:
        fault = "its leads do not overlap in time, as on a printed page"
    else:
        fault = f"it has little or no signal in {', '.join(lacking)}, as when a lead is saturated or off"
    remedy = f"; {setting('leads', ' '.join(complete))} would work" if complete else "; export all ten seconds"
    raise UserError(fault + remedy)


def check_heart_rate(values: np.ndarray, rate: float) -> None:
    """Refuse a recording whose first minute beats faster than a human heart can."""
    if values.shape[1] < _MIN_CHECKED_SECONDS * rate:
        return
    bpm = _impossible_heart_rate(values[:, : round(60 * rate)], rate)
    if bpm:
        raise UserError(
            f"it beats about {bpm:.0f} times a minute, which is out of a human heart's range; check its sampling rate"
        )


def check_qrs_complexes(cutter: Cutter, leads: Sequence[str]) -> None:
    """Refuse a recording unless it shows QRS complexes, at a human rate, and at the same moments in all leads."""
    rate = cutter.rate
    recorded = ~cutter.in_gap
    peaks = cutter.peaks[recorded[cutter.peaks]]
    if recorded.sum() < _MIN_CHECKED_SECONDS * rate or not len(peaks) or cutter.flat_leads().all():
        return
    check_heart_rate(cutter.values, rate)

    bandpassed = bandpass(cutter.values, _QRS_BAND_HZ, rate)
    energy = uniform_filter1d(bandpassed**2, round(0.06 * rate)).clip(min=0)
    recorded_energy = energy if recorded.all() else energy[:, recorded]
    noise_energy, max_beat_energy = percentiles(recorded_energy, [30, 97])
    qrs_to_noise = np.sqrt(median(energy[:, peaks]) / (noise_energy + 1e-18))
    if qrs_to_noise.max() < _MIN_QRS_TO_NOISE_RATIO:
        raise UserError("it holds no ECG: no QRS complex stands out from its noise")

    # Sharpness is the part of a lead's amplitude that passes the QRS filter.
    qrs_length = round(0.12 * rate)
    qrs_windows = (peaks[:, None] + np.arange(qrs_length) - qrs_length // 2).clip(0, bandpassed.shape[1] - 1)
    qrs_amplitude = median(np.abs(bandpassed[:, qrs_windows.T]).max(axis=1))
    lowest, highest = percentiles(cutter.values, [1, 99])
    sharpness = qrs_amplitude / (highest - lowest + 1e-9)
    if sharpness.max() < _MIN_QRS_SHARPNESS:
        raise UserError("it holds no ECG: its waves are as slow as a pulse or a breath, or its sampling rate is wrong")

    # One artefact in one lead must not outweigh all its beats.
    if (
        _min_column_correlation(np.minimum(recorded_energy, max_beat_energy[:, None]), leads, rate)
        < _MIN_COLUMN_CORRELATION
    ):
        raise UserError(
            "its groups of leads were not recorded at the same time, as on a printed page, so their QRS complexes do "
            "not line up; export all ten seconds of every lead"
        )


def _impossible_heart_rate(values: np.ndarray, rate: float) -> float | None:
    """The beats a minute, by autocorrelation, if the slopes repeat within the QRS detector's refractory period."""
    mean_square_slope = uniform_filter1d((np.diff(values) ** 2).sum(axis=0), max(1, round(0.015 * rate)))
    envelope = np.sqrt(mean_square_slope.clip(min=0))
    if envelope.std() < 0.6 * envelope.mean():  # a sinusoid repeats too, but has no bursts
        return None
    envelope -= envelope.mean()
    padded = np.concatenate([envelope, np.zeros(round(0.22 * rate) - 1)])
    autocorrelation = np.correlate(padded, envelope) / (envelope @ envelope + 1e-30)
    for lag in find_peaks(autocorrelation)[0]:
        trough = max(0, autocorrelation[:lag].min())
        if autocorrelation[lag] - trough > _MIN_AUTOCORRELATION_PEAK:
            return 60 * rate / lag if lag >= 0.06 * rate else None
    return None


def _min_column_correlation(energy: np.ndarray, leads: Sequence[str], rate: float) -> float:
    """The lowest correlation between the QRS envelopes of two columns of a printed page; 1 if there are no two."""
    columns = np.array([[lead in column for lead in leads] for column in _PRINTED_COLUMNS])
    columns = columns[columns.sum(axis=1) > 1]
    if len(columns) < 2:
        return 1
    weights = columns / columns.sum(axis=1, keepdims=True) / (energy.mean(axis=1) + 1e-18)
    envelopes = np.sqrt(uniform_filter1d(weights @ energy, round(0.08 * rate)).clip(min=0))
    noise_levels, qrs_levels = percentiles(envelopes, [30, 95])
    with_qrs = envelopes[qrs_levels > 2.5 * noise_levels]
    if len(with_qrs) < 2:
        return 1
    centred = with_qrs - with_qrs.mean(axis=1, keepdims=True)
    covariances = centred @ centred.T
    deviations = np.sqrt(covariances.diagonal())
    return (covariances / deviations / deviations[:, None]).min()

"""Cut annotated recordings into the rows of Kachuee, Fazeli and Sarrafzadeh (2018).

A row starts at an R peak, runs for 1.2 times the median RR interval of the surrounding 10 s, is
scaled to 0..1 and is padded with zeros.
"""

import numpy as np

from ecg_gan.processing.filters import resample
from ecg_gan.signals import mitbih
from ecg_gan.signals.channels import channel_names, ecg_channels
from ecg_gan.signals.core import MITBIH_INFO, Annotations, Origin, Recording, Signals, text_column
from ecg_gan.support.errors import UserError

_RR_INTERVALS_PER_ROW = 1.2
_RR_HALF_WINDOW_SECONDS = 5.0
_MITBIH_RECORDING_RATE_HZ = 360


def cut_annotated(
    recording: Recording, annotations: Annotations, patient: str, lead: str | None = None, origin: Origin = "recorded"
) -> tuple[Signals, int]:
    """Cut one lead of a recording at its annotated beats.

    Returns:
        The beats, (beats, 1, 187) at 125 Hz, and how many were dropped for a gap, a flat line or the recording's end.
    """
    lead_index = choose_lead(recording, lead)
    (signal,), in_gap = resample(recording.values[lead_index : lead_index + 1], recording.rate, mitbih.RATE_HZ)
    beat_indices = [i for i, symbol in enumerate(annotations.symbols) if symbol in mitbih.CLASS_OF_SYMBOL]
    times = annotations.times[beat_indices]
    classes = np.array([mitbih.CLASS_OF_SYMBOL[annotations.symbols[i]] for i in beat_indices], np.int64)

    starts = np.rint(times * mitbih.RATE_HZ).astype(int)
    lengths = np.rint(_RR_INTERVALS_PER_ROW * _local_median_rr(times) * mitbih.RATE_HZ).astype(int)
    lengths = np.minimum(lengths, mitbih.SAMPLES)
    in_beat = np.arange(mitbih.SAMPLES) < lengths[:, None]
    positions = np.clip(starts[:, None] + np.arange(mitbih.SAMPLES), 0, len(signal) - 1)
    rows = signal[positions]

    minimum = rows.min(axis=1, where=in_beat, initial=np.inf, keepdims=True)
    amplitude = rows.max(axis=1, where=in_beat, initial=-np.inf, keepdims=True) - minimum
    is_complete = starts + lengths <= len(signal)
    touches_gap = (in_gap[positions] & in_beat).any(axis=1)
    usable = (amplitude[:, 0] > 1e-9) & is_complete & ~touches_gap

    scaled = np.where(in_beat[usable], (rows[usable] - minimum[usable]) / amplitude[usable], 0).astype(np.float32)
    columns = {"patient": text_column(patient, len(scaled))}
    signals = Signals(scaled[:, None], classes[usable], mitbih.LABELS, MITBIH_INFO, origin, columns)
    return signals, int((~usable).sum())


def patient_of(record: str, recording: Recording) -> str:
    """Each record is one patient, except that MIT-BIH records 201 and 202 come from the same man."""
    return "201" if record == "202" and recording.rate == _MITBIH_RECORDING_RATE_HZ else record


def choose_lead(recording: Recording, requested: str | None) -> int:
    """The index of the requested lead. By default that of MLII, II or else the first ECG channel."""
    names = [name.casefold() for name in recording.leads]
    if requested is None:
        ecg_indices = ecg_channels(recording.leads)
        if not ecg_indices:
            raise UserError(f"none of its channels is an ECG lead ({', '.join(recording.leads)})")
        return next((names.index(name) for name in ("mlii", "ii") if name in names), ecg_indices[0])
    name = channel_names([requested])[0].casefold()
    if name not in names:
        raise UserError(f"it has no lead {requested}, only {', '.join(recording.leads)}")
    return names.index(name)


def _local_median_rr(times: np.ndarray) -> np.ndarray:
    """For each beat, the median of the RR intervals around it, in seconds; 0 for a beat that stands alone."""
    intervals = np.diff(times)
    midpoints = (times[1:] + times[:-1]) / 2
    starts, stops = np.searchsorted(midpoints, [times - _RR_HALF_WINDOW_SECONDS, times + _RR_HALF_WINDOW_SECONDS])
    return np.array(
        [np.median(intervals[start:stop]) if stop > start else 0.0 for start, stop in zip(starts, stops, strict=True)]
    )

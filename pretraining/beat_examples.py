"""The beats that the beat generator learns from each public record."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, sosfilt, sosfiltfilt

from ecg_gan.generators.pretrained.beat_codec import RATE_HZ
from ecg_gan.processing.cutting import MIN_TEMPLATE_CORRELATION, Cutter
from ecg_gan.processing.filters import resample
from ecg_gan.signals.leads import INDEPENDENT_LEADS, STANDARD_LEADS, lead_derivation_matrix

INDEPENDENT_ROWS = [STANDARD_LEADS.index(lead) for lead in INDEPENDENT_LEADS]
NO_FILTERS = np.zeros(4)
_SINGLE_BEATS_PER_RECORD = 2


@dataclass(frozen=True)
class BeatExample:
    """
    Attributes:
        beat: (8, samples) in mV.
        rr_intervals: to the beat before and to the next, in seconds.
        is_single: a single beat, and not a median one.
        filters: the strengths that `conditions.FILTERS` describes. Zeros for the record as it is.
    """

    beat: np.ndarray
    rr_intervals: np.ndarray
    is_single: bool
    filters: np.ndarray


def cutter_of(values: np.ndarray, rate: float, new_rate: float) -> Cutter:
    """From the eight independent leads, as a user's 12-lead record would be cut."""
    resampled, in_gap = resample(lead_derivation_matrix(STANDARD_LEADS) @ values, rate, new_rate)
    return Cutter(resampled, in_gap, new_rate)


def cut_examples(cutter: Cutter, filters: np.ndarray, single_beats: int, rng: np.random.Generator) -> list[BeatExample]:
    """The median beat, then some single ones. Empty if the record has no usable beat."""
    usable = cutter.beats().source_indices
    if not len(usable) or len(cutter.peaks) < 3:
        return []
    aligned_positions, correlations = cutter.alignment
    positions = np.where(
        correlations >= MIN_TEMPLATE_CORRELATION, aligned_positions, cutter.peaks * cutter.upsampling_factor
    )
    rr = np.diff(positions) / (cutter.upsampling_factor * cutter.rate)
    rr_intervals = np.column_stack([np.append(np.median(rr), rr), np.append(rr, np.median(rr))])

    median = cutter.median()
    median_intervals = np.median(rr_intervals[median.source_indices], axis=0)
    examples = [BeatExample(median.rows[0, INDEPENDENT_ROWS], median_intervals, is_single=False, filters=filters)]
    windows = cutter.window_indices(positions, cutter.upsampling_factor)
    for index in rng.permutation(usable)[:single_beats]:
        beat = cutter.upsampled[:, windows[index]][INDEPENDENT_ROWS]
        examples.append(BeatExample(beat, rr_intervals[index], is_single=True, filters=filters))
    return examples


def record_examples(values: np.ndarray, rate: float, rng: np.random.Generator) -> list[BeatExample]:
    """Half the records are also seen through random filters, so that adapting can imitate another recorder's."""
    examples = cut_examples(cutter_of(values, rate, RATE_HZ), NO_FILTERS, _SINGLE_BEATS_PER_RECORD, rng)
    if examples and rng.random() < 0.5:
        filtered, filters = _apply_random_filters(values, rate, rng)
        single_beats = int(rng.random() < 0.5)
        examples += cut_examples(cutter_of(filtered, rate, RATE_HZ), filters, single_beats, rng)
    return examples


def _apply_random_filters(values: np.ndarray, rate: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A high-pass of up to 1 Hz and a low-pass of down to 20 Hz, each zero-phase or causal, or left out.

    Returns:
        The filtered values, and the filters' strengths.
    """
    strengths = np.zeros((2, 2))
    for row, filter_type in enumerate(("highpass", "lowpass")):
        strength = rng.uniform(0.1, 1)
        is_causal = rng.random() < 0.5
        if rng.random() >= 0.75:
            continue
        strengths[row, int(is_causal)] = strength
        if filter_type == "highpass":
            cutoff_hz = strength
            order = 1 if is_causal else 2
        else:
            cutoff_hz = 48 - 28 * strength
            order = rng.choice([2, 4])
        sections = butter(order, cutoff_hz, filter_type, fs=rate, output="sos")
        values = sosfilt(sections, values - values[:, :1]) if is_causal else sosfiltfilt(sections, values)
    return values, strengths.ravel()

"""Segment a recorded strip: its median beat, and the time and the type of each complex."""

from dataclasses import dataclass

import numpy as np

from ecg_gan.generators.pretrained.strips.timing import DOMINANT, PAC, PVC
from ecg_gan.processing.cutting import Cutter

RR_STATISTIC_COUNT = 3
MEDIAN_RR, RR_SUCCESSIVE_DIFFERENCE, RR_STD = range(RR_STATISTIC_COUNT)
RR_VARIABILITY = slice(RR_SUCCESSIVE_DIFFERENCE, None)
# A QRS that correlates less with the dominant one is taken as ventricular.
_MIN_CONDUCTED_CORRELATION = 0.8
# A PAC comes before this part of the median RR interval, and the pause after it is this much longer than its own.
_PREMATURITY = 0.85
_PAUSE_RATIO = 1.2
# A complex that is nearer to an end is cut off, and cannot be aligned.
_END_MARGIN_SECONDS = 0.12
_MIN_BEATS = 3
_MIN_FIBRILLATION_LOG_RR_CHANGE = 0.07


@dataclass(frozen=True)
class SegmentedStrip:
    """
    Attributes:
        values, median_beat: (leads, samples) in mV.
        times, beat_types: (beats,), as in a row of a `BeatTiming`.
    """

    values: np.ndarray
    median_beat: np.ndarray
    times: np.ndarray
    beat_types: np.ndarray

    @property
    def nn_intervals(self) -> np.ndarray:
        """The intervals between two dominant beats. If there are too few, as in bigeminy, the means of two in a row."""
        rr_intervals = np.diff(self.times)
        is_dominant = self.beat_types == DOMINANT
        nn_intervals = rr_intervals[is_dominant[1:] & is_dominant[:-1]]
        if len(nn_intervals) >= 3:
            return nn_intervals
        return (rr_intervals[1:] + rr_intervals[:-1]) / 2

    @property
    def median_rr(self) -> float:
        return float(np.median(self.nn_intervals))

    @property
    def is_bigeminy(self) -> bool:
        """Whether about every other beat is premature."""
        return bool((self.beat_types != DOMINANT).mean() >= 0.38)

    @property
    def rr_statistics(self) -> np.ndarray:
        """Three logs, at MEDIAN_RR, RR_SUCCESSIVE_DIFFERENCE and RR_STD.

        The first is of the median RR in seconds. The others are of two measures of variability, which are taken on log
        intervals and so have no unit: the mean absolute successive difference, and the standard deviation.
        """
        log_intervals = np.log(self.nn_intervals)
        successive_difference = np.abs(np.diff(log_intervals, prepend=log_intervals[0])).mean()
        return np.log([self.median_rr, successive_difference + 0.002, log_intervals.std() + 0.002])


def is_irregularly_irregular(times: np.ndarray, beat_types: np.ndarray) -> bool:
    """The sign of atrial fibrillation: most RR intervals differ clearly from both of the two before.

    No pattern of premature beats explains that.
    """
    conducted = beat_types != PVC
    log_intervals = np.log(np.diff(times))[conducted[1:] & conducted[:-1]]
    if len(log_intervals) <= 3:
        return False
    changes = [np.median(np.abs(log_intervals[lag:] - log_intervals[:-lag])) for lag in (1, 2)]
    return min(changes) > _MIN_FIBRILLATION_LOG_RR_CHANGE


def segment(cutter: Cutter, fibrillation: bool | None = None) -> SegmentedStrip | None:
    """None if the strip has too few usable beats.

    Args:
        fibrillation: if so, no beat counts as a PAC. With None, the RR intervals decide.
    """
    if not len(cutter.beats().source_indices):
        return None
    aligned_positions, correlations = cutter.alignment
    is_ventricular = correlations < _MIN_CONDUCTED_CORRELATION
    # A ventricular complex cannot be aligned with the dominant one, and stays where it was detected.
    positions = np.where(is_ventricular, cutter.peaks * cutter.upsampling_factor, aligned_positions)
    times = positions / (cutter.upsampling_factor * cutter.rate)
    duration = cutter.values.shape[1] / cutter.rate
    inside = (times > _END_MARGIN_SECONDS) & (times < duration - _END_MARGIN_SECONDS)
    times = times[inside]
    beat_types = np.where(is_ventricular[inside], PVC, DOMINANT)
    if len(times) < _MIN_BEATS or (beat_types == DOMINANT).sum() < 2 or np.diff(times).min() < 0.1:
        return None

    strip = SegmentedStrip(cutter.values.astype(np.float32), cutter.median().rows[0], times, beat_types)
    if fibrillation is None:
        fibrillation = is_irregularly_irregular(times, beat_types)
    if not fibrillation:
        strip.beat_types[_find_pacs(strip)] = PAC
    return strip


def segment_row(values: np.ndarray, rate: float) -> SegmentedStrip | None:
    """`segment` for a table's strip, (leads, samples) in mV."""
    return segment(Cutter(values.astype(float), np.zeros(values.shape[1], bool), rate))


def _find_pacs(strip: SegmentedStrip) -> np.ndarray:
    """A mask of the beats that have the dominant QRS, come early, and are followed by a pause."""
    interval_before = np.diff(strip.times)
    interval_after = np.append(interval_before[1:], np.inf)
    is_premature = interval_before < _PREMATURITY * strip.median_rr
    has_pause = interval_after > _PAUSE_RATIO * interval_before
    return np.append(False, is_premature & has_pause) & (strip.beat_types == DOMINANT)

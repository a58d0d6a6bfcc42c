"""Clean a recording, and cut it into P-to-T windows, their median, or strips. Samples are in mV, and rates in Hz."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import resample as fourier_resample

from ecg_gan.processing.filters import baseline_wander
from ecg_gan.processing.numerics import median
from ecg_gan.processing.peaks import find_r_peaks, qrs_centroids
from ecg_gan.signals.core import SignalInfo

# A beat's window has room for a PR interval of 350 ms and a QT interval of 560 ms. Both parts are in seconds.
BEFORE_R_SECONDS = 0.45
AFTER_R_SECONDS = 0.55
# A window stops this many seconds short of a neighbouring R peak.
NEIGHBOUR_MARGIN_SECONDS = 0.09
# A beat has the dominant morphology if its QRS correlates this well with the template.
MIN_TEMPLATE_CORRELATION = 0.9

MIN_PEAK_TO_PEAK_MV = 0.005
_MAX_PEAK_TO_PEAK_MV = 12.0
TOO_LARGE = f"over {_MAX_PEAK_TO_PEAK_MV:g} mV"
_MAX_NOISE_MV = 0.1
_MAX_BASELINE_JUMP_MV = 1.0
# Beats are aligned to about a millisecond. At 100 Hz whole samples would blur the QRS and lower its voltage.
_MIN_ALIGNMENT_RATE_HZ = 800
_QRS_HALF_WIDTH_SECONDS = 0.1
_MAX_LAG_SECONDS = 0.03
_MAX_TEMPLATE_CANDIDATES = 200


@dataclass(frozen=True)
class Cut:
    """The usable rows of a recording.

    Attributes:
        rows: float32, (rows, leads, samples).
        dropped: how many rows were unusable, by reason.
        source_indices: that of each usable beat among the R peaks, or of each usable strip among the strips. For a
            median beat, those of the beats that it is made of.
    """

    rows: np.ndarray
    dropped: Counter[str]
    source_indices: np.ndarray


class Alignment(NamedTuple):
    """For each QRS, its sample index in the upsampled recording and its correlation with the dominant morphology."""

    positions: np.ndarray
    correlations: np.ndarray


def beat_window(rate: float) -> tuple[int, int]:
    """The sample index of R in a beat's window, and the window's length in samples."""
    return round(BEFORE_R_SECONDS * rate), round((BEFORE_R_SECONDS + AFTER_R_SECONDS) * rate)


def beat_info(leads: tuple[str, ...], rate: float, unit: str | None, cut: str = "beat") -> SignalInfo:
    """The description of a table whose rows are P-to-T windows."""
    r_index, length = beat_window(rate)
    return SignalInfo(length, leads, rate, unit, cut, r_index)


class Cutter:
    """One recording, with its QRS complexes detected and its baseline wander removed.

    Attributes:
        raw: (leads, samples) in mV, as given.
        in_gap: (samples,), True where samples were missing and are interpolated.
        peaks: the sample index of each R peak.
        wander: the baseline wander, in the shape of `raw`.
        values: `raw` without the wander.
    """

    def __init__(self, values: np.ndarray, in_gap: np.ndarray, rate: float) -> None:
        self.raw = values
        self.in_gap = in_gap
        self.rate = rate
        self.peaks = find_r_peaks(values, rate)
        near_gap = uniform_filter1d(in_gap.astype(float), round(0.4 * rate)) > 1e-9
        self.wander = baseline_wander(values, rate, self.peaks[~near_gap[self.peaks]])
        self.values = values - self.wander

    def beats(self) -> Cut:
        """One P-to-T window for each usable beat."""
        return self._beats

    @cached_property
    def _beats(self) -> Cut:
        r_index, length = beat_window(self.rate)
        fits_in_recording = (self.peaks >= r_index) & (self.peaks - r_index + length <= self.values.shape[1])
        complete = np.flatnonzero(fits_in_recording)
        cut = self._usable_rows(self.window_indices(self.peaks)[complete])
        dropped = cut.dropped + Counter({"at the ends": len(self.peaks) - len(complete)})
        return Cut(cut.rows, dropped, complete[cut.source_indices])

    def strips(self, length: int) -> Cut:
        """Consecutive strips of `length` samples."""
        count = self.values.shape[1] // length
        return self._usable_rows(np.arange(count * length).reshape(-1, length))

    def median(self) -> Cut:
        """One row: the median of the aligned beats of the dominant morphology. No row if no beat is usable."""
        beats = self.beats()
        if not len(beats.source_indices):
            return beats
        positions, correlations = self.alignment
        usable_correlations = correlations[beats.source_indices]
        dominant = beats.source_indices[
            usable_correlations >= min(MIN_TEMPLATE_CORRELATION, np.median(usable_correlations))
        ]
        dropped = beats.dropped + Counter({"unlike the dominant beat": len(beats.source_indices) - len(dominant)})
        aligned_beats = self.upsampled[:, self.window_indices(positions, self.upsampling_factor)[dominant]]
        return Cut(median(aligned_beats, axis=1)[None].astype(np.float32), dropped, dominant)

    def bad_leads(self) -> dict[str, np.ndarray]:
        """For each kind of fault, a mask of the leads that have it throughout."""
        return {"flat": self.flat_leads(), "noisy": _noise_std(self.values) > _MAX_NOISE_MV}

    def flat_leads(self) -> np.ndarray:
        return np.ptp(self.raw, axis=1) < MIN_PEAK_TO_PEAK_MV

    @property
    def upsampling_factor(self) -> int:
        """The upsampling factor at which beats are aligned."""
        return math.ceil(_MIN_ALIGNMENT_RATE_HZ / self.rate)

    @cached_property
    def upsampled(self) -> np.ndarray:
        """`values` upsampled for alignment: float32, (leads, upsampling factor * samples)."""
        return fourier_resample(self.values.astype(np.float32), self.upsampling_factor * self.values.shape[1], axis=1)

    @cached_property
    def alignment(self) -> Alignment:
        """Align every QRS to a template of the dominant morphology, by cross-correlation. It needs a usable beat."""
        usable = self.beats().source_indices
        upsampled_rate = self.upsampling_factor * self.rate
        max_lag = round(_MAX_LAG_SECONDS * upsampled_rate)
        lags = np.arange(-max_lag, max_lag + 1)
        template = self._dominant_template(usable)
        positions = self.peaks * self.upsampling_factor
        correlation_by_lag = np.array([self._qrs_unit_vectors(position + lags) @ template for position in positions])
        positions = positions + lags[correlation_by_lag.argmax(axis=1)]
        correlations = correlation_by_lag.max(axis=1)

        # Shift all alike, so that the fiducial point is the centroid of the mean QRS of the better-matching half.
        best_matches = usable[correlations[usable] >= np.median(correlations[usable])]
        mean_qrs = self._qrs_windows(positions[best_matches], step=1).mean(axis=1)
        middle = mean_qrs.shape[1] // 2
        centroid = qrs_centroids(mean_qrs, np.array([middle]), upsampled_rate)[0]
        return Alignment(positions + centroid - middle, correlations)

    def window_indices(self, r_positions: np.ndarray, factor: int = 1) -> np.ndarray:
        """The sample indices of each beat's window, (beats, samples).

        At a fast heart rate a window would reach a neighbour's QRS. It stops short of that and repeats its edge sample.

        Args:
            r_positions: the sample index of every R peak, in a signal at `factor` times the recording's rate.
        """
        r_index, length = beat_window(self.rate)
        margin = round(NEIGHBOUR_MARGIN_SECONDS * self.rate) * factor
        last_sample = self.values.shape[1] * factor - 1
        earliest = np.append(0, r_positions[:-1] + margin)
        latest = np.append(r_positions[1:] - margin, last_sample)
        indices = r_positions[:, None] + factor * (np.arange(length) - r_index)
        return indices.clip(earliest[:, None], latest[:, None]).clip(0, last_sample)

    def _dominant_template(self, usable: np.ndarray) -> np.ndarray:
        """The QRS that correlates best with the other usable ones, as a unit vector."""
        candidates = usable[:: 1 + len(usable) // _MAX_TEMPLATE_CANDIDATES]
        vectors = self._qrs_unit_vectors(self.peaks[candidates] * self.upsampling_factor)
        similarity = (vectors @ vectors.T).clip(min=0) ** 4
        # Weight a beat by its preceding RR interval, so that in bigeminy the sinus beat wins over the premature one.
        preceding_rr = np.diff(self.peaks, prepend=0).clip(max=2 * self.rate)[candidates]
        return vectors[np.argmax(similarity @ preceding_rr)]

    def _qrs_windows(self, positions: np.ndarray, step: int) -> np.ndarray:
        """Every `step`-th upsampled sample around each position: (leads, positions, samples)."""
        half_width = round(_QRS_HALF_WIDTH_SECONDS * self.rate) * self.upsampling_factor
        offsets = np.arange(-half_width, half_width + 1, step)
        return self.upsampled[:, (positions[..., None] + offsets).clip(0, self.upsampled.shape[1] - 1)]

    def _qrs_unit_vectors(self, positions: np.ndarray) -> np.ndarray:
        """The QRS at each position, its leads centred and concatenated. The dot product of two is their correlation."""
        windows = np.moveaxis(self._qrs_windows(positions, step=self.upsampling_factor), 0, -2)
        vectors = (windows - windows.mean(axis=-1, keepdims=True)).reshape(*positions.shape, -1)
        return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-20)

    def _usable_rows(self, indices: np.ndarray) -> Cut:
        """Cut at the sample `indices`, (rows, samples). A faulty row is dropped, and counted under its first fault."""
        rows = self.values.take(indices, axis=1).transpose(1, 0, 2)
        every_half_second = indices[:, :: max(1, round(0.5 * self.rate) - 1)]
        baseline_jump = np.abs(np.diff(self.wander[:, every_half_second])).max(axis=(0, 2), initial=0)
        faults = {
            "in a gap": self.in_gap[indices].any(axis=1),
            "with a flat lead": (np.ptp(self.raw.take(indices, axis=1), axis=2) < MIN_PEAK_TO_PEAK_MV).any(axis=0),
            TOO_LARGE: (np.ptp(rows, axis=2) > _MAX_PEAK_TO_PEAK_MV).any(axis=1),
            "too noisy": (_noise_std(rows) > _MAX_NOISE_MV).any(axis=1),
            "on a baseline jump": baseline_jump > _MAX_BASELINE_JUMP_MV,
        }
        usable = np.ones(len(rows), bool)
        dropped = Counter[str]()
        for reason, faulty in faults.items():
            count = int((faulty & usable).sum())
            if count:
                dropped[reason] = count
            usable &= ~faulty
        return Cut(rows[usable].astype(np.float32), dropped, np.flatnonzero(usable))


def _noise_std(values: np.ndarray) -> np.ndarray:
    """A robust estimate of the noise along the last axis, from the median absolute second difference.

    The median passes over the QRS; 0.6745 and the root of 6 turn it into the standard deviation of white noise.
    """
    return median(np.abs(np.diff(values, 2))) / 0.6745 / np.sqrt(6)

"""The constraints that all rows of a table obey exactly: zero padding, a 0..1 range, the limb-lead identities."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ecg_gan.signals.leads import find_independent_leads

MIN_ROW_SAMPLES = 4
# The fractions of the rows above which a table counts as zero-padded, and as min-max scaled.
_MIN_PADDED_FRACTION = 0.05
_MIN_FULL_RANGE_FRACTION = 0.75
_RANGE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Frame:
    """A table's exact constraints, which are removed before learning and imposed again on generated rows.

    The field names are keys of the weights file.

    Attributes:
        padded: rows end early and are filled up with zeros.
        stretched: each row is min-max scaled, so it runs from exactly 0 to exactly 1.
        bounded: no value lies outside 0..1.
        learnt: the indices of the independent leads, which the network learns.
        mixing: (all leads, independent leads), the matrix that derives every lead from those.
    """

    padded: bool
    stretched: bool
    bounded: bool
    learnt: np.ndarray
    mixing: np.ndarray

    @classmethod
    def fit(cls, values: np.ndarray, leads: tuple[str, ...]) -> Self:
        """Detect the constraints of `values` (rows, leads, samples)."""
        ends_in_zeros = ~values[:, :, -2:].any(axis=(1, 2))
        padded = bool(np.mean(ends_in_zeros) > _MIN_PADDED_FRACTION)
        row_max = values.max(axis=(1, 2))
        bounded = bool(values.min() >= 0 and row_max.max() <= 1)
        independent_leads, mixing = find_independent_leads(values, leads)
        frame = cls(padded=padded, stretched=False, bounded=bounded, learnt=independent_leads, mixing=mixing)

        beats, lengths = frame.remove_padding(values)
        reaches_one = row_max > 1 - _RANGE_TOLERANCE
        # A row whose lowest sample comes last looks one sample shorter, so not every row shows a 0.
        reaches_zero = beats.min(axis=(1, 2)) < _RANGE_TOLERANCE
        full_range = reaches_one & reaches_zero & (lengths > MIN_ROW_SAMPLES)
        return replace(frame, stretched=bounded and bool(full_range.mean() > _MIN_FULL_RANGE_FRACTION))

    def remove_padding(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The independent leads, with edge padding in place of any zero padding, and each row's length in samples."""
        samples = values.shape[2]
        lengths = np.full(len(values), samples)
        if self.padded:
            trailing_zeros = np.argmax(values[:, :, ::-1].any(axis=1), axis=1)
            lengths = np.maximum(samples - trailing_zeros, MIN_ROW_SAMPLES)
        return edge_pad(values[:, self.learnt].astype(float), lengths), lengths

    def restore(self, beats: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """From the independent leads to float32 rows (rows, leads, samples) that obey all the constraints."""
        if len(self.mixing) > len(self.learnt):
            beats = self.mixing @ beats
        beats = edge_pad(beats, lengths)
        if self.stretched:
            beats = beats - beats.min(axis=(1, 2), keepdims=True)
            beats /= np.maximum(beats.max(axis=(1, 2), keepdims=True), 1e-12)
        if self.bounded:
            beats = beats.clip(0, 1)
        return np.where(valid_mask(lengths, beats.shape[2]), beats, 0).astype(np.float32)


def valid_mask(lengths: np.ndarray, samples: int) -> np.ndarray:
    """A mask (rows, 1, samples) of the samples that are not padding."""
    return np.arange(samples) < lengths[:, None, None]


def edge_pad(beats: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The beats with each one's last valid sample repeated to the end of its row."""
    last_sample = beats[np.arange(len(beats)), :, lengths - 1]
    return np.where(valid_mask(lengths, beats.shape[2]), beats, last_sample[:, :, None])

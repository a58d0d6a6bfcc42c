"""When the beats of strips fall, and of which type each is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ecg_gan.signals.core import Annotations

# The beat types: the strip's dominant beat, a premature atrial complex, and a premature ventricular complex.
DOMINANT, PAC, PVC = range(3)
PADDING = -1
WFDB_SYMBOLS = "NAV"


@dataclass(frozen=True)
class BeatTiming:
    """
    Attributes:
        times: (rows, beats), in seconds from the start of the strip. Some may lie beyond its ends.
        beat_types: (rows, beats). A row with fewer beats is filled up with PADDING.
        median_rr: (rows,), the usual RR interval in seconds.
        has_p_wave: (rows,).
    """

    times: Tensor
    beat_types: Tensor
    median_rr: Tensor
    has_p_wave: Tensor

    @classmethod
    def from_ragged(
        cls,
        times: Sequence[np.ndarray],
        beat_types: Sequence[np.ndarray],
        median_rr: Sequence[float],
        has_p_wave: Sequence[bool],
    ) -> Self:
        """From one array of times and one of types for each strip."""
        beats = max(map(len, times))
        padded_times = [np.pad(row, (0, beats - len(row)), "edge") for row in times]
        padded_types = [np.pad(row, (0, beats - len(row)), constant_values=PADDING) for row in beat_types]
        return cls(
            torch.tensor(np.array(padded_times)).float(),
            torch.tensor(np.array(padded_types)),
            torch.tensor(median_rr).float(),
            torch.tensor(has_p_wave),
        )

    def take(self, rows: Tensor | slice) -> Self:
        return type(self)(self.times[rows], self.beat_types[rows], self.median_rr[rows], self.has_p_wave[rows])

    def annotations(self, end: float) -> np.ndarray:
        """For each row, the `Annotations` of its beats from time 0 to `end` seconds."""
        in_strip = ((self.times >= 0) & (self.times <= end)).numpy()
        annotations = []
        for times, beat_types, inside in zip(
            self.times.double().numpy(), self.beat_types.numpy(), in_strip, strict=True
        ):
            symbols = [WFDB_SYMBOLS[beat_type] for beat_type in beat_types[inside]]
            annotations.append(Annotations(times[inside], symbols))
        return np.array(annotations)

    @property
    def conducted(self) -> Tensor:
        """A mask (rows, beats) of the beats that have the dominant QRS."""
        return (self.beat_types == DOMINANT) | (self.beat_types == PAC)

    @property
    def log_rr_ratios(self) -> Tensor:
        """The log of the RR interval before each beat over the median one, (rows, beats). The first is 0."""
        rr_intervals = self.times.diff(prepend=self.times[:, :1] - self.median_rr[:, None])
        return (rr_intervals / self.median_rr[:, None]).clamp(0.4, 2).log()

"""Bring a complex that moves from row to row, such as the next QRS of a MIT-BIH row, to one place.

Only the quiet stretch before it is stretched or squeezed. The start of the row and the complex
itself move by whole samples, so they keep their sharpness.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter1d
from scipy.optimize import brentq

# Shares of the row's length. The first part holds the row's own QRS.
_BLANK = 0.15
_RIGID = 0.05
_COMPLEX = 0.035


@dataclass(frozen=True)
class Warp:
    """A row of `samples` becomes one of `width`, with its landmark at `anchor`."""

    samples: int
    anchor: int
    width: int

    @classmethod
    def fit(cls, landmarks: np.ndarray, lengths: np.ndarray, samples: int) -> Self:
        anchor = max(int(np.quantile(landmarks, 0.9)), samples // 4)
        return cls(samples, anchor, anchor + int((lengths - landmarks).max()) + 1)

    def align(self, beats: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
        return self._apply(beats, landmarks, 0, self.width)

    def undo(self, aligned: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
        return self._apply(aligned, landmarks, 1, self.samples)

    def _apply(self, beats: np.ndarray, landmarks: np.ndarray, direction: int, width: int) -> np.ndarray:
        result = np.empty((*beats.shape[:2], width), beats.dtype)
        for landmark in np.unique(landmarks):
            rows = landmarks == landmark
            moved = _resamplers(self, int(landmark))[direction] @ beats[rows].reshape(-1, beats.shape[2]).T
            result[rows] = moved.T.reshape(-1, beats.shape[1], width)
        return result


def find_landmarks(beats: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The middle of the first steep complex after the start of each row, or the row's end if it has none."""
    samples = beats.shape[2]
    span = 2 * round(_COMPLEX * samples / 2) + 1
    steepness = (np.gradient(beats, axis=2) ** 2).sum(axis=1)
    energy = uniform_filter1d(uniform_filter1d(steepness, span), max(span - 2, 1))
    overall = energy.max(axis=1)
    energy[:, : round(_BLANK * samples)] = 0
    peak = energy.max(axis=1)
    offsets = np.arange(samples) - np.argmax(energy > 0.5 * peak[:, None], axis=1)[:, None]
    weights = steepness * ((offsets > -span) & (offsets < 2 * span))
    middle = np.rint(weights @ np.arange(samples) / np.maximum(weights.sum(axis=1), 1e-30)).astype(int)
    return np.where(peak > 0.12 * overall, np.minimum(middle, lengths - 1), lengths - 1)


@lru_cache(maxsize=2048)
def _resamplers(warp: Warp, landmark: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    rigid = min(_RIGID * warp.samples, warp.anchor / 4)
    progress = np.clip((np.arange(warp.anchor) + 0.5 - rigid) / (warp.anchor - 2 * rigid), 0, 1)
    softness = np.sin(np.pi * progress**1.3) ** 2  # greatest after the T wave
    target = max(landmark, 1)

    def excess(rate: float) -> float:
        return float(np.exp(rate * softness).sum() - target)

    speed = np.exp((brentq(excess, -100, 20) if excess(-100) < 0 else -100) * softness)
    speed = np.concatenate([speed * target / speed.sum(), np.ones(warp.width - warp.anchor - 1)])
    source = np.concatenate([[0], np.cumsum(speed)])
    back = np.interp(np.arange(warp.samples), source, np.arange(warp.width))
    return _cubic(source, warp.samples), _cubic(back, warp.width)


def _cubic(positions: np.ndarray, length: int) -> sparse.csr_array:
    """The matrix that reads a signal of `length` at `positions`, by Catmull-Rom interpolation."""
    whole, t = np.divmod(positions.clip(0, length - 1), 1)
    weights = 0.5 * np.stack([-t * (1 - t) ** 2, 2 - 5 * t**2 + 3 * t**3, t + 4 * t**2 - 3 * t**3, t**3 - t**2])
    columns = (whole.astype(int) + np.arange(-1, 3)[:, None]).clip(0, length - 1)
    rows = np.broadcast_to(np.arange(len(positions)), columns.shape)
    return sparse.csr_array((weights.ravel(), (rows.ravel(), columns.ravel())), shape=(len(positions), length))

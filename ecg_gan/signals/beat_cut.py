"""Clean a recording, and cut it into P-to-T windows or strips. Samples are in mV throughout."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter, uniform_filter1d

from ecg_gan.signals.peaks import find_r_peaks

# Room for a PR interval of 350 ms and a QT interval of 560 ms.
BEFORE_R = 0.45
AFTER_R = 0.55
_NEIGHBOUR_MARGIN = 0.09
_FLAT_MV = 0.005
_LARGEST_MV = 12.0
_NOISIEST_MV = 0.1
_TALLEST_STEP_MV = 1.0


@dataclass(frozen=True)
class Cut:
    """`rows` is (rows, leads, samples). `dropped` counts the unusable ones by reason."""

    rows: np.ndarray
    dropped: Counter[str]


def beat_window(rate: float) -> tuple[int, int]:
    """The sample of a row at which R lies, and the row's length."""
    return round(BEFORE_R * rate), round((BEFORE_R + AFTER_R) * rate)


def baseline(values: np.ndarray, rate: float, peaks: np.ndarray) -> np.ndarray:
    """The wander of each lead, as a spline through the PQ segments.

    A high-pass filter would answer each QRS with a dip under the ST segment. The spline sees only
    stretches where the heart is electrically silent.
    """
    early, late, samples = round(0.16 * rate), round(0.035 * rate), values.shape[1]
    peaks = peaks[peaks >= early]
    if len(peaks) < 2:
        return np.broadcast_to(np.median(values, axis=1, keepdims=True), values.shape)
    level = uniform_filter1d(values, max(1, round(0.02 * rate)))  # one cycle of mains hum, nearly
    before = level[:, peaks[:, None] + np.arange(-early, 1)]
    knots = peaks - early + _quiet_point(np.median(before - before[:, :, :1], axis=1), early - late, rate)
    heights = level[:, knots]
    if len(knots) >= 5:
        # An early or wide beat has no PQ segment there, and shows as a lone outlier.
        rough = median_filter(level, (1, round(0.12 * rate) | 1))[:, knots]
        miss = np.abs(heights - rough).sum(axis=0)
        unlike = np.abs(np.diff(before) - np.median(np.diff(before), axis=1, keepdims=True)).sum(axis=(0, 2))
        good = (unlike <= 3 * np.median(unlike)) & (miss <= 3 * np.median(miss) + 0.05 * len(values))
        if good.sum() >= 2:
            knots, heights = knots[good], heights[:, good]
    spline = CubicSpline(knots, heights, axis=1, bc_type="natural")
    # Beyond the outer knots a spline runs away, so follow its slope for a short way only.
    inner = np.clip(np.arange(samples), knots[0], knots[-1])
    return spline(inner) + spline(inner, 1) * 0.5 * rate * np.tanh((np.arange(samples) - inner) / (0.5 * rate))


def cut_beats(values: np.ndarray, in_gap: np.ndarray, rate: float) -> Cut:
    peaks = find_r_peaks(values, rate)
    r_index, length = beat_window(rate)
    starts = peaks - r_index
    whole = (starts >= 0) & (starts + length <= values.shape[1])
    # At a fast rate the window reaches a neighbour's QRS. The row stops short of it and holds its value.
    margin = round(_NEIGHBOUR_MARGIN * rate)
    first, last = np.append(0, peaks[:-1] + margin), np.append(peaks[1:] - margin, values.shape[1])
    positions = (starts[:, None] + np.arange(length)).clip(first[:, None], last[:, None])
    cut = _cut(values, in_gap, rate, peaks, positions[whole])
    return Cut(cut.rows, cut.dropped + Counter({"at the ends": int((~whole).sum())}))


def cut_strips(values: np.ndarray, in_gap: np.ndarray, rate: float, length: int) -> Cut:
    positions = np.arange(values.shape[1] // length * length).reshape(-1, length)
    return _cut(values, in_gap, rate, find_r_peaks(values, rate), positions)


def _quiet_point(template: np.ndarray, latest: int, rate: float) -> int:
    """The last calm sample before the QRS of a typical beat, which ends at R."""
    speed = uniform_filter1d(np.linalg.norm(np.gradient(template, axis=1), axis=0), max(1, round(0.02 * rate)))
    calm = speed[: latest + 1] <= 1.3 * speed[: latest + 1].min() + 0.025 * speed.max()
    return int(np.flatnonzero(calm)[-1])


def _cut(values: np.ndarray, in_gap: np.ndarray, rate: float, peaks: np.ndarray, positions: np.ndarray) -> Cut:
    near_gap = uniform_filter1d(in_gap.astype(float), round(0.4 * rate)) > 1e-9
    wander = baseline(values, rate, peaks[~near_gap[peaks]])
    rows = (values - wander)[:, positions].transpose(1, 0, 2)
    # The median passes over the QRS; 0.6745 and the root of 6 turn it into the deviation of white noise.
    noise = np.median(np.abs(np.diff(rows, 2)), axis=2) / 0.6745 / np.sqrt(6)
    drift = np.abs(np.diff(wander[:, positions[:, :: max(1, round(0.5 * rate) - 1)]])).max(axis=(0, 2), initial=0)
    faults = {
        "in a gap": in_gap[positions].any(axis=1),
        "with a flat lead": (np.ptp(values[:, positions], axis=2) < _FLAT_MV).any(axis=0),
        f"over {_LARGEST_MV:g} mV": (np.ptp(rows, axis=2) > _LARGEST_MV).any(axis=1),
        "too noisy": (noise > _NOISIEST_MV).any(axis=1),
        "on a baseline jump": drift > _TALLEST_STEP_MV,
    }
    usable, dropped = np.ones(len(rows), bool), Counter[str]()
    for reason, faulty in faults.items():
        dropped[reason] = int((faulty & usable).sum())
        usable &= ~faulty
    return Cut(rows[usable].astype(np.float32), +dropped)

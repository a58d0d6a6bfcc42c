"""Remove the calibration pulses that recorders add to an ECG. Values are (leads, samples) in mV, and rates in Hz."""

import math
from collections.abc import Sequence

import numpy as np

from ecg_gan.processing.numerics import percentiles
from ecg_gan.signals.leads import INDEPENDENT_LEADS, derivable_leads

_PULSE_MV = 1.0
_EDGE_TOLERANCE_MV = 0.2
# A filter spreads an edge over this time, and rings for as long beside it.
_EDGE_SECONDS = 0.02
_MIN_TOP_SECONDS = 0.04
_MAX_PULSE_SECONDS = 1.1
_MAX_RIPPLE_MV = 0.06
_MIN_SHARED_STEP_MV = 0.4
_MAX_SHARED_STEP_SPREAD = 0.06
# A pulse that lies this near an end was added to the ECG, and did not interrupt it.
_END_SECONDS = 1.5
# Beside a pulse, the trace is held at zero for about this long.
_MARGIN_SECONDS = 0.1


def remove_calibration_pulses(values: np.ndarray, rate: float, leads: Sequence[str]) -> np.ndarray:
    """Cut a pulse off an end, and leave whole seconds so that the length is an ordinary ECG's. One within is NaN."""
    # Some exports derive these from the pulses in I and II.
    derived = derivable_leads(leads)
    pulses = _find_pulses(values[[lead not in derived for lead in leads]].mean(axis=0), rate)
    if not pulses and set(INDEPENDENT_LEADS) <= set(leads):
        pulses = _find_shared_edges(values[[leads.index(lead) for lead in INDEPENDENT_LEADS]], rate)
    if not pulses:
        return values

    length = values.shape[1]
    start = max((stop for _, stop in pulses if stop < _END_SECONDS * rate), default=0)
    end = min((first for first, _ in pulses if length - first < _END_SECONDS * rate), default=length)
    values = values.copy()
    margin = round(_MARGIN_SECONDS * rate)
    for first, stop in pulses:
        if start <= first and stop <= end:
            values[:, max(0, first - margin) : stop + margin] = np.nan
    if end - start == length or end - start < rate:
        return values
    kept = round(math.floor((end - start) / rate) * rate)
    return values[:, end - kept : end] if end == length else values[:, start : start + kept]


def _find_pulses(mean_lead: np.ndarray, rate: float) -> list[tuple[int, int]]:
    """The first sample of each pulse, and that after its last. A pulse rises by 1 mV, stays level, and falls."""
    edge = max(1, round(_EDGE_SECONDS * rate))
    margin = round(_MARGIN_SECONDS * rate)
    steps = mean_lead[edge:] - mean_lead[:-edge]
    # Each is the sample at which the lower end of an edge lies, at the latest for a rise and the earliest for a fall.
    rises = np.flatnonzero(np.abs(steps - _PULSE_MV) < _EDGE_TOLERANCE_MV)
    falls = np.flatnonzero(np.abs(steps + _PULSE_MV) < _EDGE_TOLERANCE_MV) + edge
    if not len(rises) or not len(falls):
        return []
    rises = rises[np.diff(rises, append=len(mean_lead)) > 1]
    next_falls = np.searchsorted(falls, rises)
    pulses = []
    for rise, next_fall in zip(rises, next_falls, strict=True):
        if next_fall == len(falls) or falls[next_fall] - rise > _MAX_PULSE_SECONDS * rate:
            continue
        fall = falls[next_fall]
        top = mean_lead[rise + edge + 1 : fall - edge]
        before = mean_lead[max(0, rise + 1 - margin) : rise + 1]
        after = mean_lead[fall : fall + margin]
        if len(top) >= _MIN_TOP_SECONDS * rate and _is_square(before, top, after):
            pulses.append((int(rise) + 1, int(fall)))
    return pulses


def _find_shared_edges(independent_leads: np.ndarray, rate: float) -> list[tuple[int, int]]:
    """As `_find_pulses`, for each edge of a pulse that has another height, droops, or is cut short.

    No heart moves I and II alike, and all chest leads alike, at once. The chest leads may have half the gain.
    """
    edge = max(1, round(_EDGE_SECONDS * rate))
    steps = independent_leads[:, edge:] - independent_leads[:, :-edge]
    candidates = np.flatnonzero((steps.min(axis=0) > _MIN_SHARED_STEP_MV) | (steps.max(axis=0) < -_MIN_SHARED_STEP_MV))
    if not len(candidates):
        return []
    sizes = np.abs(steps[:, candidates])
    # A tug at the right arm's electrode moves the leads alike too, but the limb leads three times as far.
    is_shared = sizes[0] < 2.5 * sizes[2]
    for group in (sizes[:2], sizes[2:]):
        is_shared &= np.ptp(group, axis=0) < _MAX_SHARED_STEP_SPREAD * group.max(axis=0)
    # A sharp edge shows in several steps in a row, and lies where all of them overlap.
    shared = candidates[is_shared]
    runs = np.split(shared, np.flatnonzero(np.diff(shared) > 1) + 1)
    return [(int(run[-1]) + 1, int(run[0]) + edge) for run in runs if len(run)]


def _is_square(before: np.ndarray, top: np.ndarray, after: np.ndarray) -> bool:
    """The stretch between two deep S waves is level too, but the trace beside it does not stay low."""
    if np.isnan(top).any() or not _is_level(top) or not (_is_level(before) or _is_level(after)):
        return False
    heights = np.median(top) - np.array([np.median(before), np.median(after)])
    return bool(np.all(np.abs(heights - _PULSE_MV) < _EDGE_TOLERANCE_MV))


def _is_level(values: np.ndarray) -> bool:
    low, high = percentiles(values, [10, 90])
    return bool(high - low < _MAX_RIPPLE_MV)

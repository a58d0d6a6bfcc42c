"""The time column of a recording in a table: the sampling rate that it implies, and its gaps."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ecg_gan.support import cells

_TIME_NAME = re.compile(
    r"(?<![a-z])(time|elapsed|zeit|tempo|temps|tiempo|date)"
    r"|^(t|s|ms|secs?|(milli)?seconds|samples?( ?(#|n[or].?|number|index))?|index|unnamed: 0|)\s*([(\[].*)?$"
)
# By each unit's length in seconds.
_UNIT_SPELLINGS = {
    1.0: "s sec secs second seconds",
    1e-3: "ms msec millisecond milliseconds",
    1e-6: "us \u03bcs",
    1e-9: "ns",
}
# [hours:]minutes:seconds
_CLOCK_TIME = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)")
_SECONDS_PER_DAY = 86_400
_MIN_ROWS = 10
_MIN_KNOWN_FRACTION = 0.5
_MIN_PLAUSIBLE_HZ = 40
_MAX_PLAUSIBLE_HZ = 20_000
_MAX_GAP_SECONDS = 2


@dataclass(frozen=True)
class TimeColumn:
    """What a column of times says about the sampling.

    Attributes:
        rate: in Hz. None if the column does not tell it, as when it counts samples.
        gap_lengths: (rows - 1,). How many samples are missing after each row.
    """

    rate: float | None
    gap_lengths: np.ndarray

    def insert_gaps(self, values: np.ndarray, rate: float) -> np.ndarray:
        """Lengthen (leads, samples) with NaN wherever the time jumps.

        Long gaps are shortened. If they would still be ten times as long as the recording, each is one sample.
        """
        gap_lengths = self.gap_lengths.clip(max=round(_MAX_GAP_SECONDS * rate))
        if gap_lengths.sum() >= 10 * len(gap_lengths):
            gap_lengths = gap_lengths.clip(max=1)
        positions = np.arange(values.shape[1]) + np.append(0, gap_lengths.cumsum())
        with_gaps = np.full((len(values), positions[-1] + 1), np.nan)
        with_gaps[:, positions] = values
        return with_gaps


def is_time_name(name: str) -> bool:
    """Whether a column's name suggests times or sample numbers. An empty name does."""
    return bool(_TIME_NAME.search(name.strip("'\" ").casefold()))


def read_time_column(name: str, column: Sequence[str], decimal: str) -> TimeColumn | None:
    """None if the column does not time each sample, as when it holds whole seconds or a date.

    A row without a time is taken to lie evenly between its neighbours.
    """
    if len(column) < _MIN_ROWS:
        return None
    times = _parse_times(column, decimal)
    known = np.flatnonzero(np.isfinite(times))
    if len(known) < _MIN_KNOWN_FRACTION * len(times):
        return None
    is_clock_time = ":" in column[known[0]]
    known_times = np.unwrap(times[known], period=_SECONDS_PER_DAY) if is_clock_time else times[known]
    times = np.interp(np.arange(known[0], known[-1] + 1), known, known_times)
    steps = np.diff(times)
    if np.mean(steps > 0) < 0.15 or np.mean(steps < 0) > 0.01:
        return None
    # Rounded times step unevenly, so a gap must be well above the 98th percentile of the steps.
    is_regular = (steps >= 0) & (steps <= 1.6 * np.percentile(steps, 98))
    period = steps[is_regular].mean()
    gap_lengths = np.where(is_regular, 0, np.rint(steps / period - 1).clip(1, 1e9)).astype(int)
    rate = _infer_rate(period, _seconds_per_unit(name), is_clock_time)
    gap_lengths = np.pad(gap_lengths, (known[0], len(column) - 1 - known[-1]))
    return TimeColumn(_round_rate(rate) if rate else rate, gap_lengths)


def _seconds_per_unit(name: str) -> float | None:
    """The unit of time that a column's name states, as in 'Time (ms)'."""
    words = set(re.split(r"[\W_]+", name.casefold()))
    return next((seconds for seconds, spellings in _UNIT_SPELLINGS.items() if words & set(spellings.split())), None)


def _infer_rate(period: float, stated_unit: float | None, is_clock_time: bool) -> float | None:
    """The rate in Hz. Without a stated unit, take the first unit that makes the rate plausible for an ECG.

    Args:
        period: the step from row to row, in the column's unit.
        stated_unit: that unit in seconds, if the column's name states it.
    """
    may_count_samples = period == 1
    if is_clock_time:
        units = [1.0]
    elif stated_unit:
        units = [stated_unit]
    elif may_count_samples:
        return None
    else:
        units = list(_UNIT_SPELLINGS)
    rates = [1 / (period * seconds) for seconds in units]
    for rate in rates:
        if _MIN_PLAUSIBLE_HZ <= rate <= _MAX_PLAUSIBLE_HZ:
            return rate
    return rates[0] if stated_unit and not may_count_samples else None


def _round_rate(rate: float) -> float:
    """Round to whole Hz if that is within 0.2%, and otherwise to two decimals."""
    whole_hz = round(rate)
    return whole_hz if abs(rate - whole_hz) < 0.002 * rate else round(rate, 2)


def _parse_times(column: Sequence[str], decimal: str) -> np.ndarray:
    """Numbers, or clock times in seconds. NaN for a cell that is neither."""
    if decimal == ".":  # the fast path
        with suppress(ValueError):
            return np.array(column, float)
    if any(":" in cell for cell in column[:_MIN_ROWS]):
        return np.array([_parse_clock_time(cell) for cell in column])
    return np.array(
        [cells.parse_number(cell.strip("' "), decimal if decimal == "," or "." in cell else None) for cell in column],
        float,
    )


def _parse_clock_time(cell: str) -> float:
    match = _CLOCK_TIME.search(cell)
    if not match:
        return np.nan
    hours, minutes, seconds = (float(field.replace(",", ".")) for field in match.groups(default="0"))
    return 3600 * hours + 60 * minutes + seconds

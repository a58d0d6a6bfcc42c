"""Signs of a wrong unit or gain. They only warn, since a rare heart can show them too.

Each limit lies beyond what PTB-XL reaches, also in its patients with low voltage, hypertrophy or a pacemaker.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecg_gan.processing.numerics import median

# With fewer leads, an ECG's size depends too much on which they are.
_MIN_LEADS = 8
_MIN_RECORDS_IN_GROUP = 3


class Amplitudes(NamedTuple):
    """The peak-to-peak voltages of a beat's leads, in mV. Low voltage spares the largest lead more than the others."""

    median: float
    largest: float
    lead_count: int


class _Limits(NamedTuple):
    min_largest: float
    max_median: float


_RECORD_LIMITS = _Limits(min_largest=0.3, max_median=4.0)
# The medians of a group vary far less than single records.
_GROUP_LIMITS = _Limits(min_largest=0.55, max_median=2.7)
_GROUP_LIMITS_FOR_FEW_LEADS = _Limits(min_largest=0.0, max_median=3.5)


def measure_amplitudes(beat: np.ndarray) -> Amplitudes:
    """`beat` is (leads, samples) in mV."""
    peak_to_peak = np.ptp(beat, axis=1)
    return Amplitudes(float(median(peak_to_peak)), float(peak_to_peak.max()), len(beat))


def gain_doubts(amplitudes: Amplitudes) -> list[str]:
    """A warning if one record is too large or too small."""
    return _doubts(amplitudes, _RECORD_LIMITS) if amplitudes.lead_count >= _MIN_LEADS else []


def group_gain_doubts(records: Sequence[Amplitudes]) -> list[str]:
    """A warning if records are too large or too small as a whole, though each by itself may be a patient's."""
    if len(records) < _MIN_RECORDS_IN_GROUP:
        return []
    typical = Amplitudes(*np.median(records, axis=0))
    return _doubts(typical, _GROUP_LIMITS if typical.lead_count >= _MIN_LEADS else _GROUP_LIMITS_FOR_FEW_LEADS)


def _doubts(amplitudes: Amplitudes, limits: _Limits) -> list[str]:
    if amplitudes.median > limits.max_median:
        return ["the leads are far larger than most ECGs'; check the unit and gain"]
    if amplitudes.largest < limits.min_largest:
        return ["the leads are far smaller than most ECGs', even with low voltage; check the unit and gain"]
    return []

"""What is known of a recording, and can no longer be seen in the beats that were cut from it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ecg_gan.signals.core import Signals

# In a table's JSON, which holds it so that the table's columns stay the user's own.
ACQUISITION_KEY = "acquisition"
_KEY_COLUMNS = ("patient", "record")


@dataclass(frozen=True)
class Acquisition:
    """
    Attributes:
        recorder: the file format and, where the file states it, the device's model.
        rate_hz: the sampling rate before any resampling.
        heart_rate_bpm: from the median RR interval.
    """

    recorder: str = ""
    rate_hz: float | None = None
    heart_rate_bpm: float | None = None


def acquisitions_to_json(signals: Signals) -> dict[str, Any]:
    """The entry for a table's JSON, with a list for each field and for the columns that name a row's recording."""
    if signals.acquisitions is None:
        return {}
    stored = {item.name: [getattr(row, item.name) for row in signals.acquisitions] for item in fields(Acquisition)}
    stored |= {name: signals.columns[name].tolist() for name in _KEY_COLUMNS if name in signals.columns}
    return {ACQUISITION_KEY: stored}


def with_acquisitions(signals: Signals, metadata: Mapping[str, Any], is_unchanged: bool = True) -> Signals:
    """The rows with the acquisitions in their table's JSON, if it has any.

    Args:
        is_unchanged: False for a table that was edited since. Its rows are then found by their patient and record.
    """
    try:
        stored = metadata[ACQUISITION_KEY]
        acquisitions = [
            Acquisition(str(recorder), _optional_number(rate), _optional_number(heart_rate))
            for recorder, rate, heart_rate in zip(*(stored[item.name] for item in fields(Acquisition)), strict=True)
        ]
        if not is_unchanged:
            by_key = dict(zip(zip(*(stored[name] for name in _KEY_COLUMNS), strict=True), acquisitions, strict=True))
            keys = zip(*(signals.columns[name] for name in _KEY_COLUMNS), strict=True)
            acquisitions = [by_key.get(key, Acquisition()) for key in keys]
    except (KeyError, TypeError, ValueError):
        return signals
    return (
        replace(signals, acquisitions=np.array(acquisitions, object)) if len(acquisitions) == len(signals) else signals
    )


def _optional_number(value: Any) -> float | None:
    return None if value is None else float(value)

"""What is known of a recording, and can no longer be seen in the beats that were cut from it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

# In a table's JSON, which holds it so that the table's columns stay the user's own.
ACQUISITION_KEY = "acquisition"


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


def acquisitions_to_json(acquisitions: np.ndarray | None) -> dict[str, Any]:
    """The entry for a table's JSON, with a list for each field. Empty if nothing is known."""
    if acquisitions is None:
        return {}
    return {
        ACQUISITION_KEY: {item.name: [getattr(row, item.name) for row in acquisitions] for item in fields(Acquisition)}
    }


def acquisitions_from_json(metadata: Mapping[str, Any], rows: int) -> np.ndarray | None:
    """An `Acquisition` for each row. None if the table's JSON has none, or not as they were written."""
    try:
        stored = metadata[ACQUISITION_KEY]
        acquisitions = [
            Acquisition(str(recorder), _optional_number(rate), _optional_number(heart_rate))
            for recorder, rate, heart_rate in zip(*(stored[item.name] for item in fields(Acquisition)), strict=True)
        ]
    except (KeyError, TypeError, ValueError):
        return None
    return np.array(acquisitions, object) if len(acquisitions) == rows else None


def _optional_number(value: Any) -> float | None:
    return None if value is None else float(value)

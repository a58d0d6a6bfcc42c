"""What the readers of hospital files share: size limits, the assembly of leads, and patient metadata."""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecg_gan.processing.filters import resample
from ecg_gan.signals.channels import channel_names
from ecg_gan.signals.core import Person, Recording
from ecg_gan.signals.leads import STANDARD_LEADS
from ecg_gan.support import cells
from ecg_gan.support.errors import UserError

MAX_FILE_BYTES = 64 * 2**20
# A day of three leads at 360 Hz.
MAX_SAMPLES = 100_000_000
MAX_CHANNELS = 512
# What 16-bit formats store for a sample that was not recorded.
MISSING_SAMPLE = -32768
NO_STRIP_MESSAGE = (
    "it holds no rhythm strip; export it again with its waveforms, not only the report or the median beat"
)
# Ages are top-coded, since higher ones are rare enough to point to a person.
_TOP_CODED_AGE = 90
# A higher age comes from a placeholder birth date, such as an anonymiser's 1900.
_MAX_PLAUSIBLE_AGE = 115
_MAX_MODEL_LENGTH = 32
_MAX_INTERVAL_MS = 1500
# A lead that is shifted by no more than this keeps its length, and has no gap.
MAX_HOLD_SECONDS = 0.1
_SEXES = {"m": "male", "male": "male", "f": "female", "female": "female"}
_YEARS_PER_UNIT = {"y": 1.0, "a": 1.0, "m": 1 / 12, "w": 1 / 52, "d": 1 / 365, "h": 0.0}


class LeadSegment(NamedTuple):
    """Consecutive samples of one lead, from sample `start` on."""

    lead: str
    values: np.ndarray
    unit: str
    start: int = 0


class Metadata(NamedTuple):
    """What a file states besides its signals, as `Recording` holds it."""

    person: Person
    facts: dict[str, str]
    device_model: str


def read_within_limit(path: Path) -> bytes:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise UserError(f"it is beyond the limit of {MAX_FILE_BYTES // 2**20} MiB for one ECG; export a shorter part")
    return path.read_bytes()


def check_size(channels: int, samples: float) -> None:
    if channels > MAX_CHANNELS:
        raise UserError(f"it has {channels:,} channels, beyond the limit of {MAX_CHANNELS}; export only the ECG")
    if channels * samples > MAX_SAMPLES:
        raise UserError(
            f"it is longer than the limit of {MAX_SAMPLES:,} samples in all channels together; export a shorter part"
        )


def damaged(detail: str) -> UserError:
    return UserError(f"it is damaged ({detail}); export it again")


def not_stated(quantity: str) -> UserError:
    return UserError(f"it does not state its {quantity}; export it again with that")


def parse_positive(text: object, quantity: str) -> float:
    """A finite number above zero. Anything else is refused, with a message that names the `quantity`."""
    value = cells.parse_number(str(text))
    if value is None or not 0 < value < math.inf:
        raise not_stated(quantity)
    return value


def scale_counts(counts: np.ndarray, units_per_count: float) -> np.ndarray:
    """Convert ADC counts to physical units, with NaN for samples that were not recorded."""
    return np.where(counts == MISSING_SAMPLE, np.nan, counts * float(units_per_count))


def resample_lead(values: np.ndarray, rate: float, new_rate: float) -> np.ndarray:
    if rate == new_rate:
        return values
    resampled, _ = resample(values[None], rate, new_rate)
    return resampled[0]


def shift(values: np.ndarray, samples: int, rate: float) -> np.ndarray:
    """Delay a lead by `samples`, or advance it. A short shift repeats the edge sample, and a long one leaves NaN."""
    sources = np.arange(len(values)) - np.clip(samples, -len(values), len(values))
    shifted = values[sources.clip(0, len(values) - 1)]
    if abs(samples) > MAX_HOLD_SECONDS * rate:
        shifted[(sources < 0) | (sources >= len(values))] = np.nan
    return shifted


def stack_channels(
    channels: Sequence[LeadSegment],
    rate: float,
    metadata: Metadata,
    doubts: tuple[str, ...] = (),
    left_out: tuple[str, ...] = (),
) -> Recording:
    """A recording of channels that start together. A shorter one ends in NaN."""
    length = max(len(channel.values) for channel in channels)
    check_size(len(channels), length)
    values = np.full((len(channels), length), np.nan)
    for row, channel in zip(values, channels, strict=True):
        row[: len(channel.values)] = channel.values
    leads = tuple(channel.lead for channel in channels)
    units = tuple(channel.unit for channel in channels)
    person, facts, device_model = metadata
    return Recording(values, rate, leads, units, person, facts, doubts, left_out, device_model)


def assemble_recording(
    segments: Sequence[LeadSegment], rate: float, metadata: Metadata, doubts: tuple[str, ...] = ()
) -> Recording:
    """Put the segments on one time axis, with NaN where a lead was not recorded.

    Leads that were recorded in turn, as for a printed page, keep their places in time.
    """
    if not segments:
        raise UserError(NO_STRIP_MESSAGE)
    first_sample = min(segment.start for segment in segments)
    length = max(segment.start + len(segment.values) for segment in segments) - first_sample
    channels: list[LeadSegment] = []
    for segment in segments:
        span = slice(segment.start - first_sample, segment.start - first_sample + len(segment.values))
        channel = next((channel for channel in channels if _continues(segment, channel, span)), None)
        if channel is None:
            check_size(len(channels) + 1, length)
            channel = LeadSegment(segment.lead, np.full(length, np.nan), segment.unit)
            channels.append(channel)
        channel.values[span] = segment.values
    return stack_channels(channels, rate, metadata, doubts)


def _continues(segment: LeadSegment, channel: LeadSegment, span: slice) -> bool:
    """Whether a segment is more of a channel, or a standard lead once again. Otherwise it merely shares the name."""
    if (segment.lead, segment.unit) != (channel.lead, channel.unit):
        return False
    existing = channel.values[span]
    if np.isnan(existing).all():
        return True
    return channel_names([segment.lead])[0] in STANDARD_LEADS and not _overlap_disagrees(existing, segment.values)


def _overlap_disagrees(existing: np.ndarray, new: np.ndarray) -> bool:
    """Whether over a fifth of the samples differ by over 0.2 standard deviations. NaN differs from nothing."""
    differs = np.abs(existing - new) > 0.2 * np.nanstd(new)
    return bool(np.mean(differs) > 0.2)


def date_or_none(year: object, month: object, day: object) -> date | None:
    with suppress(ValueError, OverflowError):
        return date(int(str(year)), int(str(month)), int(str(day)))
    return None


def parse_iso_date(text: object) -> date | None:
    """Parse 20010203 or 2001-02-03, and ignore whatever follows."""
    digits = str(text).replace("-", "").replace(".", "")
    return date_or_none(digits[:4], digits[4:6], digits[6:8])


def age_in_years(age: object, unit: str = "") -> float | None:
    """None for an age that is missing or 0. `unit` is a word or its first letter, and years by default."""
    value = cells.parse_number(str(age))
    return value * _YEARS_PER_UNIT.get(unit[:1].casefold(), 1) if value else None


def build_metadata(
    *,
    patient_id: object,
    family_name: object,
    birth_date: date | None,
    recording_date: date | None,
    sex: object,
    age: float | None = None,
    pr_ms: object = None,
    qrs_ms: object = None,
    qt_ms: object = None,
    device_model: object = None,
) -> Metadata:
    """Normalise the fields of a file. What is missing or implausible is left out.

    Args:
        age: in years. Without it, the age follows from the two dates.
        pr_ms, qrs_ms, qt_ms: the intervals that the ECG machine measured, as numbers or text.
    """
    if age is None and birth_date and recording_date:
        age = _completed_years(birth_date, recording_date)
    facts = {}
    if age is not None and 0 <= age <= _MAX_PLAUSIBLE_AGE:
        facts["age"] = str(min(int(age), _TOP_CODED_AGE))
    sex_key = str(sex).strip().casefold()
    if sex_key in _SEXES:
        facts["sex"] = _SEXES[sex_key]
    for name, interval in {"pr": pr_ms, "qrs": qrs_ms, "qt": qt_ms}.items():
        milliseconds = cells.parse_number(str(interval)) or 0
        if 0 < milliseconds < _MAX_INTERVAL_MS:
            facts[f"machine_{name}_ms"] = f"{milliseconds:g}"
    person = Person(
        id=str(patient_id or "").strip(), name=str(family_name or "").strip(), birth_date=str(birth_date or "")
    )
    model = " ".join(str(device_model or "").split())[:_MAX_MODEL_LENGTH]
    return Metadata(person, facts, model if model.isprintable() else "")


def _completed_years(birth_date: date, on_date: date) -> int:
    years = on_date.year - birth_date.year
    before_birthday = (on_date.month, on_date.day) < (birth_date.month, birth_date.day)
    return years - 1 if before_birthday else years

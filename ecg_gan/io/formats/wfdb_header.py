"""The header of a WFDB record, by version 10 of its specification.

It is a record line, and then a line for each signal or, in a multi-segment record, for each segment. The wfdb package
refuses some headers that the specification allows, and takes ten times as long.
"""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from ecg_gan.io.formats import common
from ecg_gan.support.errors import UserError

# In place of a file name: nothing was recorded.
NO_FILE = "~"
_DEFAULT_RATE_HZ = 250.0
_DEFAULT_GAIN = 200.0
_FORMAT_FIELD = re.compile(r"(?P<format>\d+)(x(?P<per_frame>\d+))?(:(?P<skew>\d+))?(\+(?P<offset>\d+))?")
_GAIN_FIELD = re.compile(r"(?P<gain>[^(/]*)(\((?P<baseline>[^)]+)\))?(/(?P<unit>.*))?")
# The last of them is the description, which may hold spaces.
_SIGNAL_FIELDS = 9


class Signal(NamedTuple):
    """One signal line. A sample is (count - `baseline`) / `gain`, in `unit`.

    Attributes:
        per_frame: how many samples the signal has in each frame.
        skew: how many of its frames precede the record's first.
        offset: how many bytes of its file precede the samples.
        checksum: the sum of its counts in 16 bits, or 0 if that is not stated.
    """

    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    is_calibrated: bool
    baseline: float
    unit: str
    initial_count: int
    checksum: int
    name: str


class Segment(NamedTuple):
    name: str
    frames: int


class Header(NamedTuple):
    """Either `signals` or `segments` is empty. `frames` is 0 if the length is not stated."""

    frame_rate: float
    frames: int
    signals: list[Signal]
    segments: list[Segment]
    comments: list[str]

    @property
    def files(self) -> list[str]:
        """The names of the signal files, or of the segments' headers."""
        signal_files = [signal.file for signal in self.signals if signal.file != NO_FILE]
        headers = [f"{segment.name}.hea" for segment in self.segments if segment.name != NO_FILE]
        return list(dict.fromkeys(signal_files + headers))


def read_header(stem: Path) -> Header:
    lines = [line.strip() for line in _decode(common.read_within_limit(Path(f"{stem}.hea"))).splitlines()]
    comments = [line[1:].strip() for line in lines if line.startswith("#")]
    try:
        header = _parse([line for line in lines if line and not line.startswith("#")], comments)
    except UserError:
        raise
    except (ValueError, OverflowError) as error:
        raise common.damaged("its header is not in WFDB's form") from error
    if any(character in name for name in header.files for character in "/\\:"):
        raise UserError("its header names a file in another folder; put the record's files side by side")
    return header


def _decode(content: bytes) -> str:
    content = content.removeprefix(codecs.BOM_UTF8)
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")


def _parse(lines: list[str], comments: list[str]) -> Header:
    """The record's own name is ignored, since files get renamed, and so are its start time and date."""
    record_line, *other_lines = lines
    name, signal_count, *optional_fields = record_line.split()
    rate_field, length_field, *_ = [*optional_fields, "", ""]
    rate = common.parse_positive(rate_field.partition("/")[0], "sampling rate") if rate_field else _DEFAULT_RATE_HZ
    frames = _parse_length(length_field or "0")

    _, _, segment_count = name.partition("/")
    line_count = _parse_length(segment_count or signal_count)
    if len(other_lines) < line_count:
        raise ValueError("lines are missing")
    if segment_count:
        return Header(rate, frames, [], [_parse_segment(line) for line in other_lines[:line_count]], comments)
    return Header(rate, frames, [_parse_signal(line) for line in other_lines[:line_count]], [], comments)


def _parse_length(field: str) -> int:
    if int(field) < 0:
        raise ValueError("a length is negative")
    return int(field)


def _parse_segment(line: str) -> Segment:
    name, frames, *_ = line.split()
    return Segment(name, _parse_length(frames))


def _parse_signal(line: str) -> Signal:
    fields = line.split(maxsplit=_SIGNAL_FIELDS - 1)
    fields += [""] * (_SIGNAL_FIELDS - len(fields))
    file, format_field, gain_field, *optional_fields, name = fields
    # Some writers leave out numbers before the description.
    numbers = [field for field in optional_fields if field.lstrip("+-")[:1].isdigit()]
    if numbers != optional_fields[: len(numbers)]:
        raise ValueError("a field is no number")
    name = " ".join([*optional_fields[len(numbers) :], name]).strip()
    _resolution, adc_zero, initial_count, checksum, *_ = [*numbers, "", "", "", ""]

    storage = _FORMAT_FIELD.fullmatch(format_field)
    calibration = _GAIN_FIELD.fullmatch(gain_field)
    if not storage or not calibration:
        raise ValueError("a field is malformed")
    gain = float(calibration["gain"] or 0)
    return Signal(
        file=file,
        format=int(storage["format"]),
        per_frame=int(storage["per_frame"] or 1) or 1,
        skew=int(storage["skew"] or 0),
        offset=int(storage["offset"] or 0),
        gain=gain or _DEFAULT_GAIN,
        is_calibrated=bool(gain),
        baseline=float(calibration["baseline"] or adc_zero or 0),
        unit=calibration["unit"] or "mV",
        initial_count=int(float(initial_count or adc_zero or 0)),
        checksum=int(float(checksum or 0)),
        name=name,
    )

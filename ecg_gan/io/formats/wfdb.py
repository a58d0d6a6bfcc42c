"""PhysioNet's WFDB records. A record's stem is its path without an extension."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ecg_gan.io.formats import common
from ecg_gan.io.formats.wfdb_header import NO_FILE, Header, read_header
from ecg_gan.io.formats.wfdb_samples import Channel, read_channels
from ecg_gan.signals.channels import channel_names, ecg_channels, number_repeats
from ecg_gan.signals.core import Annotations, Recording
from ecg_gan.signals.units import millivolts_per
from ecg_gan.support.errors import UserError

UNCALIBRATED = "it is uncalibrated (its gain is 0 or missing), so its values are not truly in mV"
WFDB_SUFFIXES = (".hea", ".dat", ".mat", ".atr", ".ecg")
# The extensions of annotation files. People labelled the beats of the first kind. In the second, a detector found the
# beats and called all of them normal.
_REFERENCE_ANNOTATORS = ("atr", "ecg")
_DETECTOR_ANNOTATORS = ("qrs", "qrsc", "ann", "ari", "wqrs", "gqrs", "xqrs")
# Comments have no standard. These are the forms of MIMIC-IV-ECG, the PhysioNet Challenges, LUDB, INCART and MIT-BIH.
_FIELD_START = r"(?im)(?:^|<|\s\s|[\t,;] ?|(?<=\d) )"
_COMMENTED_ID = re.compile(
    _FIELD_START + r"(?:(?:patient|subject)[ _-]?(?:id|no|nr|number)|mrn|pid|(?:patient|subject)(?=>?[ :=]+\S*\d))"
    r">?[ \t:=]+([^\s<,;]+)(?=[ \t]*(?:$|[<,;(]|\w+:))"
)
_COMMENTED_AGE = re.compile(_FIELD_START + r"age>?[ \t]*[:=][ \t]*(\d+(?:\.\d+)?)(?![\d-]) ?(month|week|day)?")
_COMMENTED_SEX = re.compile(r"(?i)\b(?:sex|gender)>?[ \t]*[:=][ \t]*(\w+)")
_MITBIH_COMMENT = re.compile(r"(?:(\d+)|\?+|-1) ([MF])\b")


def record_stem(path: Path) -> Path | None:
    """The stem of the WFDB record that `path` names, with or without an extension, if it names one."""
    stem = path.with_suffix("") if path.suffix.lower() in WFDB_SUFFIXES else path
    return stem if Path(f"{stem}.hea").is_file() else None


def record_stems(folder: Path) -> list[Path]:
    """The stems of a folder's records. One whose header is lost is listed too, so that it gets reported."""
    files = [path for path in [*folder.glob("*.hea"), *folder.glob("*.atr")] if not path.name.startswith(".")]
    parts = record_parts(path for path in files if path.suffix == ".hea")
    annotated = {path.with_suffix("") for path in files if path.suffix == ".atr"}
    return sorted(annotated | {path.with_suffix("") for path in files if path not in parts})


def record_parts(headers: Iterable[Path]) -> set[Path]:
    """The files that these headers name: signal files, and the headers of segments. None is a record of its own."""
    parts = set()
    for path in headers:
        with suppress(UserError, OSError):  # it is reported when it is read
            parts |= {path.parent / name for name in read_header(path.with_suffix("")).files} - {path}
    return parts


def names_its_patient(stem: Path) -> bool:
    with suppress(UserError, OSError):
        return bool(_read_metadata(read_header(stem).comments).person.id)
    return False


def record_files(stem: Path) -> list[Path]:
    """The header, signal and annotation files that a record has."""
    candidates = [Path(f"{stem}{suffix}") for suffix in WFDB_SUFFIXES]
    return [path for path in candidates if path.is_file()]


def is_annotated(stem: Path) -> bool:
    return _find_annotator(stem) is not None


def read_record(stem: Path) -> Recording:
    """Read all channels as (channels, samples), in the header's units and at the rate of the fastest ECG channel."""
    try:
        header = read_header(stem)
        channels = _join_segments(stem.parent, header) if header.segments else read_channels(stem.parent, header)
    except FileNotFoundError as error:
        raise UserError(f"its file {Path(error.filename).name!r} is missing") from error
    if not channels:
        raise UserError("its header lists no signal")
    names = channel_names([channel.signal.name for channel in channels])
    ecg = [channels[index] for index in ecg_channels(names) or [0]]
    per_frame = max(channel.signal.per_frame for channel in ecg)
    rate = header.frame_rate * per_frame
    segments = [
        common.LeadSegment(name, common.resample_lead(values, signal.per_frame, per_frame), signal.unit)
        for name, (signal, values, _) in zip(names, channels, strict=True)
    ]

    doubts = []
    if not all(channel.signal.is_calibrated for channel in ecg):
        doubts.append(UNCALIBRATED)
    if not all(channel.matches_checksum for channel in ecg):
        doubts.append("its samples do not match the checksum in its header, so they may be changed or damaged")
    return common.stack_channels(segments, rate, _read_metadata(header.comments), tuple(doubts))


def read_annotations(stem: Path, rate: float) -> Annotations:
    """Read a record's reference annotations, with their times in seconds.

    Args:
        rate: in Hz, for annotations that state no rate.
    """
    import wfdb

    annotator = _find_annotator(stem) or "atr"
    if annotator in _DETECTOR_ANNOTATORS:
        raise UserError(
            f"it has {stem.name}.{annotator}, which usually marks beats without their types; if it has them, rename "
            f"it to {stem.name}.atr"
        )
    try:
        annotations = wfdb.rdann(str(stem.absolute()), annotator)
    except Exception as error:  # wfdb has no error type of its own
        cause = "is missing" if isinstance(error, FileNotFoundError) else "is damaged"
        raise UserError(f"its file of beat annotations, '{stem.name}.{annotator}', {cause}") from error
    return Annotations(annotations.sample / (annotations.fs or rate), list(annotations.symbol))


def _find_annotator(stem: Path) -> str | None:
    """The extension of the record's annotation file. Reference annotations are preferred."""
    annotators = _REFERENCE_ANNOTATORS + _DETECTOR_ANNOTATORS
    return next((annotator for annotator in annotators if Path(f"{stem}.{annotator}").is_file()), None)


def _join_segments(folder: Path, header: Header) -> list[Channel]:
    """The signals of a multi-segment record, with NaN wherever a segment lacks one."""
    segment_headers = {name: _read_segment_header(folder, name) for name, _ in header.segments if name != NO_FILE}
    # The first header lists all signals, be it a layout header or the first of segments that are all alike.
    layout = next((segment.signals for segment in segment_headers.values()), [])
    total_frames = sum(frames for _, frames in header.segments)
    common.check_size(len(layout), total_frames * max((signal.per_frame for signal in layout), default=1))
    joined = {
        key: Channel(signal, np.full(total_frames * signal.per_frame, np.nan), matches_checksum=True)
        for key, signal in zip(number_repeats([signal.name for signal in layout]), layout, strict=True)
    }
    start = 0
    for name, frames in header.segments:
        if name != NO_FILE and frames:
            channels = read_channels(folder, segment_headers[name])
            keys = number_repeats([channel.signal.name for channel in channels])
            for key, channel in zip(keys, channels, strict=True):
                if key in joined:
                    joined[key] = _insert_segment(joined[key], channel, start, frames)
        start += frames
    return list(joined.values())


def _read_segment_header(folder: Path, name: str) -> Header:
    header = read_header(folder / name)
    if header.segments:
        raise common.damaged("a segment has segments of its own")
    return header


def _insert_segment(whole: Channel, part: Channel, start: int, frames: int) -> Channel:
    per_frame = whole.signal.per_frame
    if len(part.values) != frames * per_frame:
        raise common.damaged("a segment is not as long as its header states")
    factor = (millivolts_per(part.signal.unit) or 1) / (millivolts_per(whole.signal.unit) or 1)
    whole.values[start * per_frame : (start + frames) * per_frame] = factor * part.values
    signal = whole.signal._replace(is_calibrated=part.signal.is_calibrated)
    return Channel(signal, whole.values, whole.matches_checksum and part.matches_checksum)


def _read_metadata(comments: Sequence[str]) -> common.Metadata:
    text = "\n".join(comments)
    patient_id = _COMMENTED_ID.search(text)
    stated_age = _COMMENTED_AGE.search(text)
    stated_sex = _COMMENTED_SEX.search(text)
    mitbih = _MITBIH_COMMENT.match(text)
    age, sex = mitbih.groups() if mitbih else (None, None)
    return common.build_metadata(
        patient_id=patient_id and patient_id[1],
        family_name=None,
        birth_date=None,
        recording_date=None,
        age=common.age_in_years(*stated_age.groups(default="")) if stated_age else common.age_in_years(age),
        sex=stated_sex[1] if stated_sex else sex,
    )

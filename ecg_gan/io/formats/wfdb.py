"""PhysioNet's WFDB records.

A record's stem is its path without an extension. Its header is a record line, and then a line for each signal.
"""

import codecs
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ecg_gan.io.formats.common import resample_lead
from ecg_gan.io.formats.wfdb_plain import read_plain
from ecg_gan.signals.channels import channel_names, ecg_channels
from ecg_gan.signals.core import Annotations, Recording
from ecg_gan.support import cells
from ecg_gan.support.errors import UserError

WFDB_SUFFIXES = (".hea", ".dat", ".mat", ".atr", ".ecg")
# The extensions of annotation files. People labelled the beats of the first kind. In the second, a detector found the
# beats and called all of them normal.
_REFERENCE_ANNOTATORS = ("atr", "ecg")
_DETECTOR_ANNOTATORS = ("qrs", "qrsc", "ann", "ari", "wqrs", "gqrs", "xqrs")
# On the record line, the start time and date follow the name, the signal count, the rate and the length.
_FIELDS_BEFORE_START_TIME = 4


def record_stem(path: Path) -> Path | None:
    """The stem of the WFDB record that `path` names, with or without an extension, if it names one."""
    stem = path.with_suffix("") if path.suffix.lower() in WFDB_SUFFIXES else path
    return stem if Path(f"{stem}.hea").is_file() else None


def record_stems(folder: Path) -> list[Path]:
    """The stems of a folder's records. One whose header is lost is listed too, so that it gets reported."""
    files = [*folder.glob("*.hea"), *folder.glob("*.atr")]
    return sorted({path.with_suffix("") for path in files if not path.name.startswith(".")})


def record_files(stem: Path) -> list[Path]:
    """The header, signal and annotation files that a record has."""
    candidates = [Path(f"{stem}{suffix}") for suffix in WFDB_SUFFIXES]
    return [path for path in candidates if path.is_file()]


def is_annotated(stem: Path) -> bool:
    return _find_annotator(stem) is not None


def read_record(stem: Path) -> Recording:
    """Read all channels as (channels, samples), in the header's units and at the rate of the fastest ECG channel."""
    try:
        header = _read_header(stem)
        record: Any = read_plain(stem.parent, header) or _read_with_wfdb(stem, header)
        names = channel_names([name or "" for name in record.sig_name])
        values, samples_per_frame = _at_common_rate(record, ecg_channels(names) or [0])
    except Exception as error:  # wfdb has no error type of its own
        raise UserError(f"it cannot be read ({_describe_error(error)})") from error
    if not record.fs > 0:
        raise UserError("it has no sampling rate in its header")
    # With several samples in a frame, the header's rate is that of the frames.
    rate = float(record.fs) * samples_per_frame
    units = tuple(record.units)
    doubts = []
    if not _is_multi_segment(header) and len(header) > len(names):
        signal_lines = header[1 : len(names) + 1]
        units = tuple(_true_unit(line, unit) for line, unit in zip(signal_lines, units, strict=True))
        if not all(_is_calibrated(signal_lines[index]) for index in ecg_channels(names)):
            doubts.append("it is uncalibrated (its gain is 0 or missing), so its values are not truly in mV")
    return Recording(values, rate, names, units, warnings=tuple(doubts))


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
    except Exception as error:
        raise UserError(f"it has no readable beat annotations ({_describe_error(error)})") from error
    return Annotations(annotations.sample / (annotations.fs or rate), list(annotations.symbol))


def _find_annotator(stem: Path) -> str | None:
    """The extension of the record's annotation file. Reference annotations are preferred."""
    annotators = _REFERENCE_ANNOTATORS + _DETECTOR_ANNOTATORS
    return next((annotator for annotator in annotators if Path(f"{stem}.{annotator}").is_file()), None)


def _read_header(stem: Path) -> list[list[str]]:
    """The fields of each line that is neither blank nor a comment."""
    text = Path(f"{stem}.hea").read_bytes().removeprefix(codecs.BOM_UTF8).decode("latin-1")
    return [line.split() for line in text.split("\n") if line.strip() and not line.lstrip().startswith("#")]


def _is_multi_segment(header: list[list[str]]) -> bool:
    """Such a record is named name/count, and its other lines list segments in place of signals."""
    return "/" in header[0][0]


def _gain_field(signal_line: list[str]) -> str:
    """The third field, gain(baseline)/unit. All or part of it may be missing."""
    return signal_line[2] if len(signal_line) > 2 else ""


def _is_calibrated(signal_line: list[str]) -> bool:
    gain = _gain_field(signal_line).partition("/")[0].partition("(")[0]
    return bool(cells.parse_number(gain))


def _true_unit(signal_line: list[str], parsed_unit: str) -> str:
    """Prefer the header's unit if it is not ASCII. wfdb drops the micro sign, which turns uV into V."""
    header_unit = _gain_field(signal_line).partition("/")[2]
    return parsed_unit if header_unit.isascii() else header_unit


def _read_with_wfdb(stem: Path, header: list[list[str]]) -> Any:
    import wfdb

    signal_lines = header[1:]
    if any(character in line[0] for line in signal_lines for character in "/\\:"):
        raise ValueError("its header names a signal file in another folder")
    # A format such as 16x2 states the samples per frame.
    has_frames = any("x" in line[1] for line in signal_lines if len(line) > 1)
    try:
        record = wfdb.rdrecord(str(stem.absolute()), smooth_frames=not has_frames)
    except ValueError:
        if len(header[0]) <= _FIELDS_BEFORE_START_TIME or _is_multi_segment(header):
            raise
        # wfdb refuses a date in any but its own form, and reads a header only from a file.
        with tempfile.TemporaryDirectory() as folder:
            copy_stem = _copy_without_date(stem, header, Path(folder))
            record = wfdb.rdrecord(str(copy_stem), smooth_frames=not has_frames)
    if not has_frames:
        record.samps_per_frame = None
    elif max(record.samps_per_frame) == 1:
        record.p_signal = np.column_stack(record.e_p_signal)
    return record


def _copy_without_date(stem: Path, header: list[list[str]], folder: Path) -> Path:
    """Copy a record into `folder` without its start time and date, and return the copy's stem."""
    record_line, *signal_lines = header
    for file_name in {line[0] for line in signal_lines}:
        shutil.copyfile(stem.parent / file_name, folder / file_name)
    undated_header = [record_line[:_FIELDS_BEFORE_START_TIME], *signal_lines]
    text = "".join(" ".join(line) + "\n" for line in undated_header)
    (folder / f"{stem.name}.hea").write_text(text, "latin-1")
    return folder / stem.name


def _at_common_rate(record: Any, ecg_indices: list[int]) -> tuple[np.ndarray, int]:
    """All signals as (channels, samples) at the rate of the fastest ECG channel, and its samples per frame."""
    samples_per_frame = record.samps_per_frame or [1]
    target = max(samples_per_frame[index % len(samples_per_frame)] for index in ecg_indices)
    if max(samples_per_frame) == 1:
        return record.p_signal.T, target
    signals = [
        resample_lead(signal, rate=count, new_rate=target)
        for signal, count in zip(record.e_p_signal, samples_per_frame, strict=True)
    ]
    return np.array(signals), target


def _describe_error(error: Exception) -> str:
    if isinstance(error, FileNotFoundError):
        return f"{Path(error.filename or 'a file').name} is missing"
    one_line = " ".join(str(error).split())
    return f"its files are damaged: {one_line[:100] or type(error).__name__}"

"""The formats of recordings. A hospital's format is a module here and an entry in `READERS`."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecg_gan.io.formats import aecg, cardiosoft, dicom, edf, muse, schiller, scp, sierra
from ecg_gan.io.formats.csv import read_csv
from ecg_gan.io.formats.markup import root_tag
from ecg_gan.io.formats.npy_stack import read_from_stack
from ecg_gan.io.formats.unnamed_leads import name_leads, only_resembles_leads
from ecg_gan.io.formats.wfdb import read_record, record_stem
from ecg_gan.io.tables import unpack
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.io.tables.other_formats import EXPORT_ADVICE, unsupported_format_reason
from ecg_gan.signals.channels import (
    INVERTED_AVR,
    channel_names,
    ecg_channels,
    is_lead,
    is_non_ecg,
    is_repeat,
    number_repeats,
)
from ecg_gan.signals.core import Recording
from ecg_gan.signals.units import millivolts_per
from ecg_gan.support.errors import UserError, setting


class Reader(NamedTuple):
    """One format. `recognises` judges by a file's first bytes."""

    recognises: Callable[[bytes], bool]
    read: Callable[[Path], Recording]


# Files in any of these formats can name the patient.
READERS = {
    "DICOM": Reader(dicom.recognises, dicom.read),
    "SCP-ECG": Reader(scp.recognises, scp.read),
    "EDF": Reader(edf.recognises, edf.read),
    "GE MUSE XML": Reader(muse.recognises, muse.read),
    "GE CardioSoft XML": Reader(cardiosoft.recognises, cardiosoft.read),
    "Philips Sierra XML": Reader(sierra.recognises, sierra.read),
    "Schiller XML": Reader(schiller.recognises, schiller.read),
    "HL7 aECG": Reader(aecg.recognises, aecg.read),
}
_SNIFF_BYTES = 32_768
_PLACEHOLDER_UNITS = frozenset({"", "nu", "adu", "au", "a.u.", "?", "count", "counts", "1"})


def detect_hospital_format(path: Path) -> str | None:
    """The file's key in `READERS`, if it has one. It is detected by the content, since file names mislead."""
    first_bytes = _first_bytes(path)
    return next((name for name, reader in READERS.items() if reader.recognises(first_bytes)), None)


def read_recording(
    path: Path, options: ReadOptions, requested_leads: Sequence[str] = (), position: int | None = None
) -> Recording:
    """Read a recording of any format.

    Args:
        requested_leads: names for the leads, if the file gives none.
        position: of the recording in a .npy array of many.

    Returns:
        The channels that may be ECG leads, as (leads, samples) in mV, with NaN for missing samples.
    """
    if position is None:
        recording = _read_channels(path, options, requested_leads)
    else:
        recording = replace(read_from_stack(path, position, options, requested_leads), recorder="CSV")
    if only_resembles_leads(recording.leads):
        names, doubts = name_leads(len(recording.leads), requested_leads)
        recording = replace(recording, leads=tuple(names), warnings=(*recording.warnings, *doubts))
    return _leads_in_millivolts(recording, default_unit=options.unit)


def _read_channels(path: Path, options: ReadOptions, requested_leads: Sequence[str]) -> Recording:
    stem = record_stem(path)
    if stem:
        return replace(read_record(stem), recorder="WFDB")
    if path.suffix == ".HEA":
        raise UserError("it is a WFDB header, which is read only under a name that ends in .hea; rename it")
    format_name = detect_hospital_format(path)
    if format_name:
        recording = _read_hospital_file(path, format_name)
        return replace(recording, recorder=f"{format_name} {recording.recorder}".strip())
    first_bytes = _first_bytes(path)
    if root_tag(first_bytes):
        xml_formats = ", ".join(name for name in READERS if name.endswith(("XML", "aECG")))
        raise UserError(f"it is XML of another kind than {xml_formats}; export it as one of those, or as DICOM")
    reason = unsupported_format_reason(first_bytes)
    if reason:
        raise UserError(f"it {reason}")
    csv_path = path if path.is_file() else path.with_name(f"{path.name}.csv")
    if not csv_path.is_file():
        raise UserError("there is no such file (paths are relative to the manifest)")
    return replace(_read_table(csv_path, options, requested_leads), recorder="CSV")


def _read_table(path: Path, options: ReadOptions, requested_leads: Sequence[str]) -> Recording:
    """A file that no other reader recognises is tried as a table, so its errors must not presume that it is one."""
    if unpack.detect_container(path) == "zip" and not unpack.is_zipped_table(path):
        raise UserError("it is a zip within a folder; unpack it, or name the zip itself")
    try:
        return read_csv(path, options, requested_leads)
    except unpack.BinaryFileError as error:
        raise UserError(f"it is a binary file in an unknown format; {EXPORT_ADVICE}") from error


def _first_bytes(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(_SNIFF_BYTES)


def _read_hospital_file(path: Path, format_name: str) -> Recording:
    """A library's warnings and errors are not passed on: they quote what they could not parse, such as a name."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            return READERS[format_name].read(path)
        except (UserError, MemoryError):
            raise
        except Exception as error:
            if isinstance(error, OSError) and error.errno:
                raise
            raise UserError(f"it is damaged, or a kind of {format_name} that is not read; export it again") from error


def _leads_in_millivolts(recording: Recording, default_unit: str | None) -> Recording:
    """Convert to mV, and leave out channels in other units, such as blood pressure.

    Args:
        default_unit: the unit of channels that state none.
    """
    names = number_repeats(channel_names(recording.leads))
    units = [default_unit if default_unit and _is_placeholder(unit) else unit for unit in recording.units]
    usable = [index for index, name in enumerate(names) if millivolts_per(units[index]) and not is_non_ecg(name)]
    _check_has_usable_lead(names, units, usable)
    warnings = (*recording.warnings, *_channel_warnings(names, units, usable))

    factors = []
    for index in usable:
        polarity = -1 if names[index] == INVERTED_AVR else 1
        factors.append((millivolts_per(units[index]) or 1) * polarity)
    names = tuple("aVR" if name == INVERTED_AVR else name for name in names)
    recording = replace(recording, leads=names, units=("mV",) * len(names)).select_leads(usable)
    return replace(recording, values=recording.values * np.array(factors)[:, None], warnings=warnings)


def _is_placeholder(unit: str) -> bool:
    return unit.strip().casefold() in _PLACEHOLDER_UNITS


def _check_has_usable_lead(names: Sequence[str], units: Sequence[str], usable: Sequence[int]) -> None:
    ecg_indices = ecg_channels(names)
    if not ecg_indices:
        raise UserError(f"none of its channels is an ECG lead ({', '.join(names[:8])})")
    if set(ecg_indices).isdisjoint(usable):
        unit = units[ecg_indices[0]]
        if _is_placeholder(unit):
            raise UserError(
                "it does not state the scale (sensitivity) of its samples in V, mV or uV; if they are in one of "
                f"those, say which with {setting('unit')}"
            )
        raise UserError(f"its unit {unit!r} is not V, mV or uV")


def _channel_warnings(names: Sequence[str], units: Sequence[str], usable: Sequence[int]) -> list[str]:
    dropped_leads = [
        f"its lead {name} is left out, since its unit {units[index]!r} is not V, mV or uV"
        for index, name in enumerate(names)
        if is_lead(name) and index not in usable
    ]
    repeats = [name for index, name in enumerate(names) if index in usable and is_repeat(name, names)]
    if not repeats:
        return dropped_leads
    repeats_note = (
        f"some of its channels share a name, so the first keeps it and {setting('leads')} can add {', '.join(repeats)}"
    )
    return [*dropped_leads, repeats_note]

"""The European Data Format: EDF, EDF+ and their 24-bit form, BDF."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

from ecg_gan.io.formats import common
from ecg_gan.signals.channels import channel_names, is_lead
from ecg_gan.signals.core import Recording
from ecg_gan.signals.units import millivolts_per
from ecg_gan.support.errors import UserError

_EDF_MAGIC = b"0       "
_BDF_MAGIC = b"\xffBIOSEMI"
_MONTHS = "JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC"

# The fixed part of the header, and the fields that are read from it.
_HEADER_BYTES = 256
_MAGIC = slice(0, 8)
_PATIENT = slice(8, 88)
_RECORDING = slice(88, 168)
_CONTINUITY = slice(195, 197)  # the end of "EDF+C" or "EDF+D"
_RECORD_COUNT = slice(236, 244)
_SIGNAL_COUNT = slice(252, 256)


def recognises(first_bytes: bytes) -> bool:
    header = first_bytes[:_HEADER_BYTES]
    return (
        header[_MAGIC] in (_EDF_MAGIC, _BDF_MAGIC) and header[_SIGNAL_COUNT].strip().isdigit() and b"\n" not in header
    )


def read(path: Path) -> Recording:
    """Read the ECG channels at the highest rate among them. One below a quarter of that rate is left out."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    edf = _open(path, header)
    names = channel_names(edf.labels)
    ecg_indices = _find_ecg_channels(names, edf.signals)
    if not ecg_indices:
        raise UserError(f"none of its channels is named as an ECG ({', '.join(names[:8])})")
    rate = max(edf.signals[index].sampling_frequency for index in ecg_indices)
    usable = [index for index in ecg_indices if edf.signals[index].sampling_frequency >= rate / 4]
    common.check_size(len(usable), rate * edf.duration)
    segments = [_read_lead(names[index], edf.signals[index], rate) for index in usable]
    left_out = tuple(name for index, name in enumerate(names) if index not in usable)
    return common.stack_channels(segments, rate, _read_metadata(header.decode("latin-1")), left_out=left_out)


def _open(path: Path, header: bytes) -> Any:
    """Open the file with edfio, and refuse it if it is truncated or discontinuous."""
    import edfio

    common.check_size(channels=int(header[_SIGNAL_COUNT]), samples=1)
    edf: Any
    if header.startswith(_BDF_MAGIC):
        edf = edfio.read_bdf(common.read_within_limit(path), header_encoding="latin-1")
    else:
        # EDF is memory-mapped, so a whole night with its EEG costs only its ECG channels.
        edf = edfio.read_edf(path, header_encoding="latin-1")
    if edf.num_data_records < int(header[_RECORD_COUNT]):
        raise common.damaged("it breaks off early")
    if header[_CONTINUITY] == b"+D" and not edf.is_continuous:
        raise UserError("it is EDF+D with pauses between its parts; export one part, or EDF+C")
    return edf


def _find_ecg_channels(names: Sequence[str], signals: Sequence[Any]) -> list[int]:
    """Those named as leads. Failing that, those with an ECG transducer, and any voltage if there are few channels."""
    named_leads = [index for index, name in enumerate(names) if is_lead(name)]
    return named_leads or [
        index
        for index, signal in enumerate(signals)
        if re.search("E[CK]G", signal.transducer_type.upper())
        or (len(names) <= 3 and millivolts_per(signal.physical_dimension))
    ]


def _read_lead(name: str, signal: Any, rate: float) -> common.LeadSegment:
    if signal.physical_min == signal.physical_max or signal.digital_min == signal.digital_max:
        raise UserError(f"its channel {name} is not calibrated: the ends of its range are equal")
    values = common.resample_lead(signal.data, signal.sampling_frequency, rate)
    return common.LeadSegment(name, values, signal.physical_dimension)


def _read_metadata(header: str) -> common.Metadata:
    """EDF+ gives the patient as code, sex, birth date and name. In plain EDF it is free text."""
    patient_fields = header[_PATIENT].split()
    if len(patient_fields) >= 4 and patient_fields[1] in ("M", "F", "X"):
        patient_id, sex, birth_date, name = patient_fields[:4]
    else:
        patient_id = name = header[_PATIENT]
        sex = birth_date = ""
    recording_fields = header[_RECORDING].split()  # "Startdate 03-FEB-2001 ..."
    return common.build_metadata(
        patient_id=patient_id,
        family_name=name,
        birth_date=_parse_date(birth_date),
        recording_date=_parse_date(recording_fields[1]) if len(recording_fields) > 1 else None,
        sex=sex,
    )


def _parse_date(text: str) -> date | None:
    """Parse a date such as 03-FEB-2001."""
    with suppress(ValueError):
        day, month_name, year = text.upper().split("-")
        month = _MONTHS.index(month_name) // 3 + 1
        return common.date_or_none(year, month, day)
    return None

"""SCP-ECG (EN 1064), versions 1 and 2.

A file is a checksum, its length and numbered sections. Section 0 points to the others.
"""

import binascii
import struct
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecg_gan.io.formats import common, huffman
from ecg_gan.signals.channels import lead_of_code
from ecg_gan.signals.core import Recording
from ecg_gan.support.errors import UserError

_PATIENT_SECTION = 1
_HUFFMAN_SECTION = 2
_LEAD_SECTION = 3
_QRS_LOCATION_SECTION = 4
_REFERENCE_BEAT_SECTION = 5
_RHYTHM_SECTION = 6
_MEASUREMENT_SECTION = 7

# The tags of the patient section.
_FAMILY_NAME_TAG = 0
_PATIENT_ID_TAG = 2
_AGE_TAG = 4
_BIRTH_DATE_TAG = 5
_SEX_TAG = 8
_DEVICE_TAG = 14
_DEVICE_MODEL_BYTES = slice(8, 14)
_ACQUISITION_DATE_TAG = 25
_END_TAG = 255

_FILE_HEADER_BYTES = 6
_SECTION_HEADER_BYTES = 16
_MAX_POINTERS = 100
# Where section 0 says that it starts shows from what number positions count. The standard says 1.
_OWN_POSITION_FIELD = slice(28, 32)
_FIRST_POSITIONS = {b"\7\0\0\0": 1, b"\6\0\0\0": 0}
_POINTER = struct.Struct("<HII")
_TAG_HEADER = struct.Struct("<BH")
_LEAD_DEFINITION = struct.Struct("<IIB")
_QRS_LOCATION_HEADER = struct.Struct("<HHH")
_SUBTRACTION_ZONE = struct.Struct("<HIII")
# In sections 5 and 6.
_SAMPLE_PERIOD_FIELD = slice(2, 4)
_BIMODAL_FLAG_OFFSET = 5

_NOT_MEASURED = 19999
# The initial of each unit of age, by its code: unspecified, years, months, weeks, days and hours.
_AGE_UNITS = "yymwdh"
# Huffman codes are decoded in Python, at about a million samples a second.
_MAX_COMPRESSED_SAMPLES = 4_000_000


class _LeadDefinition(NamedTuple):
    first_sample: int
    last_sample: int
    code: int


class _SubtractionZone(NamedTuple):
    """The sample numbers of one beat. The reference beat was subtracted from those whose `beat_type` is 0."""

    beat_type: int
    start: int
    fiducial: int
    end: int


def recognises(first_bytes: bytes) -> bool:
    """By the signature in section 0 or, since not every writer signs it, by its first pointer, which is to itself."""
    if first_bytes[16:22] == b"SCPECG":
        return True
    section_number = first_bytes[8:10]
    target_number = first_bytes[22:24]
    return section_number == target_number == b"\0\0" and first_bytes[_OWN_POSITION_FIELD] in _FIRST_POSITIONS


def read(path: Path) -> Recording:
    sections = _split_sections(common.read_within_limit(path))
    if _LEAD_SECTION not in sections or _RHYTHM_SECTION not in sections:
        raise UserError(common.NO_STRIP_MESSAGE)
    lead_count, flags = sections[_LEAD_SECTION][:2]
    definitions = [
        _LeadDefinition(*_LEAD_DEFINITION.unpack_from(sections[_LEAD_SECTION], 2 + _LEAD_DEFINITION.size * index))
        for index in range(lead_count)
    ]
    tables = huffman.read_tables(sections.get(_HUFFMAN_SECTION, b""))
    reference_subtracted = bool(flags & 1)
    if _is_lossy(sections, reference_subtracted):
        raise UserError("it is stored with high compression, which loses samples; export it without, or as DICOM")

    lengths = [definition.last_sample - definition.first_sample + 1 for definition in definitions]
    leads, rate = _decode_leads(sections[_RHYTHM_SECTION], tables, lengths)
    if tables and any(len(lead) < length - 2 for lead, length in zip(leads, lengths, strict=True)):
        raise common.damaged("a lead is not as long as it states")
    if reference_subtracted:
        _add_reference_beat(leads, definitions, sections, tables, rate)
    segments = []
    for number, (definition, lead) in enumerate(zip(definitions, leads, strict=True), 1):
        name = lead_of_code(definition.code) or f"channel {number}"
        segments.append(common.LeadSegment(name, lead, "nV", definition.first_sample))
    return common.assemble_recording(segments, rate, _read_metadata(sections))


def _split_sections(content: bytes) -> dict[int, bytes]:
    """The content of sections 1 to 7 without their headers, by number."""
    # Either checksum will do: an anonymiser may leave the file's stale, and some writers skip those of the sections.
    file_length = int.from_bytes(content[2:6], "little")
    file_is_intact = _crc_matches(content[:file_length])
    section_0_length = int.from_bytes(content[10:14], "little")
    pointers = content[_FILE_HEADER_BYTES + _SECTION_HEADER_BYTES : _FILE_HEADER_BYTES + section_0_length]
    first_position = _FIRST_POSITIONS.get(content[_OWN_POSITION_FIELD], 1)
    sections = {}
    for index in range(min(len(pointers) // _POINTER.size, _MAX_POINTERS)):
        number, length, position = _POINTER.unpack_from(pointers, index * _POINTER.size)
        if not 0 < number <= _MEASUREMENT_SECTION or length <= _SECTION_HEADER_BYTES:
            continue
        start = position - first_position
        section = content[start : start + length]
        if len(section) < length:
            raise common.damaged("it breaks off early")
        if not (file_is_intact or number == _PATIENT_SECTION or _crc_matches(section)):
            raise common.damaged(f"its section {number} does not match its checksum")
        sections[number] = section[_SECTION_HEADER_BYTES:]
    return sections


def _crc_matches(block: bytes) -> bool:
    """Whether the first two bytes are the CRC-CCITT of the others."""
    return int.from_bytes(block[:2], "little") == binascii.crc_hqx(block[2:], 0xFFFF)


def _is_lossy(sections: dict[int, bytes], reference_subtracted: bool) -> bool:
    """Whether the rhythm has bimodal compression, or is a residual at another rate than its reference beat."""
    rhythm = sections[_RHYTHM_SECTION]
    if rhythm[_BIMODAL_FLAG_OFFSET]:
        return True
    if not reference_subtracted:
        return False
    return sections[_REFERENCE_BEAT_SECTION][_SAMPLE_PERIOD_FIELD] != rhythm[_SAMPLE_PERIOD_FIELD]


def _decode_leads(
    section: bytes, tables: list[huffman.CodeTable], lengths: list[int]
) -> tuple[list[np.ndarray], float]:
    """The leads of section 5 or 6 in nV, and their rate in Hz. `lengths` are the declared numbers of samples."""
    header = struct.Struct(f"<HHBB{len(lengths)}H")
    nv_per_count, period_us, difference_order, _, *byte_counts = header.unpack_from(section)
    offset = header.size
    if (
        not nv_per_count
        or not period_us
        or difference_order > 2
        or min(lengths) < 1
        or offset + sum(byte_counts) > len(section)
    ):
        raise common.damaged("its samples are not described")
    if tables and sum(lengths) > _MAX_COMPRESSED_SAMPLES:
        raise UserError(f"it declares more than the limit of {_MAX_COMPRESSED_SAMPLES:,} packed samples")
    leads = []
    for byte_count, length in zip(byte_counts, lengths, strict=True):
        content = section[offset : offset + byte_count]
        offset += byte_count
        if tables:
            differences = huffman.decode(content, tables, max_count=length)
        else:  # a lead's byte count has 16 bits, so it may hold fewer samples than it declares
            differences = np.frombuffer(content, "<i2", min(byte_count // 2, length)).astype(np.int64)
        counts = _undo_differences(differences, difference_order)
        leads.append(common.scale_counts(counts.astype(np.int16), nv_per_count))
    return leads, 1e6 / period_us


def _undo_differences(values: np.ndarray, order: int) -> np.ndarray:
    """Integrate differences of order 0, 1 or 2. `values` may be overwritten."""
    if order == 2 and len(values) > 1:  # the first two are samples, not differences
        values[1] -= 2 * values[0]
    for _ in range(order):
        values = values.cumsum()
    return values


def _add_reference_beat(
    residuals: list[np.ndarray],
    definitions: list[_LeadDefinition],
    sections: dict[int, bytes],
    tables: list[huffman.CodeTable],
    rate: float,
) -> None:
    """Undo reference beat subtraction in place. Of each beat of type 0, section 6 then holds only the residual."""
    locations = sections[_QRS_LOCATION_SECTION]
    reference_ms, reference_fiducial, zone_count = _QRS_LOCATION_HEADER.unpack_from(locations)
    reference_length = int(reference_ms * rate / 1000)
    references, _ = _decode_leads(sections[_REFERENCE_BEAT_SECTION], tables, [reference_length] * len(residuals))
    zones = []
    for index in range(zone_count):
        offset = _QRS_LOCATION_HEADER.size + _SUBTRACTION_ZONE.size * index
        zone = _SubtractionZone(*_SUBTRACTION_ZONE.unpack_from(locations, offset))
        if zone.beat_type == 0:
            zones.append(zone)
    covered_samples = sum(min(max(zone.end - zone.start, 1), 2**16) for zone in zones)
    if covered_samples > 2 * max(map(len, residuals)):
        raise common.damaged("its beats overlap")

    for zone in zones:
        # Added to a sample number, this gives an index into the reference beat, with the fiducials aligned.
        shift = reference_fiducial - 1 - zone.fiducial
        for residual, definition, reference in zip(residuals, definitions, references, strict=True):
            start = max(zone.start, definition.first_sample, -shift)
            stop = min(zone.end + 1, definition.first_sample + len(residual), len(reference) - shift)
            sample_numbers = np.arange(start, stop)
            residual[sample_numbers - definition.first_sample] += reference[sample_numbers + shift]


def _read_metadata(sections: dict[int, bytes]) -> common.Metadata:
    tags = _split_tags(sections.get(_PATIENT_SECTION, b"")[: 2**16])
    age, age_unit_code = _unpack_padded("<HB", tags.get(_AGE_TAG, b""))
    # The first block of fiducials, after a header of 6 bytes, is that of the reference beat.
    fiducials = sections.get(_MEASUREMENT_SECTION, b"")[6:16]
    p_onset, _p_offset, qrs_onset, qrs_offset, t_offset = _unpack_padded("<5H", fiducials)
    return common.build_metadata(
        patient_id=_parse_string(tags.get(_PATIENT_ID_TAG, b"")),
        family_name=_parse_string(tags.get(_FAMILY_NAME_TAG, b"")),
        birth_date=_parse_date(tags.get(_BIRTH_DATE_TAG, b"")),
        recording_date=_parse_date(tags.get(_ACQUISITION_DATE_TAG, b"")),
        age=common.age_in_years(age, _AGE_UNITS[age_unit_code : age_unit_code + 1]),
        sex={b"\1": "M", b"\2": "F"}.get(tags.get(_SEX_TAG, b"")),
        pr_ms=_interval_ms(p_onset, qrs_onset),
        qrs_ms=_interval_ms(qrs_onset, qrs_offset),
        qt_ms=_interval_ms(qrs_onset, t_offset),
        device_model=_parse_string(tags.get(_DEVICE_TAG, b"")[_DEVICE_MODEL_BYTES]),
    )


def _split_tags(section: bytes) -> dict[int, bytes]:
    """Parse tag-length-value fields."""
    tags = {}
    offset = 0
    while offset + _TAG_HEADER.size <= len(section) and section[offset] != _END_TAG:
        tag, length = _TAG_HEADER.unpack_from(section, offset)
        offset += _TAG_HEADER.size
        tags[tag] = section[offset : offset + length]
        offset += length
    return tags


def _unpack_padded(struct_format: str, field: bytes) -> tuple[int, ...]:
    """Unpack a field. What it lacks reads as 0."""
    return struct.unpack_from(struct_format, field.ljust(struct.calcsize(struct_format), b"\0"))


def _parse_string(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1")


def _parse_date(field: bytes) -> date | None:
    year, month, day = _unpack_padded("<HBB", field)
    return common.date_or_none(year, month, day)


def _interval_ms(start_ms: int, end_ms: int) -> int | None:
    return end_ms - start_ms if start_ms and max(start_ms, end_ms) < _NOT_MEASURED else None

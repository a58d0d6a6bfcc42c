"""GE MUSE XML."""

import base64
import re
import zlib
from datetime import date
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ecg_gan.io.formats import common
from ecg_gan.io.formats.markup import find_text, parse_xml, root_tag
from ecg_gan.signals.core import Recording
from ecg_gan.support.errors import UserError


def recognises(first_bytes: bytes) -> bool:
    return root_tag(first_bytes) == "RestingECG"


def read(path: Path) -> Recording:
    root = parse_xml(path)
    strips = [
        waveform for waveform in root.iter("Waveform") if find_text(waveform, "WaveformType").casefold() == "rhythm"
    ]
    if not strips:
        raise UserError(common.NO_STRIP_MESSAGE)
    strip = max(strips, key=lambda waveform: len(waveform.findall("LeadData")))
    base_rate = common.parse_positive(find_text(strip, "SampleBase"), "rate")
    rate = base_rate * 10.0 ** int(find_text(strip, "SampleExponent") or 0)
    metadata = _read_metadata(root)
    segments = [_read_lead(lead, rate) for lead in strip.findall("LeadData")]
    return common.assemble_recording(segments, rate, metadata)


def _read_lead(lead: Element, rate: float) -> common.LeadSegment:
    content = base64.b64decode(find_text(lead, "WaveFormData"))
    stated_crc = int(find_text(lead, "LeadDataCRC32") or 0)
    if stated_crc and stated_crc % 2**32 != zlib.crc32(content):
        raise common.damaged("a lead does not match its checksum")
    bytes_per_sample = int(find_text(lead, "LeadSampleSize") or 2)
    counts = np.frombuffer(content, f"<i{bytes_per_sample}")
    stated_length = find_text(lead, "LeadSampleCountTotal")
    if stated_length and len(counts) != int(stated_length):
        raise common.damaged("a lead is not as long as it states")
    scale = common.parse_positive(find_text(lead, "LeadAmplitudeUnitsPerBit"), "scale")
    offset_ms = int(find_text(lead, "LeadTimeOffset") or 0)
    return common.LeadSegment(
        lead=find_text(lead, "LeadID"),
        values=common.scale_counts(counts, scale),
        unit=find_text(lead, "LeadAmplitudeUnits") or "uV",
        start=round(offset_ms * rate / 1000),
    )


def _read_metadata(root: Element) -> common.Metadata:
    return common.build_metadata(
        patient_id=find_text(root, "*/PatientID"),
        family_name=find_text(root, "*/PatientLastName"),
        birth_date=_parse_date(find_text(root, "*/DateofBirth")),
        recording_date=_parse_date(find_text(root, "*/AcquisitionDate")),
        age=common.age_in_years(find_text(root, "*/PatientAge"), find_text(root, "*/AgeUnits")),
        sex=find_text(root, "*/Gender"),
        pr_ms=find_text(root, "RestingECGMeasurements/PRInterval"),
        qrs_ms=find_text(root, "RestingECGMeasurements/QRSDuration"),
        qt_ms=find_text(root, "RestingECGMeasurements/QTInterval"),
        device_model=find_text(root, "*/AcquisitionDevice"),
    )


def _parse_date(text: str) -> date | None:
    """Parse month-day-year, or else an ISO date."""
    match = re.fullmatch(r"(\d\d?)\D(\d\d?)\D(\d{4})", text)
    if not match:
        return common.parse_iso_date(text)
    month, day, year = match.groups()
    return common.date_or_none(year, month, day)

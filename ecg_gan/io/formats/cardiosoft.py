"""GE CardioSoft XML."""

from datetime import date
from pathlib import Path
from xml.etree.ElementTree import Element

from ecg_gan.io.formats import common
from ecg_gan.io.formats.markup import find_text, parse_counts, parse_xml, root_tag
from ecg_gan.signals.core import Recording
from ecg_gan.support.errors import UserError


def recognises(first_bytes: bytes) -> bool:
    return root_tag(first_bytes) == "CardiologyXML"


def read(path: Path) -> Recording:
    root = parse_xml(path)
    strip_data = root.find("StripData")
    if strip_data is None:
        raise UserError(common.NO_STRIP_MESSAGE)
    segments = _read_leads(strip_data)
    metadata = _read_metadata(root)
    rate = common.parse_positive(find_text(strip_data, ".//SampleRate"), "rate")
    return common.assemble_recording(segments, rate, metadata)


def _read_leads(strip_data: Element) -> list[common.LeadSegment]:
    # An exercise test has a strip for each stage, and the first is the one at rest.
    waveforms = strip_data.findall("WaveformData") or strip_data.findall("Strip[1]/WaveformData")
    scale = common.parse_positive(find_text(strip_data, ".//Resolution"), "scale")
    unit = find_text(strip_data, ".//Resolution@units").casefold().removesuffix("perlsb") or "uV"
    segments = []
    for waveform in waveforms:
        values = common.scale_counts(parse_counts(waveform.text), scale)
        segments.append(common.LeadSegment(find_text(waveform, "@lead"), values, unit))
    stated_length = find_text(strip_data, "ChannelSampleCountTotal")
    if stated_length and any(len(segment.values) != int(stated_length) for segment in segments):
        raise common.damaged("a lead is not as long as it states")
    return segments


def _read_metadata(root: Element) -> common.Metadata:
    return common.build_metadata(
        patient_id=find_text(root, "PatientInfo/PID"),
        family_name=find_text(root, "PatientInfo/Name/FamilyName"),
        birth_date=_read_date(root, "PatientInfo/BirthDateTime"),
        recording_date=_read_date(root, "ObservationDateTime"),
        age=common.age_in_years(find_text(root, "PatientInfo/Age"), find_text(root, "PatientInfo/Age@units")),
        sex=find_text(root, "PatientInfo/Gender"),
        pr_ms=find_text(root, "RestingECGMeasurements/PQInterval"),
        qrs_ms=find_text(root, "RestingECGMeasurements/QRSDuration"),
        qt_ms=find_text(root, "RestingECGMeasurements/QTInterval"),
        device_model=find_text(root, "ClinicalInfo/DeviceInfo/Desc"),
    )


def _read_date(root: Element, path: str) -> date | None:
    return common.date_or_none(
        year=find_text(root, f"{path}/Year"),
        month=find_text(root, f"{path}/Month"),
        day=find_text(root, f"{path}/Day"),
    )

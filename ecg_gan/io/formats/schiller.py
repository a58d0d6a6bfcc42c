"""Schiller's XML, as its recorders and its SEMA archive export it."""

from pathlib import Path
from xml.etree.ElementTree import Element

from ecg_gan.io.formats import common
from ecg_gan.io.formats.markup import find_text, parse_counts, parse_xml, root_tag
from ecg_gan.signals.core import Recording
from ecg_gan.support.errors import UserError


def recognises(first_bytes: bytes) -> bool:
    return (root_tag(first_bytes) or "").endswith("SchillerEDI")


def read(path: Path) -> Recording:
    root = parse_xml(path)
    strips = [wave for wave in root.iter("wavedata") if find_text(wave, "type").upper().startswith("ECG_RHYTHM")]
    if not strips:
        raise UserError(common.NO_STRIP_MESSAGE)
    strip = strips[0]
    rate = common.parse_positive(find_text(strip, "resolution/samplerate/value"), "rate")
    scale = common.parse_positive(find_text(strip, "resolution/yres/unitperbit"), "scale")
    unit = find_text(strip, "resolution/yres/units")
    segments = [_read_lead(channel, scale, unit) for channel in strip.findall("channel")]
    doubts = (f"it holds {len(strips)} ECGs, and only the first is read",) if len(strips) > 1 else ()
    return common.assemble_recording(segments, rate, _read_metadata(root), doubts)


def _read_lead(channel: Element, scale: float, unit: str) -> common.LeadSegment:
    if not (find_text(channel, "datastype") or "COMMASEPARATE").upper().startswith("COMMASEPARATE"):
        raise UserError("it is Schiller XML whose samples are not plain numbers; export them separated by commas")
    values = common.scale_counts(parse_counts(find_text(channel, "data")), scale)
    return common.LeadSegment(find_text(channel, "name"), values, unit)


def _read_metadata(root: Element) -> common.Metadata:
    measurements = {
        find_text(name, ".").upper(): value.text
        for annotation in root.iter("annotation_global")
        for name, value in zip(annotation.findall("name"), annotation.findall("value"), strict=False)
    }
    return common.build_metadata(
        patient_id=find_text(root, "patdata/id"),
        family_name=find_text(root, "patdata/lastname"),
        birth_date=common.parse_iso_date(find_text(root, "patdata/birthdate")),
        recording_date=common.parse_iso_date(find_text(root, ".//startdatetime/date")),
        sex=find_text(root, "patdata/gender"),
        pr_ms=measurements.get("PQ") or measurements.get("PR"),
        qrs_ms=measurements.get("QRS"),
        qt_ms=measurements.get("QT"),
        device_model=find_text(root, ".//aquiringdevice/hardware/model"),  # the format's spelling
    )

"""HL7's annotated ECG (aECG)."""

import statistics
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ecg_gan.io.formats import common
from ecg_gan.io.formats.markup import find_text, parse_counts, parse_xml, root_tag
from ecg_gan.signals.core import Recording
from ecg_gan.signals.units import millivolts_per
from ecg_gan.support import cells
from ecg_gan.support.errors import UserError

_SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_LEAD_PREFIX = "MDC_ECG_LEAD_"
_SUBJECT_PATH = ".//trialSubject/"
_AGE_CODE = "21612-7"


class _TimeBase(NamedTuple):
    start_seconds: float
    rate: float


def recognises(first_bytes: bytes) -> bool:
    return root_tag(first_bytes) == "AnnotatedECG"


def read(path: Path) -> Recording:
    root = parse_xml(path)
    strips = [series for series in root.findall("component/series") if _code(series) != "REPRESENTATIVE_BEAT"]
    sequence_sets = strips[0].findall("component/sequenceSet") if strips else []
    if not sequence_sets:
        raise UserError(common.NO_STRIP_MESSAGE)
    time_bases = [_read_time_base(sequence_set) for sequence_set in sequence_sets]
    first_start_seconds, rate = time_bases[0]
    segments = []
    for sequence_set, time_base in zip(sequence_sets, time_bases, strict=True):
        if time_base.rate != rate:
            raise UserError("its leads differ in rate")
        for sequence in filter(_is_lead_sequence, sequence_set.findall("component/sequence")):
            start = round((time_base.start_seconds - first_start_seconds) * rate)
            segments.append(_read_lead(sequence, start))
    metadata = _read_metadata(root, strips[0])
    doubts = (f"it holds {len(strips)} ECGs, and only the first is read",) if len(strips) > 1 else ()
    return common.assemble_recording(segments, rate, metadata, doubts)


def _code(element: Element) -> str:
    return find_text(element, "code@code")


def _is_time_sequence(sequence: Element) -> bool:
    return _code(sequence).startswith("TIME_")


def _is_lead_sequence(sequence: Element) -> bool:
    return sequence.find("value/scale") is not None and not _is_time_sequence(sequence)


def _read_time_base(sequence_set: Element) -> _TimeBase:
    time = next(filter(_is_time_sequence, sequence_set.findall("component/sequence")), None)
    if time is None:
        raise common.not_stated("rate")
    seconds_per_unit = _SECONDS_PER_UNIT.get(find_text(time, "value/increment@unit") or "s")
    if not seconds_per_unit:
        raise common.not_stated("rate")
    increment = common.parse_positive(find_text(time, "value/increment@value"), "rate")
    rate = 1 / (increment * seconds_per_unit)
    return _TimeBase(_start_seconds(time), round(rate, 3))


def _start_seconds(time: Element) -> float:
    """The time of the first sample, from an offset or from a timestamp such as 20010203120030.5+0100."""
    head = find_text(time, "value/head@value")
    if _code(time) == "TIME_RELATIVE":
        return float(head or 0) * _SECONDS_PER_UNIT[find_text(time, "value/head@unit") or "s"]
    try:
        to_minute = datetime.strptime(head[:12], "%Y%m%d%H%M") - datetime.min
        seconds, _, _time_zone = head[12:].replace("-", "+").partition("+")
        return to_minute.total_seconds() + float(seconds)
    except ValueError:  # an anonymiser has blanked it
        return 0


def _read_lead(sequence: Element, start: int) -> common.LeadSegment:
    code = _code(sequence)
    name = code[len(_LEAD_PREFIX) :] if code.upper().startswith(_LEAD_PREFIX) else code
    if name.casefold() == "avrneg":
        name = "-aVR"
    unit = find_text(sequence, "value/scale@unit")
    scale = cells.parse_number(find_text(sequence, "value/scale@value"))
    if not scale:
        raise common.not_stated("scale")
    # The origin has a unit of its own, so convert it to that of the scale.
    origin = cells.parse_number(find_text(sequence, "value/origin@value")) or 0
    origin_unit = find_text(sequence, "value/origin@unit") or unit
    unit_ratio = (millivolts_per(origin_unit) or 1) / (millivolts_per(unit) or 1)
    counts = parse_counts(find_text(sequence, "value/digits"))
    values = origin * unit_ratio + common.scale_counts(counts, scale)
    return common.LeadSegment(name, values, unit, start)


def _read_metadata(root: Element, strip: Element) -> common.Metadata:
    return common.build_metadata(
        patient_id=find_text(root, _SUBJECT_PATH + "id@extension"),
        family_name=find_text(root, _SUBJECT_PATH + "*/name/family", _SUBJECT_PATH + "*/name"),
        birth_date=common.parse_iso_date(find_text(root, _SUBJECT_PATH + "*/birthTime@value")),
        recording_date=common.parse_iso_date(find_text(root, "effectiveTime/center@value", "effectiveTime/low@value")),
        age=_read_age(root),
        sex=find_text(root, _SUBJECT_PATH + "*/administrativeGenderCode@code"),
        pr_ms=_interval_ms(strip, "PR"),
        qrs_ms=_interval_ms(strip, "QRS"),
        qt_ms=_interval_ms(strip, "QT"),
        device_model=find_text(root, ".//manufacturerModelName"),
    )


def _read_age(root: Element) -> float | None:
    for observation in root.iter("relatedObservation"):
        if _code(observation) == _AGE_CODE:
            return common.age_in_years(find_text(observation, "value@value"), find_text(observation, "value@unit"))
    return None


def _interval_ms(strip: Element, name: str) -> float | None:
    """The interval of the representative beat, or else the median over the strip's beats."""
    for series in (*strip.findall("derivation/derivedSeries"), strip):
        durations_ms = [
            value * _SECONDS_PER_UNIT.get(find_text(annotation, "value@unit"), 1e-3) * 1000
            for annotation in series.iter("annotation")
            if _code(annotation) == f"MDC_ECG_TIME_PD_{name}"
            and (value := cells.parse_number(find_text(annotation, "value@value")))
        ]
        if durations_ms:
            return statistics.median(durations_ms)
    return None

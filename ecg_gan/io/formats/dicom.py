"""DICOM waveforms. A "group" is a multiplex group: channels that were sampled together."""

import io
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ecg_gan.io.formats import common
from ecg_gan.io.formats.unnamed_leads import only_resembles_leads
from ecg_gan.signals.channels import channel_names, code_of_lead, is_lead, lead_of_code
from ecg_gan.signals.core import Recording
from ecg_gan.signals.leads import INDEPENDENT_LEADS
from ecg_gan.support.errors import UserError

# The Manufacturer in the files that this program writes.
MANUFACTURER = "ecg-gan"
_DEFLATED_SYNTAX = b"1.2.840.10008.1.2.1.99"
_BIG_ENDIAN_SYNTAX = "1.2.840.10008.1.2.2"
_SAMPLE_DTYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}
_LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)(\d{1,3})")
# Each interval by SCP-ECG's code, by ISO 11073's and by its plain meaning.
_PR_CONCEPTS = {"5.13.5-7", "2:15872", "pr interval", "pq interval"}
_QRS_CONCEPTS = {"5.13.5-9", "2:16156", "qrs duration"}
_QT_CONCEPTS = {"5.13.5-11", "2:16160", "qt interval"}
_MIN_STRIP_SECONDS = 2


def recognises(first_bytes: bytes) -> bool:
    """Older archives leave the preamble out, and begin with an element whose tag is (0002,xxxx) or (0008,xxxx)."""
    if first_bytes[128:132] == b"DICM":
        return True
    return first_bytes[:2] in (b"\2\0", b"\x08\0") and b"1.2.840.10008." in first_bytes[:400]


def read(path: Path) -> Recording:
    import pydicom

    content = common.read_within_limit(path)
    _check_inflated_size(content)
    with pydicom.config.disable_value_validation():
        dataset = pydicom.dcmread(io.BytesIO(content), force=True)
        _check_has_waveform(dataset)
        groups, unread_groups = _rhythm_groups(dataset.WaveformSequence)
        byte_order = ">" if dataset.file_meta.get("TransferSyntaxUID") == _BIG_ENDIAN_SYNTAX else "<"
        rate = _rate(groups[0])
        metadata = _read_metadata(dataset)
        segments = [segment for group in groups for segment in _read_leads(group, byte_order)]
        doubts = []
        if dataset.get("Manufacturer") == MANUFACTURER:
            doubts.append("it is marked as synthetic")
        if unread_groups:
            doubts.append("it holds further rhythm strips, which are not read")
        if any(map(_names_conflict, groups)):
            doubts.append("its lead codes contradict its channels' labels; check that each lead has the right name")
        return common.assemble_recording(segments, rate, metadata, tuple(doubts))


def _check_inflated_size(content: bytes) -> None:
    """Refuse a decompression bomb, since pydicom would inflate a file whole, whatever that comes to."""
    if _DEFLATED_SYNTAX not in content[:4096]:
        return
    # The first element, (0002,0000), gives the length of the file meta information. The rest is deflated.
    if content[132:136] != b"\2\0\0\0":
        raise common.damaged("it does not say where its packed part starts")
    meta_length = int.from_bytes(content[140:144], "little")
    inflated = zlib.decompressobj(-zlib.MAX_WBITS).decompress(content[144 + meta_length :], common.MAX_FILE_BYTES)
    if len(inflated) == common.MAX_FILE_BYTES:
        raise UserError(f"it unpacks beyond the limit of {common.MAX_FILE_BYTES // 2**20} MiB for one ECG")


def _check_has_waveform(dataset: Any) -> None:
    if dataset.get("WaveformSequence"):
        return
    if "EncapsulatedDocument" in dataset:
        contents = "a PDF"
    elif "PixelData" in dataset:
        contents = "a picture"
    else:
        contents = "no waveform"
    raise UserError(f"it is a DICOM file that holds {contents}; export the ECG as a DICOM waveform or as XML")


def _rhythm_groups(groups: Any) -> tuple[list[Any], list[Any]]:
    """The groups that make up the rhythm strip, and those that hold another ECG or further leads.

    A median beat is a group too, and may have no label.
    """
    candidates = [
        group
        for group in groups
        if not _is_labelled_median_beat(group) and (_is_original(group) or _is_strip_length(group))
    ]
    if not candidates:
        raise UserError(common.NO_STRIP_MESSAGE)
    best = max(candidates, key=_strip_rank)
    similar_groups = [group for group in candidates if _leads(group) and _is_original(group) == _is_original(best)]
    chosen = [best]
    if _leads(best) and not _leads(best) >= set(INDEPENDENT_LEADS):  # groups like it hold the other leads
        chosen = [group for group in similar_groups if _rate(group) == _rate(best)]
    chosen_leads = set[str]().union(*map(_leads, chosen))
    unread = [
        group
        for group in similar_groups
        if not any(group is other for other in chosen) and _is_strip_length(group) and not _leads(group) < chosen_leads
    ]
    return chosen, unread


def _strip_rank(group: Any) -> tuple[bool, bool, int, int]:
    """A sort key that is highest for the group most likely to be the rhythm strip."""
    lead_count = len(_leads(group))
    is_ecg_strip = lead_count > 0 and _is_strip_length(group)
    return is_ecg_strip, _is_original(group), lead_count, group.NumberOfWaveformSamples


def _is_labelled_median_beat(group: Any) -> bool:
    return bool(re.search("MEDIAN|AVERAGE|REPRESENT", str(group.get("MultiplexGroupLabel")).upper()))


def _is_original(group: Any) -> bool:
    return group.get("WaveformOriginality") == "ORIGINAL"


def _is_strip_length(group: Any) -> bool:
    return group.NumberOfWaveformSamples >= _MIN_STRIP_SECONDS * _rate(group)


def _rate(group: Any) -> float:
    return common.parse_positive(group.get("SamplingFrequency"), "rate")


def _leads(group: Any) -> set[str]:
    return set(filter(is_lead, _channel_names(group)))


def _stated_names(group: Any) -> list[tuple[str, ...]]:
    """For each channel: the lead by its code, its label, and its code's meaning. Any of them may be empty."""
    channels = group.ChannelDefinitionSequence
    sources = [_first_item(channel, "ChannelSourceSequence") for channel in channels]
    code_matches = [_LEAD_CODE.fullmatch(str(source.get("CodeValue"))) for source in sources]
    coded = [(match and lead_of_code(int(match[1]))) or "" for match in code_matches]
    labels = channel_names([str(channel.get("ChannelLabel") or "") for channel in channels])
    if all(coded) and only_resembles_leads(labels):
        labels = ("",) * len(labels)
    meanings = channel_names([str(source.get("CodeMeaning") or "") for source in sources])
    return list(zip(coded, labels, meanings, strict=True))


def _channel_names(group: Any) -> tuple[str, ...]:
    """The wording of labels varies, so the code names the lead, unless all the words name another."""
    names = []
    for number, (coded, label, meaning) in enumerate(_stated_names(group), 1):
        worded = [name for name in (label, meaning) if code_of_lead(name)]
        name = worded[0] if worded and coded not in worded else coded or label or meaning
        if not name or "unspecified" in name.casefold():
            name = f"channel {number}"
        names.append(name)
    return tuple(names)


def _names_conflict(group: Any) -> bool:
    return any(len(set(filter(code_of_lead, names))) > 1 for names in _stated_names(group))


def _read_leads(group: Any, byte_order: str) -> list[common.LeadSegment]:
    rate = _rate(group)
    channels = group.ChannelDefinitionSequence
    group_start = round(float(group.get("MultiplexGroupTimeOffset") or 0) * rate / 1000)
    skews = [_skew_in_samples(channel, rate) for channel in channels]
    segments = []
    for name, channel, counts, skew in zip(
        _channel_names(group), channels, _read_counts(group, byte_order), skews, strict=True
    ):
        values, unit = _calibrate(counts, channel)
        if abs(skew) <= common.MAX_HOLD_SECONDS * rate:
            segments.append(common.LeadSegment(name, common.shift(values, skew, rate), unit, group_start))
        else:
            segments.append(common.LeadSegment(name, values, unit, group_start + skew))
    return segments


def _skew_in_samples(channel: Any, rate: float) -> int:
    """How much later than its group a channel starts. The offset is stated in addition to either skew."""
    skew = float(channel.get("ChannelTimeSkew") or 0) * rate or float(channel.get("ChannelSampleSkew") or 0)
    return round(skew + float(channel.get("ChannelOffset") or 0) * rate)


def _calibrate(counts: np.ndarray, channel: Any) -> tuple[np.ndarray, str]:
    """The values and their unit. Without a sensitivity the standard calls the unit arbitrary, whatever is stated."""
    sensitivity = float(channel.get("ChannelSensitivity") or 0)
    correction = float(channel.get("ChannelSensitivityCorrectionFactor") or 1)
    baseline = float(channel.get("ChannelBaseline") or 0)
    unit = str(_first_item(channel, "ChannelSensitivityUnitsSequence").get("CodeValue") or "")
    return counts * (sensitivity or 1) * correction + baseline, unit if sensitivity else ""


def _read_counts(group: Any, byte_order: str) -> np.ndarray:
    """The ADC counts as (channels, samples), with NaN for padding."""
    channels = int(group.NumberOfWaveformChannels)
    samples = int(group.NumberOfWaveformSamples)
    common.check_size(channels, samples)
    if group.WaveformSampleInterpretation not in _SAMPLE_DTYPES:
        raise UserError("its samples are coded as sound is, not as an ECG")
    dtype = np.dtype(byte_order + _SAMPLE_DTYPES[group.WaveformSampleInterpretation])
    expected_bytes = channels * samples * dtype.itemsize
    if 8 * dtype.itemsize != group.WaveformBitsAllocated or not 0 <= len(group.WaveformData) - expected_bytes < 4:
        raise common.damaged("its waveform is not as long as it states")
    interleaved = np.frombuffer(group.WaveformData, dtype, channels * samples)
    counts = interleaved.reshape(samples, channels).T.astype(float)
    padding = group.get("WaveformPaddingValue")
    # Ignore a padding value of 0. Some writers state it, but a lead also reads 0 whenever it crosses its baseline.
    if isinstance(padding, bytes) and len(padding) >= dtype.itemsize and any(padding):
        padding_count = np.frombuffer(padding, dtype, 1)[0]
        counts[counts == padding_count] = np.nan
    return counts


def _read_metadata(dataset: Any) -> common.Metadata:
    age = str(dataset.get("PatientAge") or "")  # such as "051Y"
    return common.build_metadata(
        patient_id=dataset.get("PatientID"),
        family_name=str(dataset.get("PatientName") or "").partition("^")[0],
        birth_date=common.parse_iso_date(dataset.get("PatientBirthDate")),
        recording_date=common.parse_iso_date(dataset.get("AcquisitionDateTime") or dataset.get("StudyDate")),
        age=common.age_in_years(age.rstrip("DWMY"), unit=age.lstrip("0123456789")),
        sex=dataset.get("PatientSex"),
        pr_ms=_interval_ms(dataset, _PR_CONCEPTS),
        qrs_ms=_interval_ms(dataset, _QRS_CONCEPTS),
        qt_ms=_interval_ms(dataset, _QT_CONCEPTS),
        device_model=dataset.get("ManufacturerModelName") or dataset.get("Manufacturer"),
    )


def _interval_ms(dataset: Any, concepts: set[str]) -> float | None:
    """The value of the first annotation whose code or meaning is among `concepts`."""
    for annotation in dataset.get("WaveformAnnotationSequence") or []:
        concept = _first_item(annotation, "ConceptNameCodeSequence")
        value = annotation.get("NumericValue")
        if not isinstance(value, float):
            continue
        code_and_meaning = {str(concept.get(key)).casefold() for key in ("CodeValue", "CodeMeaning")}
        if concepts & code_and_meaning:
            unit = _first_item(annotation, "MeasurementUnitsCodeSequence").get("CodeValue")
            return value * (1000 if unit == "s" else 1)
    return None


def _first_item(dataset: Any, sequence_keyword: str) -> Any:
    """The first item of a sequence, or an empty one."""
    return (dataset.get(sequence_keyword) or [{}])[0]

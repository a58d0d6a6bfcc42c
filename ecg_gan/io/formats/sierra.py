"""Philips Sierra XML, versions 1.03 and 1.04."""

import base64
import struct
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ecg_gan.io.formats import common
from ecg_gan.io.formats.markup import find_text, parse_counts, parse_xml, root_tag
from ecg_gan.signals.channels import channel_names
from ecg_gan.signals.core import Recording
from ecg_gan.signals.leads import LIMB_LEADS, STANDARD_LEADS, derivable_leads
from ecg_gan.support.errors import UserError

_WAVEFORM_PATH = "waveforms/parsedwaveforms"
_SIGNAL_PATH = "dataacquisition/signalcharacteristics/"
_PATIENT_PATH = "patient/generalpatientdata/"
# In a recording of eleven seconds, the last holds a calibration pulse.
_SECONDS_WITH_CALIBRATION = 11
_STRIP_SECONDS = 10
# XLI, Philips's compression, is decoded in Python, at about a million samples in two seconds.
_MAX_COMPRESSED_SAMPLES = 2_000_000
_XLI_LEAD_HEADER = struct.Struct("<Ihh")
_XLI_BIAS = 64


def recognises(first_bytes: bytes) -> bool:
    return root_tag(first_bytes) == "restingecgdata"


def read(path: Path) -> Recording:
    root = parse_xml(path)
    waveforms = root.find(_WAVEFORM_PATH)
    if waveforms is None or not find_text(waveforms, "."):
        raise UserError(common.NO_STRIP_MESSAGE)
    rate = common.parse_positive(_signal_property(root, "samplespersecond", "samplingrate"), "rate")
    scale = common.parse_positive(_signal_property(root, "resolution", "signalresolution"), "scale")
    offset = int(_signal_property(root, "signaloffset") or 0)
    is_signed = _signal_property(root, "signalsigned").casefold() != "false"
    seconds = common.parse_positive(find_text(waveforms, "@durationperchannel"), "length") / 1000
    names = _lead_names(root, waveforms)
    common.check_size(len(names), seconds * rate)
    counts_by_lead = _read_counts(waveforms, names, samples=round(seconds * rate))
    if not is_signed or offset:
        counts_by_lead = _without_derived_leads(counts_by_lead)
    if not is_signed:
        counts_by_lead = {name: counts.astype(np.uint16) for name, counts in counts_by_lead.items()}

    strip_seconds = _STRIP_SECONDS if seconds == _SECONDS_WITH_CALIBRATION else seconds
    strip_samples = round(strip_seconds * rate)
    segments = [
        common.LeadSegment(name, (counts[:strip_samples].astype(float) - offset) * scale, "uV")
        for name, counts in counts_by_lead.items()
    ]
    return common.assemble_recording(segments, rate, _read_metadata(root))


def _signal_property(root: Element, *names: str) -> str:
    """As the waveform states it. Failing that, as the recorder acquired it, which is all that version 1.03 gives."""
    of_waveform = [f"{_WAVEFORM_PATH}@{name}" for name in names]
    of_acquisition = [_SIGNAL_PATH + name for name in names]
    return find_text(root, *of_waveform, *of_acquisition)


def _lead_names(root: Element, waveforms: Element) -> tuple[str, ...]:
    labels = find_text(waveforms, "@leadlabels").split()
    if labels:
        count = int(find_text(waveforms, "@numberofleads") or len(labels))
        return channel_names(labels[:count])
    count = int(find_text(root, _SIGNAL_PATH + "numberchannelsallocated") or len(STANDARD_LEADS))
    common.check_size(channels=count, samples=1)
    is_standard_acquisition = find_text(root, _SIGNAL_PATH + "acquisitiontype").startswith(("STD-1", "10-WIRE"))
    if count < len(STANDARD_LEADS) or not is_standard_acquisition:
        raise UserError("it does not say which leads it holds")
    extra_channels = [f"channel {index + 1}" for index in range(len(STANDARD_LEADS), count)]
    return (*STANDARD_LEADS, *extra_channels)


def _read_counts(waveforms: Element, names: tuple[str, ...], samples: int) -> dict[str, np.ndarray]:
    """The ADC counts of each lead, by its name."""
    may_be_compressed = find_text(waveforms, "@compressflag") != "False"
    method = find_text(waveforms, "@compression", "@compressmethod") if may_be_compressed else ""
    if method == "XLI":
        return _read_xli(waveforms, names, samples)
    if method not in ("", "Uncompressed"):
        raise UserError("it is packed by another method than XLI; export it as XLI or without compression")
    return _read_uncompressed(waveforms, names, samples)


def _read_uncompressed(waveforms: Element, names: tuple[str, ...], samples: int) -> dict[str, np.ndarray]:
    if find_text(waveforms, "@dataencoding") == "Base64":
        counts = np.frombuffer(base64.b64decode(find_text(waveforms, ".")), "<i2")
    else:
        counts = parse_counts(waveforms.text)
    if len(counts) < len(names) * samples or len(counts) % samples:
        raise common.damaged("its leads are not as long as it states")
    return _without_derived_leads(dict(zip(names, counts.reshape(-1, samples), strict=False)))


def _without_derived_leads(leads: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Writers differ on whether these hold the lead or its residual, with or without an offset. I and II give them."""
    derived = derivable_leads(leads)
    return {name: counts for name, counts in leads.items() if name not in derived}


def _read_xli(waveforms: Element, names: tuple[str, ...], samples: int) -> dict[str, np.ndarray]:
    content = base64.b64decode(find_text(waveforms, "."))
    leads = dict(zip(names, _decompress_xli(content, len(names), samples), strict=True))
    if leads.keys() >= set(LIMB_LEADS):
        leads |= _restore_limb_leads(leads)
    return leads


def _decompress_xli(content: bytes, lead_count: int, samples: int) -> list[np.ndarray]:
    """Each lead is a header, then the LZW code of all high bytes and all low bytes of its second differences."""
    from sierraecg.lzw import LzwDecoder

    if lead_count * samples > _MAX_COMPRESSED_SAMPLES:
        raise UserError(f"it declares more than the limit of {_MAX_COMPRESSED_SAMPLES:,} packed samples")
    expected_bytes = 2 * samples
    leads = []
    offset = 0
    for _ in range(lead_count):
        size, _, first_residual = _XLI_LEAD_HEADER.unpack_from(content, offset)
        offset += _XLI_LEAD_HEADER.size
        decoder = LzwDecoder(content[offset : offset + size], bits=10)
        offset += size
        decompressed = bytes(islice(iter(decoder.read, -1), expected_bytes + 2))
        if offset > len(content) or not expected_bytes - 1 <= len(decompressed) <= expected_bytes:
            raise common.damaged("a lead is not as long as it states")
        byte_planes = np.frombuffer(decompressed.ljust(expected_bytes, b"\0"), np.uint8).reshape(2, samples)
        words = byte_planes.T.copy().view(">i2")[:, 0].astype(np.int64)
        leads.append(_integrate_xli(words, first_residual))
    return leads


def _integrate_xli(words: np.ndarray, first_residual: int) -> np.ndarray:
    """Turn second differences into 16-bit samples.

    The first two words are samples. Residuals are second differences with the opposite sign: the header holds the
    first, and the other words hold the later ones, with a bias.
    """
    second_differences = np.r_[words[0], words[1] - 2 * words[0], -first_residual, _XLI_BIAS - words[2:-1]]
    return second_differences.cumsum().cumsum().astype(np.int16).astype(np.int64)


def _restore_limb_leads(stored: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Of these four, XLI stores only the residuals from what I and II predict, by Einthoven and Goldberger."""
    lead_i = stored["I"]
    lead_ii = stored["II"]
    lead_iii = lead_ii - lead_i - stored["III"]
    return {
        "III": lead_iii,
        "aVR": -((lead_i + lead_ii) // 2) - stored["aVR"],
        "aVL": (lead_i - lead_iii) // 2 - stored["aVL"],
        "aVF": (lead_ii + lead_iii) // 2 - stored["aVF"],
    }


def _read_metadata(root: Element) -> common.Metadata:
    return common.build_metadata(
        patient_id=find_text(root, _PATIENT_PATH + "patientid", _PATIENT_PATH + "MRN"),
        family_name=find_text(root, _PATIENT_PATH + "name/lastname"),
        birth_date=common.parse_iso_date(find_text(root, _PATIENT_PATH + "age/dateofbirth")),
        recording_date=common.parse_iso_date(find_text(root, "dataacquisition@date")),
        age=_read_age(root),
        sex=find_text(root, _PATIENT_PATH + "sex"),
        pr_ms=_global_measurement(root, "print"),  # "PR int(erval)"
        qrs_ms=_global_measurement(root, "qrsdur"),
        qt_ms=_global_measurement(root, "qtint"),
        device_model=find_text(root, "dataacquisition/machine"),
    )


def _read_age(root: Element) -> float | None:
    for unit in ("years", "months", "weeks", "days"):
        age = common.age_in_years(find_text(root, f"{_PATIENT_PATH}age/{unit}"), unit)
        if age:
            return age
    return None


def _global_measurement(root: Element, name: str) -> str:
    """The value for the whole ECG. Each lead and each group of beats has elements of the same names."""
    return find_text(
        root,
        f"interpretations/interpretation/globalmeasurements/{name}",
        f"interpretations/interpretation/interpretationmeasurements/mean{name}",
        f"measurements/globalmeasurements/mean{name}",
        f"internalmeasurements/crossleadmeasurements/mean{name}",
    )

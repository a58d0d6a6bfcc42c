"""Wave measurements, one row a beat. What cannot be measured is NaN. docs/evaluation.md defines each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ecg_gan.processing import delineation
from ecg_gan.processing.cutting import beat_info, beat_window
from ecg_gan.processing.delineation import Delineator, Span, ms
from ecg_gan.processing.peaks import centres, find_r_peaks
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.signals.leads import LIMB_LEADS
from ecg_gan.signals.units import millivolts_per
from ecg_gan.support import cells

LOW_VOLTAGE_MV = 0.5
_MS = 1000 / delineation.RATE
_SHORTEST_STRIP_SECONDS = 3
_LOWEST_RATE = 60
_MASS_COLUMNS = ("lvmass", "lvmassg", "lvm", "mass")
_ANTEROSEPTAL = ("V1", "V2", "V3")


@dataclass(frozen=True)
class Feature:
    """`unit` may hold {amplitude}, the table's own unit. `in_kaggle_row` says which beat it belongs to there."""

    title: str
    unit: str
    in_kaggle_row: str = ""


FEATURES = {
    "rr_ms": Feature("RR interval", "ms", "from this beat to the next"),
    "pr_ms": Feature("PR interval", "ms", "of the next beat"),
    "qrs_ms": Feature("QRS duration", "ms", "of the next beat"),
    "qt_ms": Feature("QT interval", "ms"),
    "r_amplitude": Feature("R amplitude", "{amplitude}", "of this beat"),
    "qrs_area": Feature("QRS area", "{amplitude} ms", "of the next beat"),
    "st_level": Feature("ST level", "{amplitude}", "of this beat"),
    "t_amplitude": Feature("T amplitude", "{amplitude}", "of this beat"),
    "limb_voltage_mv": Feature("Limb-lead QRS voltage", "mV"),
    "low_voltage": Feature("Low voltage", "share"),
    "qrs_axis_deg": Feature("QRS axis", "degrees"),
    "q_waves_v1_v3": Feature("Q waves in V1 to V3", "leads"),
    "lv_mass_per_voltage": Feature("LV mass over voltage", "per mV"),
    "rr_variation": Feature("RR irregularity", "of the median RR"),
    "odd_qrs_ms": Feature("QRS duration of the oddest beat", "ms"),
}
_ALWAYS = list(FEATURES)[:8]
_OF_STRIPS = ["rr_variation", "odd_qrs_ms"]


def is_flag(name: str) -> bool:
    """Whether a feature is a yes or a no."""
    return name == "low_voltage" or name.startswith("q_wave_")


def title_of(name: str) -> str:
    return FEATURES[name].title if name in FEATURES else f"Q wave in {name.removeprefix('q_wave_')}"


def can_measure(info: SignalInfo) -> bool:
    return info.rate is not None and info.rate >= _LOWEST_RATE


def row_kind(signals: Signals) -> str:
    """'kaggle', 'beat' or 'strip', from the rows themselves where the table does not say."""
    info = signals.info
    if info.cut:
        return "beat" if info.cut == "median" else info.cut
    if info.samples >= _SHORTEST_STRIP_SECONDS * (info.rate or np.inf):
        return "strip"
    steepness = np.median(np.abs(np.diff(signals.values[:500])).sum(axis=1), axis=0)
    return "kaggle" if steepness.argmax() < 0.06 * (info.rate or info.samples) else "beat"


def measure(signals: Signals, progress: Callable[[int], None] = lambda _: None) -> pd.DataFrame:
    """The features of each row. `progress` gets the number of rows done."""
    info, kind, rows = signals.info, row_kind(signals), []
    if info.rate and can_measure(info):
        with threadpool_limits(1, "blas"):  # the wave network's products are far too small to share
            for done, values in enumerate(signals.values.astype(float), 1):
                rows.append(_ROW_READERS[kind](values * (millivolts_per(info.unit) or 1), info, info.rate))
                if done % 200 == 0 or done == len(signals):
                    progress(done)
    frame = pd.DataFrame(
        rows, index=range(len(signals)) if not rows else None, columns=_columns(info, kind), dtype=float
    )
    mass = next((c for name, c in signals.columns.items() if _letters(name) in _MASS_COLUMNS), None)
    if mass is not None and "limb_voltage_mv" in frame:
        frame["lv_mass_per_voltage"] = np.array([cells.number(cell) for cell in mass], float) / frame["limb_voltage_mv"]
    return frame


def _letters(name: str) -> str:
    return "".join(filter(str.isalpha, name.casefold()))


def _columns(info: SignalInfo, kind: str) -> list[str]:
    leads, names = set(info.leads), _ALWAYS + _OF_STRIPS * (kind == "strip")
    if millivolts_per(info.unit):
        names += ["limb_voltage_mv", "low_voltage"] * (leads >= set(LIMB_LEADS))
        names += ["qrs_axis_deg"] * (leads >= {"I", "aVF"})
        names += ["q_waves_v1_v3"] * (leads >= set(_ANTEROSEPTAL))
        names += [f"q_wave_{lead}" for lead in info.leads if lead]
    return names


def _kaggle_row(values: np.ndarray, info: SignalInfo, rate: float) -> dict[str, float]:
    """The row starts at its own R peak, so its only whole QRS, and its only P wave, are the next beat's."""
    filled = np.flatnonzero(values.any(axis=0))
    if len(filled) == 0 or filled[-1] < 0.25 * rate:
        return {}
    waves = Delineator(delineation.upsample(values[:, : filled[-1] + 1], rate))
    lead, found = waves.beat[info.main_lead], {}
    own_end, later = waves.qrs_end(0), waves.complexes(after=ms(260))
    start, qrs = (waves.qrs_start(later[0]), waves.qrs(later[0])) if len(later) else (None, None)
    level = np.median(waves.beat[:, waves.length // 2 :], axis=1) if start is None else waves.level(start)
    base = level[info.main_lead]

    t_peak = None
    if own_end is not None:
        found["r_amplitude"] = _extreme(lead[: min(own_end, ms(20)) + 1] - base)
        t_peak, _ = waves.t_wave(own_end, level, waves.length if start is None else start - ms(60))
        found |= _repolarisation(lead - base, own_end, t_peak)
    if start is not None:
        peak = start + np.argmax(np.abs(lead[start : qrs.end if qrs else later[0] + ms(60)] - base))
        if peak < waves.length - ms(10):
            found["rr_ms"] = peak * _MS
    if qrs:
        found |= _depolarisation(lead - base, qrs, waves.edges(later[0])[0], (t_peak or ms(150)) + ms(50))
    return found


def _beat_row(values: np.ndarray, info: SignalInfo, rate: float) -> dict[str, float]:
    waves = Delineator(delineation.upsample(values, rate))
    complexes = waves.complexes()
    if info.r_index is not None:
        centre = round(info.r_index * delineation.RATE / rate)
    elif len(complexes):
        centre = complexes[np.argmin(np.abs(complexes - 0.4 * waves.length))]
    else:
        return {}
    if (rough := waves.qrs(centre)) is None:
        return {}
    p_start, qrs = waves.edges(int(centres(waves.beat, np.clip([centre], rough.start, rough.end), delineation.RATE)[0]))
    level = waves.level(qrs.start)
    leads = waves.beat - level[:, None]
    lead, before, after = (
        leads[info.main_lead],
        complexes[complexes < centre - ms(200)],
        complexes[complexes > centre + ms(330)],
    )
    t_peak, t_end = waves.t_wave(qrs.end, level, after[0] - ms(60) if len(after) else waves.length)
    found = _depolarisation(lead, qrs, p_start, before[-1] + ms(150) if len(before) else 0)
    found |= _repolarisation(lead, qrs.end, t_peak) | _across_leads(leads[:, qrs.start : qrs.end + 1], info)
    found["r_amplitude"] = max(lead[qrs.start : qrs.end].max(), 0)
    if t_end is not None:
        found["qt_ms"] = (t_end - qrs.start) * _MS
    return found


def _strip_row(values: np.ndarray, info: SignalInfo, rate: float) -> dict[str, float]:
    """A strip is measured on its median beat."""
    peaks = find_r_peaks(values, rate)
    beats = whole_beats(values, peaks, rate)
    if len(beats) < 2:
        return {}
    intervals, typical, short = np.diff(peaks), np.median(beats, axis=0), beat_info(info.leads, rate, info.unit)
    found = _beat_row(typical, short, rate) | {"rr_ms": float(np.median(intervals)) * 1000 / rate}
    if len(intervals) > 1:
        found["rr_variation"] = np.median(np.abs(np.diff(intervals))) / np.median(intervals)
    # The median hides an ectopic beat, so the beat whose QRS is least like it is measured too.
    r_index, reach = beat_window(rate)[0], round(0.08 * rate)
    oddest = (beats - typical)[:, :, r_index - reach : r_index + reach].var(axis=2).sum(axis=1).argmax()
    return found | {"odd_qrs_ms": _beat_row(beats[oddest], short, rate).get("qrs_ms", np.nan)}


def has_many_beats(signals: Signals) -> bool:
    """Whether the rows are strips in which beats can be found."""
    return row_kind(signals) == "strip" and can_measure(signals.info)


def as_beats(signals: Signals) -> Signals:
    """Beats as they are; of each strip its median beat, or zeros if it has none.

    Sample by sample, a strip is far even from its own copy once that is shifted. Its median beat is not.
    """
    if not has_many_beats(signals):
        return signals
    info = beat_info(signals.info.leads, signals.info.rate or 0, signals.info.unit)
    values = np.zeros((len(signals), len(info.leads), info.samples), np.float32)
    for row, beats in zip(values, _beats_of_strips(signals), strict=True):
        if len(beats):
            row[:] = np.median(beats, axis=0)
    return replace(signals, values=values, info=info)


def single_beats(strips: Signals) -> tuple[Signals, np.ndarray]:
    """Every whole beat of the strips, and for each beat the place of its strip."""
    by_strip = [beats.astype(np.float32) for beats in _beats_of_strips(strips)]
    owners = np.repeat(np.arange(len(strips)), [len(beats) for beats in by_strip])
    info = beat_info(strips.info.leads, strips.info.rate or 0, strips.info.unit)
    return Signals(np.concatenate(by_strip), strips.classes[owners], strips.labels, info), owners


def _beats_of_strips(strips: Signals) -> Iterator[np.ndarray]:
    rate = strips.info.rate or 0
    for row in strips.values:
        strip = row.astype(float)
        yield whole_beats(strip, find_r_peaks(strip, rate), rate)


def whole_beats(values: np.ndarray, peaks: np.ndarray, rate: float) -> np.ndarray:
    """(beats, leads, samples), each about its own mean."""
    r_index, length = beat_window(rate)
    whole = peaks[(peaks >= r_index) & (peaks - r_index + length <= values.shape[1])]
    beats = values[:, whole[:, None] - r_index + np.arange(length)].transpose(1, 0, 2)
    return beats - beats.mean(axis=2, keepdims=True)


_ROW_READERS = {"kaggle": _kaggle_row, "beat": _beat_row, "strip": _strip_row}


def _extreme(values: np.ndarray) -> float:
    return values[np.argmax(np.abs(values))]


def _depolarisation(lead: np.ndarray, qrs: Span, p_start: int | None, earliest_p: int) -> dict[str, float]:
    found = {"qrs_ms": (qrs.end - qrs.start) * _MS, "qrs_area": np.abs(lead[qrs.start : qrs.end]).sum() * _MS}
    if p_start is not None and p_start >= earliest_p:
        found["pr_ms"] = (qrs.start - p_start) * _MS
    return found


def _repolarisation(lead: np.ndarray, qrs_end: int, t_peak: int | None) -> dict[str, float]:
    found = {}
    if qrs_end + ms(70) < len(lead):
        found["st_level"] = lead[qrs_end + ms(50) : qrs_end + ms(70)].mean()
    if t_peak is not None:
        found["t_amplitude"] = lead[t_peak - ms(10) : t_peak + ms(10)].mean()
    return found


def _across_leads(qrs: np.ndarray, info: SignalInfo) -> dict[str, float]:
    """From the QRS of every lead, in mV above its isoelectric level. `_columns` picks those that apply."""
    leads = dict(zip(info.leads, qrs, strict=True))
    found = {f"q_wave_{name}": float(_has_pathological_q(lead, name)) for name, lead in leads.items()}
    found["q_waves_v1_v3"] = sum(found.get(f"q_wave_{name}", 0) for name in _ANTEROSEPTAL)
    found["limb_voltage_mv"] = max((np.ptp(leads[name]) for name in LIMB_LEADS if name in leads), default=np.nan)
    found["low_voltage"] = float(found["limb_voltage_mv"] <= LOW_VOLTAGE_MV)
    if "I" in leads and "aVF" in leads:  # aVF is shorter than I by the root of 3 over 2
        angle = np.degrees(np.arctan2(leads["aVF"].sum() * 2 / np.sqrt(3), leads["I"].sum()))
        found["qrs_axis_deg"] = (angle + 135) % 360 - 135  # the seam lies opposite the normal axis
    return found


def _has_pathological_q(qrs: np.ndarray, lead: str) -> bool:
    """A first deflection that is negative, 0.1 mV deep and 30 ms wide; in V2 and V3, over 20 ms at any depth.

    These are the limits of the universal definition of infarction (Thygesen et al. 2018). Under 0.03 mV is noise.
    """
    moved = np.flatnonzero(np.abs(qrs) > 0.03)
    if not len(moved) or qrs[moved[0]] > 0:
        return False
    rest = np.append(qrs[moved[0] :], 0)
    width = int(np.argmax(rest >= 0))
    return bool(width >= ms(20) if lead in ("V2", "V3") else width >= ms(30) and rest[:width].min() <= -0.1)

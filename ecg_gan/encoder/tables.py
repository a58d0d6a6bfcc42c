"""Which tables the encoder can read. The pretrained generator, detectors and groups need such a table."""

from dataclasses import replace

import numpy as np

from ecg_gan.processing.cutting import AFTER_R_SECONDS, BEFORE_R_SECONDS, beat_window
from ecg_gan.processing.features import can_measure, row_kind
from ecg_gan.processing.peaks import qrs_centroids
from ecg_gan.signals.core import Signals
from ecg_gan.signals.leads import STANDARD_LEADS, lead_derivation_matrix
from ecg_gan.signals.units import millivolts_per
from ecg_gan.support.errors import UserError, setting

_MAX_R_OFFSET_SECONDS = 0.04
_MIN_SPAN_MV = 0.1
_MAX_SPAN_MV = 10
_MIN_STRIP_SECONDS = 4
_MAX_STRIP_SECONDS = 30


def check_readable(signals: Signals, name: str = "this table") -> None:
    """Refuse a table that the encoder cannot read."""
    reason = incompatibility(signals)
    if reason:
        raise UserError(f"The pretrained encoder cannot read {name}: {reason}")


def incompatibility(signals: Signals, alternative: str = "") -> str | None:
    """Why the encoder cannot read these rows and what to do about it, as the end of a message. None if it can.

    Args:
        alternative: a remedy that needs no encoder, such as 'use another model'.
    """
    info = signals.info
    kind = row_kind(signals)
    or_alternative = f", or {alternative}." if alternative else "."
    remedy = f"Cut the recordings with {setting('cut', 'median')}{or_alternative}"
    if kind == "kaggle" or _are_normalised(signals.values):
        return f"these rows are scaled or start at R, and it needs them whole and in mV. {remedy}"
    to_millivolts = millivolts_per(info.unit)
    if not to_millivolts:
        return f"the unit of these rows is not known. If it is mV, say so with {setting('unit', 'mV')}{or_alternative}"
    if not (info.rate and can_measure(info)):
        return f"it needs a known sampling rate of 60 Hz or more. Give {setting('rate')}{or_alternative}"
    unknown_leads = [lead for lead in info.leads if lead not in STANDARD_LEADS]
    if unknown_leads:
        fault = f"not {unknown_leads[0]}" if unknown_leads[0] else "and this table names none"
        return f"it knows the 12 standard leads, {fault}. Keep those alone, in columns such as II_0{or_alternative}"
    span_mv = np.median(np.ptp(signals.values, axis=2).max(axis=1)) * to_millivolts
    if not _MIN_SPAN_MV <= span_mv <= _MAX_SPAN_MV:
        return f"a typical row spans {span_mv:.3g} mV, which no ECG does. Check {setting('unit')}."

    if kind == "strip":
        seconds = info.samples / info.rate
        if _MIN_STRIP_SECONDS <= seconds <= _MAX_STRIP_SECONDS:
            return None
        return f"it needs strips of {_MIN_STRIP_SECONDS} to {_MAX_STRIP_SECONDS} s, not {seconds:.3g} s. {remedy}"
    expected_r_index, expected_samples = beat_window(info.rate)
    candidates = _estimate_r_indices(signals.values, info.rate) if info.r_index is None else [info.r_index]
    r_index = min(candidates, key=lambda index: abs(index - expected_r_index))
    if info.samples != expected_samples or abs(r_index - expected_r_index) > _MAX_R_OFFSET_SECONDS * info.rate:
        return (
            f"it needs {BEFORE_R_SECONDS:g} s before R and {AFTER_R_SECONDS:g} s after, and these rows have "
            f"{r_index / info.rate:.2f} s and {(info.samples - r_index) / info.rate:.2f} s. {remedy}"
        )
    return None


def _are_normalised(values: np.ndarray) -> bool:
    """Whether all rows have one range, standard deviation or peak, as a whole or in each lead.

    Rows that are nearly the same, such as one patient's, agree in scale without having been scaled.
    """
    relative_difference = values[:500].std(axis=0).mean() / (values[:500].std(axis=2).mean() + 1e-30)
    tolerance = min(0.01, 0.02 * relative_difference)
    scales = [statistic(values, axis=axis) for statistic in (np.ptp, np.std) for axis in (2, (1, 2))]
    scales.append(np.abs(values).max(axis=(1, 2)))
    return len(values) > 3 and any(np.ptp(scale) < tolerance * scale.mean() for scale in scales)


def _estimate_r_indices(values: np.ndarray, rate: float) -> list[float]:
    """The centroid of the steepest slopes, and that of the whole QRS. In one wide QRS they can lie far apart."""
    energy = np.median((np.diff(values[:2000]) ** 2).sum(axis=1), axis=0) ** 2
    steepest = energy @ np.arange(len(energy)) / (energy.sum() + 1e-30)
    return [steepest, qrs_centroids(np.median(values[:2000], axis=0), np.array([round(steepest)]), rate)[0]]


def in_leads(signals: Signals, leads: tuple[str, ...]) -> Signals | None:
    """Rows of standard leads in just these, with missing limb leads derived. None if a lead cannot be had."""
    info = replace(signals.info, leads=leads, sample_names=None)
    if set(leads) <= set(signals.info.leads):
        indices = [signals.info.leads.index(lead) for lead in leads]
        return replace(signals, values=signals.values[:, indices], info=info)
    wanted = lead_derivation_matrix(leads)
    given = lead_derivation_matrix(signals.info.leads)
    matrix = wanted @ np.linalg.pinv(given)
    if not np.allclose(matrix @ given, wanted):
        return None
    return replace(signals, values=matrix.astype(np.float32) @ signals.values, info=info)

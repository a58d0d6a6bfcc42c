"""A table as the ECGs of its patients."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ecg_gan.encoder.tables import check_readable
from ecg_gan.processing.ecgs import Ecgs, as_ecgs
from ecg_gan.signals.core import Signals, concatenate
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import Reporter, format_count
from ecg_gan.training.splits import patient_groups

MAX_ECGS_PER_PATIENT = 20
_UNNAMED_WARNING = (
    "Some or all ECGs name no patient, so each counts as a patient of its own. If anyone has several, the results are "
    "too good. Add a column 'patient' to the table or the manifest."
)


@dataclass(frozen=True)
class Patients:
    """
    Attributes:
        patient_of_ecg: (ECGs,), numbered in the table's order. Pseudonyms sort by a secret key, which must not decide
            a result.
        first_rows: (ECGs,), the table's row at which each begins.
    """

    ecgs: Ecgs
    patient_of_ecg: np.ndarray
    first_rows: np.ndarray
    warnings: list[str]

    def count(self, mask: np.ndarray) -> int:
        """The number of patients who have an ECG in `mask`."""
        return len(np.unique(self.patient_of_ecg[mask]))

    def first_ecgs(self, mask: np.ndarray) -> np.ndarray:
        """The index of each patient's first ECG in `mask`."""
        indices = np.flatnonzero(mask)
        return indices[np.unique(self.patient_of_ecg[indices], return_index=True)[1]]

    def median_beats(self, masks: Iterable[np.ndarray]) -> Signals:
        """For each mask of the ECGs, the median of its patients' beats, sample by sample."""
        medians = []
        for mask in masks:
            beats = self.ecgs.beats.take(self.first_ecgs(mask))
            medians.append(replace(beats.take(slice(1)), values=np.median(beats.values, axis=0, keepdims=True)))
        return concatenate(medians)


def gather_patients(signals: Signals, reporter: Reporter) -> Patients:
    """Check that the encoder can read the table, and leave out the ECGs that have no usable beat."""
    check_readable(signals)
    if signals.mixes_in_synthetic_rows:
        raise UserError("This table mixes real and synthetic rows. Give the table of the real ones.")
    ecgs, ecg_of_row = as_ecgs(signals, reporter)
    first_rows = np.unique(ecg_of_row, return_index=True)[1]
    patient_of_ecg = patient_groups(ecgs.beats)

    warnings = _origin_warnings(signals) + ([_UNNAMED_WARNING] if has_unnamed_patients(ecgs.beats) else [])
    is_kept = ecgs.is_usable
    if not is_kept.any():
        raise UserError("No beat was found in any of these ECGs. Check the sampling rate and the unit.")
    if not is_kept.all():
        rows = ", ".join(str(row + 1) for row in first_rows[~is_kept][:10])
        warnings.append(f"Left out {format_count((~is_kept).sum(), 'ECG')} without a usable beat, in rows {rows}.")
    is_surplus = _is_surplus(np.where(is_kept, patient_of_ecg, -1), ecgs.beats.classes) & is_kept
    if is_surplus.any():
        warnings.append(f"Some patients have many ECGs. Of each, {MAX_ECGS_PER_PATIENT} evenly spaced ones are used.")
    is_kept &= ~is_surplus
    return Patients(ecgs.take(is_kept), pd.factorize(patient_of_ecg[is_kept])[0], first_rows[is_kept], warnings)


def _is_surplus(patients: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """A mask of all but MAX_ECGS_PER_PATIENT ECGs of each patient in each class."""
    is_surplus = np.ones(len(patients), bool)
    for rows in pd.Series(patients).groupby([patients, classes]).indices.values():
        is_surplus[rows[np.linspace(0, len(rows) - 1, MAX_ECGS_PER_PATIENT).round().astype(int)]] = False
    return is_surplus


def _origin_warnings(signals: Signals) -> list[str]:
    if signals.origin == "recorded":
        return []
    warning = "These ECGs are synthetic. They show how the tool works, and say nothing about patients."
    return [f"{warning} {signals.note}".strip()]


def has_unnamed_patients(signals: Signals) -> bool:
    """Whether one real person may count as several."""
    lacks_ids = signals.patients is None or (signals.patients == "").any() or signals.has_invented_ids
    return signals.origin == "recorded" and bool(lacks_ids)

"""The table of patient characteristics that opens a clinical paper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ecg_gan.evaluation.cohorts.confounding import RecordingConditions
from ecg_gan.evaluation.cohorts.patients import Patients
from ecg_gan.evaluation.cohorts.variables import SHARE, Variable, clinical_variables
from ecg_gan.evaluation.metrics.intervals import Interval
from ecg_gan.evaluation.metrics.score_intervals import difference_of_proportions, hodges_lehmann
from ecg_gan.evaluation.metrics.statistics import holm


@dataclass(frozen=True)
class Summary:
    """One variable in one part of the cohort. A share has a `count`, and any other variable quartiles.

    Attributes:
        patients: how many have a value.
    """

    patients: int
    missing: int
    count: int | None = None
    q1: float | None = None
    median: float | None = None
    q3: float | None = None


@dataclass(frozen=True)
class Characteristic:
    """A row of the table. The field names are report keys.

    Attributes:
        summaries: one for each part of the cohort.
        difference: cases minus controls.
        p: of a test that all parts are alike.
    """

    name: str
    title: str
    unit: str
    digits: int
    summaries: list[Summary]
    difference: Interval | None = None
    p: float | None = None


def describe_cohort(
    patients: Patients,
    parts: Mapping[str, np.ndarray],
    measured: Sequence[Variable],
    recordings: RecordingConditions,
    is_case: np.ndarray | None = None,
    extra_clinical: Sequence[Variable] = (),
) -> dict[str, Any]:
    """The whole table, as a report's JSON holds it.

    Args:
        parts: a mask of the ECGs for each column, by its title.
        is_case: a mask of the ECGs to compare with all the others. Without it, the clinical rows get P values.
        extra_clinical: rows to put before those of the table's own columns.
    """
    patient_of_ecg = patients.patient_of_ecg
    masks = list(parts.values())
    from_columns, notes = clinical_variables(patients.ecgs.beats.columns)
    of_recording = {variable.name for variable in recordings.settings}
    clinical = [*extra_clinical, *(variable for variable in from_columns if variable.name not in of_recording)]
    if is_case is None:
        clinical_rows = describe_and_test(clinical, patient_of_ecg, masks)
    else:
        clinical_rows = describe(clinical, patient_of_ecg, masks, is_case)
    return {
        "columns": [
            {"title": title, "patients": patients.count(mask), "ecgs": int(mask.sum())} for title, mask in parts.items()
        ],
        "clinical": clinical_rows,
        "ecg": describe(measured, patient_of_ecg, masks, is_case),
        "recording": describe([*recordings.settings, recordings.noise], patient_of_ecg, masks, is_case),
        "notes": notes,
    }


def describe(
    variables: Sequence[Variable],
    patient_of_ecg: np.ndarray,
    parts: Sequence[np.ndarray],
    is_case: np.ndarray | None = None,
) -> list[Characteristic]:
    """Summarise each variable by patient.

    Args:
        parts: a mask of the ECGs for each column of the table.
        is_case: a mask of the ECGs to compare with all the others.
    """
    rows = []
    for variable in _without_complements(variables):
        summaries = [_summarise(variable, per_patient(variable, patient_of_ecg, part)) for part in parts]
        difference = None if is_case is None else _difference(variable, patient_of_ecg, is_case)
        rows.append(
            Characteristic(variable.name, variable.title, variable.unit, variable.digits, summaries, difference)
        )
    return rows


def describe_and_test(
    variables: Sequence[Variable], patient_of_ecg: np.ndarray, parts: Sequence[np.ndarray]
) -> list[Characteristic]:
    """`describe`, with the P value of a Kruskal-Wallis test for each row, corrected for their number by Holm."""
    rows = describe(variables, patient_of_ecg, parts)
    p_values = {}
    for index, variable in enumerate(_without_complements(variables)):
        samples = [_known(per_patient(variable, patient_of_ecg, part)) for part in parts]
        samples = [sample for sample in samples if len(sample)]
        if len(samples) > 1 and np.ptp(np.concatenate(samples)):
            p_values[index] = stats.kruskal(*samples).pvalue
    corrected = dict(zip(p_values, holm(np.array(list(p_values.values()))), strict=True))
    return [replace(row, p=corrected.get(index)) for index, row in enumerate(rows)]


def per_patient(variable: Variable, patient_of_ecg: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """A value for each patient in `mask`: the median of their ECGs, or their first category.

    A finding counts if at least half of their ECGs show it.
    """
    by_patient = pd.Series(variable.values[mask]).groupby(patient_of_ecg[mask])
    if variable.category:
        return by_patient.first().to_numpy()
    medians = by_patient.median().to_numpy()
    return np.ceil(medians) if variable.unit == SHARE else medians


def _without_complements(variables: Sequence[Variable]) -> list[Variable]:
    """Of a column with two categories, the second says it all."""
    by_column: dict[str, list[Variable]] = {}
    for variable in variables:
        by_column.setdefault(variable.name, []).append(variable)
    return [variable for column in by_column.values() for variable in (column[1:] if len(column) == 2 else column)]


def _summarise(variable: Variable, values: np.ndarray) -> Summary:
    known = _known(values)
    summary = Summary(len(known), missing=len(values) - len(known))
    if not len(known):
        return summary
    if variable.unit == SHARE:
        return replace(summary, count=int(known.sum()))
    q1, median, q3 = np.percentile(known, [25, 50, 75])
    return replace(summary, q1=q1, median=median, q3=q3)


def _difference(variable: Variable, patient_of_ecg: np.ndarray, is_case: np.ndarray) -> Interval | None:
    cases = _known(per_patient(variable, patient_of_ecg, is_case))
    controls = _known(per_patient(variable, patient_of_ecg, ~is_case))
    if not (len(cases) and len(controls) and np.ptp(np.append(cases, controls))):
        return None
    estimate = difference_of_proportions if variable.unit == SHARE else hodges_lehmann
    difference = estimate(cases, controls)
    return difference if np.isfinite(difference.low) else None


def _known(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]

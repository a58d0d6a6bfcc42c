"""Group a table's patients, and describe the groups in words and tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ecg_gan.encoder.features import embed_ecgs
from ecg_gan.evaluation.cohorts.characteristics import Characteristic, describe_cohort, per_patient
from ecg_gan.evaluation.cohorts.confounding import RecordingConditions
from ecg_gan.evaluation.cohorts.patients import Patients, gather_patients
from ecg_gan.evaluation.cohorts.variables import SHARE, Variable, categories, measured_variables
from ecg_gan.evaluation.metrics.statistics import auc
from ecg_gan.evaluation.reports.report import Answer, Report, Verdict
from ecg_gan.grouping import clusters
from ecg_gan.grouping.clusters import Clustering, Groups, find_groups
from ecg_gan.signals.core import RESEARCH_NOTICE, Signals
from ecg_gan.signals.labels import find_class
from ecg_gan.support.progress import Reporter

_STABLE = "stable groups"
_NOT_STABLE = "no stable groups"
_MAX_TRAITS = 3
# A measurement marks a group if its AUC against the other patients is this far from 0.5.
_MIN_TRAIT_EFFECT = 0.2
_MINOR_MEASUREMENTS = ("qt_ms", "qtc_fridericia_ms", "qrs_area", "r_amplitude")  # others say much the same
_MAX_P = 0.05


@dataclass(frozen=True)
class Grouping:
    """`frame` has a row for each patient."""

    frame: pd.DataFrame
    report: Report


def group_patients(
    signals: Signals, label: int | str | None, count: int | None, seed: int, reporter: Reporter
) -> Grouping:
    """Group the patients of the class `label`, or of all classes. `count` is the number of groups, if it is given."""
    rows = np.arange(len(signals))
    if label is not None:
        rows = np.flatnonzero(signals.classes == find_class(label, signals.present_labels()))
    patients = gather_patients(signals.take(rows), reporter)
    embeddings = pd.DataFrame(embed_ecgs(patients.ecgs).astype(float)).groupby(patients.patient_of_ecg).mean()
    groups = find_groups(embeddings.to_numpy(), count, seed, reporter)
    measured = measured_variables(patients.ecgs.measure(reporter), patients.ecgs.beats.info)
    return Grouping(_frame(patients, groups, rows), _report(patients, groups, measured, bool(count), seed))


def _frame(patients: Patients, groups: Groups, table_rows: np.ndarray) -> pd.DataFrame:
    """A patient without an id is named by their record, or by their row in the table."""
    first_ecgs = patients.first_ecgs(np.ones(len(patients.ecgs), bool))
    beats = patients.ecgs.beats.take(first_ecgs)
    names = np.array([f"row {row + 1}" for row in table_rows[patients.first_rows[first_ecgs]]], object)
    for column in ("record", "patient"):
        if column in beats.columns:
            names = np.where(beats.columns[column] == "", names, beats.columns[column])
    return pd.DataFrame(
        {
            "patient": names,
            "group": groups.group_of_patient + 1,
            "stability": groups.chosen.agreement if groups.chosen else np.nan,
            "label": _labels_of_patients(patients),
            "use": RESEARCH_NOTICE,
        }
    )


def _labels_of_patients(patients: Patients) -> np.ndarray:
    """Such as 'ATTR', or 'ATTR / control' for a patient with ECGs in both classes."""
    beats = patients.ecgs.beats
    classes_by_patient = pd.Series(beats.classes).groupby(patients.patient_of_ecg).unique()
    return np.array(
        [" / ".join(beats.labels[class_id] for class_id in sorted(ids)) for ids in classes_by_patient], object
    )


def _report(patients: Patients, groups: Groups, measured: list[Variable], was_asked: bool, seed: int) -> Report:
    beats = patients.ecgs.beats
    chosen = groups.chosen
    group_of_ecg = groups.group_of_patient[patients.patient_of_ecg]
    masks = [group_of_ecg == group for group in np.unique(group_of_ecg)]
    titles = [f"Group {number}" for number in range(1, len(masks) + 1)] if chosen else ["All patients"]
    sizes = [patients.count(mask) for mask in masks]

    recordings = RecordingConditions.of(beats)
    labels = beats.present_labels()
    classes = categories("Class", _labels_of_patients(patients)[patients.patient_of_ecg]) if len(labels) > 1 else []
    parts = dict(zip(titles, masks, strict=True))
    cohort = describe_cohort(patients, parts, measured, recordings, extra_clinical=classes)

    warnings = list(patients.warnings)
    is_stable = bool(chosen and groups.is_stable(chosen))
    answers = []
    if chosen:
        for index, mask in enumerate(masks):
            answers.append(_group_answer(chosen, is_stable, index, _traits(measured, patients, mask)))
        answers += _clinical_answers(cohort["clinical"]) if is_stable else []
        warnings += _recording_warnings(recordings, patients, masks)
    headline = _headline(groups, was_asked)
    verdict = Verdict([_STABLE if is_stable else _NOT_STABLE], "good" if is_stable else "mixed", headline, answers)
    content = {
        "notice": RESEARCH_NOTICE,
        "stable": is_stable,
        "groups": len(masks),
        "sizes": sizes,
        "stabilities": chosen.stabilities if chosen else [],
        "separation": groups.separation,
        "tried": [_describe_trial(groups, clustering) for clustering in groups.tried],
        "characteristics": cohort,
    }
    page = {
        "title": "Groups of patients" + (f" with {next(iter(labels.values()))}" if len(labels) == 1 else ""),
        "subtitle": f"{sum(sizes):,} patients. {RESEARCH_NOTICE}",
        "groups": groups,
        "rules": clusters,
        "was_asked": was_asked,
        "names": np.array(titles, object)[groups.group_of_patient],
        "beats": patients.median_beats(masks),
        "columns": cohort["columns"],
    }
    return Report("groups", verdict, warnings, content, page, seed=seed)


def _describe_trial(groups: Groups, clustering: Clustering) -> dict[str, Any]:
    return {
        "groups": clustering.count,
        "stability": clustering.stability,
        "lowest_stability": clustering.stabilities.min(),
        "reference_stability": clustering.reference_stability,
        "relative_instability": clustering.relative_instability,
        "stable": groups.is_stable(clustering),
    }


def _headline(groups: Groups, was_asked: bool) -> str:
    chosen = groups.chosen
    patients = f"{len(groups.points):,} patients"
    if chosen is None:
        return f"There are {_NOT_STABLE}. The ECGs of these {patients} vary, but fall into no clear types."
    if groups.is_stable(chosen):
        asked = ", as you asked" if was_asked else ""
        headline = f"The {patients} fall into {chosen.count} groups{asked}, with a stability of {chosen.stability:.2f}."
        others = [str(other.count) for other in groups.tried if other is not chosen and groups.is_stable(other)]
        return f"{headline} A division into {' or '.join(others)} would be stable too." if others else headline
    if groups.separation < clusters.MIN_SEPARATION:
        reason = "they are not clearly better separated than the parts of a single population would be"
    else:
        reason = f"not all of them reach a stability of {clusters.MIN_STABILITY}"
    return f"There are {_NOT_STABLE} of that number. The {chosen.count} that you asked for are given, but {reason}."


def _group_answer(clustering: Clustering, is_stable: bool, index: int, traits: list[str]) -> Answer:
    stability = clustering.stabilities[index]
    size = int((clustering.group_of_patient == index).sum())
    text = f"{size:,} patients, with a stability of {stability:.2f}. "
    text += f"Compared with the others: {'; '.join(traits)}." if traits else "No single measurement sets them apart."
    return Answer(f"Who is in group {index + 1}?", "unknown" if is_stable else "mixed", text)


def _traits(measured: list[Variable], patients: Patients, mask: np.ndarray) -> list[str]:
    """The measurements that best set a group apart, each with its value in the group and outside it."""
    effects = {}
    for variable in measured:
        inside, outside = (per_patient(variable, patients.patient_of_ecg, side) for side in (mask, ~mask))
        inside = inside[~np.isnan(inside)]
        outside = outside[~np.isnan(outside)]
        if not (len(inside) and len(outside)) or variable.name in _MINOR_MEASUREMENTS:
            continue
        if variable.unit == SHARE:
            text = f"{variable.title} in {inside.mean():.0%} vs {outside.mean():.0%}"
        else:
            values = [f"{np.median(side):z.{variable.digits}f}" for side in (inside, outside)]
            text = f"{variable.title} {values[0]} vs {values[1]} {variable.unit}"
        effects[text] = abs(auc(inside, outside) - 0.5)
    strongest = sorted(effects, key=lambda text: -effects[text])[:_MAX_TRAITS]
    return [text for text in strongest if effects[text] >= _MIN_TRAIT_EFFECT]


def _clinical_answers(rows: list[Characteristic]) -> list[Answer]:
    if not rows:
        return []
    names = dict.fromkeys(row.name for row in rows if row.p is not None and row.p < _MAX_P)
    text = f"Yes, in these columns: {', '.join(names)}." if names else "Not clearly, in any column of your table."
    return [Answer("Do the groups differ in their clinical data?", "good" if names else "unknown", text)]


def _recording_warnings(recordings: RecordingConditions, patients: Patients, masks: list[np.ndarray]) -> list[str]:
    warning = "The groups may reflect the recorder, the sampling rate or noise, and not the heart."
    for number, mask in enumerate(masks, 1):
        differences = recordings.differences(patients, mask, f"group {number}")
        if differences:
            return [" ".join([warning, *differences])]
    return []

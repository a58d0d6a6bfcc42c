"""What a run with differential privacy needs from its table, and what the user must know before sharing it."""

from collections import defaultdict

from ecg_gan.generators.guarantee import ECG, PATIENT, Guarantee
from ecg_gan.generators.options import EPSILON
from ecg_gan.generators.pretrained.budget import DELTA
from ecg_gan.io.tables.read import Table
from ecg_gan.signals.core import Signals
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter, counted

_FEW_PATIENTS = 4


def plan_guarantee(table: Table, class_id: int | None, epsilon: float, reporter: Reporter) -> Guarantee:
    """For one class, or for all rows pooled."""
    signals = table.signals
    rows = signals if class_id is None else signals.of_class(class_id)
    if rows.patients is None or not all(rows.patients):
        raise UserError(
            f"{setting(EPSILON.name)} protects each patient, so it must know whose each row is, and {table.path} "
            "does not say that of every row. Fill in a 'patient' column."
        )
    doubt = doubt_about_ids(table, rows)
    if doubt:
        reporter.warn(doubt)
    if _has_rows_under_two_ids(rows):
        reporter.warn("Identical rows stand under different patients. The guarantee needs one id for each person.")
    if class_id is not None:
        for warning in _other_classes(signals, class_id):
            reporter.warn(warning)
    return Guarantee(epsilon, DELTA, ECG if doubt else PATIENT)


def doubt_about_ids(table: Table, rows: Signals) -> str | None:
    """A warning if, among these rows of the table, one person may stand under several ids."""
    if rows.has_invented_ids:
        why = (
            "Some files named no patient, so their ids are invented. Read the ECGs in again, and give the real ids "
            f"with {setting('manifest')}."
        )
    elif table.ids_in_doubt:
        why = (
            "Version 0.1.0 did not mark the ids that it invented, and no JSON shows this table to be newer. Put its "
            "JSON beside it, or read the ECGs in again."
        )
    else:
        return None
    return f"The guarantee will hold for each ECG, not for each patient. {why}"


def _has_rows_under_two_ids(rows: Signals) -> bool:
    digests = [hash(row.tobytes()) for row in rows.flat]
    return len(set(zip(digests, rows.columns["patient"], strict=True))) > len(set(digests))


def _other_classes(signals: Signals, class_id: int) -> list[str]:
    patients = defaultdict(set)
    for other, patient in zip(signals.classes.tolist(), signals.columns["patient"], strict=True):
        patients[other].add(patient)
    label, warnings = signals.labels[class_id], []
    elsewhere = set().union(*(ids for other, ids in patients.items() if other != class_id))
    if shared := patients[class_id] & elsewhere:
        warnings.append(
            f"{label!r} has {counted(len(shared), 'patient')} in common with other classes. They spend epsilon once "
            "for each class that you share."
        )
    if rare := [other for other, ids in patients.items() if other < class_id and len(ids) < _FEW_PATIENTS]:
        warnings.append(
            f"Class numbers count as public. If they are alphabetical, {class_id} for {label!r} shows that the table "
            f"has a class before it, and {signals.labels[rare[0]]!r} has hardly any patients. To hide that, prepare "
            "the table without them, or with fixed numbers in a column 'class'."
        )
    return warnings

"""What a run with differential privacy needs from its table, and what the user must know before sharing it."""

from collections import defaultdict

from ecg_gan.generators.guarantee import ECG, PATIENT, Guarantee
from ecg_gan.generators.options import EPSILON
from ecg_gan.generators.pretrained.budget import DELTA
from ecg_gan.io.tables.read import Table
from ecg_gan.signals.core import Signals
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter, format_count

_RARE_CLASS_BELOW_PATIENTS = 4


def plan_guarantee(table: Table, class_id: int | None, epsilon: float, reporter: Reporter) -> Guarantee:
    """The guarantee that a run will have, on one class or, if `class_id` is None, on all rows pooled."""
    signals = table.signals
    rows = signals if class_id is None else signals.of_class(class_id)
    if rows.patients is None or not all(rows.patients):
        raise UserError(
            f"{setting(EPSILON.name)} protects each patient, so it must know whose each row is, and {table.path} "
            "does not say that of every row. Fill in a 'patient' column."
        )
    id_warning = invented_ids_warning(table, rows)
    if id_warning:
        reporter.warn(id_warning)
    if _has_rows_under_two_ids(rows):
        reporter.warn("Identical rows stand under different patients. The guarantee needs one id for each person.")
    if class_id is not None:
        for warning in _cross_class_warnings(signals, class_id):
            reporter.warn(warning)
    return Guarantee(epsilon, DELTA, ECG if id_warning else PATIENT)


def invented_ids_warning(table: Table, rows: Signals) -> str | None:
    """A warning if, among these rows of the table, one person may stand under several ids."""
    if rows.has_invented_ids:
        reason = (
            "Some files named no patient, so their ids are invented. Read the ECGs in again, and give the real ids "
            f"with {setting('manifest')}."
        )
    elif table.may_have_unmarked_ids:
        reason = (
            "Version 0.1.0 did not mark the ids that it invented, and no JSON shows this table to be newer. Put its "
            "JSON beside it, or read the ECGs in again."
        )
    else:
        return None
    return f"The guarantee will hold for each ECG, not for each patient. {reason}"


def _has_rows_under_two_ids(rows: Signals) -> bool:
    row_hashes = [hash(row.tobytes()) for row in rows.flat]
    row_patient_pairs = set(zip(row_hashes, rows.columns["patient"], strict=True))
    return len(row_patient_pairs) > len(set(row_hashes))


def _cross_class_warnings(signals: Signals, class_id: int) -> list[str]:
    """Warnings of what the table's other classes do to the privacy of this one's run."""
    patients_by_class = defaultdict(set)
    for row_class, patient in zip(signals.classes.tolist(), signals.columns["patient"], strict=True):
        patients_by_class[row_class].add(patient)
    label = signals.labels[class_id]
    warnings = []

    other_patients = set().union(*(patients for other, patients in patients_by_class.items() if other != class_id))
    shared_patients = patients_by_class[class_id] & other_patients
    if shared_patients:
        warnings.append(
            f"{label!r} has {format_count(len(shared_patients), 'patient')} in common with other classes. They spend "
            "epsilon once for each class that you share."
        )

    rare_classes = [
        other
        for other, patients in patients_by_class.items()
        if other < class_id and len(patients) < _RARE_CLASS_BELOW_PATIENTS
    ]
    if rare_classes:
        rare_label = signals.labels[rare_classes[0]]
        warnings.append(
            f"Class numbers count as public. If they are alphabetical, {class_id} for {label!r} shows that the table "
            f"has a class before it, and {rare_label!r} has hardly any patients. To hide that, prepare "
            "the table without them, or with fixed numbers in a column 'class'."
        )
    return warnings

"""Learn a detector from a table, and cross-validate it beside the simpler alternatives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ecg_gan.detection.added import AddedRows, AddedTable, prepare_added
from ecg_gan.detection.detector import Detector, recorders_of
from ecg_gan.detection.familiarity import FamiliarRange
from ecg_gan.detection.performance import Outcomes
from ecg_gan.detection.training import MAX_FOLDS, Examples, Predictions, TrainingSet, patient_weights
from ecg_gan.encoder.features import classifier_features
from ecg_gan.encoder.network import shipped_encoder
from ecg_gan.evaluation.cohorts.patients import Patients, gather_patients, has_unnamed_patients
from ecg_gan.evaluation.cohorts.variables import age_and_sex, clinical_variables
from ecg_gan.evaluation.metrics.logistic import with_missingness
from ecg_gan.generators.runtime import one_thread
from ecg_gan.io.tables.labels import UNLABELLED
from ecg_gan.processing.features import row_kind
from ecg_gan.signals.core import Signals
from ecg_gan.signals.labels import find_class, label_key
from ecg_gan.support.cells import is_missing
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import Reporter, format_count

MIN_PATIENTS = 5  # on each side
UNNAMED_CAVEAT = "Patient ids were missing, so that figure is too high if anyone had several rows."
_UNKNOWN_LABELS = (UNLABELLED, "unlabeled", "unknown", "?")


@dataclass(frozen=True)
class DetectorResult:
    """A detector, and the evidence on it.

    Attributes:
        measurements: those of each ECG.
        predictions: the detector's. They are made without added rows that may leak.
        alternatives: the out-of-fold log odds of 'measurements' and 'age_and_sex', where the table has those. With
            added rows, also of the detector 'with_added' and 'without_added'.
    """

    detector: Detector
    patients: Patients
    outcomes: Outcomes
    folds: int
    measurements: pd.DataFrame
    predictions: Predictions
    alternatives: dict[str, np.ndarray]
    added: AddedRows | None


def learn_detector(
    signals: Signals, positive: int | str, added_tables: Sequence[AddedTable], seed: int, reporter: Reporter
) -> DetectorResult:
    """Learn the class `positive`, a name or an id, against all the others."""
    class_id = find_class(positive, signals.present_labels())
    label = signals.labels[class_id]
    patients = _gather_labelled_patients(signals, class_id, reporter)
    beats = patients.ecgs.beats
    is_case = beats.classes == class_id
    groups = _merge_patients_with_copies(patients)
    _check_sizes(label, groups, is_case)

    info = replace(signals.info, unit="mV", cut=signals.info.cut or row_kind(signals), sample_names=None)
    features, importance = classifier_features(patients.ecgs, shipped_encoder())
    examples = Examples(features, is_case, patient_weights(groups, is_case))
    added = prepare_added(added_tables, signals, label, info, examples, reporter) if added_tables else None
    measurements = patients.ecgs.measure(reporter)

    local = TrainingSet(examples, groups, importance)
    everything = replace(local, added=added.examples if added else None)
    tested = local if added and added.leak else everything
    fold_of_ecg = local.folds(MAX_FOLDS, seed)
    with one_thread():
        predictions = tested.cross_validate(fold_of_ecg, seed, reporter)
        model = tested.calibrate(everything.fit(), predictions.log_odds)
        training_sets = _simple_training_sets(local, measurements, beats)
        if added:
            training_sets |= {"with_added": everything, "without_added": local}
        alternatives = {
            name: predictions.log_odds if training_set is tested else training_set.out_of_fold_log_odds(fold_of_ecg)
            for name, training_set in training_sets.items()
        }

    outcomes = Outcomes(is_case, examples.weights, groups, seed)
    auroc = outcomes.auroc(predictions.log_odds)
    performance = (
        f"Its cross-validated AUROC is {auroc.mean:.2f} (95% interval {auroc.low:.2f} to {auroc.high:.2f}), from "
        f"{outcomes.cases:,} cases and {outcomes.controls:,} controls."
    )
    if signals.origin != "recorded":
        performance += " They were synthetic, so its scores say nothing about patients."
    if has_unnamed_patients(beats):
        performance += f" {UNNAMED_CAVEAT}"
    if added and added.leak:
        performance += " That was measured without the added rows that it also learnt from."
    familiar = FamiliarRange.fit(beats, features, examples.weights, fold_of_ecg)
    detector = Detector(label, info, shipped_encoder(), model, familiar, performance, recorders_of(beats))
    folds = len(np.unique(fold_of_ecg))
    return DetectorResult(detector, patients, outcomes, folds, measurements, predictions, alternatives, added)


def _gather_labelled_patients(signals: Signals, positive_id: int, reporter: Reporter) -> Patients:
    """An ECG without a label may be a case, so it cannot serve as a control."""
    labels = signals.present_labels()
    unlabelled = [
        class_id for class_id, label in labels.items() if label_key(label) in _UNKNOWN_LABELS or is_missing(label)
    ]
    if not unlabelled or positive_id in unlabelled:
        return gather_patients(signals, reporter)
    is_labelled = ~np.isin(signals.classes, unlabelled)
    patients = gather_patients(signals.take(is_labelled), reporter)
    warning = f"Left out {format_count((~is_labelled).sum(), 'row')} without a label."
    return replace(patients, warnings=[*patients.warnings, warning])


def _merge_patients_with_copies(patients: Patients) -> np.ndarray:
    """A group number for each ECG. Patients who have the very same ECG are one person, and share theirs."""
    shape_of_ecg = pd.factorize(np.array([row.tobytes() for row in patients.ecgs.beats.flat], object))[0]
    patient_count = patients.patient_of_ecg.max() + 1
    node_count = patient_count + shape_of_ecg.max() + 1
    edges = (patients.patient_of_ecg, patient_count + shape_of_ecg)
    graph = coo_array((np.ones(len(shape_of_ecg)), edges), shape=(node_count, node_count))
    return connected_components(graph, directed=False)[1][patients.patient_of_ecg]


def _check_sizes(label: str, groups: np.ndarray, is_case: np.ndarray) -> None:
    cases = len(np.unique(groups[is_case]))
    controls = len(np.unique(groups[~is_case]))
    if min(cases, controls) < MIN_PATIENTS:
        raise UserError(
            f"A detector needs at least {MIN_PATIENTS} different patients with {label!r} and {MIN_PATIENTS} without, "
            f"and this table has {cases} and {controls}. Add patients to it."
        )


def _simple_training_sets(local: TrainingSet, measurements: pd.DataFrame, beats: Signals) -> dict[str, TrainingSet]:
    """The same model on the ECG's measurements alone, and on age and sex alone."""
    matrices = {}
    from_ecg = measurements.drop(columns="lv_mass_per_voltage", errors="ignore")  # that one needs an echocardiogram
    if len(from_ecg.columns):
        matrices["measurements"] = with_missingness(from_ecg.to_numpy())
    demographics = age_and_sex(clinical_variables(beats.columns)[0])
    if demographics:
        matrices["age_and_sex"] = np.column_stack([item.values for column in demographics.values() for item in column])
    return {
        name: TrainingSet(replace(local.local, features=matrix), local.groups, np.ones(matrix.shape[1]))
        for name, matrix in matrices.items()
    }

"""Choose the classes of a study, and split its rows into a training, a validation and a test set."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ecg_gan.signals.core import Signals, concatenate
from ecg_gan.signals.labels import find_class, find_classes
from ecg_gan.support.errors import UserError, setting
from ecg_gan.training.splits import (
    TEST,
    TRAIN,
    VALIDATION,
    cross_validation_splits,
    patient_groups,
    train_validation_test_split,
)

_MIN_TEST_UNITS = 5  # of a class, for its bootstrap to mean something
_MIN_TRAINING_ROWS = 4
_MAX_DUPLICATE_FRACTION = 0.01
_ROW_SPLIT_WARNING = (
    "The rows are split one by one, not by patient. Beats of one patient can be on both sides, which flatters "
    "every result and makes the intervals too narrow."
)


class TooFewCases(UserError):
    """A class cannot fill all three sets."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(f"{cause} {remedy}")
        self.cause = cause


@dataclass(frozen=True)
class Question:
    """The classification task of a study, and how much real data it may train on. The fields are report keys.

    Attributes:
        positive: the class to detect among the others; None tells all classes apart.
        classes: the classes to use besides `positive`; empty means all.
        split: 'patient' or 'row'; None is by patient where patients are known.
        per_class: the maximum number of training rows of each class.
        positive_patients: the maximum number of training patients of `positive`.
    """

    positive: str | None = None
    classes: tuple[str, ...] = ()
    split: str | None = None
    per_class: int | None = None
    positive_patients: int | None = None


class StudyRows(NamedTuple):
    """The rows of the chosen classes, before they are split."""

    signals: Signals
    by_patient: bool
    warnings: list[str]


@dataclass(frozen=True)
class Partition:
    """A training, a validation and a test set, with class ids that run from 0 without a gap.

    Attributes:
        binary: whether one class is to be detected. It is then class 1.
        folds: if above 1, `test` holds the test rows of all folds, and the other two sets are the first fold's.
    """

    train: Signals
    validation: Signals
    test: Signals
    binary: bool
    by_patient: bool
    warnings: list[str]
    folds: int = 1

    @property
    def labels(self) -> list[str]:
        return list(self.train.labels.values())

    @property
    def unit(self) -> str:
        """The sampling unit: what the split and the bootstrap treat as independent."""
        return "patient" if self.by_patient else "row"

    @property
    def held_out(self) -> Signals:
        """The rows to score where nothing has to be chosen on the validation set."""
        return concatenate([self.validation, self.test])

    def groups(self, rows: Signals) -> np.ndarray:
        """The index of each row's sampling unit, counted from 0."""
        return np.unique(patient_groups(rows, self.by_patient), return_inverse=True)[1]

    def units_per_class(self, rows: Signals) -> list[int]:
        groups = self.groups(rows)
        return [len(np.unique(groups[rows.classes == class_id])) for class_id in rows.labels]

    def no_verdict_reasons(self, scored: Signals, n_seeds: int) -> list[str]:
        """Why confidence intervals from these rows and seeds cannot support a verdict. Empty if they can."""
        reasons = []
        large_classes = sum(count >= _MIN_TEST_UNITS for count in self.units_per_class(scored))
        if large_classes < 2:
            reasons.append(f"No verdict is given: resampling so few {self.unit}s says nothing of the next one.")
        if n_seeds < 2:
            reasons.append("No verdict is given: with one seed, the intervals leave out the luck of training.")
        return reasons

    def describe(self) -> str:
        n_train = len(self.train)
        n_validation = len(self.validation)
        n_test = len(self.test)
        if self.folds > 1:
            return (
                f"{n_test:,} rows, cross-validated by {self.unit} in {self.folds} folds of about {n_train:,} training "
                f"and {n_validation:,} validation rows."
            )
        return f"{n_train:,} training, {n_validation:,} validation and {n_test:,} test rows, split by {self.unit}."

    def sizes(self) -> dict[str, dict[str, dict[str, int | None]]]:
        """The number of rows and, if they are the unit, of patients, by set and class."""
        return {
            name: {
                label: {"rows": rows.counts()[class_id], "patients": n_units if self.by_patient else None}
                for (class_id, label), n_units in zip(rows.labels.items(), self.units_per_class(rows), strict=True)
            }
            for name, rows in self._sets().items()
        }

    def patients(self) -> dict[str, list[str]] | None:
        """The patient ids in each set, or None if the split is by row."""
        if not self.by_patient:
            return None
        return {name: sorted(set(rows.columns["patient"]) - {""}) for name, rows in self._sets().items()}

    def _sets(self) -> dict[str, Signals]:
        return {"train": self.train, "validation": self.validation, "test": self.test}


def select_rows(signals: Signals, question: Question) -> StudyRows:
    """Check that the table can answer the question, and keep the rows of the chosen classes."""
    if signals.origin == "generated" or signals.mixes_in_synthetic_rows:
        raise UserError("This table holds generated rows, and a test needs real ones. Give the table of real rows.")
    has_patients = signals.patients is not None and bool((signals.patients != "").any())
    if not has_patients and (question.split == "patient" or question.positive_patients):
        raise UserError("This table does not say which patient each row is from. Add a 'patient' column.")
    if question.positive_patients and question.positive is None:
        raise UserError(f"{setting('positive_patients')} needs the class to detect. Give {setting('positive')} too.")
    by_patient = has_patients and question.split != "row"
    signals = _select_classes(signals, question)

    warnings = []
    if by_patient:
        without_patient = int((signals.columns["patient"] == "").sum())
        if without_patient:
            warnings.append(
                f"{without_patient:,} of {len(signals):,} rows name no patient, and are split one by one. "
                "If some share a patient, that flatters every result."
            )
    else:
        warnings.append(_ROW_SPLIT_WARNING)
    if signals.simulated:
        warnings.append("These rows are simulated. They show how the tool works and say nothing about patients.")
    if signals.note:
        warnings.append(f"A synthetic case mix is involved. {signals.note}")
    return StudyRows(signals, by_patient, warnings)


def partition_rows(signals: Signals, question: Question, seed: int) -> Partition:
    """A single split into the three sets."""
    signals, by_patient, warnings = select_rows(signals, question)
    set_of_row = train_validation_test_split(signals.classes, patient_groups(signals, by_patient), seed)
    partition = _build_partition(relabel_for_task(signals, question.positive), set_of_row, question, by_patient, seed)
    return replace(partition, warnings=warnings + _small_test_warnings(partition) + _duplicate_warnings(partition))


def partition_folds(signals: Signals, question: Question, n_folds: int, seed: int) -> tuple[Partition, list[Partition]]:
    """Split for k-fold cross-validation. Every row is in the test set of exactly one fold.

    Returns:
        A partition that pools the test rows of all folds, and the partition of each fold.
    """
    signals, by_patient, warnings = select_rows(signals, question)
    assignments = cross_validation_splits(signals.classes, patient_groups(signals, by_patient), n_folds, seed)
    task = relabel_for_task(signals, question.positive)
    folds = [_build_partition(task, set_of_row, question, by_patient, seed) for set_of_row in assignments]
    pooled = replace(folds[0], test=concatenate([fold.test for fold in folds]), folds=n_folds)
    warnings += _small_test_warnings(pooled)
    for fold in folds:
        duplicate_warnings = _duplicate_warnings(fold)
        if duplicate_warnings:
            warnings += duplicate_warnings
            break
    return replace(pooled, warnings=warnings), folds


def subsample_positive_patients(rows: Signals, max_patients: int, rng: np.random.Generator) -> Signals:
    """All rows of class 0, and those of at most `max_patients` random patients of class 1."""
    groups = patient_groups(rows)
    is_positive = rows.classes == 1
    chosen_patients = rng.permutation(np.unique(groups[is_positive]))[:max_patients]
    return rows.take(~is_positive | np.isin(groups, chosen_patients))


def relabel_for_task(signals: Signals, positive: str | None) -> Signals:
    """Number the classes from 0 or, given a `positive` class, make that class 1 and all others class 0.

    The table's original labels stay with the rows, as the column 'label'.
    """
    labels = signals.present_labels()
    consecutive_ids = np.unique(signals.classes, return_inverse=True)[1]
    label_column = np.array(list(labels.values()), object)[consecutive_ids]
    signals = replace(signals, columns={**signals.columns, "label": label_column})
    if positive is None:
        return replace(signals, classes=consecutive_ids, labels=dict(enumerate(labels.values())))

    positive_id = find_class(positive, labels)
    positive_label = labels[positive_id]
    other_labels = [label for class_id, label in labels.items() if class_id != positive_id]
    negative_label = " or ".join(other_labels) if len(other_labels) <= 2 else f"not {positive_label}"
    binary_classes = (signals.classes == positive_id).astype(np.int64)
    return replace(signals, classes=binary_classes, labels={0: negative_label, 1: positive_label})


def _select_classes(signals: Signals, question: Question) -> Signals:
    labels = signals.present_labels()
    if question.classes:
        class_ids = [class_id for names in question.classes for class_id in find_classes(names, labels)]
        if question.positive is not None:
            class_ids.append(find_class(question.positive, labels))
        signals = signals.take(np.isin(signals.classes, class_ids))
    remaining_labels = signals.present_labels()
    if len(remaining_labels) < 2:
        raise UserError(
            f"This needs two classes or more, and {next(iter(remaining_labels.values()))!r} is the only one here. "
            "Add the rows to tell it from."
        )
    return signals


def _build_partition(
    signals: Signals, set_of_row: np.ndarray, question: Question, by_patient: bool, seed: int
) -> Partition:
    """`set_of_row` holds TRAIN, VALIDATION or TEST for each row."""
    train = signals.take(set_of_row == TRAIN)
    validation = signals.take(set_of_row == VALIDATION)
    test = signals.take(set_of_row == TEST)
    _check_class_sizes(train, validation, test, by_patient)
    train = _subsample_training_set(train, question, np.random.default_rng(seed))
    return Partition(train, validation, test, binary=question.positive is not None, by_patient=by_patient, warnings=[])


def _subsample_training_set(train: Signals, question: Question, rng: np.random.Generator) -> Signals:
    """Apply the question's limits on patients and rows, which imitate scarce data."""
    if question.positive_patients:
        train = subsample_positive_patients(train, question.positive_patients, rng)
        n_positive = train.counts()[1]
        if n_positive < _MIN_TRAINING_ROWS:
            raise UserError(
                f"So few patients leave {n_positive} training rows of {train.labels[1]!r}, and {_MIN_TRAINING_ROWS} "
                f"are needed. Raise {setting('positive_patients')}."
            )
    if question.per_class:
        if question.per_class < _MIN_TRAINING_ROWS:
            raise UserError(f"{setting('per_class')} must be {_MIN_TRAINING_ROWS} or more, not {question.per_class}.")
        chosen_by_class = [
            rng.permutation(np.flatnonzero(train.classes == class_id))[: question.per_class]
            for class_id in train.labels
        ]
        train = train.take(np.sort(np.concatenate(chosen_by_class)))
    return train


def _check_class_sizes(train: Signals, validation: Signals, test: Signals, by_patient: bool) -> None:
    for class_id, label in train.labels.items():
        counts = [rows.counts().get(class_id, 0) for rows in (train, validation, test)]
        if counts[0] < _MIN_TRAINING_ROWS or 0 in counts:
            alternative = f", or use {setting('split', 'row')}" if by_patient else ""
            raise TooFewCases(
                f"Class {label!r} has too few {'patients' if by_patient else 'rows'} for a training, a validation and "
                f"a test set, which would get {counts[0]}, {counts[1]} and {counts[2]} of its rows.",
                f"Choose other classes with {setting('classes')}{alternative}.",
            )


def _small_test_warnings(partition: Partition) -> list[str]:
    test_units = dict(zip(partition.labels, partition.units_per_class(partition.test), strict=True))
    small_classes = [f"{label} ({count})" for label, count in test_units.items() if count < _MIN_TEST_UNITS]
    if not small_classes:
        return []
    return [
        f"The test set has very few {partition.unit}s of: {', '.join(small_classes)}. "
        "The intervals cannot show how much others of that class would differ."
    ]


def _duplicate_warnings(partition: Partition) -> list[str]:
    """Warn of leakage: test rows that are also training rows."""
    fraction = float(partition.test.has_copy_in(partition.train).mean())
    if fraction > _MAX_DUPLICATE_FRACTION:
        return [
            f"{fraction:.0%} of the test rows are exact copies of training rows, which flatters every result. "
            "Give the table as it was before any oversampling."
        ]
    return []

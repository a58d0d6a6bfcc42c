"""Hold-out, train/validation/test and k-fold splits, by patient or by row."""

import hashlib

import numpy as np

from ecg_gan.signals.core import Signals

TRAIN, VALIDATION, TEST = range(3)
_SET_FRACTIONS = 0.6, 0.15, 0.25
_CANDIDATE_SPLITS = 200
# From this many groups on, the first random split is taken.
_MANY_GROUPS = 2000


def patient_groups(signals: Signals, by_patient: bool = True) -> np.ndarray:
    """A group number for each row, (rows,), which a patient's rows share.

    A row without a patient, and every row unless `by_patient`, is a group of its own.
    """
    if signals.patients is None or not by_patient:
        return np.arange(len(signals))
    groups = np.unique(signals.patients.astype(str), return_inverse=True)[1]
    unknown = signals.patients == ""
    groups[unknown] = groups.max() + 1 + np.arange(unknown.sum())
    return groups


def hold_out(classes: np.ndarray, groups: np.ndarray, fraction: float, seed: int) -> np.ndarray:
    """Stratified group split: a mask (rows,) of about `fraction` of each class's groups. No group is on both sides.

    The rarest class is split first. A group that an earlier class has assigned counts towards later ones.

    Args:
        classes: (rows,).
        groups: (rows,), numbered from 0.
    """
    rng = np.random.default_rng(seed)
    is_assigned = np.zeros(groups.max() + 1, bool)
    is_held_out = np.zeros(groups.max() + 1, bool)
    min_count = 1 if fraction > 0 else 0
    groups_by_class = [np.unique(groups[classes == class_id]) for class_id in np.unique(classes)]
    for class_groups in sorted(groups_by_class, key=len):
        target_count = max(round(fraction * len(class_groups)), min_count)
        target_count = min(target_count, len(class_groups) - 1)  # leave one to train on
        missing_count = max(target_count - is_held_out[class_groups].sum(), 0)
        unassigned = rng.permutation(class_groups[~is_assigned[class_groups]])
        is_held_out[unassigned[:missing_count]] = True
        is_assigned[class_groups] = True
    return is_held_out[groups]


def hold_out_independently(signals: Signals, probability: float, by_patient: bool, seed: int) -> np.ndarray:
    """A mask (rows,) in which each patient, or each row, is held out with this probability.

    A side follows from the seed and from that patient's own id or row alone. Differential privacy needs this: under
    a fixed fraction, one patient more would move others in or out of training, and so spend more than epsilon.
    """

    def hash_to_uniform(key: bytes) -> float:
        digest = hashlib.sha256(b"%d " % seed + key).digest()
        return int.from_bytes(digest[:6]) / 2**48

    patients = signals.patients if by_patient and signals.patients is not None else [""] * len(signals)
    keys = (patient.encode() or row.tobytes() for patient, row in zip(patients, signals.flat, strict=True))
    return np.array([hash_to_uniform(key) < probability for key in keys], bool)


def train_validation_test_split(classes: np.ndarray, groups: np.ndarray, seed: int) -> np.ndarray:
    """Stratified group split: TRAIN, VALIDATION or TEST for each row, (rows,). No group is in two sets.

    A few patients can hold most beats of a class. So of several random splits this takes the one whose
    sets come nearest to their fractions of every class's rows. It looks at labels only.
    """
    rng = np.random.default_rng(seed)
    class_indices = np.unique(classes, return_inverse=True)[1]

    def random_split() -> np.ndarray:
        is_test = hold_out(class_indices, groups, _SET_FRACTIONS[TEST], _draw_seed(rng))
        return _complete_split(is_test, class_indices, groups, rng)

    def imbalance(sets: np.ndarray) -> tuple[int, float]:
        """How often a set lacks a class, and to break ties the squared log error of the fractions."""
        class_count = class_indices.max() + 1
        counts = np.bincount(3 * class_indices + sets, minlength=3 * class_count).reshape(class_count, 3)
        fractions = counts.clip(min=1) / counts.sum(axis=1, keepdims=True)
        log_errors = np.log(fractions / _SET_FRACTIONS)
        return int((counts == 0).sum()), float((log_errors**2).sum())

    has_few_groups = len(np.unique(groups)) < min(len(groups), _MANY_GROUPS)
    candidate_count = _CANDIDATE_SPLITS if has_few_groups else 1
    return min((random_split() for _ in range(candidate_count)), key=imbalance)


def assign_folds(
    groups: np.ndarray, folds: int, rng: np.random.Generator, classes: np.ndarray | None = None
) -> np.ndarray:
    """Grouped k-fold: the fold of each row, (rows,). No group is in two folds.

    Args:
        groups: (rows,), numbered from 0.
        classes: (rows,), to stratify by. Each class's groups are dealt out in turn, those of the rarest first.
    """
    group_count = groups.max() + 1
    if classes is None:
        return rng.permutation(group_count)[groups] % folds
    fold_of_group = np.full(group_count, -1)
    dealt = 0
    groups_by_class = [np.unique(groups[classes == class_id]) for class_id in np.unique(classes)]
    for class_groups in sorted(groups_by_class, key=len):
        unassigned = rng.permutation(class_groups[fold_of_group[class_groups] < 0])
        fold_of_group[unassigned] = (dealt + np.arange(len(unassigned))) % folds
        dealt += len(unassigned)
    return fold_of_group[groups]


def cross_validation_splits(classes: np.ndarray, groups: np.ndarray, folds: int, seed: int) -> list[np.ndarray]:
    """Stratified group k-fold: for each fold, TRAIN, VALIDATION or TEST of each row. Each group is tested once."""
    rng = np.random.default_rng(seed)
    fold_of_row = assign_folds(groups, folds, rng, classes)
    return [_complete_split(fold_of_row == fold, classes, groups, rng) for fold in range(folds)]


def _complete_split(
    is_test: np.ndarray, classes: np.ndarray, groups: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The set of each row: those that are not TEST are split into TRAIN and VALIDATION."""
    sets = np.where(is_test, TEST, TRAIN)
    non_test = np.flatnonzero(~is_test)
    validation_fraction = _SET_FRACTIONS[VALIDATION] / (1 - _SET_FRACTIONS[TEST])
    is_validation = hold_out(classes[non_test], groups[non_test], validation_fraction, _draw_seed(rng))
    sets[non_test[is_validation]] = VALIDATION
    return sets


def _draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))

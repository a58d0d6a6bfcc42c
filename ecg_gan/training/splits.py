"""Set rows aside, by patient or one by one."""

import hashlib

import numpy as np

from ecg_gan.signals.core import Signals

TRAIN, VALIDATION, TEST = range(3)
_SHARES = 0.6, 0.15, 0.25
_DRAWS = 200
_MANY_GROUPS = 2000


def patient_groups(signals: Signals, by_patient: bool = True) -> np.ndarray:
    """A number for each row's patient. A row without one, and every row unless `by_patient`, is its own."""
    if signals.patients is None or not by_patient:
        return np.arange(len(signals))
    groups = np.unique(signals.patients.astype(str), return_inverse=True)[1]
    unknown = signals.patients == ""
    groups[unknown] = groups.max() + 1 + np.arange(unknown.sum())
    return groups


def hold_out(classes: np.ndarray, groups: np.ndarray, share: float, seed: int) -> np.ndarray:
    """A mask of about `share` of each class's groups. No group is ever on both sides.

    Rare classes choose first. A group that an earlier class has placed counts towards later ones.
    """
    rng = np.random.default_rng(seed)
    placed, held = np.zeros((2, groups.max() + 1), bool)
    members = [np.unique(groups[classes == class_id]) for class_id in np.unique(classes)]
    for own in sorted(members, key=len):
        wanted = min(max(round(share * len(own)), int(share > 0)), len(own) - 1) - held[own].sum()
        held[rng.permutation(own[~placed[own]])[: max(wanted, 0)]] = True
        placed[own] = True
    return held[groups]


def hold_out_independently(signals: Signals, share: float, by_patient: bool, seed: int) -> np.ndarray:
    """A mask in which each patient, or each row, is held out with probability `share`.

    A side follows from the seed and from that patient's own id or row alone. Differential privacy needs this: under
    a fixed share, one patient more would move others in or out of training, and so spend more than epsilon.
    """

    def uniform(key: bytes) -> float:
        return int.from_bytes(hashlib.sha256(b"%d " % seed + key).digest()[:6]) / 2**48

    patients = signals.patients if by_patient and signals.patients is not None else [""] * len(signals)
    keys = (patient.encode() or row.tobytes() for patient, row in zip(patients, signals.flat, strict=True))
    return np.array([uniform(key) < share for key in keys], bool)


def three_ways(classes: np.ndarray, groups: np.ndarray, seed: int) -> np.ndarray:
    """TRAIN, VALIDATION or TEST for each row. No group is in two sets.

    A few patients can hold most beats of a class. So of several random splits this takes the one whose
    sets come nearest to their shares of every class's rows. It looks at labels only.
    """
    rng, ids = np.random.default_rng(seed), np.unique(classes, return_inverse=True)[1]

    def draw() -> np.ndarray:
        sets = np.where(hold_out(ids, groups, _SHARES[TEST], int(rng.integers(2**63))), TEST, TRAIN)
        rest, share = np.flatnonzero(sets == TRAIN), _SHARES[VALIDATION] / (1 - _SHARES[TEST])
        sets[rest[hold_out(ids[rest], groups[rest], share, int(rng.integers(2**63)))]] = VALIDATION
        return sets

    def misfit(sets: np.ndarray) -> tuple[int, float]:
        counts = np.bincount(3 * ids + sets, minlength=3 * (ids.max() + 1)).reshape(-1, 3)
        shares = counts.clip(min=1) / counts.sum(axis=1, keepdims=True)
        return int((counts == 0).sum()), float((np.log(shares / _SHARES) ** 2).sum())

    few_groups = len(np.unique(groups)) < min(len(groups), _MANY_GROUPS)
    return min((draw() for _ in range(_DRAWS if few_groups else 1)), key=misfit)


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


def in_folds(classes: np.ndarray, groups: np.ndarray, folds: int, seed: int) -> list[np.ndarray]:
    """Sets as `three_ways` gives them, for each fold. Each group is tested once, and classes are dealt evenly."""
    rng = np.random.default_rng(seed)
    fold_of_row = assign_folds(groups, folds, rng, classes)
    sides = [np.where(fold_of_row == fold, TEST, TRAIN) for fold in range(folds)]
    for sets in sides:
        rest, share = np.flatnonzero(sets == TRAIN), _SHARES[VALIDATION] / (1 - _SHARES[TEST])
        sets[rest[hold_out(classes[rest], groups[rest], share, int(rng.integers(2**63)))]] = VALIDATION
    return sides

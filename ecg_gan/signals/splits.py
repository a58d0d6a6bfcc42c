"""Set rows aside, by patient or one by one."""

import numpy as np

from ecg_gan.signals.core import Signals


def patient_groups(signals: Signals) -> np.ndarray | None:
    """A number for each row's patient. A row with no patient given counts as a patient of its own."""
    if signals.patients is None:
        return None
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

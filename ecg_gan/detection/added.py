"""Rows that are added to a detector's training set, and whether they may give its test patients away."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ecg_gan.detection.detector import read_like
from ecg_gan.detection.training import Examples, patient_weights
from ecg_gan.encoder.features import classifier_features
from ecg_gan.encoder.network import EMBEDDING_SIZE, shipped_encoder
from ecg_gan.evaluation.metrics.logistic import Scaler
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.signals.labels import label_key
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import Reporter
from ecg_gan.training.splits import patient_groups

MAX_SYNTHETIC_ROWS = 300  # of each class in each table
# All synthetic rows of a class together count as so many patients. With more, noisy ones drown the real patients.
SYNTHETIC_CASES_WORTH = 5
SYNTHETIC_CONTROLS_WORTH = 25
# In 17 of 18 trials of a generator that had learnt from the patients, `_mean_gap` was below this for one class or both.
# It was over 0.8 for generators of other patients, and for all with a privacy guarantee.
_MIN_MEAN_GAP = 0.7
# An ECG that was cut again, or at another rate, typically lies at 0.05 to 0.1 of the distance to its nearest neighbour.
_MAX_COPY_DISTANCE_RATIO = 0.2


@dataclass(frozen=True)
class AddedTable:
    """
    Attributes:
        datasets: the fingerprint of each table that its generators are known to have learnt from.
        seen_patients: the ids of the patients whom they are known to have seen.
        is_public: all rows are from the shipped generator.
    """

    name: str
    sha256: str
    signals: Signals
    datasets: frozenset[str | None] = frozenset()
    seen_patients: frozenset[str] = frozenset()
    is_public: bool = False

    @property
    def is_real(self) -> bool:
        return self.signals.origin == "recorded" and self.signals.patients is not None


@dataclass(frozen=True)
class AddedRows:
    """
    Attributes:
        leak: why a figure with these rows cannot be trusted, as the end of a sentence. Empty if no reason is known.
        is_public: see `AddedTable`.
    """

    examples: Examples
    leak: str
    is_public: bool
    warnings: list[str] = field(default_factory=list)


def prepare_added(
    tables: Sequence[AddedTable], local: Signals, label: str, info: SignalInfo, examples: Examples, reporter: Reporter
) -> AddedRows:
    """The tables as examples of the class `label` and of the rest.

    Args:
        local: the user's table, whose patients are tested.
        info: that of the detector's training rows.
        examples: those of `local`.
    """
    warnings = _check_labels(tables, local, label)
    warnings += [f"On the rows of {table.name}: {table.signals.note}" for table in tables if table.signals.note]
    parts = [_examples_of(table, label, info, reporter) for table in tables]
    is_synthetic = np.concatenate(
        [np.full(len(part.is_case), not table.is_real) for table, part in zip(tables, parts, strict=True)]
    )
    added = parts[0]
    for part in parts[1:]:
        added = added.joined(part)

    weights = added.weights.copy()
    for is_case, worth in ((True, SYNTHETIC_CASES_WORTH), (False, SYNTHETIC_CONTROLS_WORTH)):
        rows = is_synthetic & (added.is_case == is_case)
        weights[rows] = min(1, worth / max(rows.sum(), 1))
    leaks = [_leak(table, part, local, examples) for table, part in zip(tables, parts, strict=True)]
    is_public = all(table.is_public for table in tables)
    return AddedRows(replace(added, weights=weights), next(filter(None, leaks), ""), is_public, warnings)


def _check_labels(tables: Sequence[AddedTable], local: Signals, label: str) -> list[str]:
    """Cases under another name must not pass for controls."""
    added = {label_key(name): name for table in tables for name in table.signals.present_labels().values()}
    known = {label_key(name) for name in local.present_labels().values()}
    unknown = ", ".join(repr(name) for key, name in added.items() if key not in known)
    if not unknown:
        return []
    if label_key(label) not in added:
        raise UserError(
            f"The added rows are labelled {unknown}, which is no class of your table, and none is {label!r}. "
            f"In their column 'label', use your own names: {', '.join(local.present_labels().values())}."
        )
    return [f"Your table has no class {unknown}, so those added rows count as not having {label!r}."]


def _examples_of(table: AddedTable, label: str, info: SignalInfo, reporter: Reporter) -> Examples:
    signals = table.signals
    if not table.is_real:
        position_in_class = pd.Series(signals.classes).groupby(signals.classes).cumcount().to_numpy()
        signals = signals.take(position_in_class < MAX_SYNTHETIC_ROWS)
    ecgs, _ = read_like(info, signals, table.name, reporter)
    ecgs = ecgs.take(ecgs.is_usable)
    if not len(ecgs):
        raise UserError(f"No beat was found in {table.name}. Check its sampling rate and unit.")
    is_case = np.array([label_key(signals.labels[class_id]) == label_key(label) for class_id in ecgs.beats.classes])
    features = classifier_features(ecgs, shipped_encoder()).values
    return Examples(features, is_case, patient_weights(patient_groups(ecgs.beats), is_case))


def _leak(table: AddedTable, added: Examples, local: Signals, examples: Examples) -> str:
    if table.is_public:
        return ""
    own_patients = set(() if local.patients is None else local.patients) - {""}
    if local.fingerprint() in table.datasets or own_patients & table.seen_patients:
        return f"the generator of {table.name} learnt from patients who are tested here"
    if _has_near_copy(examples, added):
        return f"{table.name} holds copies of ECGs that are tested here"
    if table.is_real:
        shares_ids = own_patients & set(table.signals.columns["patient"])
        remedy = "if they are other people, give them other ids"
        return f"{table.name} has patient ids that are tested here ({remedy})" if shares_ids else ""
    if table.signals.origin == "recorded":
        return f"no JSON file beside {table.name} says where its rows come from"
    for is_case in (True, False):
        sides = [side.take(side.is_case == is_case) for side in (examples, added)]
        if len(sides[1].weights) > 1 and _mean_gap(*sides) < _MIN_MEAN_GAP:
            return f"the rows of {table.name} are closer to the patients tested here than other patients would be"
    return ""


def _has_near_copy(local: Examples, added: Examples) -> bool:
    """Whether an added ECG lies far closer to a local one than any other local ECG does."""
    local_points = np.unique(local.features[:, :EMBEDDING_SIZE].round(3), axis=0)
    to_neighbour = KDTree(local_points).query(local_points, k=2)[0][:, 1]
    to_added = KDTree(added.features[:, :EMBEDDING_SIZE]).query(local_points)[0]
    return bool((to_added < _MAX_COPY_DISTANCE_RATIO * to_neighbour).any())


def _mean_gap(first: Examples, second: Examples) -> float:
    """The mean squared t statistic of the embedding's components. About 1 for two samples of one population."""
    scalers = [Scaler.fit(side.features[:, :EMBEDDING_SIZE], side.weights) for side in (first, second)]
    variance = sum(
        scaler.std**2 / max(side.weights.sum() - 1, 1) for scaler, side in zip(scalers, (first, second), strict=True)
    )
    return float(np.mean((scalers[0].mean - scalers[1].mean) ** 2 / variance))

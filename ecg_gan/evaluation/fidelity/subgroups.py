"""Wave measurements for each class, and for each value of a column such as subtype or stage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecg_gan.evaluation.fidelity.samples import ROW_NUMBER, Samples
from ecg_gan.evaluation.metrics.physiology import FeatureTest, compare_each
from ecg_gan.processing import features
from ecg_gan.signals.core import Signals
from ecg_gan.signals.labels import label_key
from ecg_gan.support.errors import UserError
from ecg_gan.training.splits import patient_groups

MAX_ROWS = 1000
_MAX_AUTOMATIC_VALUES = 4
_MAX_VALUES = 20


@dataclass(frozen=True)
class Subgroup:
    """Synthetic beats against the `real` and the `training` rows, or patients, whose `column` holds `value`."""

    column: str
    value: str
    real: dict[str, FeatureTest]
    training: dict[str, FeatureTest] | None


@dataclass(frozen=True)
class _MeasuredRows:
    """Rows with their wave measurements, and a number for the patient of each."""

    signals: Signals
    frame: pd.DataFrame
    groups: np.ndarray

    def column_keys(self, column: str) -> np.ndarray | None:
        """Each row's `label_key` in this column. None if there is no such column."""
        signals = self.signals
        cells = [signals.labels[c] for c in signals.classes] if column == "label" else signals.columns.get(column)
        return None if cells is None else np.array([label_key(cell) for cell in cells])

    def select(self, column: str, key: str) -> pd.DataFrame:
        """The measurements of each beat or patient in a subgroup. A table without the column is used whole."""
        keys = self.column_keys(column)
        use_all = keys is None or (column == "label" and len(set(keys)) == 1)
        selected = np.ones(len(self.frame), bool) if use_all else keys == key
        return per_patient(self.frame[selected], self.groups[selected])


def per_patient(frame: pd.DataFrame, patients: np.ndarray) -> pd.DataFrame:
    """Each patient's median of every measurement, and mean of every flag or count of flags. `patients` is (rows,)."""
    grouped = frame.groupby(patients)
    flags = [name for name in frame.columns if name == "low_voltage" or name.startswith("q_wave")]
    return grouped.median().assign(**grouped[flags].mean())


def compare_subgroups(
    samples: Samples,
    subgroups: Sequence[tuple[str, str]],
    real_features: pd.DataFrame,
    synthetic_features: pd.DataFrame,
    overall: dict[str, FeatureTest],
    rng: np.random.Generator,
) -> list[Subgroup]:
    """Compare the wave measurements within each subgroup.

    Args:
        subgroups: the column and the value of each.
        real_features, synthetic_features: the measurements of the samples' independent rows.
        overall: the comparison of those two. A subgroup of all rows repeats it, so that no measure has two values.
    """

    def with_groups(rows: Signals, frame: pd.DataFrame) -> _MeasuredRows:
        return _MeasuredRows(rows, frame, patient_groups(rows, samples.by_patient))

    def measure_subsample(signals: Signals) -> _MeasuredRows:
        rows = signals.sample(MAX_ROWS, rng)
        return with_groups(rows, features.measure(rows))

    one_class = len(samples.real.counts()) == len(samples.synthetic.counts()) == 1
    if one_class and len(subgroups) == 1:
        real = None
    elif samples.by_patient or len(samples.independent_real) < min(len(samples.real), MAX_ROWS):
        real = measure_subsample(samples.real)
    else:  # the independent rows leave nothing out, so their measurements serve again
        real = with_groups(samples.independent_real, real_features)
    synthetic = _MeasuredRows(samples.independent_synthetic, synthetic_features, np.arange(len(synthetic_features)))
    train = measure_subsample(samples.train) if samples.train and samples.held_out and not samples.folds else None

    results = []
    for column, value in subgroups:
        key = label_key(value)
        synthetic_subgroup = synthetic.select(column, key)
        against_training = None
        if train and train.column_keys(column) is not None:
            against_training = compare_each(train.select(column, key), synthetic_subgroup)
        if real is None or (one_class and column == "label"):
            against_real = overall
        else:
            against_real = compare_each(real.select(column, key), synthetic_subgroup)
        results.append(Subgroup(column, value, against_real, against_training))
    return results


def list_subgroups(real: Signals, requested: Sequence[str]) -> list[tuple[str, str]]:
    """The column and value of each subgroup. With no `requested` columns, those with a few distinct values are used."""
    available = {name.casefold(): name for name in real.columns if name != ROW_NUMBER}
    for name in requested:
        if name.casefold() not in available:
            listing = ", ".join(available.values()) or "none"
            raise UserError(f"The real table has no column {name!r}. Its other columns are: {listing}.")
    if requested:
        columns = [available[name.casefold()] for name in requested]
    else:
        columns = [name for name in available.values() if name not in ("patient", "record")]

    subgroups = [("label", label) for label in list(real.present_labels().values())[:_MAX_VALUES]]
    for name in columns:
        values = {label_key(cell): cell for cell in sorted(set(real.columns[name]) - {""})}
        if requested and len(values) > _MAX_VALUES:
            raise UserError(f"The column {name!r} has {len(values)} values, too many for subgroups. Group them first.")
        if requested or 2 <= len(values) <= _MAX_AUTOMATIC_VALUES:
            subgroups += [(name, value) for value in values.values()]
    return subgroups

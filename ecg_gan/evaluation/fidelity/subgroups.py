"""Wave measurements for each class, and for each value of a column such as subtype or stage."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecg_gan.evaluation.fidelity.samples import ROW, Samples
from ecg_gan.evaluation.metrics.physiology import FeatureTest, compare_each
from ecg_gan.processing import features
from ecg_gan.signals.core import Signals
from ecg_gan.signals.labels import label_key
from ecg_gan.support.errors import UserError
from ecg_gan.training.splits import patient_groups

MOST_ROWS = 1000
_MOST_AUTOMATIC_VALUES = 4
_MOST_VALUES = 20


@dataclass(frozen=True)
class Group:
    """Synthetic beats against the `real` and the `training` rows, or patients, whose `column` holds `value`."""

    column: str
    value: str
    real: dict[str, FeatureTest]
    training: dict[str, FeatureTest] | None


@dataclass(frozen=True)
class _Measured:
    signals: Signals
    frame: pd.DataFrame
    groups: np.ndarray

    def keys(self, column: str) -> np.ndarray | None:
        signals = self.signals
        text = [signals.labels[c] for c in signals.classes] if column == "label" else signals.columns.get(column)
        return None if text is None else np.array([label_key(cell) for cell in text])

    def units(self, column: str, key: str) -> pd.DataFrame:
        """One row for each beat or patient in the group. A table without the column is used whole."""
        keys = self.keys(column)
        whole = keys is None or (column == "label" and len(set(keys)) == 1)
        rows = np.ones(len(self.frame), bool) if whole else keys == key
        return per_patient(self.frame[rows], self.groups[rows])


def per_patient(frame: pd.DataFrame, patients: np.ndarray) -> pd.DataFrame:
    """Each patient's median of every measurement, and mean of every flag or count of flags."""
    grouped = frame.groupby(patients)
    flags = [name for name in frame.columns if name == "low_voltage" or name.startswith("q_wave")]
    return grouped.median().assign(**grouped[flags].mean())


def compare_groups(
    samples: Samples,
    groups: Sequence[tuple[str, str]],
    of_units: pd.DataFrame,
    of_drawn: pd.DataFrame,
    overall: dict[str, FeatureTest],
    rng: np.random.Generator,
) -> list[Group]:
    """The measurements of the samples' `units` and `drawn` rows serve again where they leave nothing out.

    overall: the comparison of those two. A group that holds all rows repeats it, so that no measure has two values.
    """

    def measured(signals: Signals, known: tuple[Signals, pd.DataFrame] | None = None) -> _Measured:
        if not known or samples.by_patient or len(known[0]) < min(len(signals), MOST_ROWS):
            known = (rows := signals.sample(MOST_ROWS, rng)), features.measure(rows)
        return _Measured(*known, patient_groups(known[0], samples.by_patient))

    one_class = len(samples.real.counts()) == len(samples.synthetic.counts()) == 1
    real = None if one_class and len(groups) == 1 else measured(samples.real, (samples.units, of_units))
    synthetic = _Measured(samples.drawn, of_drawn, np.arange(len(of_drawn)))
    train = measured(samples.train) if samples.train and samples.held_out and not samples.folds else None
    found = []
    for column, value in groups:
        key = label_key(value)
        ours = synthetic.units(column, key)
        training = compare_each(train.units(column, key), ours) if train and train.keys(column) is not None else None
        whole = one_class and column == "label"
        tests = compare_each(real.units(column, key), ours) if real and not whole else overall
        found.append(Group(column, value, tests, training))
    return found


def list_groups(real: Signals, wanted: Sequence[str]) -> Iterator[tuple[str, str]]:
    """The column and value of each group. With no `wanted` columns, those with a few distinct values are used."""
    yield from (("label", label) for label in list(real.present_labels().values())[:_MOST_VALUES])
    names = {name.casefold(): name for name in real.columns if name != ROW}
    if unknown := [name for name in wanted if name.casefold() not in names]:
        others = ", ".join(names.values()) or "none"
        raise UserError(f"The real table has no column {unknown[0]!r}. Its other columns are: {others}.")
    for name in [names[name.casefold()] for name in wanted] or [
        name for name in names.values() if name not in ("patient", "record")
    ]:
        values = {label_key(cell): cell for cell in sorted(set(real.columns[name]) - {""})}
        if wanted and len(values) > _MOST_VALUES:
            raise UserError(f"The column {name!r} has {len(values)} values, too many for subgroups. Group them first.")
        if wanted or 2 <= len(values) <= _MOST_AUTOMATIC_VALUES:
            yield from ((name, value) for value in values.values())

"""`Signals`, the one value that travels through the program, and the recordings that it is cut from."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from ecg_gan.signals import mitbih

if TYPE_CHECKING:
    import pandas as pd

Origin = Literal["recorded", "simulated", "generated"]
SYNTHETIC_NOTICE = "Synthetic ECG made by ecg-gan. It is from no patient and is not for clinical use."
# In a table that mixes real and synthetic rows, this column is 1 for the synthetic ones.
FLAG_COLUMN = "synthetic"
# Begins the patient id of an ECG whose file names nobody. As part of the id, it survives any way of saving a table.
UNNAMED = "unnamed_"


@dataclass(frozen=True)
class SignalInfo:
    """What all rows of a table have in common.

    rate: samples a second, if known.
    unit: 'mV', '0..1' or the user's word, if known.
    leads: one name for each lead; a single unnamed lead is ''.
    cut: 'kaggle' (from one R peak past the next), 'beat' or 'median' (P to T around `r_index`) or 'strip', if known.
    sample_names: the sample columns of the source table, where they are not the usual ones.
    """

    samples: int
    leads: tuple[str, ...] = ("",)
    rate: float | None = None
    unit: str | None = None
    cut: str | None = None
    r_index: int | None = None
    sample_names: tuple[str, ...] | None = None

    @property
    def column_names(self) -> list[str]:
        if self.sample_names:
            return list(self.sample_names)
        if self.leads == ("",) or (len(self.leads) == 1 and self.cut == "kaggle"):
            return [str(index) for index in range(self.samples)]
        return [f"{lead}_{index}" for lead in self.leads for index in range(self.samples)]

    @property
    def main_lead(self) -> int:
        """The lead to show or measure where one has to do."""
        return self.leads.index("II") if "II" in self.leads else 0

    @property
    def noun(self) -> str:
        """What to call a row."""
        return "strip" if self.cut == "strip" else "beat"

    def describe(self) -> str:
        leads = f"{len(self.leads)} leads of " if len(self.leads) > 1 else ""
        rate = f" at {self.rate:g} Hz" if self.rate else ""
        return f"{leads}{self.samples} samples{rate}"

    def conflict(self, other: Self) -> str | None:
        """Why rows of the two kinds cannot share a table, or None if they can."""
        rates_differ = self.rate and other.rate and self.rate != other.rate
        if self.samples != other.samples or len(self.leads) != len(other.leads) or rates_differ:
            return f"{self.describe()} against {other.describe()}"
        if self.leads != other.leads and all(self.leads + other.leads):
            return f"leads {' '.join(self.leads)} against {' '.join(other.leads)}"
        if self.unit and other.unit and self.unit != other.unit:
            return f"unit {self.unit} against {other.unit}"
        return None

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        found = {item.name: stored[item.name] for item in fields(cls) if item.name in stored}
        tuples: dict[str, Any] = {key: tuple(value) for key, value in found.items() if isinstance(value, list)}
        return cls(**found | tuples)


MITBIH_INFO = SignalInfo(mitbih.SAMPLES, rate=mitbih.RATE, unit=mitbih.UNIT, cut="kaggle")


@dataclass(frozen=True, eq=False)
class Signals:
    """Labelled ECG rows.

    values: float32, shape (rows, leads, samples).
    classes: the class id of each row.
    labels: the name of each class id.
    columns: other facts of each row as arrays of text, such as 'patient'.
    learnt_from: for generated rows, the origin of the rows that their generator was trained on.
    annotations: for composed strips, an `Annotations` for each row. Only WFDB records keep them.
    """

    values: np.ndarray
    classes: np.ndarray
    labels: Mapping[int, str]
    info: SignalInfo
    origin: Origin = "recorded"
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    learnt_from: Origin | None = None
    annotations: np.ndarray | None = None

    def __post_init__(self) -> None:
        expected = (len(self.classes), len(self.info.leads), self.info.samples)
        if self.values.shape != expected or self.values.dtype != np.float32:
            raise ValueError(f"expected float32 {expected}, got {self.values.dtype} {self.values.shape}")

    def __len__(self) -> int:
        return len(self.values)

    @property
    def flat(self) -> np.ndarray:
        """The values as (rows, leads * samples), lead after lead."""
        return self.values.reshape(len(self), len(self.info.leads) * self.info.samples)

    @property
    def patients(self) -> np.ndarray | None:
        return self.columns.get("patient")

    @property
    def has_invented_ids(self) -> bool:
        """Whether some ids stand for one ECG each, so that one person may have several."""
        return self.patients is not None and any(patient.startswith(UNNAMED) for patient in set(self.patients))

    @property
    def simulated(self) -> bool:
        return "simulated" in (self.origin, self.learnt_from)

    def counts(self) -> dict[int, int]:
        """Rows in each class that has any, by rising id."""
        ids, counts = np.unique(self.classes, return_counts=True)
        return dict(zip(ids.tolist(), counts.tolist(), strict=True))

    def present_labels(self) -> dict[int, str]:
        return {class_id: self.labels[class_id] for class_id in self.counts()}

    def take(self, rows: np.ndarray | slice) -> Self:
        columns = {name: column[rows] for name, column in self.columns.items()}
        marked = None if self.annotations is None else self.annotations[rows]
        return replace(self, values=self.values[rows], classes=self.classes[rows], columns=columns, annotations=marked)

    def of_class(self, class_id: int) -> Self:
        return self.take(self.classes == class_id)

    def sample(self, most: int, rng: np.random.Generator) -> Self:
        """At most `most` rows in random order."""
        return self.take(rng.permutation(len(self))[:most])

    def among(self, others: "Signals") -> np.ndarray:
        """Which rows stand, value for value, in `others` too."""
        seen = {hash(row.tobytes()) for row in others.flat}
        return np.array([hash(row.tobytes()) in seen for row in self.flat], bool)

    def fingerprint(self) -> str:
        """Identifies the beats and their labels, however the file that held them was saved."""
        return self._fingerprint

    @cached_property
    def _fingerprint(self) -> str:
        digest = hashlib.sha256(repr((self.values.shape, self.present_labels())).encode())
        digest.update(np.ascontiguousarray(self.values).data)
        digest.update(self.classes.astype("<i8").tobytes())
        return digest.hexdigest()

    def to_frame(self) -> "pd.DataFrame":
        """The rows as a table would show them."""
        import pandas as pd

        rest = {"class": self.classes, "label": [self.labels[c] for c in self.classes], **self.columns}
        return pd.concat([pd.DataFrame(self.flat, columns=self.info.column_names), pd.DataFrame(rest)], axis=1)


def text_column(value: str, rows: int) -> np.ndarray:
    return np.full(rows, value, dtype=object)


def concatenate(parts: Sequence[Signals]) -> Signals:
    """Stack rows whose kinds and class ids agree. A column that a part lacks is empty there."""
    if len(parts) == 1:
        return parts[0]
    names = dict.fromkeys(name for part in parts for name in part.columns)
    marked = [part.annotations for part in parts if part.annotations is not None]
    return replace(
        parts[0],
        annotations=np.concatenate(marked) if len(marked) == len(parts) else None,
        values=np.concatenate([part.values for part in parts]),
        classes=np.concatenate([part.classes for part in parts]),
        labels=dict(sorted({key: label for part in parts for key, label in part.labels.items()}.items())),
        columns={
            name: np.concatenate([part.columns.get(name, text_column("", len(part))) for part in parts])
            for name in names
        },
    )


@dataclass(frozen=True)
class Person:
    """Who a file says that it is of. It serves to tell patients apart, and is never stored or shown."""

    id: str = field(default="", repr=False)
    name: str = field(default="", repr=False)
    born: str = field(default="", repr=False)


@dataclass(frozen=True)
class Recording:
    """One ECG as a file holds it.

    values: shape (leads, samples), NaN where samples are missing.
    units: one for each lead.
    facts: what the file states that may go into a table, by column.
    doubts: what the user should know of how it was read.
    left_out: the names of channels that are not in `values`.
    """

    values: np.ndarray
    rate: float
    leads: tuple[str, ...]
    units: tuple[str, ...]
    person: Person = field(default_factory=Person)
    facts: Mapping[str, str] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()

    def only(self, kept: Sequence[int]) -> Self:
        others = tuple(lead for index, lead in enumerate(self.leads) if index not in kept)
        leads, units = (tuple(names[index] for index in kept) for names in (self.leads, self.units))
        return replace(self, values=self.values[list(kept)], leads=leads, units=units, left_out=self.left_out + others)


@dataclass(frozen=True)
class Annotations:
    """times: in seconds. symbols: WFDB annotation codes."""

    times: np.ndarray
    symbols: list[str]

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
RESEARCH_NOTICE = "For research, not for diagnosis."
# In a table that mixes real and synthetic rows, this column is 1 for the synthetic ones.
SYNTHETIC_FLAG_COLUMN = "synthetic"
# What a reader must know of a generated row. Every format shows it.
NOTE_COLUMN = "note"
# Generated rows of a case mix have these columns. A generator that learnt from such rows gives the note alone.
CASE_COLUMNS = ("signs", "age", "sex", NOTE_COLUMN)
# Begins the patient id of an ECG whose file names nobody. As part of the id, it survives any way of saving a table.
INVENTED_ID_PREFIX = "unnamed_"


@dataclass(frozen=True)
class SignalInfo:
    """What all rows of a table have in common.

    Attributes:
        samples: the length of each lead.
        leads: one name for each lead; a single unnamed lead is ''.
        rate: the sampling rate in Hz, if known.
        unit: 'mV', '0..1' or the user's word, if known.
        cut: how the rows were segmented, if known: 'kaggle' (from one R peak past the next, as in the MIT-BIH CSV
            release), 'beat' or 'median' (P to T around `r_index`) or 'strip'.
        r_index: the sample at which the R peak lies.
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
        """The header of the sample columns, lead after lead."""
        if self.sample_names:
            return list(self.sample_names)
        if self.leads == ("",) or (len(self.leads) == 1 and self.cut == "kaggle"):
            return [str(index) for index in range(self.samples)]
        return [f"{lead}_{index}" for lead in self.leads for index in range(self.samples)]

    @property
    def main_lead(self) -> int:
        """The index of the lead to show or measure where only one can be: II, or else the first."""
        return self.leads.index("II") if "II" in self.leads else 0

    @property
    def noun(self) -> str:
        """What to call a row."""
        return "strip" if self.cut == "strip" else "beat"

    def describe(self) -> str:
        """Such as '12 leads of 100 samples at 100 Hz'."""
        leads = f"{len(self.leads)} leads of " if len(self.leads) > 1 else ""
        rate = f" at {self.rate:g} Hz" if self.rate else ""
        return f"{leads}{self.samples} samples{rate}"

    def conflict(self, other: Self) -> str | None:
        """Why rows of the two kinds cannot share a table, or None if they can."""
        rates_differ = self.rate and other.rate and self.rate != other.rate
        if self.samples != other.samples or len(self.leads) != len(other.leads) or rates_differ:
            return f"{self.describe()} against {other.describe()}"
        all_leads_named = all(self.leads + other.leads)
        if self.leads != other.leads and all_leads_named:
            return f"leads {' '.join(self.leads)} against {' '.join(other.leads)}"
        if self.unit and other.unit and self.unit != other.unit:
            return f"unit {self.unit} against {other.unit}"
        return None

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        arguments = {item.name: stored[item.name] for item in fields(cls) if item.name in stored}
        for name, value in arguments.items():
            if isinstance(value, list):  # JSON has no tuples
                arguments[name] = tuple(value)
        return cls(**arguments)


MITBIH_INFO = SignalInfo(mitbih.SAMPLES, rate=mitbih.RATE_HZ, unit=mitbih.UNIT, cut="kaggle")


@dataclass(frozen=True, eq=False)
class Signals:
    """Labelled ECG rows.

    Attributes:
        values: float32, (rows, leads, samples), in `info.unit`.
        classes: (rows,). The class id of each row.
        labels: the name of each class id.
        columns: per-row metadata as arrays of text, (rows,), such as 'patient'.
        learnt_from: for generated rows, the origin of the rows that their generator was trained on.
        annotations: for composed strips, an `Annotations` for each row. Only WFDB records keep them.
        acquisitions: for rows that were cut from recordings, an `Acquisition` for each.
    """

    values: np.ndarray
    classes: np.ndarray
    labels: Mapping[int, str]
    info: SignalInfo
    origin: Origin = "recorded"
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    learnt_from: Origin | None = None
    annotations: np.ndarray | None = None
    acquisitions: np.ndarray | None = None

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
        return self.patients is not None and any(
            patient.startswith(INVENTED_ID_PREFIX) for patient in set(self.patients)
        )

    @property
    def mixes_in_synthetic_rows(self) -> bool:
        """Whether `SYNTHETIC_FLAG_COLUMN` marks any row as synthetic."""
        return any(flag.casefold() in ("1", "1.0", "true") for flag in self.columns.get(SYNTHETIC_FLAG_COLUMN, ()))

    @property
    def simulated(self) -> bool:
        """Whether the rows are simulated, or come from a generator that was trained on simulated ones."""
        return "simulated" in (self.origin, self.learnt_from)

    @property
    def note(self) -> str:
        """The notes of generated rows, each once. A column of that name in recorded rows is the user's own."""
        if self.origin != "generated" or SYNTHETIC_FLAG_COLUMN in self.columns:
            return ""
        return " ".join(dict.fromkeys(filter(None, self.columns.get(NOTE_COLUMN, ()))))

    def counts(self) -> dict[int, int]:
        """The number of rows in each class that has any, by rising id."""
        ids, counts = np.unique(self.classes, return_counts=True)
        return dict(zip(ids.tolist(), counts.tolist(), strict=True))

    def present_labels(self) -> dict[int, str]:
        return {class_id: self.labels[class_id] for class_id in self.counts()}

    def take(self, rows: np.ndarray | slice) -> Self:
        """Select rows by indices, a boolean mask or a slice."""
        return replace(
            self,
            columns={name: column[rows] for name, column in self.columns.items()},
            annotations=None if self.annotations is None else self.annotations[rows],
            acquisitions=None if self.acquisitions is None else self.acquisitions[rows],
            values=self.values[rows],
            classes=self.classes[rows],
        )

    def of_class(self, class_id: int) -> Self:
        return self.take(self.classes == class_id)

    def sample(self, max_rows: int, rng: np.random.Generator) -> Self:
        """Draw up to `max_rows` rows without replacement, in random order."""
        return self.take(rng.permutation(len(self))[:max_rows])

    def has_copy_in(self, others: "Signals") -> np.ndarray:
        """A boolean mask, (rows,), of the rows that have an exact copy in `others`."""
        other_hashes = {hash(row.tobytes()) for row in others.flat}
        return np.array([hash(row.tobytes()) in other_hashes for row in self.flat], bool)

    def fingerprint(self) -> str:
        """A SHA-256 of the beats and their labels, the same however the file that held them was saved."""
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

        labels = [self.labels[class_id] for class_id in self.classes]
        samples = pd.DataFrame(self.flat, columns=self.info.column_names)
        metadata = pd.DataFrame({"class": self.classes, "label": labels, **self.columns})
        return pd.concat([samples, metadata], axis=1)


def text_column(value: str, rows: int) -> np.ndarray:
    """A column for `Signals.columns` with the same text in every row."""
    return np.full(rows, value, dtype=object)


def concatenate(parts: Sequence[Signals]) -> Signals:
    """Stack rows whose `info` and class ids agree. A column that a part lacks is empty there."""
    if len(parts) == 1:
        return parts[0]
    column_names = dict.fromkeys(name for part in parts for name in part.columns)
    labels = {class_id: label for part in parts for class_id, label in part.labels.items()}
    return replace(
        parts[0],
        annotations=_concatenate_if_complete([part.annotations for part in parts]),
        acquisitions=_concatenate_if_complete([part.acquisitions for part in parts]),
        values=np.concatenate([part.values for part in parts]),
        classes=np.concatenate([part.classes for part in parts]),
        labels=dict(sorted(labels.items())),
        columns={
            name: np.concatenate([part.columns.get(name, text_column("", len(part))) for part in parts])
            for name in column_names
        },
    )


def _concatenate_if_complete(parts: list[np.ndarray | None]) -> np.ndarray | None:
    known = [part for part in parts if part is not None]
    return np.concatenate(known) if len(known) == len(parts) else None


@dataclass(frozen=True)
class Person:
    """The patient's identifiers in a file. They serve to tell patients apart, and are never stored or shown."""

    id: str = field(default="", repr=False)
    name: str = field(default="", repr=False)
    birth_date: str = field(default="", repr=False)


@dataclass(frozen=True)
class Recording:
    """One ECG as a file holds it.

    Attributes:
        values: (leads, samples), NaN where samples are missing.
        rate: the sampling rate in Hz.
        units: one for each lead.
        metadata: the file's metadata that may go into a table, by column name.
        warnings: for the user about how it was read.
        omitted_channels: the names of channels that are not in `values`.
        recorder: see `Acquisition`.
    """

    values: np.ndarray
    rate: float
    leads: tuple[str, ...]
    units: tuple[str, ...]
    person: Person = field(default_factory=Person)
    metadata: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    omitted_channels: tuple[str, ...] = ()
    recorder: str = ""

    def select_leads(self, indices: Sequence[int]) -> Self:
        """The recording with just these leads, in this order."""
        dropped_leads = tuple(lead for index, lead in enumerate(self.leads) if index not in indices)
        return replace(
            self,
            leads=tuple(self.leads[index] for index in indices),
            units=tuple(self.units[index] for index in indices),
            values=self.values[list(indices)],
            omitted_channels=self.omitted_channels + dropped_leads,
        )


@dataclass(frozen=True)
class Annotations:
    """The annotated events of one ECG.

    Attributes:
        times: (events,), in seconds.
        symbols: the WFDB annotation code of each.
    """

    times: np.ndarray
    symbols: list[str]

"""A cohort's list of recordings, and the recordings that it names."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecg_gan.errors import UserError
from ecg_gan.signals import records
from ecg_gan.signals.core import STANDARD_LEADS, lead_name
from ecg_gan.signals.records import Recording
from ecg_gan.signals.tables import cells
from ecg_gan.signals.tables.dialect import Dialect
from ecg_gan.signals.tables.grid import read_grid
from ecg_gan.signals.tables.labels import Labelling, missing_label_notes, read_labels
from ecg_gan.signals.tables.options import ReadOptions
from ecg_gan.signals.tables.read import encoding_notes, other_columns
from ecg_gan.signals.units import millivolts_per

_REQUIRED = ("record", "label", "patient")
_NOT_LEADS = frozenset({"", "time", "t", "seconds", "ms", "sample", "index", "unnamed: 0"})


@dataclass(frozen=True)
class Manifest:
    """`columns` holds 'patient', 'record' and whatever else the file has, with one entry for each recording."""

    path: Path
    labelling: Labelling
    columns: dict[str, np.ndarray]
    notes: list[str]

    def __len__(self) -> int:
        return len(self.labelling.classes)

    def source(self, row: int) -> Path:
        return self.path.parent / self.columns["record"][row].replace("\\", "/")

    def read(self, row: int, options: ReadOptions) -> Recording:
        """One recording, in mV. The manifest's own `rate` and `unit` come before those in `options`."""
        own = {name.casefold(): column[row] for name, column in self.columns.items()}
        rate = (
            options.rate
            if cells.is_missing(own.get("rate", ""))
            else cells.number(own["rate"].casefold().removesuffix("hz"))
        )
        unit, path = options.unit if cells.is_missing(own.get("unit", "")) else own["unit"], self.source(row)
        if stem := records.record_stem(path):
            recording = records.read_record(stem)
        else:
            path = path if path.is_file() else path.with_name(f"{path.name}.csv")
            if not path.is_file():
                raise UserError("there is no such .hea or CSV file (paths are relative to the manifest)")
            if not rate or rate <= 0 or not unit:
                raise UserError(
                    "a CSV needs its rate and unit: give --rate and --unit, or such columns in the manifest"
                )
            recording = _read_csv(path, rate, unit, options)
        return _in_millivolts(recording)


def read_manifest(path: Path, options: ReadOptions) -> Manifest:
    grid = read_grid(path, options, lambda _: [], words=True)
    names = [grid.name(column).casefold() for column in grid.text_columns]
    label = (options.label_column or "label").casefold()
    if label not in names and not options.label_column and "class" in names:
        label = "class"
    label_columns = [i for i, name in enumerate(names) if name == label or (name, label) == ("class", "label")][:2]
    used = [i for i in grid.text_columns if i not in label_columns and grid.dialect.header and grid.dialect.header[i]]
    columns = {
        name.casefold() if name.casefold() == "record" else name: c for name, c in other_columns(grid, used).items()
    }
    missing = [
        label if name == "label" else name
        for name in _REQUIRED
        if not (label in names if name == "label" else name in columns)
    ]
    if missing:
        raise UserError(
            f"{path} has no column {' or '.join(map(repr, missing))}. A manifest needs the columns record, label and "
            f"patient; this one has {', '.join(names[:12])}."
        )
    lines = grid.lines()
    for name in ("record", "patient"):
        if (blank := columns[name] == "").any():
            raise UserError(f"{path}, row {lines[blank.argmax()]}, column {name!r}: the {name} is missing. Fill it in.")
    seen: dict[str, int] = {}
    for line, record in zip(lines, columns["record"], strict=True):
        if seen.setdefault(re.sub(r"^\./|\.(hea|dat|mat|csv)$", "", record), line) != line:
            raise UserError(
                f"{path}, row {line}, column 'record': {record!r} is in row {seen[record]} too. Keep one of them."
            )
    first = {name: columns[name] for name in ("patient", "record")}
    labelling = read_labels(grid, label_columns)
    return Manifest(
        path, labelling, first | columns, encoding_notes(grid, options) + missing_label_notes(labelling.labels)
    )


def _read_csv(path: Path, rate: float, unit: str, options: ReadOptions) -> Recording:
    def leads_of(dialect: Dialect) -> list[int]:
        names = dialect.header or []
        standard = [i for i, name in enumerate(names) if lead_name(name) in STANDARD_LEADS]
        found = standard or [
            i for i, name in enumerate(names) if dialect.numeric[i] and name.casefold() not in _NOT_LEADS
        ]
        if not found:
            raise UserError("it has no header that names a lead")
        return found

    grid = read_grid(path, ReadOptions(decimal=options.decimal, encoding=options.encoding), leads_of, gaps=True)
    leads = tuple(lead_name(grid.name(column)) for column in grid.number_columns)
    return Recording(grid.take_numbers(grid.number_columns).T, rate, leads, (unit,) * len(leads))


def _in_millivolts(recording: Recording) -> Recording:
    """Channels in other units, such as blood pressure, are left out."""
    factors = {i: factor for i, unit in enumerate(recording.units) if (factor := millivolts_per(unit))}
    if not factors:
        raise UserError(f"its unit {recording.units[0]!r} is not V, mV or uV")
    values = recording.values[list(factors)] * np.array(list(factors.values()))[:, None]
    return Recording(values, recording.rate, tuple(recording.leads[i] for i in factors), ("mV",) * len(factors))

"""A cohort's list of recordings."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecg_gan.io.formats import hospital_format
from ecg_gan.io.formats.wfdb import record_stem
from ecg_gan.io.tables.dialect import MANIFEST
from ecg_gan.io.tables.grid import read_grid
from ecg_gan.io.tables.labels import Labelling, missing_label_notes, read_labels
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.io.tables.patients import patient_doubts
from ecg_gan.io.tables.read import encoding_notes, other_columns
from ecg_gan.signals.core import text_column
from ecg_gan.support import cells
from ecg_gan.support.errors import UserError, setting

# Rates that recorders use and a heart could have too.
_LOW_RATES = (100, 120, 125, 128, 130, 150, 160, 180, 200)


class Entry(NamedTuple):
    """One recording. `name` is how messages call it. If it is `personal`, that name may not be stored."""

    name: str
    path: Path
    options: ReadOptions
    personal: bool


@dataclass(frozen=True)
class Manifest:
    """`columns` holds 'patient', 'record' and whatever else the file has, with one entry for each recording.

    A patient that is empty comes from the recording. `path` is the manifest, or a folder that needs none.
    """

    path: Path
    entries: list[Entry]
    labelling: Labelling
    columns: dict[str, np.ndarray]
    notes: list[str]
    labels_from_folders: bool = False


def is_manifest(path: Path, options: ReadOptions) -> bool:
    """Whether a file has a column 'record' and, unlike a table of beats, no numbered series of columns."""
    with suppress(UserError):
        header = read_grid(path, options, lambda _: [], style=MANIFEST, header_only=True).dialect.header or []
        return 2 * sum(name[-1:].isdigit() for name in header) < len(header)
    return False


def read_manifest(path: Path, options: ReadOptions) -> Manifest:
    grid = read_grid(path, options, lambda _: [], style=MANIFEST)
    names = [grid.name(column).casefold() for column in grid.text_columns]
    label = (options.label_column or "label").casefold()
    if label not in names and not options.label_column and "class" in names:
        label = "class"
    label_columns = [i for i, name in enumerate(names) if name == label or (name, label) == ("class", "label")][:2]
    used = [i for i in grid.text_columns if i not in label_columns and grid.dialect.header and grid.dialect.header[i]]
    columns = {
        name.casefold() if name.casefold() == "record" else name: c for name, c in other_columns(grid, used).items()
    }
    paths = [path.parent / record.replace("\\", "/") for record in columns["record"]]
    personal = np.array([not record_stem(one) and bool(hospital_format(one)) for one in paths])
    lacking = {label: label not in names, "patient": "patient" not in columns and not personal.any()}
    if missing := [name for name, lacks in lacking.items() if lacks]:
        raise UserError(
            f"{path} has no column {' or '.join(map(repr, missing))}. A manifest needs the columns record, label and "
            f"patient; this one has {', '.join(names[:12])}."
        )
    lines, columns = grid.lines(), {"patient": text_column("", len(paths)), "record": columns["record"]} | columns
    for name, excused in (("record", False), ("patient", personal)):
        if (blank := (columns[name] == "") & ~np.array(excused)).any():
            raise UserError(f"{path}, row {lines[blank.argmax()]}, column {name!r}: the {name} is missing. Fill it in.")
    seen: dict[str, int] = {}
    for line, record, one in zip(lines, columns["record"], paths, strict=True):
        if (first := seen.setdefault(_identity(one), line)) != line:
            raise UserError(f"{path}, row {line}, column 'record': {record!r} is in row {first} too. Keep one of them.")
    labelling = read_labels(grid, label_columns)
    rates, notes = _rates(
        columns, options, [not (own or record_stem(one)) for one, own in zip(paths, personal, strict=True)]
    )
    units = _own(columns, "unit")[1]
    entries = [
        Entry(record, one, replace(options, sheet=None, rate=rate, unit=unit or options.unit), own)
        for record, one, rate, unit, own in zip(columns["record"], paths, rates, units, personal.tolist(), strict=True)
    ]
    notes += encoding_notes(grid, options) + missing_label_notes(labelling.labels) + patient_doubts(columns["patient"])
    return Manifest(path, entries, labelling, columns, notes)


def _identity(path: Path) -> str:
    """Equal for all ways to name one recording."""
    path = record_stem(path) or (path if path.exists() else Path(f"{path}.csv"))
    return os.path.normcase(path.resolve())


def _own(columns: dict[str, np.ndarray], wanted: str) -> tuple[str, list[str]]:
    name = next((name for name in columns if name.casefold() == wanted), "")
    return name, ["" if cells.is_missing(cell) else cell for cell in columns.get(name, [""] * len(columns["record"]))]


def _rates(
    columns: dict[str, np.ndarray], options: ReadOptions, needed: list[bool]
) -> tuple[list[float | None], list[str]]:
    """The manifest's column 'rate' comes before the one in `options`, unless it holds heart rates."""
    name, texts = _own(columns, "rate")
    rates = [cells.number(text.casefold().removesuffix("hz")) if text else options.rate for text in texts]
    used = [(text, rate) for text, rate, need in zip(texts, rates, needed, strict=True) if need]
    against = f" It contradicts {setting('rate', f'{options.rate:g}')}, which is used." if options.rate else ""
    if pulses := [text for text, _ in used if 0 < (rate := cells.number(text) or 0) < 200 and rate not in _LOW_RATES]:
        note = f"The column {name!r} holds {pulses[0]}, which looks like a heart rate, so it is not used."
        return [options.rate] * len(rates), [f"{note}{against} If it is a sampling rate, write {pulses[0]} Hz."]
    if options.rate and used and all(text and rate != options.rate for text, rate in used):
        note = f"The column {name!r} ({used[0][0]}) contradicts {setting('rate', f'{options.rate:g}')}, and is used."
        return rates, [f"{note} If it holds heart rates, rename it."]
    return rates, []

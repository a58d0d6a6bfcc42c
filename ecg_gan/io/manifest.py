"""A cohort's list of recordings."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecg_gan.io.formats import detect_hospital_format
from ecg_gan.io.formats.wfdb import names_its_patient, record_stem
from ecg_gan.io.tables.dialect import MANIFEST
from ecg_gan.io.tables.grid import Grid, read_grid
from ecg_gan.io.tables.labels import UNLABELLED, Labelling, missing_label_notes, number_labels, read_labels
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.io.tables.patients import patient_id_warnings
from ecg_gan.io.tables.read import encoding_notes, read_other_columns
from ecg_gan.signals.core import text_column
from ecg_gan.support import cells
from ecg_gan.support.errors import UserError, setting

# In a column 'rate', a bare number below this is taken for a heart rate, unless recorders sample at it.
_MAX_HEART_RATE_BPM = 200
_LOW_SAMPLING_RATES_HZ = (100, 120, 125, 128, 130, 150, 160, 180, 200)


class Entry(NamedTuple):
    """One recording.

    Attributes:
        name: how messages call it.
        name_is_sensitive: whether that name may identify a person, and so may not be stored.
        position: of the recording in a file of many.
        requested_leads: the user's leads, which name those of a file that does not.
    """

    name: str
    path: Path
    options: ReadOptions
    name_is_sensitive: bool
    position: int | None = None
    requested_leads: tuple[str, ...] = ()


@dataclass(frozen=True)
class Manifest:
    """The recordings of a cohort, with their labels.

    Attributes:
        path: the manifest file, or a folder that needs none.
        columns: 'patient', 'record' and whatever else the file has, with one value for each entry. A patient that is
            empty comes from the recording.
        notes: warnings from reading the list.
    """

    path: Path
    entries: list[Entry]
    labelling: Labelling
    columns: dict[str, np.ndarray]
    notes: list[str]
    labels_from_folders: bool = False

    @property
    def labels(self) -> list[str]:
        """Each entry's label."""
        return [self.labelling.labels[class_id] for class_id in self.labelling.classes]

    def without_labels(self) -> "Manifest":
        return replace(self, labelling=number_labels([UNLABELLED] * len(self.entries)))


def is_manifest(path: Path, options: ReadOptions) -> bool:
    """Whether a file has a column 'record' and, unlike a table of beats, no numbered series of columns."""
    with suppress(UserError):
        header = read_grid(path, options, lambda _: [], sniffer=MANIFEST, header_only=True).dialect.header or []
        numbered_columns = sum(name[-1:].isdigit() for name in header)
        return 2 * numbered_columns < len(header)
    return False


def read_manifest(path: Path, options: ReadOptions, need_labels: bool = True) -> Manifest:
    """Without `need_labels`, a column 'record' is enough."""
    grid = read_grid(path, options, lambda _: [], sniffer=MANIFEST)
    names = [grid.name(column).casefold() for column in grid.text_columns]
    label_name = (options.label_column or "label").casefold()
    if label_name not in names and not options.label_column and "class" in names:
        label_name = "class"
    # Beside 'label', a column 'class' gives the class ids.
    label_names = ("label", "class") if label_name == "label" else (label_name,)
    label_columns = [index for index, name in enumerate(names) if name in label_names][:2]
    columns = _non_label_columns(grid, label_columns)
    paths = [path.parent / record.replace("\\", "/") for record in columns["record"]]
    stems = [record_stem(file) for file in paths]
    is_hospital_file = np.array(
        [not stems[row] and bool(detect_hospital_format(file)) for row, file in enumerate(paths)]
    )
    # A file that names its own patient needs none in the manifest.
    names_patient = is_hospital_file.copy()
    for row in np.flatnonzero(columns.get("patient", text_column("", len(paths))) == "").tolist():
        stem = stems[row]
        names_patient[row] |= bool(stem and names_its_patient(stem))

    lacks_patients = "patient" not in columns and not names_patient.any()
    is_missing = {label_name: label_name not in names, "patient": lacks_patients}
    missing_columns = [name for name in is_missing if is_missing[name]]
    if missing_columns and need_labels:
        raise UserError(
            f"{path} has no column {' or '.join(map(repr, missing_columns))}. A manifest needs the columns record, "
            f"label and patient; this one has {', '.join(names[:12])}."
        )
    columns = {"patient": text_column("", len(paths)), "record": columns["record"]} | columns
    lines = grid.lines()
    _check_no_blanks(path, lines, "record", blank=columns["record"] == "")
    if need_labels:
        _check_no_blanks(path, lines, "patient", blank=(columns["patient"] == "") & ~names_patient)
    _check_no_duplicates(path, lines, columns["record"], list(map(_canonical_path, paths, stems)))
    labelling = read_labels(grid, label_columns if need_labels else [])

    # Hospital files and WFDB records state their own sampling rate.
    needs_rate = [not (is_hospital or stem) for is_hospital, stem in zip(is_hospital_file, stems, strict=True)]
    rates, notes = _sampling_rates(columns, options, needs_rate)
    _, units = _optional_column(columns, "unit")
    entries = []
    for row, record in enumerate(columns["record"]):
        record_options = replace(options, sheet=None, rate=rates[row], unit=units[row] or options.unit)
        entries.append(Entry(record, paths[row], record_options, name_is_sensitive=bool(is_hospital_file[row])))
    notes += (
        encoding_notes(grid, options) + missing_label_notes(labelling.labels) + patient_id_warnings(columns["patient"])
    )
    return Manifest(path, entries, labelling, columns, notes)


def _non_label_columns(grid: Grid, label_columns: list[int]) -> dict[str, np.ndarray]:
    """The other columns that have a header, with 'record' in lower case."""
    header = grid.dialect.header
    indices = [index for index in grid.text_columns if index not in label_columns and header and header[index]]
    return {
        "record" if name.casefold() == "record" else name: column
        for name, column in read_other_columns(grid, indices).items()
    }


def _check_no_blanks(manifest: Path, lines: np.ndarray, name: str, blank: np.ndarray) -> None:
    if blank.any():
        raise UserError(f"{manifest}, row {lines[blank.argmax()]}, column {name!r}: the {name} is missing. Fill it in.")


def _check_no_duplicates(manifest: Path, lines: np.ndarray, records: np.ndarray, paths: list[str]) -> None:
    first_lines: dict[str, int] = {}
    for line, record, path in zip(lines, records, paths, strict=True):
        first_line = first_lines.setdefault(path, line)
        if first_line != line:
            raise UserError(
                f"{manifest}, row {line}, column 'record': {record!r} is in row {first_line} too. Keep one of them."
            )


def _canonical_path(path: Path, stem: Path | None) -> str:
    """Equal for all ways to name one recording."""
    path = stem or (path if path.exists() else Path(f"{path}.csv"))
    return os.path.normcase(os.path.realpath(path))


def _optional_column(columns: dict[str, np.ndarray], lower_case_name: str) -> tuple[str, list[str]]:
    """A column's name as the manifest spells it, and its cells. What is absent or missing is ''."""
    name = next((name for name in columns if name.casefold() == lower_case_name), "")
    column = columns.get(name, [""] * len(columns["record"]))
    return name, ["" if cells.is_missing(cell) else cell for cell in column]


def _sampling_rates(
    columns: dict[str, np.ndarray], options: ReadOptions, needs_rate: list[bool]
) -> tuple[list[float | None], list[str]]:
    """Each record's sampling rate in Hz, and warnings.

    The manifest's column 'rate' comes before the rate in `options`, unless it holds heart rates.
    """
    name, texts = _optional_column(columns, "rate")
    rates = [cells.parse_number(text.casefold().removesuffix("hz")) if text else options.rate for text in texts]
    rows = [row for row, is_needed in enumerate(needs_rate) if is_needed]
    rate_option = setting("rate", options.rate) if options.rate else ""

    heart_rates = [texts[row] for row in rows if _looks_like_heart_rate(texts[row])]
    if heart_rates:
        note = f"The column {name!r} holds {heart_rates[0]}, which looks like a heart rate, so it is not used."
        if options.rate:
            note += f" It contradicts {rate_option}, which is used."
        return [options.rate] * len(rates), [f"{note} If it is a sampling rate, write {heart_rates[0]} Hz."]
    if options.rate and rows and all(texts[row] and rates[row] != options.rate for row in rows):
        note = f"The column {name!r} ({texts[rows[0]]}) contradicts {rate_option}, and is used."
        return rates, [f"{note} If it holds heart rates, rename it."]
    return rates, []


def _looks_like_heart_rate(text: str) -> bool:
    number = cells.parse_number(text) or 0
    return 0 < number < _MAX_HEART_RATE_BPM and number not in _LOW_SAMPLING_RATES_HZ

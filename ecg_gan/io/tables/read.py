"""The one reader of beat tables, for every command and page."""

import json
import re
import zipfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecg_gan.io.pseudonyms import is_pseudonym
from ecg_gan.io.tables import unpack
from ecg_gan.io.tables.grid import Grid, read_grid
from ecg_gan.io.tables.labels import missing_label_notes, number_names, read_labels
from ecg_gan.io.tables.layout import find_layout, find_samples, is_patient_column, refuse_smooth_columns
from ecg_gan.io.tables.options import AUTOMATIC, ReadOptions
from ecg_gan.io.tables.patients import merge_patients, patient_doubts
from ecg_gan.signals import mitbih
from ecg_gan.signals.core import SignalInfo, Signals, concatenate
from ecg_gan.signals.labels import label_key
from ecg_gan.signals.units import unit_name
from ecg_gan.storage import sidecar
from ecg_gan.storage.atomic import sha256
from ecg_gan.storage.versions import TABLE_FORMAT, check_version
from ecg_gan.support import cells
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import SILENT, Reporter

# The same authors released the PTB database in the same form, with two classes.
_PTB_LABELS = {0: "Normal", 1: "Abnormal"}
# In the JSON of a table in which every invented patient id is marked as such.
IDS_MARKED = "invented_ids_marked"


@dataclass(frozen=True)
class Table:
    """A file's beats and how the file was understood.

    metadata: the JSON beside the file, if it still matches.
    has_ids, has_names: whether the file itself gave class ids and label names.
    """

    path: Path
    signals: Signals
    sha256: str
    label_columns: list[str]
    other_columns: list[str]
    metadata: dict[str, Any] = field(default_factory=dict)
    has_ids: bool = True
    has_names: bool = True
    options: ReadOptions = AUTOMATIC

    @property
    def patients_in_json_only(self) -> bool:
        """True for tables that keep the MIT-BIH header, which has no room for a patient column."""
        return self.signals.patients is not None and not any(map(is_patient_column, self.other_columns))

    @property
    def ids_in_doubt(self) -> bool:
        """Whether it has pseudonyms that version 0.1.0 may have invented without marking them."""
        ids = () if self.signals.patients is None else set(self.signals.patients)
        return not self.metadata.get(IDS_MARKED) and any(map(is_pseudonym, ids))


def read_table(
    path: Path, given: ReadOptions = AUTOMATIC, reporter: Reporter = SILENT, *, need_labels: bool = True
) -> Table:
    """Read a table in any supported form, and tell `reporter` what was understood."""
    notes: list[str] = []
    table = _read_npz(path) if unpack.container(path) == "npz" else _read_cells(path, given, need_labels, notes)
    table = _apply_sidecar(table, reporter)
    signals, info = table.signals, table.signals.info

    mitbih_shape = signals.values.shape[1:] == (1, mitbih.SAMPLES)
    if mitbih_shape and table.has_ids and not table.has_names and set(signals.labels) <= set(mitbih.LABELS):
        is_ptb = max(signals.labels) <= 1 and re.search("ptb|abnormal", path.name.casefold())
        names, source = (_PTB_LABELS, "PTB") if is_ptb else (mitbih.LABELS, "MIT-BIH")
        signals = replace(signals, labels={class_id: names[class_id] for class_id in signals.labels})
        notes.append(f"It has no label names, so ids 0 to {max(names)} were given the {source} names.")
        if max(signals.labels) == 1 and not is_ptb and "mit" not in path.name.casefold():
            reporter.warn(
                f"{path.name} has no class above 1. If it is the PTB release, its class 1 means abnormal, not "
                f"{mitbih.LABELS[1]}: add a column 'label', or put 'ptb' in the file's name."
            )
    for doubt in patient_doubts(signals.patients):
        reporter.warn(doubt)
    if (
        mitbih_shape
        and info.cut is None
        and set(signals.labels.values())
        <= {*mitbih.LABELS_INV, *_PTB_LABELS.values()} - ({"Abnormal"} if table.has_names else set())
    ):
        unit = mitbih.UNIT if signals.values.min() >= 0 and signals.values.max() <= 1 else None
        info = replace(info, rate=info.rate or mitbih.RATE, unit=info.unit or unit, cut="kaggle")
    # Flags speak for every table of a command, so they must not overrule one that describes itself.
    stated = table.signals.info if table.metadata or path.suffix == ".npz" else SignalInfo(0)
    info = replace(
        info, rate=stated.rate or given.rate or info.rate, unit=stated.unit or unit_name(given.unit) or info.unit
    )
    if given.rate not in (None, info.rate) or unit_name(given.unit) not in (None, info.unit):
        notes.append(f"It keeps its own rate and unit ({info.unit}), which its JSON states.")
    if table.has_names and not table.has_ids:
        notes += missing_label_notes(signals.labels)

    labels = " and ".join(map(repr, table.label_columns))
    reporter.say(
        f"Read {path.name}: {len(signals):,} rows, {info.describe()}, "
        + (f"labels from {labels}" if labels else "no label column")
        + (f", set aside: {', '.join(table.other_columns)}." if table.other_columns else ".")
        + "".join(f" {note}" for note in notes)
    )
    return replace(table, signals=replace(signals, info=info), options=given)


def id_notes(tables: Sequence[Table]) -> dict[str, bool]:
    """The entry to pass on to the JSON of a table that is made from these."""
    marked = any(table.metadata.get(IDS_MARKED) for table in tables)
    return {IDS_MARKED: True} if marked and not any(table.ids_in_doubt for table in tables) else {}


def join_tables(tables: Sequence[Table]) -> Signals:
    """Stack tables. Labels that came without ids are matched by name."""
    first = tables[0]
    for table in tables[1:]:
        conflict = first.signals.info.conflict(table.signals.info)
        if table.signals.origin != first.signals.origin:
            conflict = f"{first.signals.origin} against {table.signals.origin} beats"
        if conflict:
            raise UserError(f"{first.path} and {table.path} cannot be joined: {conflict}. Prepare them apart.")

    labels: dict[int, str] = {}
    ids: dict[str, int] = {}
    for table in (table for table in tables if table.has_ids):
        for class_id, label in table.signals.labels.items():
            known = labels.setdefault(class_id, label)
            if label_key(known) != label_key(label) or ids.setdefault(label_key(label), class_id) != class_id:
                raise UserError(
                    f"{table.path} has {label!r} as class {class_id}, unlike the tables before it. "
                    "Make the ids agree, or remove the column of ids so that labels are matched by name."
                )
    unnumbered = {label_key(n): n for t in reversed(tables) if not t.has_ids for n in t.signals.labels.values()}
    start = max(labels, default=-1) + 1
    for label, number in number_names([name for key, name in unnumbered.items() if key not in ids]).items():
        ids[label_key(label)], labels[start + number] = start + number, label

    def renumbered(signals: Signals) -> Signals:
        old, inverse = np.unique(signals.classes, return_inverse=True)
        new = np.array([ids[label_key(signals.labels[class_id])] for class_id in old])
        return replace(signals, classes=new[inverse], labels=labels)

    # What only some of the tables state cannot be said of them all.
    infos = [table.signals.info for table in tables]
    unsure: dict[str, Any] = {
        name: None for name in ("rate", "unit", "cut", "r_index") if len({getattr(f, name) for f in infos}) > 1
    }
    joined = concatenate([renumbered(table.signals) for table in tables])
    patients = {} if joined.patients is None else {"patient": merge_patients(joined.patients)}
    return replace(joined, info=replace(infos[0], **unsure), columns={**joined.columns, **patients})


def _read_cells(path: Path, given: ReadOptions, need_labels: bool, notes: list[str]) -> Table:
    with ThreadPoolExecutor(1) as pool:
        digest = pool.submit(sha256, path)
        grid = read_grid(path, given, lambda dialect: find_samples(dialect, given.label_column, path).sure)
    layout = find_layout(grid, find_samples(grid.dialect, given.label_column, path), given.label_column, need_labels)
    labelling = read_labels(grid, layout.label_columns)
    info = SignalInfo(len(layout.samples) // len(layout.leads), layout.leads)
    if grid.dialect.header and (names := [grid.name(column) for column in layout.samples]) != info.column_names:
        info = replace(info, sample_names=tuple(names))
    columns = other_columns(grid, layout.other_columns)
    values = grid.take_numbers(layout.samples).reshape(grid.rows, len(info.leads), info.samples)
    refuse_smooth_columns(values, path)
    if layout.index_columns:
        notes.append("Its saved row index was ignored.")
    notes += encoding_notes(grid, given)
    return Table(
        path,
        Signals(values, labelling.classes, labelling.labels, info, columns=columns),
        digest.result(),
        [grid.name(column) for column in sorted(layout.label_columns)],
        [grid.name(column) for column in layout.other_columns],
        has_ids=labelling.has_ids,
        has_names=labelling.has_names,
    )


def encoding_notes(grid: Grid, given: ReadOptions) -> list[str]:
    guessed = grid.encoding == "cp1252" and not given.encoding
    return [f"The text was read as Windows-1252; {setting('encoding')} changes that."] if guessed else []


def other_columns(grid: Grid, chosen: list[int]) -> dict[str, np.ndarray]:
    """Columns to carry along, by names that clash with none of ours."""
    columns: dict[str, np.ndarray] = {}
    patients = [column for column in chosen if is_patient_column(grid.name(column))]
    patient = min(patients, key=lambda column: grid.name(column).casefold() != "patient", default=None)
    for column in chosen:
        name = "patient" if column == patient else grid.name(column)
        while name in columns or name.casefold() in ("class", "label"):
            name = f"source_{name}"
        text = grid.text(column)
        plain = {cell: _plain(cell, grid.dialect.decimal) for cell in dict.fromkeys(text)}
        columns[name] = np.array([plain[cell] for cell in text], object)
        if column == patient:
            columns[name] = merge_patients(columns[name])
    return columns


def _plain(cell: str, decimal: str) -> str:
    text = cells.unescape(cell.strip())
    if decimal == "," and "." not in text and cells.number(text) is not None and not cells.is_code_list(text):
        return text.replace(",", ".")
    return text


def _read_npz(path: Path) -> Table:
    try:
        with np.load(path, allow_pickle=False) as stored:
            metadata = json.loads(str(stored["description"]))
            check_version(metadata["format_version"], TABLE_FORMAT, path)
            signals = Signals(
                stored["signals"],
                stored["classes"],
                {int(class_id): label for class_id, label in metadata["labels"].items()},
                SignalInfo.from_json(metadata),
                metadata["origin"],
                {name: stored[f"column_{i}"].astype(object) for i, name in enumerate(metadata["columns"])},
                metadata["learnt_from"],
            )
    except UserError:
        raise
    except (KeyError, ValueError, zipfile.BadZipFile) as error:
        raise UserError(f"{path} is damaged, or is not an .npz that ecg-gan wrote. Use a CSV table.") from error
    return Table(path, signals, sha256(path), ["classes"], list(signals.columns))


def _apply_sidecar(table: Table, reporter: Reporter) -> Table:
    metadata = sidecar.read(table.path, TABLE_FORMAT, reporter)
    if not metadata or metadata.get("kind") != "table":
        return table
    signals = replace(table.signals, origin=metadata["origin"], learnt_from=metadata.get("learnt_from"))
    info = SignalInfo.from_json(metadata)
    if not info.conflict(signals.info):
        signals = replace(signals, info=replace(info, sample_names=signals.info.sample_names))
    if metadata["sha256"] != table.sha256:
        reporter.warn(
            f"{table.path.name} has changed since its JSON was written: it no longer matches the hash there. "
            "The patient of each row and other per-row data in the JSON are not used. "
            f"Its rate and unit are still assumed, unless {setting('rate')} and {setting('unit')} say otherwise."
        )
        return replace(table, signals=signals)
    if "patient" in metadata and signals.patients is None:
        signals = replace(signals, columns={"patient": np.array(metadata["patient"], object), **signals.columns})
    return replace(table, signals=signals, metadata=metadata)

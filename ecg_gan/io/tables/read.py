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
from ecg_gan.io.tables.labels import assign_class_ids, missing_label_notes, read_labels
from ecg_gan.io.tables.layout import find_layout, find_samples, is_patient_column
from ecg_gan.io.tables.options import AUTOMATIC, ReadOptions
from ecg_gan.io.tables.patients import merge_patient_ids, patient_id_warnings
from ecg_gan.io.tables.single_recording import refuse_smooth_columns
from ecg_gan.signals import mitbih
from ecg_gan.signals.acquisition import with_acquisitions
from ecg_gan.signals.core import SignalInfo, Signals, concatenate
from ecg_gan.signals.labels import label_key
from ecg_gan.signals.units import unit_name
from ecg_gan.storage import sidecar
from ecg_gan.storage.atomic import sha256
from ecg_gan.storage.versions import TABLE_FORMAT, check_version
from ecg_gan.support import cells
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import SILENT, Reporter

# The authors of the MIT-BIH CSV release published the PTB database in the same form, with two classes.
_PTB_LABELS = {0: "Normal", 1: "Abnormal"}
# A key of the sidecar JSON. It is true for a table in which every invented patient id is marked as such.
INVENTED_IDS_MARKED_KEY = "invented_ids_marked"


@dataclass(frozen=True)
class Table:
    """A file's beats and how the file was understood.

    Attributes:
        label_columns, other_columns: the names of the columns that gave the labels, and of those carried along.
        metadata: the sidecar JSON, if it still matches the file.
        has_ids, has_names: whether the file itself gave class ids and label names.
        options: those with which it was read.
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
    def may_have_unmarked_ids(self) -> bool:
        """Whether it has pseudonyms that version 0.1.0 may have invented without marking them."""
        ids = () if self.signals.patients is None else set(self.signals.patients)
        return not self.metadata.get(INVENTED_IDS_MARKED_KEY) and any(map(is_pseudonym, ids))


def read_table(
    path: Path, options: ReadOptions = AUTOMATIC, reporter: Reporter = SILENT, *, need_labels: bool = True
) -> Table:
    """Read a table in any supported form, and tell `reporter` what was understood.

    Args:
        need_labels: if False, a table in which no label column is found is read as one class.
    """
    notes: list[str] = []
    if unpack.detect_container(path) == "npz":
        table = _read_npz(path)
    else:
        table, notes = _read_cells(path, options, need_labels)
    table = _apply_sidecar(table, reporter)

    signals = table.signals
    has_only_ids = table.has_ids and not table.has_names
    if _has_mitbih_shape(signals) and has_only_ids and set(signals.labels) <= set(mitbih.LABELS):
        signals, note = _name_release_classes(signals, path, reporter)
        notes.append(note)
    for warning in patient_id_warnings(signals.patients):
        reporter.warn(warning)

    info = _with_release_defaults(signals, table.has_names)
    info = _with_rate_and_unit(info, table, options)
    if options.rate not in (None, info.rate) or unit_name(options.unit) not in (None, info.unit):
        notes.append(f"It keeps its own rate and unit ({info.unit}), which its JSON states.")
    if table.has_names and not table.has_ids:
        notes += missing_label_notes(signals.labels)

    table = replace(table, signals=replace(signals, info=info), options=options)
    reporter.say(" ".join([_summary(table), *notes]))
    return table


def _has_mitbih_shape(signals: Signals) -> bool:
    return signals.values.shape[1:] == (1, mitbih.SAMPLES)


def _name_release_classes(signals: Signals, path: Path, reporter: Reporter) -> tuple[Signals, str]:
    """The signals with the class names of the MIT-BIH or PTB CSV release, and a note that says so."""
    file_name = path.name.casefold()
    max_class_id = max(signals.labels)
    if max_class_id <= 1 and re.search("ptb|abnormal", file_name):
        release = "PTB"
        names = _PTB_LABELS
    else:
        release = "MIT-BIH"
        names = mitbih.LABELS
        if max_class_id == 1 and "mit" not in file_name:
            reporter.warn(
                f"{path.name} has no class above 1. If it is the PTB release, its class 1 means abnormal, not "
                f"{mitbih.LABELS[1]}: add a column 'label', or put 'ptb' in the file's name."
            )
    labels = {class_id: names[class_id] for class_id in signals.labels}
    note = f"It has no label names, so ids 0 to {max(names)} were given the {release} names."
    return replace(signals, labels=labels), note


def _with_release_defaults(signals: Signals, has_names: bool) -> SignalInfo:
    """The signals' info, completed with the rate, unit and cut of the CSV releases if the table looks like one."""
    info = signals.info
    release_labels = {*mitbih.LABELS_INV, *_PTB_LABELS.values()}
    if has_names:  # 'Abnormal' counts only where it was supplied for the ids of the PTB release
        release_labels.remove("Abnormal")
    if not (_has_mitbih_shape(signals) and info.cut is None and set(signals.labels.values()) <= release_labels):
        return info
    is_scaled = signals.values.min() >= 0 and signals.values.max() <= 1
    unit = mitbih.UNIT if is_scaled else None
    return replace(info, rate=info.rate or mitbih.RATE_HZ, unit=info.unit or unit, cut="kaggle")


def _with_rate_and_unit(info: SignalInfo, table: Table, options: ReadOptions) -> SignalInfo:
    """What the table states comes first, then the user's options, and last what `info` assumes."""
    # Flags speak for every table of a command, so they must not overrule one that describes itself.
    describes_itself = table.metadata or table.path.suffix == ".npz"
    stated = table.signals.info if describes_itself else SignalInfo(0)
    rate = stated.rate or options.rate or info.rate
    unit = stated.unit or unit_name(options.unit) or info.unit
    return replace(info, rate=rate, unit=unit)


def _summary(table: Table) -> str:
    label_columns = " and ".join(map(repr, table.label_columns))
    label_source = f"labels from {label_columns}" if label_columns else "no label column"
    set_aside = f", set aside: {', '.join(table.other_columns)}" if table.other_columns else ""
    signals = table.signals
    return f"Read {table.path.name}: {len(signals):,} rows, {signals.info.describe()}, {label_source}{set_aside}."


def invented_ids_metadata(tables: Sequence[Table]) -> dict[str, bool]:
    """The `INVENTED_IDS_MARKED_KEY` entry, if any, for the sidecar JSON of a table that is made from these."""
    any_marked = any(table.metadata.get(INVENTED_IDS_MARKED_KEY) for table in tables)
    return (
        {INVENTED_IDS_MARKED_KEY: True}
        if any_marked and not any(table.may_have_unmarked_ids for table in tables)
        else {}
    )


def join_tables(tables: Sequence[Table]) -> Signals:
    """Stack tables. Labels that came without ids are matched by name."""
    _check_joinable(tables)
    labels, ids_by_key = _merge_classes(tables)

    def renumbered(signals: Signals) -> Signals:
        old_ids, inverse = np.unique(signals.classes, return_inverse=True)
        new_ids = np.array([ids_by_key[label_key(signals.labels[class_id])] for class_id in old_ids])
        return replace(signals, classes=new_ids[inverse], labels=labels)

    info = _common_info([table.signals.info for table in tables])
    joined = concatenate([renumbered(table.signals) for table in tables])
    columns = dict(joined.columns)
    if joined.patients is not None:
        columns["patient"] = merge_patient_ids(joined.patients)
    return replace(joined, info=info, columns=columns)


def _check_joinable(tables: Sequence[Table]) -> None:
    first = tables[0]
    for table in tables[1:]:
        conflict = first.signals.info.conflict(table.signals.info)
        if table.signals.origin != first.signals.origin:
            conflict = f"{first.signals.origin} against {table.signals.origin} beats"
        if conflict:
            raise UserError(f"{first.path} and {table.path} cannot be joined: {conflict}. Prepare them apart.")


def _merge_classes(tables: Sequence[Table]) -> tuple[dict[int, str], dict[str, int]]:
    """The label of each class id over all tables, and the class id of each `label_key`."""
    labels: dict[int, str] = {}
    ids_by_key: dict[str, int] = {}
    for table in tables:
        if not table.has_ids:
            continue
        for class_id, label in table.signals.labels.items():
            earlier_label = labels.setdefault(class_id, label)
            earlier_id = ids_by_key.setdefault(label_key(label), class_id)
            if label_key(earlier_label) != label_key(label) or earlier_id != class_id:
                raise UserError(
                    f"{table.path} has {label!r} as class {class_id}, unlike the tables before it. "
                    "Make the ids agree, or remove the column of ids so that labels are matched by name."
                )

    # In reverse, so that the first table's spelling wins.
    labels_without_ids = {
        label_key(label): label
        for table in reversed(tables)
        if not table.has_ids
        for label in table.signals.labels.values()
    }
    new_labels = [label for key, label in labels_without_ids.items() if key not in ids_by_key]
    first_free_id = max(labels, default=-1) + 1
    for label, offset in assign_class_ids(new_labels).items():
        class_id = first_free_id + offset
        ids_by_key[label_key(label)] = class_id
        labels[class_id] = label
    return labels, ids_by_key


def _common_info(infos: list[SignalInfo]) -> SignalInfo:
    """The first info, without what only some of the tables state."""
    unknown: dict[str, Any] = {
        name: None for name in ("rate", "unit", "cut", "r_index") if len({getattr(info, name) for info in infos}) > 1
    }
    return replace(infos[0], **unknown)


def _read_cells(path: Path, options: ReadOptions, need_labels: bool) -> tuple[Table, list[str]]:
    """Any table but an .npz, and notes for the user on how it was read."""
    with ThreadPoolExecutor(1) as pool:
        digest = pool.submit(sha256, path)
        grid = read_grid(path, options, lambda dialect: find_samples(dialect, options.label_column, path).certain)
    samples = find_samples(grid.dialect, options.label_column, path)
    roles = find_layout(grid, samples, options.label_column, need_labels)
    labelling = read_labels(grid, roles.label_columns)

    info = SignalInfo(len(roles.sample_columns) // len(roles.leads), roles.leads)
    if grid.dialect.header:
        sample_names = [grid.name(column) for column in roles.sample_columns]
        if sample_names != info.column_names:
            info = replace(info, sample_names=tuple(sample_names))
    columns = read_other_columns(grid, roles.other_columns)
    values = grid.take_numbers(roles.sample_columns).reshape(grid.rows, len(info.leads), info.samples)
    refuse_smooth_columns(values, path)

    notes = ["Its saved row index was ignored."] if roles.index_columns else []
    notes += encoding_notes(grid, options)
    table = Table(
        path,
        Signals(values, labelling.classes, labelling.labels, info, columns=columns),
        sha256=digest.result(),
        label_columns=[grid.name(column) for column in sorted(roles.label_columns)],
        other_columns=[grid.name(column) for column in roles.other_columns],
        has_ids=labelling.has_ids,
        has_names=labelling.has_names,
    )
    return table, notes


def encoding_notes(grid: Grid, options: ReadOptions) -> list[str]:
    """A note if the text was not UTF-8, so that its encoding had to be guessed."""
    is_guessed = grid.encoding == "cp1252" and not options.encoding
    return [f"The text was read as Windows-1252; {setting('encoding')} changes that."] if is_guessed else []


def read_other_columns(grid: Grid, columns: list[int]) -> dict[str, np.ndarray]:
    """Metadata columns as object arrays of text, (rows,), by name.

    The column of patient ids is named 'patient'. A name that is taken or reserved gets the prefix 'source_'.
    """
    patient_columns = [column for column in columns if is_patient_column(grid.name(column))]
    # Of several, one that is named just 'patient' wins.
    patient_column = min(patient_columns, key=lambda column: grid.name(column).casefold() != "patient", default=None)
    by_name: dict[str, np.ndarray] = {}
    for column in columns:
        name = "patient" if column == patient_column else grid.name(column)
        while name in by_name or name.casefold() in ("class", "label"):
            name = f"source_{name}"
        column_cells = grid.text(column)
        normalised = {cell: _normalise_cell(cell, grid.dialect.decimal) for cell in dict.fromkeys(column_cells)}
        if grid.dialect.decimal == "," and column != patient_column:
            normalised |= _without_thousands_points(list(normalised))
        by_name[name] = np.array([normalised[cell] for cell in column_cells], object)
        if column == patient_column:
            by_name[name] = merge_patient_ids(by_name[name])
    return by_name


def _without_thousands_points(column_cells: list[str]) -> dict[str, str]:
    """Beside 88,2 in its column, 3.400 is 3400. Once that comma is a point, nothing would show it any more."""
    if not any("," in cell and cells.parse_number(cell, ",") is not None for cell in column_cells):
        return {}
    return {cell: cell.strip().replace(".", "") for cell in column_cells if cells.might_group_thousands(cell, ".")}


def _normalise_cell(cell: str, decimal: str) -> str:
    """Strip and unescape a cell, and turn a decimal comma into a point."""
    text = cells.unescape(cell.strip())
    if decimal == "," and "." not in text and cells.parse_number(text) is not None and not cells.is_code_list(text):
        return text.replace(",", ".")
    return text


def _read_npz(path: Path) -> Table:
    try:
        with np.load(path, allow_pickle=False) as stored:
            metadata = json.loads(str(stored["description"]))
            check_version(metadata["format_version"], TABLE_FORMAT, path)
            signals = Signals(
                values=stored["signals"],
                classes=stored["classes"],
                labels={int(class_id): label for class_id, label in metadata["labels"].items()},
                info=SignalInfo.from_json(metadata),
                origin=metadata["origin"],
                columns={name: stored[f"column_{i}"].astype(object) for i, name in enumerate(metadata["columns"])},
                learnt_from=metadata["learnt_from"],
            )
            signals = with_acquisitions(signals, metadata)
    except UserError:  # it is a ValueError, and has the better message
        raise
    except (KeyError, ValueError, zipfile.BadZipFile) as error:
        raise UserError(f"{path} is damaged, or is not an .npz that ecg-gan wrote. Use a CSV table.") from error
    return Table(path, signals, sha256(path), label_columns=["classes"], other_columns=list(signals.columns))


def _apply_sidecar(table: Table, reporter: Reporter) -> Table:
    """Add what the sidecar JSON states. Its patients are used only if the file's hash still matches."""
    metadata = sidecar.read(table.path, TABLE_FORMAT, reporter)
    if not metadata or metadata.get("kind") != "table":
        return table
    signals = replace(table.signals, origin=metadata["origin"], learnt_from=metadata.get("learnt_from"))
    info = SignalInfo.from_json(metadata)
    if not info.conflict(signals.info):
        signals = replace(signals, info=replace(info, sample_names=signals.info.sample_names))
    is_unchanged = metadata["sha256"] == table.sha256
    signals = with_acquisitions(signals, metadata, is_unchanged)
    if not is_unchanged:
        reporter.warn(
            f"{table.path.name} has changed since its JSON was written: it no longer matches the hash there. "
            "So the patient of each row is taken only from its column 'patient', and not from the JSON. "
            f"Its rate and unit are still assumed, unless {setting('rate')} and {setting('unit')} say otherwise."
        )
        return replace(table, signals=signals)
    if "patient" in metadata and signals.patients is None:
        signals = replace(signals, columns={"patient": np.array(metadata["patient"], object), **signals.columns})
    return replace(table, signals=signals, metadata=metadata)

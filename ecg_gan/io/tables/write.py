"""Write tables, each with the sidecar JSON that describes it."""

import csv
import io
import json
import shutil
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ecg_gan.signals.acquisition import acquisitions_to_json
from ecg_gan.signals.core import CASE_COLUMNS, NOTE_COLUMN, SignalInfo, Signals, concatenate, text_column
from ecg_gan.storage import sidecar
from ecg_gan.storage.atomic import draft, folder_lock, next_version, publish, publish_all, sha256
from ecg_gan.storage.versions import TABLE_FORMAT
from ecg_gan.support import cells
from ecg_gan.support.errors import UserError, setting

_VALUES_PER_SLICE = 1_000_000
_THREADS = 3
# Smaller tables are written before it would have loaded.
_MIN_VALUES_FOR_COMPILED_CODE = 2_000_000


@dataclass(frozen=True)
class WriteResult:
    """The outcome of writing a file.

    Attributes:
        rows: how many this call wrote.
        backup_folder: holds what was replaced, if anything was.
    """

    path: Path
    rows: int
    backup_folder: Path | None = None


def write_table(
    path: Path,
    parts: Iterable[Signals],
    extra_metadata: Mapping[str, Any],
    *,
    new_version: bool = False,
    patient_column: bool = True,
) -> WriteResult:
    """Write `parts` as one CSV or, if `path` ends in .npz, one NumPy archive.

    Args:
        extra_metadata: further entries for the sidecar JSON.
        new_version: if `path` exists, take the next free name rather than replace it.
        patient_column: if False, patients stand in the JSON only.
    """
    first_part, parts = _peek(parts)
    with draft(path) as table_draft, draft(path) as sidecar_draft:
        with table_draft.open("wb") as file:
            if path.suffix.lower() == ".npz":
                signals = concatenate(list(parts))
                row_count = len(signals)
                file.write(npz_bytes(signals))
            else:
                file.write(csv_line(_header(first_part, patient_column)))
                row_count = write_rows(file, parts, patient_column)
        digest = sha256(table_draft)
        with folder_lock(path.parent):
            if new_version:
                path = next_version(path)
            metadata = {**table_metadata(first_part), "rows": row_count, **extra_metadata}
            if len(first_part) == row_count:  # later parts are streamed, so their classes and patients are gone
                metadata["counts"] = first_part.counts()
                if first_part.patients is not None:
                    metadata["patient"] = first_part.patients.tolist()
                metadata |= acquisitions_to_json(first_part)
            sidecar_draft.write_bytes(sidecar.encode(path, digest, metadata))
            backup_folder = publish_all({path: table_draft, sidecar.path_for(path): sidecar_draft})
    return WriteResult(path, row_count, backup_folder)


def append_table(path: Path, parts: Iterable[Signals], extra_metadata: Mapping[str, Any]) -> WriteResult:
    """Add rows to a CSV. They go into a copy that then takes its place, so a crash cannot harm the old rows.

    If only the old rows or only the new ones have the `CASE_COLUMNS`, the others get blank cells there.
    """
    first_part, parts = _peek(parts)
    with folder_lock(path.parent), draft(path) as table_draft, draft(path) as sidecar_draft:
        old_names = case_columns_of(path, first_part.info)
        names = list(dict.fromkeys([*old_names, *first_part.columns]))
        _copy_with_columns(path, table_draft, names[len(old_names) :])
        parts = (_with_columns(part, names) for part in parts)
        with table_draft.open("rb+") as file:
            file.seek(-1, io.SEEK_END)
            if file.read(1) != b"\n":
                file.write(b"\n")
            added_rows = write_rows(file, parts)
        with table_draft.open(encoding="utf-8", errors="replace", newline="") as text:
            total_rows = sum(1 for row in csv.reader(text) if row) - 1  # without the header
        metadata = {**table_metadata(first_part), "rows": total_rows, **extra_metadata}
        sidecar_draft.write_bytes(sidecar.encode(path, sha256(table_draft), metadata))
        publish({path: table_draft, sidecar.path_for(path): sidecar_draft})
    return WriteResult(path, added_rows)


def _copy_with_columns(source: Path, target: Path, new_names: list[str]) -> None:
    if not new_names:
        shutil.copyfile(source, target)
        return
    text_mode: dict[str, Any] = {"encoding": "utf-8", "errors": "surrogateescape", "newline": ""}
    with source.open(**text_mode) as old, target.open("w", **text_mode) as new:
        new.write(old.readline().rstrip("\r\n") + csv_line(["", *new_names]).decode())
        blanks = [""] * len(new_names)
        csv.writer(new, lineterminator="\n").writerows(row + blanks for row in csv.reader(old) if row)


def _with_columns(signals: Signals, names: list[str]) -> Signals:
    blanks = text_column("", len(signals))
    return replace(signals, columns={name: signals.columns.get(name, blanks) for name in names})


def table_metadata(signals: Signals) -> dict[str, Any]:
    """The entries that the JSON of every table has."""
    return {
        "kind": "table",
        "format_version": TABLE_FORMAT,
        "origin": signals.origin,
        "learnt_from": signals.learnt_from,
        **signals.info.to_json(),
        "labels": dict(signals.labels),
    }


def csv_line(values: Iterable[str]) -> bytes:
    """One CSV row whose text stays text in a spreadsheet."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(cells.escape, values))
    return text.getvalue().encode()


def frame_csv(frame: pd.DataFrame, digits: int = 6) -> bytes:
    """A table of results, with so many significant digits, as CSV whose text stays text in a spreadsheet."""
    escaped = frame.map(lambda cell: cells.escape(cell) if isinstance(cell, str) else cell)
    escaped = escaped.rename(columns=cells.escape)
    return escaped.to_csv(index=False, float_format=f"%.{digits}g", lineterminator="\n").encode()


def write_rows(file: IO[bytes], parts: Iterable[Signals], patient_column: bool = True) -> int:
    """Write CSV rows with no header, and return their number. Threads format one slice while the next is made."""
    row_count = 0
    pending: deque[Future[pa.Buffer]] = deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        for part in parts:
            rows_per_slice = max(1, _VALUES_PER_SLICE // part.flat.shape[1])
            for start in range(0, len(part), rows_per_slice):
                rows = slice(start, start + rows_per_slice)
                is_large = (row_count + len(part)) * part.flat.shape[1] > _MIN_VALUES_FOR_COMPILED_CODE
                pending.append(pool.submit(_format_rows, part.take(rows), patient_column, is_large))
                if len(pending) > _THREADS:
                    file.write(pending.popleft().result())
            row_count += len(part)
        for future in pending:
            file.write(future.result())
    return row_count


def _format_rows(signals: Signals, patient_column: bool, use_compiled_code: bool) -> pa.Buffer:
    """CSV rows with the columns of `_header`."""
    text_columns = [np.array(_row_labels(signals), object)]
    text_columns += [signals.columns[name] for name in _other_column_names(signals, patient_column)]
    columns = [_format_samples(signals.flat, use_compiled_code), pa.array(signals.classes).cast(pa.string())]
    for text in text_columns:
        codes, distinct_cells = pd.factorize(text)
        doubled_quotes = [cells.escape(cell).replace('"', '""') for cell in distinct_cells]
        columns.append(pa.array([f'"{cell}"' for cell in doubled_quotes], pa.string()).take(codes))
    columns[-1] = pc.binary_join_element_wise(columns[-1], "\n", "")
    lines = pc.binary_join_element_wise(*columns, ",")
    return lines.buffers()[-1][: pc.sum(pc.binary_length(lines)).as_py()]


def _format_samples(values: np.ndarray, use_compiled_code: bool) -> pa.Array:
    """A string for each row. Each number is the shortest that reads back the same."""
    if use_compiled_code:
        from ecg_gan.io.tables.decimals import format_rows

        if (rows := format_rows(values)) is not None:
            return rows
    numbers = pa.array(values.ravel()).cast(pa.string())
    offsets = values.shape[1] * np.arange(len(values) + 1, dtype=np.int32)
    return pc.binary_join(pa.ListArray.from_arrays(offsets, numbers), ",")


def npz_bytes(signals: Signals) -> bytes:
    """A NumPy archive that describes itself, so it needs no JSON beside it."""
    labels = np.array(_row_labels(signals))
    columns: dict[str, Any] = {f"column_{i}": column.astype(str) for i, column in enumerate(signals.columns.values())}
    metadata = table_metadata(signals) | acquisitions_to_json(signals)
    description = json.dumps({**metadata, "columns": list(signals.columns)})
    file = io.BytesIO()
    np.savez(file, signals=signals.values, classes=signals.classes, labels=labels, description=description, **columns)
    return file.getvalue()


def _row_labels(signals: Signals) -> list[str]:
    return [signals.labels[class_id] for class_id in signals.classes.tolist()]


def _peek(parts: Iterable[Signals]) -> tuple[Signals, Iterator[Signals]]:
    """The first part, and an iterator that still gives all the parts."""
    remaining = iter(parts)
    first = next(remaining)
    return first, chain([first], remaining)


def _other_column_names(signals: Signals, patient_column: bool) -> list[str]:
    return [name for name in signals.columns if patient_column or name != "patient"]


def _header(signals: Signals, patient_column: bool) -> list[str]:
    return [*signals.info.column_names, "class", "label", *_other_column_names(signals, patient_column)]


def case_columns_of(path: Path, info: SignalInfo) -> list[str]:
    """The `CASE_COLUMNS` of a CSV that such rows can be appended to. One with any other columns is refused."""
    expected = [*info.column_names, "class", "label"]
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        line = file.readline(64 * len(expected) + 4096)
    try:
        header = [cells.unescape(name) for name in next(csv.reader([line]), [])]
    except csv.Error:
        header = []
    other_names = header[len(expected) :]
    if header[: len(expected)] != expected or (other_names and not _are_case_columns(other_names)):
        raise UserError(
            f"Cannot append to {path}: its columns are not {expected[0]} ... {', '.join(expected[-3:])} with "
            f"commas between them. Use {setting('if_exists', 'version')}."
        )
    return other_names


def _are_case_columns(names: list[str]) -> bool:
    return sorted(names) in (sorted(CASE_COLUMNS), [NOTE_COLUMN])


def check_table_name(out: Path | None, file_format: str | None = None) -> None:
    """Refuse an output path whose suffix is not that of a table, or not `file_format` if that is given."""
    suffixes = [f".{file_format}"] if file_format else [".csv", ".npz"]
    if out and (out.suffix.lower() not in suffixes or out.is_dir()):
        raise UserError(f"Cannot write a table to {out}. Give a file name that ends in {' or '.join(suffixes)}.")

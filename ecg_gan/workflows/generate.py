"""Export synthetic beats: one class, or a table whose classes are level."""

import secrets
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from ecg_gan.generators.guarantee import Guarantee
from ecg_gan.generators.store import StoredModel, load_model
from ecg_gan.io.formats import dicom_writer
from ecg_gan.io.formats.wfdb_writer import write_records
from ecg_gan.io.tables import options
from ecg_gan.io.tables.read import Table, read_table
from ecg_gan.io.tables.write import Written, append_table, check_header, check_table_name, write_table
from ecg_gan.signals.core import FLAG_COLUMN, SignalInfo, Signals, text_column
from ecg_gan.storage import sidecar
from ecg_gan.storage.atomic import folder_lock, keep, sha256
from ecg_gan.storage.versions import TABLE_FORMAT
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter, counted
from ecg_gan.training.checkpoints import table_of
from ecg_gan.training.plan import Plan
from ecg_gan.workflows import sharing
from ecg_gan.workflows.images import MOST_IMAGES, write_images, write_pdf
from ecg_gan.workflows.quality_filter import QualityFilter

# Formats that mark each ECG as synthetic, with the ending of their default name. All but PDF fill a folder.
_MARKED = {
    "wfdb": (write_records, ""),
    "dicom": (dicom_writer.write_waveforms, "_dicom"),
    "png": (write_images, "_images"),
    "pdf": (write_pdf, ".pdf"),
}


def trained_models(workspace: Workspace, reporter: Reporter) -> tuple[dict[int, StoredModel], dict[Path, UserError]]:
    """The generators in `models/` by class id, and the files there that do not load."""
    models, broken = {}, {}
    for path in workspace.generators():
        try:
            stored = load_model(path, reporter)
        except UserError as error:
            broken[path] = error
        else:
            if not stored.spec.pooled and (
                path == workspace.generator(stored.spec.key) or stored.spec.class_id not in models
            ):
                models[stored.spec.class_id] = stored
    return models, broken


def output_path(workspace: Workspace, label: str | None, file_format: str | None, out: Path | None) -> Path:
    """Where an export goes unless that name is taken. A balanced table has no `label`."""
    file_format = _format_of(out, file_format)
    if file_format in _MARKED:
        if label is None:
            raise UserError(
                f"A balanced table holds real beats, so it cannot be marked as synthetic {file_format.upper()}. "
                "Use csv or npz."
            )
        usual = workspace.synthetic_table(label, _MARKED[file_format][1])
        if out and out.suffix.lower() in (".png", ".dcm", ".csv", ".npz") and file_format != "wfdb":
            wanted = out.with_suffix(".pdf" if file_format == "pdf" else "")
            kind = "All pages go into one PDF" if file_format == "pdf" else "Each ECG gets a file of its own"
            raise UserError(
                f"{kind}. Give {setting('out')} a {'name' if wanted.suffix else 'folder'}, such as {wanted}."
            )
        return out / usual.name if out and file_format == "pdf" and out.suffix.lower() != ".pdf" else out or usual
    if out is None:
        suffix = f".{file_format or 'csv'}"
        return (
            workspace.synthetic_data / f"balanced{suffix}"
            if label is None
            else workspace.synthetic_table(label, suffix)
        )
    if label is not None and not file_format and out.suffix.lower() == ".png":
        raise UserError(f"For pictures, give {setting('format', 'png')} and a folder, such as {out.with_suffix('')}.")
    check_table_name(out, file_format)
    return out


def _format_of(out: Path | None, given: str | None) -> str | None:
    return given or ("pdf" if out and out.suffix.lower() == ".pdf" else None)


def export_class(
    stored: StoredModel,
    count: int,
    path: Path,
    reporter: Reporter,
    *,
    seed: int | None = None,
    append: bool = False,
    file_format: str | None = None,
    quality_filter: QualityFilter | None = None,
) -> Written:
    """Write `count` beats to `path` or, if it exists, to its end or its next version."""
    check_count(count, stored.spec.info)
    seed = fresh_seed() if seed is None else seed
    file_format, info = _format_of(path, file_format), stored.spec.info
    if file_format == "dicom":
        dicom_writer.check_fits(info)
        if not dicom_writer.RATES[0] <= (info.rate or 0) <= dicom_writer.RATES[1]:
            reporter.warn(
                f"DICOM expects 200 to 1,000 Hz in an ECG, so a strict archive may refuse {info.rate:g} Hz. "
                f"Make or cut the ECGs with {setting('resample', 250)}."
            )
    if file_format in ("png", "pdf") and count > MOST_IMAGES:
        raise UserError(f"One export holds at most {MOST_IMAGES:,} images, not {count:,}. Choose a lower count.")
    parts = with_progress((quality_filter or stored.model).batches(count, seed), count, reporter)
    record = sharing.record_of(stored, count, seed)
    if quality_filter:
        record["quality_filter"] = quality_filter.record
        reporter.warn(sharing.FILTER_WARNING)
    notes = {"dataset": stored.spec.shareable.dataset, "seed": seed, **sharing.provenance([record])}
    if append and (file_format in _MARKED or path.suffix.lower() != ".csv"):
        raise UserError(
            f"Only a CSV file can be appended to, and {path} is none. Use {setting('if_exists', 'version')}."
        )
    if file_format in _MARKED:
        written = _MARKED[file_format][0](path, parts, notes)
    elif not append:
        written = write_table(path, parts, notes, new_version=True)
    else:
        with folder_lock(path.parent):
            if append := path.exists():
                notes |= _appended_notes(path, stored, record, reporter)
                written = append_table(path, parts, notes)
            else:
                written = write_table(path, parts, notes)
    guarantee = Guarantee.from_json(notes["guarantee"] or {})
    reporter.say(
        f"{'Appended' if append else 'Saved'} {counted(count, f'synthetic {stored.spec.info.noun}')} "
        f"of {stored.spec.label} ({stored.spec.source()}) to {written.path}. Seed {seed}."
        + (f" That export has {guarantee.statement()}." if guarantee else "")
        + (
            f" The quality filter kept {quality_filter.record['share_kept']:.0%} of those drawn."
            if quality_filter
            else ""
        )
    )
    return written


def export_balanced(
    table: Table, generators: Sequence[StoredModel], path: Path, reporter: Reporter, *, seed: int | None = None
) -> Written:
    """Write the table's rows, then synthetic ones until every class is as large as the largest."""
    real, counts = table.signals, table.signals.counts()
    if FLAG_COLUMN in real.columns:
        raise UserError(f"{table.path} has a column {FLAG_COLUMN!r} already. Balance the table of real beats.")
    missing = {
        class_id: max(counts.values()) - count for class_id, count in counts.items() if count < max(counts.values())
    }
    models = _generators_of(table, missing, generators)
    total = len(real) + sum(missing.values())
    check_count(total, real.info)
    seed = fresh_seed() if seed is None else seed

    def parts() -> Iterator[Signals]:
        learnt_from = "simulated" if real.simulated else real.origin
        flagged = {**real.columns, FLAG_COLUMN: text_column("0", len(real))}
        yield replace(real, origin="generated", learnt_from=learnt_from, columns=flagged)
        for index, (class_id, count) in enumerate(missing.items()):
            for part in models[class_id].model.batches(count, [seed, index]):
                blank = dict.fromkeys(real.columns, text_column("", len(part)))
                yield replace(part, columns=blank | {FLAG_COLUMN: text_column("1", len(part))})

    records = [sharing.record_of(models[class_id], count, seed) for class_id, count in missing.items()]
    notes = {
        "dataset": real.fingerprint(),
        "seed": seed,
        "real_rows": len(real),
        "inputs": [{"file": table.path.name, "sha256": table.sha256}],
        **sharing.provenance(records, other_rows=True),
    }
    if real.patients is not None:
        notes["patient"] = real.patients.tolist() + [""] * (total - len(real))
    patient_column = not table.patients_in_json_only
    written = write_table(
        path, with_progress(parts(), total, reporter), notes, new_version=True, patient_column=patient_column
    )
    reporter.say(
        f"Saved {len(real):,} real and {total - len(real):,} synthetic beats to {written.path}. "
        f"The column {FLAG_COLUMN!r} is 1 for synthetic rows. Seed {seed}. {sharing.BALANCED_WARNING}"
    )
    return written


def training_table(workspace: Workspace, stored: StoredModel, reporter: Reporter, path: Path | None = None) -> Table:
    if not stored.metadata:
        raise UserError(f"{stored.path} has no JSON beside it that names its training table. Give {setting('data')}.")
    return table_of(workspace, Plan.from_json(stored.metadata), reporter, path)


def _generators_of(table: Table, needed: Collection[int], generators: Sequence[StoredModel]) -> dict[int, StoredModel]:
    """For each class, the first generator that was trained on this table, or else one from another program."""
    labels, dataset, found = table.signals.labels, table.signals.fingerprint(), dict[int, StoredModel]()
    if absent := [f"{c} ({labels[c]})" for c in needed if c not in {stored.spec.class_id for stored in generators}]:
        raise UserError(f"There is no generator for class {', '.join(absent)}. Train each of those first.")
    for stored in sorted(generators, key=lambda stored: stored.spec.dataset != dataset):
        spec = stored.spec
        if (
            spec.dataset in (dataset, None)
            and spec.label == labels.get(spec.class_id)
            and not spec.info.conflict(table.signals.info)
        ):
            found.setdefault(spec.class_id, stored)
    if wrong := [class_id for class_id in needed if class_id not in found]:
        raise UserError(
            f"The generator of class {wrong[0]} was trained on another table than {table.path}. "
            "Train that class on this table first."
        )
    return found


def _appended_notes(path: Path, stored: StoredModel, record: sharing.Record, reporter: Reporter) -> dict[str, Any]:
    """What the JSON must say of a file that is about to grow, once it is clear that the new rows belong in it."""
    metadata, spec = sidecar.read(path, TABLE_FORMAT, reporter), stored.spec
    if not metadata:
        check_header(path, [*spec.info.column_names, "class", "label"])
    labels = {int(c): label for c, label in metadata["labels"].items()} if metadata else read_table(path).signals.labels
    if any((class_id == spec.class_id) != (label == spec.label) for class_id, label in labels.items()):
        conflict: str | None = f"it does not have {spec.label!r} as class {spec.class_id}"
    elif not metadata:
        conflict = None
    elif metadata["origin"] != "generated" or "real_rows" in metadata:
        conflict = "it holds real or simulated beats"
    elif metadata.get("dataset") != spec.shareable.dataset:
        conflict = "its beats come from a generator that was trained on another table"
    else:
        conflict = SignalInfo.from_json(metadata).conflict(spec.info)
    if conflict:
        raise UserError(f"Cannot append to {path}: {conflict}. Use {setting('if_exists', 'version')}.")
    earlier = metadata.get("exports", [])
    unchanged = metadata.get("sha256") == sha256(path)
    if not metadata:
        reporter.warn(
            f"No JSON says where the rows of {path.name} come from. If they are real, nothing will tell them from the "
            f"new ones; a balanced table does. The file as it was is kept in {keep([path])}."
        )
    elif not unchanged:
        reporter.warn(f"{path.name} has changed since it was written, so its JSON may not describe the older rows.")
    seed = record["seed"]
    if any(export["seed"] == seed and export["sha256"] == stored.sha256 for export in earlier):
        reporter.warn(
            f"Seed {seed} was used for this file before, so rows will repeat. Leave the seed out for new ones."
        )
    if sidecar.is_from_first_version(metadata):  # it stated an epsilon also where that did not hold
        earlier = [sharing.without_claim(export) for export in earlier]
    all_known = unchanged and sum(export["rows"] for export in earlier) == metadata.get("rows")
    notes = sharing.provenance([*earlier, record], other_rows=not all_known or "other_rows" in metadata)
    if sharing.guarantee_of_export([record]) and not notes["guarantee"]:
        reporter.warn(f"No guarantee covers the older rows of {path.name}, so none covers the file.")
    return {"labels": {**labels, spec.class_id: spec.label}, **notes}


def fresh_seed() -> int:
    return secrets.randbits(48)


def check_count(count: int, info: SignalInfo) -> None:
    most = min(options.MAX_ROWS, options.MAX_VALUES // (info.samples * len(info.leads) + 2))
    if not (isinstance(count, Integral) and 1 <= count <= most):
        raise UserError(f"One table holds from 1 to {most:,} of these beats, not {count!r}. Choose another count.")


def with_progress(parts: Iterable[Signals], total: int, reporter: Reporter) -> Iterator[Signals]:
    done = 0
    for part in parts:
        yield part
        done += len(part)
        reporter.progress(f"Writing {part.info.noun}s", done, total)

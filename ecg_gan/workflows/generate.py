"""Export synthetic beats: one class, or a table whose classes are level."""

import secrets
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ecg_gan import sidecar
from ecg_gan.errors import UserError
from ecg_gan.generators.store import StoredModel, load_model
from ecg_gan.reporting import Reporter, counted
from ecg_gan.signals.core import FLAG_COLUMN, Form, Signals, text_column
from ecg_gan.signals.tables import options
from ecg_gan.signals.tables.read import Table, read_table
from ecg_gan.signals.tables.write import Written, append_table, check_header, write_table
from ecg_gan.signals.wfdb_export import write_records
from ecg_gan.workflows.checkpoints import table_of
from ecg_gan.workflows.images import MOST_IMAGES, write_images
from ecg_gan.workflows.plan import Plan
from ecg_gan.workflows.quality_filter import QualityFilter
from ecg_gan.workspace import TABLE_FORMAT, Workspace, folder_lock, keep, sha256

_FOLDER_WRITERS = {"wfdb": write_records, "png": write_images}


def trained_models(workspace: Workspace, reporter: Reporter) -> tuple[dict[int, StoredModel], dict[Path, UserError]]:
    """The generators in `models/` by class id, and the files there that do not load."""
    models, broken = {}, {}
    for path in workspace.generators():
        try:
            stored = load_model(path, reporter)
        except UserError as error:
            broken[path] = error
        else:
            if not stored.card.pooled and (
                path == workspace.generator(stored.card.key) or stored.card.class_id not in models
            ):
                models[stored.card.class_id] = stored
    return models, broken


def output_path(workspace: Workspace, label: str | None, file_format: str | None, out: Path | None) -> Path:
    """Where an export goes unless that name is taken. A balanced table has no `label`."""
    if file_format in _FOLDER_WRITERS:
        if label is None:
            raise UserError(
                f"A balanced table holds real beats, so it cannot be marked as synthetic {file_format.upper()}. "
                "Use csv or npz."
            )
        if out and file_format == "png" and out.suffix.lower() in (".png", ".csv", ".npz"):
            raise UserError(f"Each picture gets a file of its own. Give --out a folder, such as {out.with_suffix('')}.")
        return out or workspace.synthetic_table(label, "_images" * (file_format == "png"))
    if out is None:
        suffix = f".{file_format or 'csv'}"
        return (
            workspace.synthetic_data / f"balanced{suffix}"
            if label is None
            else workspace.synthetic_table(label, suffix)
        )
    if label is not None and not file_format and out.suffix.lower() == ".png":
        raise UserError(f"For pictures, give --format png and a folder, such as --out {out.with_suffix('')}.")
    check_table_name(out, file_format)
    return out


def check_table_name(out: Path, file_format: str | None) -> None:
    allowed = [f".{file_format}"] if file_format else [".csv", ".npz"]
    if out.suffix.lower() not in allowed or out.is_dir():
        raise UserError(f"Cannot write to {out}. Give --out a file name that ends in {' or '.join(allowed)}.")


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
    check_count(count, stored.card.form)
    seed = fresh_seed() if seed is None else seed
    if file_format == "png" and count > MOST_IMAGES:
        raise UserError(f"One export holds at most {MOST_IMAGES:,} images, not {count:,}. Choose a lower count.")
    parts = with_progress((quality_filter or stored.model).batches(count, seed), count, reporter)
    export = _record(stored, count, seed) | ({"quality_filter": quality_filter.record} if quality_filter else {})
    notes = {"dataset": stored.card.dataset, "seed": seed, "exports": [export]}
    if append and (file_format in _FOLDER_WRITERS or path.suffix.lower() != ".csv"):
        raise UserError(f"Only a CSV file can be appended to, and {path} is none. Use --if-exists version.")
    if file_format in _FOLDER_WRITERS:
        written = _FOLDER_WRITERS[file_format](path, parts, notes)
    elif not append:
        written = write_table(path, parts, notes, new_version=True)
    else:
        with folder_lock(path.parent):
            if append := path.exists():
                earlier = _earlier_notes(path, stored, seed, reporter)
                written = append_table(path, parts, notes | earlier | {"exports": [*earlier["exports"], export]})
            else:
                written = write_table(path, parts, notes)
    reporter.say(
        f"{'Appended' if append else 'Saved'} {counted(count, f'synthetic {stored.card.form.noun}')} "
        f"of {stored.card.describe()} to {written.path}. Seed {seed}."
        + (
            f" The quality filter kept {quality_filter.record['share_kept']:.0%} of those drawn."
            if quality_filter
            else ""
        )
    )
    return written


def export_balanced(
    table: Table, models: dict[int, StoredModel], path: Path, reporter: Reporter, *, seed: int | None = None
) -> Written:
    """Write the table's rows, then synthetic ones until every class is as large as the largest."""
    real, counts = table.signals, table.signals.counts()
    if FLAG_COLUMN in real.columns:
        raise UserError(f"{table.path} has a column {FLAG_COLUMN!r} already. Balance the table of real beats.")
    missing = {
        class_id: max(counts.values()) - count for class_id, count in counts.items() if count < max(counts.values())
    }
    _check_generators(table, missing, models)
    total = len(real) + sum(missing.values())
    check_count(total, real.form)
    seed = fresh_seed() if seed is None else seed

    def parts() -> Iterator[Signals]:
        learnt_from = "simulated" if real.simulated else real.origin
        flagged = {**real.columns, FLAG_COLUMN: text_column("0", len(real))}
        yield replace(real, origin="generated", learnt_from=learnt_from, columns=flagged)
        for index, (class_id, count) in enumerate(missing.items()):
            for part in models[class_id].model.batches(count, [seed, index]):
                blank = dict.fromkeys(real.columns, text_column("", len(part)))
                yield replace(part, columns=blank | {FLAG_COLUMN: text_column("1", len(part))})

    notes = {
        "dataset": real.fingerprint(),
        "seed": seed,
        "real_rows": len(real),
        "inputs": [{"file": table.path.name, "sha256": table.sha256}],
        "exports": [_record(models[class_id], count, seed) for class_id, count in missing.items()],
    }
    if real.patients is not None:
        notes["patient"] = real.patients.tolist() + [""] * (total - len(real))
    patient_column = not table.patients_in_json_only
    written = write_table(
        path, with_progress(parts(), total, reporter), notes, new_version=True, patient_column=patient_column
    )
    reporter.say(
        f"Saved {len(real):,} real and {total - len(real):,} synthetic beats to {written.path}. "
        f"The column {FLAG_COLUMN!r} is 1 for synthetic rows. Seed {seed}."
    )
    return written


def training_table(workspace: Workspace, stored: StoredModel, reporter: Reporter, path: Path | None = None) -> Table:
    if not stored.described:
        raise UserError(f"{stored.path} has no JSON beside it that names its training table. Give --data FILE.")
    return table_of(workspace, Plan.from_json(stored.described), reporter, path)


def _check_generators(table: Table, needed: Iterable[int], models: dict[int, StoredModel]) -> None:
    labels, dataset = table.signals.labels, table.signals.fingerprint()
    if absent := [f"{class_id} ({labels[class_id]})" for class_id in needed if class_id not in models]:
        raise UserError(f"There is no generator for class {', '.join(absent)}. Train each of those first.")
    for class_id in needed:
        card = models[class_id].card
        fits = card.label == labels[class_id] and not card.form.conflict(table.signals.form)
        if card.dataset not in (dataset, None) or not fits:
            raise UserError(
                f"The generator of class {class_id}, {card.describe()}, was trained on another table than "
                f"{table.path}. Train class {class_id} on this table first."
            )


def _earlier_notes(path: Path, stored: StoredModel, seed: int, reporter: Reporter) -> dict[str, Any]:
    """What the JSON of a file that is about to grow must keep, once it is clear that the new rows belong in it."""
    described, card = sidecar.read(path, TABLE_FORMAT, reporter), stored.card
    if not described:
        check_header(path, [*card.form.column_names, "class", "label"])
    labels = (
        {int(c): label for c, label in described["labels"].items()} if described else read_table(path).signals.labels
    )
    if any((class_id == card.class_id) != (label == card.label) for class_id, label in labels.items()):
        conflict: str | None = f"it does not have {card.label!r} as class {card.class_id}"
    elif not described:
        conflict = None
    elif described["origin"] != "generated" or "real_rows" in described:
        conflict = "it holds real or simulated beats"
    elif described.get("dataset") != card.dataset:
        conflict = "its beats come from a generator that was trained on another table"
    else:
        conflict = Form.from_json(described).conflict(card.form)
    if conflict:
        raise UserError(f"Cannot append to {path}: {conflict}. Use --if-exists version.")
    earlier = described.get("exports", [])
    notes = {"labels": {**labels, card.class_id: card.label}, "exports": earlier}
    if not described:
        reporter.warn(
            f"No JSON says where the rows of {path.name} come from. If they are real, nothing will tell them from the "
            f"new ones; --balance does. The file as it was is kept in {keep([path])}."
        )
        return notes
    if described["sha256"] != sha256(path):
        reporter.warn(f"{path.name} has changed since it was written, so its JSON may not describe the older rows.")
    if any(export["seed"] == seed and export["sha256"] == stored.sha256 for export in earlier):
        reporter.warn(
            f"Seed {seed} was used for this file before, so rows will repeat. Leave the seed out for new ones."
        )
    return notes


def _record(stored: StoredModel, count: int, seed: int) -> dict[str, Any]:
    return {
        "generator": stored.path.name,
        "sha256": stored.sha256,
        "model": stored.card.model,
        "recipe": stored.card.recipe,
        "rows": count,
        "seed": seed,
    }


def fresh_seed() -> int:
    return secrets.randbits(48)


def check_count(count: int, form: Form) -> None:
    most = min(options.MAX_ROWS, options.MAX_VALUES // (form.samples * len(form.leads) + 2))
    if not 1 <= count <= most:
        raise UserError(f"One table holds from 1 to {most:,} of these beats, not {count:,}. Choose another count.")


def with_progress(parts: Iterable[Signals], total: int, reporter: Reporter) -> Iterator[Signals]:
    done = 0
    for part in parts:
        yield part
        done += len(part)
        reporter.progress(f"Writing {part.form.noun}s", done, total)

"""Export synthetic rows: those of one class, or a table whose classes are balanced by them."""

import secrets
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from ecg_gan.generators.guarantee import Guarantee
from ecg_gan.generators.store import StoredModel, load_model
from ecg_gan.io.formats import dicom_writer
from ecg_gan.io.formats.wfdb_writer import write_records
from ecg_gan.io.tables import options
from ecg_gan.io.tables.read import Table
from ecg_gan.io.tables.write import WriteResult, append_table, check_table_name, write_table
from ecg_gan.signals.core import SYNTHETIC_FLAG_COLUMN, SignalInfo, Signals, text_column
from ecg_gan.storage.atomic import folder_lock
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter, format_count
from ecg_gan.training.checkpoints import load_training_table
from ecg_gan.training.plan import TrainingPlan
from ecg_gan.workflows import sharing
from ecg_gan.workflows.appending import prepare_append
from ecg_gan.workflows.images import MAX_IMAGES, write_images, write_pdf
from ecg_gan.workflows.quality_filter import QualityFilter


class _MarkedFormat(NamedTuple):
    """A format that marks each ECG as synthetic, as a table does not. All but PDF fill a folder."""

    write: Callable[[Path, Iterable[Signals], Mapping[str, Any]], WriteResult]
    default_suffix: str


_MARKED_FORMATS = {
    "wfdb": _MarkedFormat(write_records, ""),
    "dicom": _MarkedFormat(dicom_writer.write_waveforms, "_dicom"),
    "png": _MarkedFormat(write_images, "_images"),
    "pdf": _MarkedFormat(write_pdf, ".pdf"),
}


def load_trained_models(
    workspace: Workspace, reporter: Reporter
) -> tuple[dict[int, StoredModel], dict[Path, UserError]]:
    """The generators in `models/` by class id, without pooled ones, and the error of each file that does not load."""
    models = {}
    load_errors = {}
    for path in workspace.generators():
        try:
            stored = load_model(path, reporter)
        except UserError as error:
            load_errors[path] = error
            continue
        if stored.spec.pooled:
            continue
        has_standard_name = path == workspace.generator(stored.spec.key)
        if has_standard_name or stored.spec.class_id not in models:
            models[stored.spec.class_id] = stored
    return models, load_errors


def training_table(workspace: Workspace, stored: StoredModel, reporter: Reporter, path: Path | None = None) -> Table:
    """Read the table that a generator was trained on, from `path` if it has moved."""
    if not stored.metadata:
        raise UserError(f"{stored.path} has no JSON beside it that names its training table. Give {setting('data')}.")
    return load_training_table(workspace, TrainingPlan.from_json(stored.metadata), reporter, path)


def output_path(workspace: Workspace, label: str | None, file_format: str | None, out: Path | None) -> Path:
    """Where an export goes, unless that name is taken.

    Args:
        label: of the class, or None for a balanced table.
        file_format: None lets the suffix of `out` decide, and is CSV without `out`.
        out: the path that the user gave, if any.
    """
    file_format = _infer_format(out, file_format)
    if file_format in _MARKED_FORMATS:
        if label is None:
            raise UserError(
                f"A balanced table holds real beats, so it cannot be marked as synthetic {file_format.upper()}. "
                "Use csv or npz."
            )
        return _marked_output_path(workspace, label, file_format, out)
    if out is None:
        suffix = f".{file_format or 'csv'}"
        if label is None:
            return workspace.synthetic_data / f"balanced{suffix}"
        return workspace.synthetic_table(label, suffix)
    if label is not None and not file_format and out.suffix.lower() == ".png":
        raise UserError(f"For pictures, give {setting('format', 'png')} and a folder, such as {out.with_suffix('')}.")
    check_table_name(out, file_format)
    return out


def _marked_output_path(workspace: Workspace, label: str, file_format: str, out: Path | None) -> Path:
    default_path = workspace.synthetic_table(label, _MARKED_FORMATS[file_format].default_suffix)
    if out is None:
        return default_path
    is_pdf = file_format == "pdf"
    if file_format != "wfdb" and out.suffix.lower() in (".png", ".dcm", ".csv", ".npz"):
        reason = "All pages go into one PDF" if is_pdf else "Each ECG gets a file of its own"
        suggestion = out.with_suffix(".pdf" if is_pdf else "")
        noun = "name" if suggestion.suffix else "folder"
        raise UserError(f"{reason}. Give {setting('out')} a {noun}, such as {suggestion}.")
    if is_pdf and out.suffix.lower() != ".pdf":  # then it names a folder
        return out / default_path.name
    return out


def _infer_format(out: Path | None, file_format: str | None) -> str | None:
    """The format that was given or, failing that, 'pdf' for such a name. None stands for a table."""
    if file_format:
        return file_format
    return "pdf" if out and out.suffix.lower() == ".pdf" else None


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
) -> WriteResult:
    """Write `count` synthetic rows to `path`.

    Args:
        seed: None takes a fresh one, which is recorded.
        append: if `path` exists, add the rows to it rather than write its next version. For CSV only.
    """
    check_count(count, stored.spec.info)
    if seed is None:
        seed = fresh_seed()
    file_format = _infer_format(path, file_format)
    _check_format_limits(file_format, stored.spec.info, count, reporter)

    source = quality_filter or stored.model
    batches = with_progress(source.batches(count, seed), count, reporter)
    entry = sharing.export_entry(stored, count, seed)
    if quality_filter:
        entry["quality_filter"] = quality_filter.statistics
        reporter.warn(sharing.FILTER_WARNING)
    metadata = {"dataset": stored.spec.shareable.dataset, "seed": seed, **sharing.provenance([entry])}

    if append and (file_format in _MARKED_FORMATS or path.suffix.lower() != ".csv"):
        raise UserError(
            f"Only a CSV file can be appended to, and {path} is none. Use {setting('if_exists', 'version')}."
        )
    verb = "Saved"
    if file_format in _MARKED_FORMATS:
        written = _MARKED_FORMATS[file_format].write(path, batches, metadata)
    elif not append:
        written = write_table(path, batches, metadata, new_version=True)
    else:
        with folder_lock(path.parent):
            if path.exists():
                verb = "Appended"
                metadata |= prepare_append(path, stored, entry, reporter)
                written = append_table(path, batches, metadata)
            else:
                written = write_table(path, batches, metadata)

    amount = format_count(count, f"synthetic {stored.spec.info.noun}")
    message = f"{verb} {amount} of {stored.spec.label} ({stored.spec.source()}) to {written.path}. Seed {seed}."
    guarantee = Guarantee.from_json(metadata["guarantee"] or {})  # the file's, which may not be the generator's
    if guarantee:
        message += f" That export has {guarantee.statement()}."
    if quality_filter:
        message += f" The quality filter kept {quality_filter.statistics['share_kept']:.0%} of those drawn."
    reporter.say(message)
    return written


def _check_format_limits(file_format: str | None, info: SignalInfo, count: int, reporter: Reporter) -> None:
    if file_format == "dicom":
        dicom_writer.check_writable(info)
        min_rate, max_rate = dicom_writer.RATE_RANGE_HZ
        if not min_rate <= (info.rate or 0) <= max_rate:
            reporter.warn(
                f"DICOM expects 200 to 1,000 Hz in an ECG, so a strict archive may refuse {info.rate:g} Hz. "
                f"Make or cut the ECGs with {setting('resample', 250)}."
            )
    if file_format in ("png", "pdf") and count > MAX_IMAGES:
        raise UserError(f"One export holds at most {MAX_IMAGES:,} images, not {count:,}. Choose a lower count.")


def export_balanced(
    table: Table, generators: Sequence[StoredModel], path: Path, reporter: Reporter, *, seed: int | None = None
) -> WriteResult:
    """Write the table's real rows, then synthetic ones until every class is as large as the largest."""
    real = table.signals
    if SYNTHETIC_FLAG_COLUMN in real.columns:
        raise UserError(
            f"{table.path} has a column {SYNTHETIC_FLAG_COLUMN!r} already. Balance the table of real beats."
        )
    counts = real.counts()
    largest = max(counts.values(), default=0)
    shortfalls = {class_id: largest - count for class_id, count in counts.items() if count < largest}
    models = _match_generators(table, shortfalls, generators)
    synthetic_count = sum(shortfalls.values())
    total = len(real) + synthetic_count
    check_count(total, real.info)
    if seed is None:
        seed = fresh_seed()

    entries = [sharing.export_entry(models[class_id], count, seed) for class_id, count in shortfalls.items()]
    metadata = {
        "dataset": real.fingerprint(),
        "seed": seed,
        "real_rows": len(real),
        "inputs": [{"file": table.path.name, "sha256": table.sha256}],
        **sharing.provenance(entries, has_other_rows=True),
    }
    if real.patients is not None:
        metadata["patient"] = real.patients.tolist() + [""] * synthetic_count
    batches = with_progress(_balanced_batches(real, models, shortfalls, seed), total, reporter)
    written = write_table(path, batches, metadata, new_version=True, patient_column=not table.patients_in_json_only)
    reporter.say(
        f"Saved {len(real):,} real and {synthetic_count:,} synthetic beats to {written.path}. "
        f"The column {SYNTHETIC_FLAG_COLUMN!r} is 1 for synthetic rows. Seed {seed}. {sharing.BALANCED_WARNING}"
    )
    return written


def _balanced_batches(
    real: Signals, models: Mapping[int, StoredModel], shortfalls: Mapping[int, int], seed: int
) -> Iterator[Signals]:
    """The real rows, flagged 0, then the synthetic rows that each class lacks, flagged 1."""
    learnt_from = "simulated" if real.simulated else real.origin
    real_columns = {**real.columns, SYNTHETIC_FLAG_COLUMN: text_column("0", len(real))}
    yield replace(real, origin="generated", learnt_from=learnt_from, columns=real_columns)
    for index, (class_id, count) in enumerate(shortfalls.items()):
        for batch in models[class_id].model.batches(count, [seed, index]):
            blank_columns = dict.fromkeys(real.columns, text_column("", len(batch)))
            yield replace(batch, columns=blank_columns | {SYNTHETIC_FLAG_COLUMN: text_column("1", len(batch))})


def _match_generators(
    table: Table, class_ids: Collection[int], generators: Sequence[StoredModel]
) -> dict[int, StoredModel]:
    """For each class, the first generator that was trained on this table, or else one from another program."""
    labels = table.signals.labels
    fingerprint = table.signals.fingerprint()
    trained_classes = {stored.spec.class_id for stored in generators}
    untrained = [f"{class_id} ({labels[class_id]})" for class_id in class_ids if class_id not in trained_classes]
    if untrained:
        raise UserError(f"There is no generator for class {', '.join(untrained)}. Train each of those first.")

    matches: dict[int, StoredModel] = {}
    this_table_first = sorted(generators, key=lambda stored: stored.spec.dataset != fingerprint)
    for stored in this_table_first:
        spec = stored.spec
        if (
            spec.dataset in (fingerprint, None)
            and spec.label == labels.get(spec.class_id)
            and not spec.info.conflict(table.signals.info)
        ):
            matches.setdefault(spec.class_id, stored)
    for class_id in class_ids:
        if class_id not in matches:
            raise UserError(
                f"The generator of class {class_id} was trained on another table than {table.path}. "
                "Train that class on this table first."
            )
    return matches


def fresh_seed() -> int:
    return secrets.randbits(48)


def check_count(count: int, info: SignalInfo) -> None:
    """Refuse a number of rows that is not a positive integer, or is beyond the size limits for reading a table."""
    column_count = info.samples * len(info.leads) + 2  # with the class and the label
    max_rows = min(options.MAX_ROWS, options.MAX_VALUES // column_count)
    if not (isinstance(count, Integral) and 1 <= count <= max_rows):
        raise UserError(f"One table holds from 1 to {max_rows:,} of these beats, not {count!r}. Choose another count.")


def with_progress(batches: Iterable[Signals], total: int, reporter: Reporter) -> Iterator[Signals]:
    """Pass the batches on, and report how many of the `total` rows have been taken."""
    done = 0
    for batch in batches:
        yield batch
        done += len(batch)
        reporter.progress(f"Writing {batch.info.noun}s", done, total)

"""From tables, annotated records, the download or the demo to one prepared table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecg_gan.errors import UserError
from ecg_gan.plots.style import png
from ecg_gan.plots.training import class_counts
from ecg_gan.reporting import Reporter, counted
from ecg_gan.signals import records
from ecg_gan.signals.core import Signals, concatenate
from ecg_gan.signals.demo import demo_beats
from ecg_gan.signals.download import PHYSIONET, download_mitbih
from ecg_gan.signals.kaggle_cut import cut_annotated, patient_of
from ecg_gan.signals.tables.options import AUTOMATIC, ReadOptions
from ecg_gan.signals.tables.read import join_tables, read_table
from ecg_gan.signals.tables.write import write_table
from ecg_gan.workspace import TABLE_SUFFIXES, Workspace, replace_files, sha256

DEMO_SEED = 2021


@dataclass(frozen=True)
class Prepared:
    path: Path
    signals: Signals


def prepare_sources(
    workspace: Workspace,
    sources: Sequence[Path],
    reporter: Reporter,
    *,
    options: ReadOptions = AUTOMATIC,
    lead: str | None = None,
    out: Path | None = None,
) -> Prepared:
    """Each source is a table, a WFDB record, or a folder of either."""
    check_output(out)
    stems, files = _sort_sources(workspace, sources)
    if stems:
        signals, notes = _cut_records(workspace, stems, lead, reporter)
        return save_prepared(workspace, signals, notes, out, reporter, patient_column=False)
    tables = [read_table(path, options, reporter) for path in files]
    notes = {"inputs": [{"file": workspace.remember(table.path), "sha256": table.sha256} for table in tables]}
    patient_column = not all(table.patients_in_json_only for table in tables)
    return save_prepared(workspace, join_tables(tables), notes, out, reporter, patient_column=patient_column)


def prepare_download(
    workspace: Workspace, reporter: Reporter, url: str = PHYSIONET, out: Path | None = None
) -> Prepared:
    check_output(out)
    download_mitbih(workspace.downloaded_records, reporter, url)
    return prepare_sources(workspace, [workspace.downloaded_records], reporter, out=out)


def prepare_demo(workspace: Workspace, reporter: Reporter, seed: int = DEMO_SEED, out: Path | None = None) -> Prepared:
    check_output(out)
    return save_prepared(workspace, demo_beats(seed), {"seed": seed}, out, reporter, patient_column=False)


def check_output(out: Path | None) -> None:
    if out and (out.suffix.lower() not in (".csv", ".npz") or out.is_dir()):
        raise UserError(f"Cannot write a table to {out}. Give --out a file name that ends in .csv or .npz.")


def save_prepared(
    workspace: Workspace,
    signals: Signals,
    notes: dict[str, Any],
    out: Path | None,
    reporter: Reporter,
    *,
    patient_column: bool = True,
) -> Prepared:
    """Write the table and its bar chart, and report its classes."""
    path = out or (workspace.demo_table if signals.simulated else workspace.processed_table)
    if signals.simulated and path.name.casefold() == workspace.processed_table.name:
        raise UserError(f"Simulated beats are never saved as {path.name}, the name of real ones. Choose another --out.")
    written = write_table(path, [signals], notes, patient_column=patient_column)
    chart = workspace.results / f"class_distribution_{path.stem}.png"
    replace_files({chart: png(class_counts(signals))})

    width = max(len(label) for label in signals.present_labels().values())
    for class_id, count in signals.counts().items():
        reporter.say(f"  {class_id:>2}  {signals.labels[class_id]:<{width}}  {count:>9,}  {count / len(signals):7.2%}")
    kind = f"simulated {signals.form.noun}s (from no patient)" if signals.simulated else f"{signals.form.noun}s"
    reporter.say(f"Saved {len(signals):,} {kind} to {path}, and their bar chart to {chart}.")
    if written.kept:
        reporter.say(f"The table it replaces is kept in {written.kept}.")
    return Prepared(path, signals)


def _sort_sources(workspace: Workspace, sources: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    stems: list[Path] = []
    files: list[Path] = []
    for source in sources:
        if stem := records.record_stem(source) or records.record_stem(workspace.root / source):
            stems.append(stem)
        elif not (path := workspace.find(source)).is_dir():
            files.append(path)
        elif found := records.records_in(path):
            stems += found
        else:
            files += _tables_in(path)
    if stems and files:
        raise UserError(
            f"{files[0]} is not a WFDB record like the other sources. Beats from tables and from records are cut "
            "differently, so prepare them apart."
        )
    return list({p.resolve(): p for p in stems}.values()), list({p.resolve(): p for p in files}.values())


def _tables_in(folder: Path) -> list[Path]:
    release = [folder / path.name for path in Workspace().release_tables]
    if all(path.is_file() for path in release):
        return release
    tables = [p for p in sorted(folder.iterdir()) if p.suffix.lower() in TABLE_SUFFIXES and p.name[0] not in ".~"]
    if not tables:
        raise UserError(f"{folder} holds no WFDB record (.hea) and no table. Name the folder that holds them.")
    return [path for path in tables if path.suffix.lower() != ".txt"] or tables


def _cut_records(
    workspace: Workspace, stems: list[Path], lead: str | None, reporter: Reporter
) -> tuple[Signals, dict[str, Any]]:
    parts, inputs, problems, dropped = [], [], [], 0
    for done, stem in enumerate(stems, 1):
        try:
            recording = records.read_record(stem)
            annotations = records.read_annotations(stem, recording.rate)
            beats, lost = cut_annotated(recording, annotations, patient_of(stem.name, recording), lead)
            if not len(beats):
                raise UserError("it has no usable annotated beat")
        except UserError as error:
            problems.append(f"record {stem.name}: {error}")
        else:
            parts.append(beats)
            dropped += lost
            inputs += [{"file": workspace.remember(p), "sha256": sha256(p)} for p in records.files_of(stem)]
        reporter.progress("Cutting beats", done, len(stems))
    if not parts:
        raise UserError(
            f"No beats could be cut; {problems[0]}. Each record needs its .hea, signal and .atr files. "
            "For records without annotations, use --manifest."
        )
    for problem in problems:
        reporter.warn(f"Skipped {problem}.")
    reporter.say(f"Cut {counted(len(parts), 'record')}, and dropped {dropped:,} beats at gaps and ends.")
    return concatenate(parts), {"inputs": inputs, "settings": {"cut": "kaggle", "lead": lead}}

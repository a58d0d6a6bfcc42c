"""From tables, recordings, the download or the demo to one prepared table."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ecg_gan.datasets.demo import demo_beats
from ecg_gan.datasets.download import MITBIH_URL, download_mitbih
from ecg_gan.io.sources import is_cohort, read_sources
from ecg_gan.io.tables.options import AUTOMATIC, ReadOptions
from ecg_gan.io.tables.read import Table
from ecg_gan.io.tables.write import check_table_name, write_table
from ecg_gan.plots.style import png
from ecg_gan.plots.training import class_counts
from ecg_gan.storage.atomic import backup_note, replace_files
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter

DEMO_SEED = 2021


def prepare_sources(
    workspace: Workspace,
    sources: Sequence[Path],
    reporter: Reporter,
    *,
    options: ReadOptions = AUTOMATIC,
    cut: str | None = None,
    rate: float | None = None,
    leads: Sequence[str] | None = None,
    manifest: bool = False,
    out: Path | None = None,
) -> Table:
    """Read the sources into one table, and save it.

    Args:
        sources: each is a table, a recording, a folder of either, or the one manifest.
        rate: in Hz, to resample a cohort to.
        manifest: the source is a manifest. Without this, one is still recognised by its content.
    """
    check_table_name(out)
    cohort_path = out or workspace.cohort_table
    if manifest:
        _check_manifest_survives(workspace.find(sources[0]), cohort_path)
    table = read_sources(workspace, sources, options, reporter, cut=cut, leads=leads, rate=rate, manifest=manifest)
    if is_cohort(table):
        _check_manifest_survives(table.path, cohort_path)
        out = cohort_path
    return _save(workspace, table, out, reporter)


def prepare_download(workspace: Workspace, reporter: Reporter, url: str = MITBIH_URL, out: Path | None = None) -> Table:
    """Download MIT-BIH, and save its beats as a table."""
    check_table_name(out)
    download_mitbih(workspace.downloaded_records, reporter, url)
    return prepare_sources(workspace, [workspace.downloaded_records], reporter, out=out)


def prepare_demo(workspace: Workspace, reporter: Reporter, seed: int = DEMO_SEED, out: Path | None = None) -> Table:
    """Save a table of simulated beats."""
    check_table_name(out)
    table = Table(
        workspace.demo_table, demo_beats(seed), sha256="", label_columns=[], other_columns=[], metadata={"seed": seed}
    )
    return _save(workspace, table, out, reporter)


def _check_manifest_survives(manifest_path: Path, table_path: Path) -> None:
    if table_path.resolve() == manifest_path.resolve():
        raise UserError(
            f"The table of beats would replace the manifest {manifest_path}. Choose another {setting('out')}."
        )


def _save(workspace: Workspace, table: Table, out: Path | None, reporter: Reporter) -> Table:
    """Write the table and its bar chart, and report its classes."""
    signals = table.signals
    default_path = workspace.demo_table if signals.simulated else workspace.processed_table
    path = out or default_path
    if signals.simulated and path.name.casefold() == workspace.processed_table.name:
        raise UserError(
            f"Simulated beats are never saved as {path.name}, the name of real ones. Choose another {setting('out')}."
        )
    written = write_table(path, [signals], table.metadata, patient_column=not table.patients_in_json_only)
    chart = workspace.results / f"class_distribution_{path.stem}.png"
    replace_files({chart: png(class_counts(signals))})

    width = max(len(label) for label in signals.present_labels().values())
    for class_id, count in signals.counts().items():
        reporter.say(f"  {class_id:>2}  {signals.labels[class_id]:<{width}}  {count:>9,}  {count / len(signals):7.2%}")
    kind = f"simulated {signals.info.noun}s (from no patient)" if signals.simulated else f"{signals.info.noun}s"
    reporter.say(
        f"Saved {len(signals):,} {kind} to {path}, and their bar chart to {chart}." + backup_note(written.backup_folder)
    )
    return replace(table, path=path)

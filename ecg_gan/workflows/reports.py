"""Write a report of any kind to its folder."""

import json
from collections.abc import Mapping
from pathlib import Path

from ecg_gan.evaluation.reports.report import SUMMARY_FILE, Report
from ecg_gan.plots.reports import render
from ecg_gan.storage.atomic import backup_note, replace_files
from ecg_gan.support.progress import Reporter
from ecg_gan.workflows.sharing import REPORT_WARNING


def save_report(
    report: Report, folder: Path, reporter: Reporter, attachments: Mapping[str, bytes] | None = None
) -> None:
    """Write a report's page and JSON and, for a fidelity report, the summary that shows no real ECG.

    Args:
        attachments: further files by name, which are written together with those.
    """
    files = {"report.html": render(report), "report.json": json.dumps(report.to_json(), indent=1)}
    if report.kind == "fidelity":
        files[SUMMARY_FILE] = render(report, shareable=True)
    contents = {name: text.encode() for name, text in files.items()} | dict(attachments or {})
    backup_folder = replace_files({folder / name: content for name, content in contents.items()})

    message = f"{report.verdict}\nThe report is {folder / 'report.html'}."
    if SUMMARY_FILE in files:
        message += f" Beside it, {SUMMARY_FILE} shows no real ECG or patient."
    if report.content.get("guarantee"):
        message += f" {REPORT_WARNING}"
    reporter.say(message + backup_note(backup_folder))


def check_report_folder(folder: Path) -> None:
    """Check that a report's folder can be made, so as to fail before the work and not after it.

    A new folder is removed again, or work that is stopped would leave an empty report behind.
    """
    if not folder.is_dir():
        folder.mkdir(parents=True)
        folder.rmdir()


def input_entry(path: Path, digest: str) -> dict[str, str]:
    """A file's entry in a report's 'inputs'. `digest` is its SHA-256."""
    return {"file": path.name, "sha256": digest}

"""One archive to share: synthetic ECGs and a data sheet. Without a guarantee, also the summary of each report."""

import json
import time
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ecg_gan.evaluation.reports.report import fill_template
from ecg_gan.generators import find_recipe
from ecg_gan.generators.options import EPSILON
from ecg_gan.generators.store import StoredModel
from ecg_gan.io.pseudonyms import is_pseudonym
from ecg_gan.signals.core import UNNAMED
from ecg_gan.storage import sidecar
from ecg_gan.storage.atomic import draft, folder_lock, next_version, publish
from ecg_gan.storage.versions import TABLE_FORMAT
from ecg_gan.storage.workspace import Workspace, safe_name
from ecg_gan.support.progress import Quiet, Reporter
from ecg_gan.workflows import sharing
from ecg_gan.workflows.generate import export_class, fresh_seed, output_path
from ecg_gan.workflows.library import PACKAGE_NOTES, Item

_SHEET = "data_sheet.html"
_UNKNOWN_COHORT = {"rows": None, "patients": None, "verdict": None, "summary": None}


def write_package(
    workspace: Workspace,
    generators: Sequence[tuple[StoredModel, Item | None]],
    count: int,
    file_format: str,
    reporter: Reporter,
    seed: int | None = None,
) -> Path:
    """`count` rows of each generator, which comes with its report if it has one."""
    first = fresh_seed() if seed is None else seed
    parts, records = [], []
    quiet = Quiet(reporter, warns=True)  # the places where the parts are saved are gone afterwards
    path = workspace.synthetic_table(" ".join(stored.spec.label for stored, _ in generators), ".zip")
    with draft(path) as folder, draft(path) as packed:
        # Under one seed, the classes' rows would be made from the same noise, and come in related pairs.
        for own_seed, (stored, report) in enumerate(generators, first):
            out = folder / output_path(workspace, stored.spec.label, file_format, None).name
            out = export_class(stored, count, out, quiet, seed=own_seed, file_format=file_format).path
            cohort = _UNKNOWN_COHORT if sharing.guarantee_of(stored) else _add_cohort(stored, report, folder)
            parts.append(_method(stored) | cohort | {"data": out.name, "seed": own_seed})
            records.append(sharing.record_of(stored, count, own_seed))
        guarantee = sharing.guarantee_of_export(records)
        date = time.strftime("%Y-%m-%d")
        sheet = fill_template("data_sheet", parts=parts, guarantee=guarantee, count=count, date=date)
        (folder / _SHEET).write_text(sheet, encoding="utf-8")
        notes = {"kind": "package", "format_version": TABLE_FORMAT, "rows": count * len(parts)}
        (folder / PACKAGE_NOTES).write_text(json.dumps(notes | sharing.provenance(records), indent=1))
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for member in sorted(folder.rglob("[!.]*")):
                archive.write(member, member.relative_to(folder))
        with folder_lock(path.parent):
            publish({(path := next_version(path)): packed})
    covered = f" As a whole it has {guarantee.statement()}." if guarantee else ""
    reporter.say(f"Saved {count * len(parts):,} synthetic ECGs and their data sheet to {path}.{covered}")
    return path


def _method(stored: StoredModel) -> dict[str, Any]:
    """What the user chose. None of it follows from a patient."""
    settings = stored.metadata.get("settings", {})
    shown = {name: settings[name] for name in ("steps", "batch_size", "lr", "seed", "holdout") if name in settings}
    options = {name: value for name, value in settings.get("options", {}).items() if name != EPSILON.name}
    return {
        "spec": stored.spec,
        "recipe": find_recipe(stored.spec.model, stored.spec.recipe),
        "sha256": stored.sha256,
        "asked": stored.asked,
        "settings": shown | options,
        "fine_tuned": bool(stored.metadata.get("parent")),
        "guarantee": sharing.guarantee_of(stored),
    }


def _add_cohort(stored: StoredModel, report: Item | None, folder: Path) -> dict[str, Any]:
    """Copy the report's summary into `folder`, and give the exact facts about the real rows. No id is among them."""
    summary = None
    if report and report.summary and report.summary.is_file():
        summary = next_version(folder / f"report_{safe_name(stored.spec.label)}.html")
        summary.write_bytes(report.summary.read_bytes())
    patients = stored.metadata.get("training_patients") or []
    countable = all(patient and not patient.startswith(UNNAMED) for patient in patients)
    if sidecar.is_from_first_version(stored.metadata) and any(map(is_pseudonym, patients)):
        countable = False
    return {
        "rows": stored.metadata.get("training_rows"),
        "patients": len(patients) if countable else None,
        "verdict": report and report.verdict,
        "summary": summary and summary.name,
    }

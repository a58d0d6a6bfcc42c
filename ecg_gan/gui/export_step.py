"""Export synthetic ECGs, with a warning first where sharing them may not be safe."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import streamlit as st

from ecg_gan.generators.store import StoredModel
from ecg_gan.gui.visitor import Visitor
from ecg_gan.gui.widgets import (
    PageReporter,
    download_button,
    escape_markdown,
    seed_input,
    show_messages,
    showing_errors,
)
from ecg_gan.support.progress import Reporter
from ecg_gan.workflows import sharing
from ecg_gan.workflows.library import report_for_generator
from ecg_gan.workflows.package import write_package

_FORMAT_TITLES = {
    "csv": "CSV, one table",
    "npz": "NPZ, for NumPy",
    "wfdb": "WFDB records",
    "dicom": "DICOM waveforms",
    "pdf": "PDF, to scale",
    "png": "PNG pictures",
}
_TABLE_FORMATS = ("csv", "npz")
_IMAGE_FORMATS = ("png", "pdf")
_MIME_TYPES = {"CSV": "text/csv", "PDF": "application/pdf"}
_DEFAULT_ROWS = 1000
_MAX_ROWS = 200_000
_DEFAULT_IMAGES = 10
_MAX_IMAGES = 100


class ExportSettings(NamedTuple):
    """A `seed` of None asks for a fresh one."""

    rows: int
    file_format: str
    seed: int | None


def offer_package(visitor: Visitor, models: Sequence[StoredModel]) -> None:
    """Offer the generators' ECGs as one zip archive to share, with a data sheet."""
    has_guarantee = any(sharing.guarantee_of(stored) for stored in models)
    if has_guarantee:
        st.caption(f"One download holds the ECGs and a data sheet with a methods paragraph. {sharing.REPORT_WARNING}")
    else:
        st.caption("One download holds the ECGs, a data sheet with a methods paragraph, and the report's summary.")
    settings = choose_export_settings(models[0], per_class=len(models) > 1)
    items = visitor.library()
    generators = [(stored, report_for_generator(items, stored.sha256)) for stored in models]

    def export(reporter: Reporter) -> Path:
        return write_package(
            visitor.workspace, generators, settings.rows, settings.file_format, reporter, settings.seed
        )

    offer_export(visitor, models, "Export", export)
    for stored, report in generators:
        if sharing.guarantee_of(stored) and report and report.summary and report.summary.is_file():
            label = escape_markdown(f"Download the summary of {stored.spec.label}, outside the guarantee")
            download_button(label, report.summary, mime="text/html", key=f"summary-{stored.sha256}")


def choose_export_settings(stored: StoredModel, per_class: bool = False, balanced: bool = False) -> ExportSettings:
    """A `balanced` table sets its own number of rows, so that input is disabled."""
    left, middle, right = st.columns(3)
    formats = _available_formats(stored, balanced)
    file_format = middle.selectbox("Format", formats, format_func=_FORMAT_TITLES.__getitem__)

    is_image = file_format in _IMAGE_FORMATS
    default_rows = _DEFAULT_IMAGES if is_image else _DEFAULT_ROWS
    max_rows = _MAX_IMAGES if is_image else _MAX_ROWS
    title = f"Number of {stored.spec.info.noun}s"
    if per_class:
        title += " a class"
    rows = left.number_input(
        title, min_value=1, max_value=max_rows, value=default_rows, step=default_rows // 10, disabled=balanced
    )
    with right:
        seed = seed_input("Seed", value=None, key="export-seed", placeholder="a fresh one")
    return ExportSettings(rows, file_format, seed)


def _available_formats(stored: StoredModel, balanced: bool) -> list[str]:
    if balanced:
        return list(_TABLE_FORMATS)
    if not stored.spec.info.rate:
        return [*_TABLE_FORMATS, "png"]
    return list(_FORMAT_TITLES)


def offer_export(
    visitor: Visitor, models: Sequence[StoredModel], label: str, export: Callable[[Reporter], Path]
) -> None:
    """Show a button that runs `export`, and then a download of the file or folder whose path that returns."""
    exports = visitor.state.exports
    key = " ".join([label, *(f"{stored.sha256} {stored.conditions}" for stored in models)])
    may_export = _confirm_sharing(visitor, models)
    if st.button(label, type="primary", disabled=not may_export, icon=":material/ecg:"):
        reporter = PageReporter()
        exports.pop(key, None)
        with showing_errors(), st.spinner("Exporting"):
            path = export(reporter)
            messages = [(kind, text.replace(str(path), path.name)) for kind, text in reporter.messages]
            exports[key] = (path, messages)
            st.rerun()
    if key not in exports:
        return
    path, messages = exports[key]
    if path.exists():
        show_messages(messages)
        file_type = path.suffix[1:].upper() if path.is_file() else "ZIP"
        download_button(f"Download {file_type}", path, mime=_MIME_TYPES.get(file_type, "application/zip"))


def _confirm_sharing(visitor: Visitor, models: Sequence[StoredModel]) -> bool:
    """Show the privacy concerns. Returns whether none is a leak, or the user accepts the leaks."""
    items = visitor.library()
    leaking_digests = []
    for stored in models:
        for concern in sharing.export_concerns(stored, items):
            if concern.possible_leak:
                st.error(escape_markdown(concern.text))
                leaking_digests.append(stored.sha256)
            else:
                st.warning(escape_markdown(concern.text))
    if not leaking_digests:
        return True
    return st.checkbox("Export all the same", key=f"despite-{leaking_digests}")

"""Export synthetic ECGs, with a warning first where sharing them may not be safe."""

from collections.abc import Callable, Sequence
from pathlib import Path

import streamlit as st

from ecg_gan.generators.store import StoredModel
from ecg_gan.gui.visitor import Visitor
from ecg_gan.gui.widgets import PageReporter, download, literal, seed_input, show_messages, showing_errors
from ecg_gan.support.progress import Reporter
from ecg_gan.workflows import sharing
from ecg_gan.workflows.library import report_on
from ecg_gan.workflows.package import write_package

_FORMATS = {
    "csv": "CSV, one table",
    "npz": "NPZ, for NumPy",
    "wfdb": "WFDB records",
    "dicom": "DICOM waveforms",
    "pdf": "PDF, to scale",
    "png": "PNG pictures",
}
_MOST_BEATS = 200_000
_MOST_IMAGES = 100


def offer_package(visitor: Visitor, models: Sequence[StoredModel]) -> None:
    private = any(sharing.guarantee_of(stored) for stored in models)
    if private:
        st.caption(f"One download holds the ECGs and a data sheet with a methods paragraph. {sharing.REPORT_WARNING}")
    else:
        st.caption("One download holds the ECGs, a data sheet with a methods paragraph, and the report's summary.")
    count, file_format, seed = export_settings(models[0], each=len(models) > 1)
    items = visitor.library()
    generators = [(stored, report_on(items, stored.sha256)) for stored in models]
    offer_export(
        visitor,
        models,
        "Export",
        lambda reporter: write_package(visitor.own, generators, count, file_format, reporter, seed),
    )
    for stored, report in generators:
        if sharing.guarantee_of(stored) and report and report.summary and report.summary.is_file():
            label = literal(f"Download the summary of {stored.spec.label}, outside the guarantee")
            download(label, report.summary, mime="text/html", key=f"summary-{stored.sha256}")


def export_settings(stored: StoredModel, each: bool = False, balanced: bool = False) -> tuple[int, str, int | None]:
    left, middle, right = st.columns(3)
    formats = list(_FORMATS)[: 2 if balanced or not stored.spec.info.rate else None]
    formats += ["png"] * (not balanced and "png" not in formats)
    file_format = middle.selectbox("Format", formats, format_func=_FORMATS.__getitem__)
    most, usual = (_MOST_IMAGES, 10) if file_format in ("png", "pdf") else (_MOST_BEATS, 1000)
    title = f"Number of {stored.spec.info.noun}s" + " a class" * each
    count = left.number_input(title, 1, most, usual, usual // 10, disabled=balanced)
    with right:
        return count, file_format, seed_input("Seed", None, "export-seed", placeholder="a fresh one")


def offer_export(visitor: Visitor, models: Sequence[StoredModel], label: str, work: Callable[[Reporter], Path]) -> None:
    """`work` writes the export and says so."""
    exports, key = visitor.memory.exports, " ".join([label, *(f"{one.sha256} {one.asked}" for one in models)])
    if st.button(label, type="primary", disabled=not _cleared(visitor, models), icon=":material/ecg:"):
        reporter = PageReporter()
        exports.pop(key, None)
        with showing_errors(), st.spinner("Exporting"):
            path = work(reporter)
            exports[key] = path, [(kind, text.replace(str(path), path.name)) for kind, text in reporter.messages]
            st.rerun()
    if key in exports and exports[key][0].exists():
        path, messages = exports[key]
        show_messages(messages)
        kind = path.suffix[1:].upper() if path.is_file() else "ZIP"
        download(
            f"Download {kind}", path, mime={"CSV": "text/csv", "PDF": "application/pdf"}.get(kind, "application/zip")
        )


def _cleared(visitor: Visitor, models: Sequence[StoredModel]) -> bool:
    items, leaks = visitor.library(), []
    for stored in models:
        for concern in sharing.concerns(stored, items):
            (st.error if concern.leak else st.warning)(literal(concern.text))
            if concern.leak:
                leaks.append(stored.sha256)
    return not leaks or st.checkbox("Export all the same", key=f"despite-{leaks}")

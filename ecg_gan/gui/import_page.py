"""From a department's files to a labelled data set."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import streamlit as st

from ecg_gan.gui.dataset_step import open_table
from ecg_gan.gui.visitor import PERSISTENT, PendingImport, Visitor, describe_class_sizes, format_class_list
from ecg_gan.gui.widgets import PageReporter, escape_markdown, show_messages, showing_errors
from ecg_gan.io.archives import Upload
from ecg_gan.io.identifying_labels import single_patient_warning
from ecg_gan.io.label_sheets import SHEET_SUFFIXES
from ecg_gan.io.problems import skipped_causes
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.io.tables.patients import format_patient_count
from ecg_gan.plots import ecg, style
from ecg_gan.signals.core import Signals
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import format_count
from ecg_gan.workflows.importing import CohortImport, ImportSource, read_import

# By cut: its title and its caption.
_CUTS = {
    "median": ("One median beat", "Quickest, and what most measurements use."),
    "strip": ("The whole ECG", "With its rhythm."),
    "beat": ("Every beat", "For single-beat models."),
}
_MAX_MESSAGES_ON_FAILURE = 20
_MAX_CAUSES_WITHOUT_SCROLLING = 4
_EDITOR_HEADER_PX = 38
_EDITOR_ROW_PX = 35
_MAX_EDITOR_PX = 320


def show(visitor: Visitor) -> None:
    st.title("Import ECGs")
    st.caption(
        "DICOM, GE MUSE or CardioSoft, Philips, Schiller, HL7 aECG, SCP-ECG, EDF, WFDB or CSV. Nothing leaves this "
        "machine. No name, patient id or file name is saved, except what a manifest.csv lists."
    )
    with showing_errors():
        _choose_and_read(visitor)
    pending = visitor.state.pending_import
    if not pending:
        return
    imported = pending.imported
    summary_area = st.container()  # comes first on the page, but needs the labels from below
    _show_skipped(pending)
    labels, patients = _choose_labels(pending)
    _show_recording(pending)

    signals = imported.labelled_rows(labels, patients)
    with summary_area:
        _offer_save(visitor, imported, signals)


def _offer_save(visitor: Visitor, imported: CohortImport, signals: Signals) -> None:
    patient_count = format_patient_count(signals.columns["patient"]).capitalize()
    st.header(f"{patient_count} in {format_count(len(signals.labels), 'class')}")
    st.text(format_class_list(signals, describe_class_sizes(signals)))
    confirmed = _confirm_labels(signals)
    left, right = st.columns(2, vertical_alignment="bottom")
    name = left.text_input("Name of the data set", "cohort")
    if right.button("Save and go on to Train", type="primary", disabled=not confirmed, icon=":material/arrow_forward:"):
        path = imported.save(signals, name)
        visitor.state.pending_import = None
        st.session_state.imports = st.session_state.get("imports", 0) + 1
        open_table(visitor, path)


def _confirm_labels(signals: Signals) -> bool:
    """Ask for confirmation if the labels look like patients' names.

    A spreadsheet's column of names is as easily chosen as its column of diagnoses.
    """
    patients = signals.columns["patient"]
    warning = single_patient_warning(set(patients[signals.classes == class_id]) for class_id in signals.labels)
    if not warning:
        return True
    st.warning(warning)
    return st.checkbox("No label is a person's name or id", key=f"labels-{hash(str(signals.labels))}")


def _choose_and_read(visitor: Visitor) -> None:
    """Show the inputs, and read again whenever the files or a setting have changed."""
    state = visitor.state
    saved_imports = st.session_state.get("imports", 0)  # in the widgets' keys, so that saving clears them
    files = st.file_uploader(
        "Drop ECG files or a zip. Subfolders become the labels.",
        accept_multiple_files=True,
        key=f"ecgs-{saved_imports}",
    )
    folder = ""
    if visitor.is_local:
        folder = st.text_input("Or name a folder on this machine", key=f"folder-{saved_imports}")
    settings = _choose_settings()

    pending = state.pending_import
    source_id = " ".join(file.file_id for file in files) or folder.strip().strip('"')
    is_new_source = source_id and not (pending and pending.source_id == source_id)
    source: ImportSource
    if is_new_source:
        uploads = tuple(Upload(file.name, file.getvalue()) for file in files)
        source = uploads or Path(source_id).expanduser().resolve()
        edits = {}
    elif pending and pending.settings != settings:
        source_id = pending.source_id
        source = pending.imported.source
        edits = pending.edits
    else:
        if pending and not source_id and st.button("Discard the ECGs below", icon=":material/close:"):
            state.pending_import = None
        return

    state.pending_import = None
    cut, options = settings
    reporter = PageReporter()
    try:
        with st.spinner("Reading"):
            imported = read_import(visitor.workspace, source, cut, options, reporter)
    except UserError:
        show_messages(reporter.messages[:_MAX_MESSAGES_ON_FAILURE])
        raise
    state.pending_import = PendingImport(imported, source_id, settings, reporter.messages, edits)


def _choose_settings() -> tuple[str, ReadOptions]:
    """The cut, and the options for reading CSV files."""
    cut = st.radio(
        "From each ECG, learn",
        list(_CUTS),
        format_func=lambda cut: _CUTS[cut][0],
        captions=[caption for _, caption in _CUTS.values()],
        horizontal=True,
        key=f"{PERSISTENT}cut",
    )
    with st.expander("For CSV files that do not state them"):
        left, right = st.columns(2)
        rate = left.number_input("Sampling rate in Hz", min_value=1.0, value=None, key=f"{PERSISTENT}import-rate")
        unit = right.selectbox(
            "Unit", ["mV", "uV"], index=None, key=f"{PERSISTENT}import-unit", placeholder="not known"
        )
    return cut, ReadOptions(rate=rate, unit=unit)


def _show_skipped(pending: PendingImport) -> None:
    imported = pending.imported
    show_messages([(kind, text) for kind, text in pending.messages if not text.startswith("Skipped")])
    problems = imported.cohort.problems
    if not problems:
        return
    st.subheader(f"Skipped: {format_count(len(problems), 'file')}")
    causes = skipped_causes(imported.cohort.manifest, problems)
    with st.container(height=240 if len(causes) > _MAX_CAUSES_WITHOUT_SCROLLING else "content", border=False):
        for cause in causes:
            st.text(f"{cause.describe().removeprefix('record ')}.", width="stretch")


def _choose_labels(pending: PendingImport) -> tuple[list[str], list[str]]:
    """Each file's label and patient. A spreadsheet's column overrides the subfolders, and typing overrides both."""
    st.subheader("Labels")
    labels = pending.imported.labels
    patients = pending.imported.patients
    upload = st.file_uploader(
        "A spreadsheet can give them: a column of file names or patient ids, and a column of labels.",
        [suffix[1:] for suffix in SHEET_SUFFIXES],
    )
    with showing_errors():
        if upload:
            sheet = pending.imported.read_uploaded_sheet(Upload(upload.name, upload.getvalue()))
            pending.imported = replace(pending.imported, sheet=sheet)
        labels, patients = _labels_from_sheet(pending.imported)
    return _edit_labels(pending, labels, patients)


def _edit_labels(pending: PendingImport, labels: list[str], patients: list[str]) -> tuple[list[str], list[str]]:
    """Show an editor for the readable files' labels and patients. Returns both, with the edits applied."""
    imported = pending.imported
    readable = imported.readable
    original = pd.DataFrame({"File": [entry.name for entry in imported.entries], "Label": labels, "Patient": patients})
    st.caption("Type to change a label, or clear it to leave that ECG out. Give one person's ECGs the same patient.")
    key = f"labels-{hash((pending.source_id, pending.settings, *labels, *patients))}"
    # The editor starts afresh whenever its table changes, so it is given the earlier edits only once.
    initial = st.session_state.setdefault(f"{key}-start", _apply_edits(original, pending.edits).loc[readable])
    height = min(_MAX_EDITOR_PX, _EDITOR_HEADER_PX + _EDITOR_ROW_PX * len(readable))
    editor_frame = st.data_editor(initial, hide_index=True, disabled=["File"], key=key, height=height)

    cells = editor_frame.fillna("").astype(str).stack()
    is_changed = cells != original.loc[readable].stack()
    pending.edits = dict(cells[is_changed].items())
    edited = _apply_edits(original, pending.edits)
    return edited["Label"].tolist(), edited["Patient"].tolist()


def _apply_edits(frame: pd.DataFrame, edits: dict[Any, str]) -> pd.DataFrame:
    frame = frame.copy()
    for cell, text in edits.items():
        frame.loc[cell] = text
    return frame


def _labels_from_sheet(imported: CohortImport) -> tuple[list[str], list[str]]:
    """Each file's label and patient, from the spreadsheet if there is one."""
    sheet = imported.sheet
    if not sheet:
        return imported.labels, imported.patients
    columns = sheet.label_columns
    default_index = columns.index(sheet.default_label_column) if sheet.default_label_column else None
    column = st.selectbox(escape_markdown(f"Column of {sheet.name} that holds the labels"), columns, default_index)
    labels = sheet.values_by_ecg(column) if column else imported.labels
    unlabelled = sum(not labels[index] for index in imported.readable)
    if unlabelled:
        st.warning(
            f"It gives no label to {format_count(unlabelled, 'ECG')}. Those are left out unless you type one below."
        )
    if sheet.unmatched_row_count:
        st.warning(f"It has {format_count(sheet.unmatched_row_count, 'row')} for which there is no ECG.")
    return labels, [imported.pseudonym(index, patient_id) for index, patient_id in enumerate(sheet.patients())]


@st.fragment
def _show_recording(pending: PendingImport) -> None:
    imported = pending.imported
    st.subheader("Each ECG")
    names = {index: imported.entries[index].name for index in imported.readable}
    names |= {index: f"{imported.entries[index].name} (skipped)" for index in imported.cohort.problems}
    index = st.selectbox("ECG, as recorded", list(names), format_func=names.__getitem__)
    with showing_errors():
        if pending.preview_index != index:
            pending.preview_png = style.png(ecg.draw_to_scale(imported.raw_preview(index), [""]))
            pending.preview_index = index
        st.image(pending.preview_png, width="stretch")

"""From a department's files to a labelled data set."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import streamlit as st

from ecg_gan.gui.dataset_step import open_table
from ecg_gan.gui.visitor import KEPT, Pending, Visitor, class_sizes
from ecg_gan.gui.widgets import PageReporter, literal, show_messages, showing_errors
from ecg_gan.io.archives import Upload
from ecg_gan.io.named_labels import single_patient_doubt
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.io.tables.patients import count_patients
from ecg_gan.plots import ecg, style
from ecg_gan.signals.core import Signals
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import counted
from ecg_gan.workflows.importing import SHEET_SUFFIXES, Import, Source, read_import

_CUTS = {
    "median": ("One median beat", "Quickest, and what most measurements use."),
    "strip": ("The whole ECG", "With its rhythm."),
    "beat": ("Every beat", "For single-beat models."),
}


def show(visitor: Visitor) -> None:
    st.title("Import ECGs")
    st.caption(
        "DICOM, GE MUSE or CardioSoft, Philips, HL7 aECG, SCP-ECG, EDF, WFDB or CSV. Nothing leaves this machine, "
        "and no name, patient id or file name is saved."
    )
    memory = visitor.memory
    with showing_errors():
        _read(visitor)
    if not (pending := memory.pending):
        return
    found, summary = pending.found, st.container()
    _show_skipped(pending)
    labels, patients = _label(pending)
    _show_paper(pending)

    signals = found.labelled(labels, patients)
    with summary:
        people = count_patients(signals.columns["patient"]).capitalize()
        st.header(f"{people} in {counted(len(signals.labels), 'class')}")
        st.text("\n".join(f"{signals.labels[c]}: {size}" for c, size in list(class_sizes(signals).items())[:20]))
        confirmed = _confirm_labels(signals)
        left, right = st.columns(2, vertical_alignment="bottom")
        name = left.text_input("Name of the data set", "cohort")
        if right.button(
            "Save and go on to Train", type="primary", disabled=not confirmed, icon=":material/arrow_forward:"
        ):
            path = found.save(signals, name)
            memory.pending = None
            st.session_state.imports = st.session_state.get("imports", 0) + 1
            open_table(visitor, path)


def _confirm_labels(signals: Signals) -> bool:
    """A spreadsheet's column of names is as easily chosen as its column of diagnoses."""
    patients = signals.columns["patient"]
    doubt = single_patient_doubt(set(patients[signals.classes == class_id]) for class_id in signals.labels)
    if doubt:
        st.warning(doubt)
    return not doubt or st.checkbox("No label is a person's name or id", key=f"labels-{hash(str(signals.labels))}")


def _read(visitor: Visitor) -> None:
    """Read again whenever the files or a setting have changed."""
    memory, number = visitor.memory, st.session_state.get("imports", 0)
    files = st.file_uploader(
        "Drop ECG files or a zip. Subfolders become the labels.", accept_multiple_files=True, key=f"ecgs-{number}"
    )
    folder = st.text_input("Or name a folder on this machine", key=f"folder-{number}") if visitor.is_local else ""
    cut = st.radio(
        "From each ECG, learn",
        list(_CUTS),
        format_func=lambda cut: _CUTS[cut][0],
        captions=[caption for _, caption in _CUTS.values()],
        horizontal=True,
        key=f"{KEPT}cut",
    )
    with st.expander("For CSV files that do not state them"):
        left, right = st.columns(2)
        rate = left.number_input("Sampling rate in Hz", min_value=1.0, value=None, key=f"{KEPT}import-rate")
        unit = right.selectbox("Unit", ["mV", "uV"], None, key=f"{KEPT}import-unit", placeholder="not known")
    settings, pending = (cut, ReadOptions(rate=rate, unit=unit)), memory.pending
    given = " ".join(file.file_id for file in files) or folder.strip().strip('"')
    source: Source
    if given and not (pending and pending.given == given):
        source = tuple(Upload(file.name, file.getvalue()) for file in files) or Path(given).expanduser().resolve()
    elif pending and pending.settings != settings:
        given, source = pending.given, pending.found.source
    else:
        if pending and not given and st.button("Discard the ECGs below", icon=":material/close:"):
            memory.pending = None
        return
    reporter, memory.pending = PageReporter(), None
    try:
        with st.spinner("Reading"):
            found = read_import(visitor.own, source, *settings, reporter)
    except UserError:
        show_messages(reporter.messages[:20])
        raise
    edits = pending.edits if pending and pending.given == given else {}
    memory.pending = Pending(found, given, settings, reporter.messages, edits)


def _show_skipped(pending: Pending) -> None:
    found = pending.found
    show_messages([message for message in pending.messages if not message[1].startswith("Skipped")])
    if problems := found.cohort.problems:
        st.subheader(f"Skipped: {counted(len(problems), 'file')}")
        with st.container(height=240 if len(problems) > 5 else "content", border=False):
            st.text(
                "\n".join(f"{found.entries[index].name}: {why}." for index, why in problems.items()), width="stretch"
            )


def _label(pending: Pending) -> tuple[list[str], list[str]]:
    """For each file. A spreadsheet comes before the subfolders, and what is typed before both."""
    found = pending.found
    st.subheader("Labels")
    labels, patients = found.labels, found.patients
    upload = st.file_uploader(
        "A spreadsheet can give them: a column of file names or patient ids, and a column of labels.",
        [suffix[1:] for suffix in SHEET_SUFFIXES],
    )
    with showing_errors():
        if upload:
            pending.found = found = replace(found, sheet=found.uploaded_sheet(Upload(upload.name, upload.getvalue())))
        labels, patients = _from_sheet(found)
    used = [index for index in range(len(found.entries)) if index not in found.cohort.problems]
    frame = pd.DataFrame({"File": [one.name for one in found.entries], "Label": labels, "Patient": patients})
    st.caption("Type to change a label, or clear it to leave that ECG out. Give one person's ECGs the same patient.")
    key = f"labels-{hash((pending.given, pending.settings, *labels, *patients))}"
    # The editor starts afresh whenever its table changes, so it is given the earlier edits only once.
    shown = st.session_state.setdefault(f"{key}-start", _edited(frame, pending).loc[used])
    edited = st.data_editor(shown, hide_index=True, disabled=["File"], key=key, height=min(320, 38 + 35 * len(used)))
    changed = edited.fillna("").astype(str).stack()
    pending.edits = dict(changed[changed != frame.loc[used].stack()].items())
    frame = _edited(frame, pending)
    return frame["Label"].tolist(), frame["Patient"].tolist()


def _edited(frame: pd.DataFrame, pending: Pending) -> pd.DataFrame:
    frame = frame.copy()
    for place, text in pending.edits.items():
        frame.loc[place] = text
    return frame


def _from_sheet(found: Import) -> tuple[list[str], list[str]]:
    if not (sheet := found.sheet):
        return found.labels, found.patients
    columns = sheet.label_columns
    usual = columns.index(sheet.usual_column) if sheet.usual_column else None
    column = st.selectbox(literal(f"Column of {sheet.name} that holds the labels"), columns, usual)
    labels = sheet.cells_of(column) if column else found.labels
    if missing := sum(not label for index, label in enumerate(labels) if index not in found.cohort.problems):
        st.warning(f"It gives no label to {counted(missing, 'ECG')}. Those are left out unless you type one below.")
    if sheet.unmatched:
        st.warning(f"It has {counted(sheet.unmatched, 'row')} for which there is no ECG.")
    return labels, [found.pseudonym(index, given) for index, given in enumerate(sheet.patients())]


@st.fragment
def _show_paper(pending: Pending) -> None:
    found = pending.found
    st.subheader("Each ECG")
    names = [one.name + " (skipped)" * (index in found.cohort.problems) for index, one in enumerate(found.entries)]
    index = st.selectbox("ECG, as recorded", range(len(names)), int(found.cohort.owners[0]), names.__getitem__)
    with showing_errors():
        if pending.picture[0] != index:
            pending.picture = index, style.png(ecg.to_scale(found.as_recorded(index), [""]))
        st.image(pending.picture[1], width="stretch")

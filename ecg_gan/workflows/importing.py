"""Read a department's ECGs, let them be looked at and labelled, and save them as a table."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np

from ecg_gan.io.archives import Upload, as_folder, skip_wrapper_folders
from ecg_gan.io.cohort import Cohort, read_cohort
from ecg_gan.io.identifying_labels import IdentifyingLabelError
from ecg_gan.io.label_sheets import LabelSheet, read_label_sheet
from ecg_gan.io.listing import list_recordings
from ecg_gan.io.manifest import Entry
from ecg_gan.io.pseudonyms import Pseudonyms, normalise_id
from ecg_gan.io.records import read_entry
from ecg_gan.io.tables.labels import assign_class_ids, merge_spellings
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.io.tables.write import write_table
from ecg_gan.signals.channels import ecg_channels
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.storage.workspace import Workspace, safe_name
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import Reporter

SHEET_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_PREVIEW_SECONDS = 10
_MAX_PREVIEW_LEADS = 15
_MAX_SHEETS_TRIED = 5

ImportSource = Path | tuple[Upload, ...]  # a folder, or uploaded files


@dataclass(frozen=True)
class CohortImport:
    """ECGs that have been read but not saved. Each list has an item for each file.

    Attributes:
        entries: they name the files as the user knows them.
        paths: relative to the source.
        patients: the patient id in the table, or '' for a file that gave no row.
        sheet: a spreadsheet of labels for the files.
    """

    workspace: Workspace
    source: ImportSource
    cohort: Cohort
    entries: list[Entry]
    paths: list[PurePosixPath]
    labels: list[str]
    patients: list[str]
    sheet: LabelSheet | None = None

    def read_sheet(self, path: Path) -> LabelSheet:
        """Read a spreadsheet of labels, and match its rows to the files by file name or by patient."""
        file_names = [entry.name for entry in self.entries]
        return read_label_sheet(path, file_names, self.patients, Pseudonyms(self.workspace.pseudonym_key))

    def read_uploaded_sheet(self, upload: Upload) -> LabelSheet:
        """`read_sheet` for an uploaded file."""
        with as_folder(self.workspace, (upload,)) as folder:
            return self.read_sheet(next(path for path in folder.rglob("*") if path.is_file()))

    def pseudonym(self, index: int, patient_id: str) -> str:
        """The pseudonym for the patient id that the user gave to a file. With no usable id, the file keeps its own."""
        if patient_id and patient_id in self.patients:  # a file that gave no row has the empty id
            return patient_id
        normalised_id = normalise_id(patient_id)
        if not normalised_id:
            return self.patients[index]
        return Pseudonyms(self.workspace.pseudonym_key).of_patient(normalised_id)

    def raw_preview(self, index: int) -> Signals:
        """The first ten seconds of a file as one strip in mV, unfiltered but for each lead's median being removed."""
        path = self.paths[index]

        def is_needed(other: PurePosixPath) -> bool:
            if other.parent != path.parent:
                return False
            # A WFDB header may name any signal file beside it.
            may_be_signal_file = path.suffix == ".hea" and other.suffix != ".hea"
            return path.stem.startswith(other.stem) or may_be_signal_file

        with as_folder(self.workspace, self.source, is_needed) as folder:
            recording = read_entry(self.entries[index]._replace(path=folder / path))
        recording = recording.select_leads(ecg_channels(recording.leads)[:_MAX_PREVIEW_LEADS])
        values = recording.values[:, : round(_PREVIEW_SECONDS * recording.rate)]
        values = values - np.median(np.nan_to_num(values), axis=1, keepdims=True)
        info = SignalInfo(values.shape[1], recording.leads, recording.rate, "mV", "strip")
        strip = np.nan_to_num(values)[None].astype(np.float32)
        return Signals(strip, classes=np.zeros(1, np.int64), labels={0: ""}, info=info)

    def labelled_rows(self, labels: Sequence[str], patients: Sequence[str]) -> Signals:
        """The rows of the files that have a label. Both arguments have an item for each file."""
        file_of_row = self.cohort.entry_indices
        has_label = np.array([bool(labels[file].strip()) for file in file_of_row])
        if not has_label.any():
            raise UserError("No ECG has a label. Give each one the name of its class.")
        file_of_row = file_of_row[has_label]
        row_labels = merge_spellings(np.array(labels, object)[file_of_row])
        class_id_by_label = assign_class_ids(list(set(row_labels)))
        signals = self.cohort.table.signals.take(has_label)
        pseudonyms = np.array([self.pseudonym(index, patient) for index, patient in enumerate(patients)], object)
        return replace(
            signals,
            classes=np.array([class_id_by_label[label] for label in row_labels]),
            labels={class_id: label for label, class_id in class_id_by_label.items()},
            columns={**signals.columns, "patient": pseudonyms[file_of_row]},
        )

    def save(self, signals: Signals, name: str) -> Path:
        """Write the rows to `data/NAME.csv` or, if that exists, to its next version."""
        path = self.workspace.data / f"{safe_name(name.strip() or 'cohort')}.csv"
        return write_table(path, [signals], self.cohort.table.metadata, new_version=True).path


def read_import(
    workspace: Workspace, source: ImportSource, cut: str, options: ReadOptions, reporter: Reporter
) -> CohortImport:
    """Read and cut all ECGs of a source. Subfolders give the labels, and a spreadsheet of labels is picked up too."""
    pseudonyms = Pseudonyms(workspace.pseudonym_key)
    with as_folder(workspace, source) as folder:
        manifest = list_recordings([skip_wrapper_folders(folder)], options)
        try:
            cohort = read_cohort(manifest, cut, None, pseudonyms, reporter)
        except IdentifyingLabelError:
            reporter.warn("The subfolders seem to be named after patients, so they are not used as labels.")
            manifest = manifest.without_labels()
            cohort = read_cohort(manifest, cut, None, pseudonyms, reporter)
        patient_by_file = dict(zip(cohort.entry_indices.tolist(), cohort.table.signals.columns["patient"], strict=True))
        pending = CohortImport(
            workspace,
            source,
            cohort,
            manifest.entries,
            paths=[PurePosixPath(entry.path.relative_to(folder).as_posix()) for entry in manifest.entries],
            labels=[manifest.labelling.labels[class_id] for class_id in manifest.labelling.classes],
            patients=[patient_by_file.get(index, "") for index in range(len(manifest.entries))],
        )
        return _attach_label_sheet(pending)


def _attach_label_sheet(pending: CohortImport) -> CohortImport:
    """Look for a spreadsheet of labels among the tables that gave no ECG, the least deeply nested first."""
    problems = pending.cohort.problems
    candidates = [index for index in problems if pending.paths[index].suffix.lower() in SHEET_SUFFIXES]
    candidates.sort(key=lambda index: len(pending.paths[index].parts))
    for index in candidates[:_MAX_SHEETS_TRIED]:
        with suppress(UserError):
            sheet = pending.read_sheet(pending.entries[index].path)
            problems[index] = "it is a list of labels"
            return replace(pending, sheet=sheet)
    return pending

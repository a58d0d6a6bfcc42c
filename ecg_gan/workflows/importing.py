"""Read a department's ECGs, let them be looked at and labelled, and save them as a table."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np

from ecg_gan.io.archives import Upload, lay_out
from ecg_gan.io.cohort import Cohort, read_cohort
from ecg_gan.io.label_sheets import LabelSheet, read_label_sheet
from ecg_gan.io.listing import list_recordings
from ecg_gan.io.manifest import Entry
from ecg_gan.io.named_labels import NamedLabel
from ecg_gan.io.pseudonyms import Pseudonyms, plain_id
from ecg_gan.io.records import read_entry
from ecg_gan.io.tables.labels import UNLABELLED, Labelling, merge_spellings, number_names
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.io.tables.write import write_table
from ecg_gan.signals.channels import ecg_channels
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.storage.atomic import draft
from ecg_gan.storage.workspace import Workspace, safe_name
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import Reporter

SHEET_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_SHOWN_SECONDS = 10
_MOST_SHEETS_TRIED = 5

Source = Path | tuple[Upload, ...]


@dataclass(frozen=True)
class Import:
    """ECGs that are read but not saved. The lists have an item for each file.

    paths: within the source. `entries` name the files as the user knows them.
    """

    workspace: Workspace
    source: Source
    cohort: Cohort
    entries: list[Entry]
    paths: list[PurePosixPath]
    labels: list[str]
    patients: list[str]
    sheet: LabelSheet | None = None

    def label_sheet(self, path: Path) -> LabelSheet:
        files = [entry.name for entry in self.entries]
        return read_label_sheet(path, files, self.patients, Pseudonyms(self.workspace.pseudonym_key))

    def uploaded_sheet(self, upload: Upload) -> LabelSheet:
        with _folder_of(self.workspace, (upload,)) as folder:
            return self.label_sheet(next(path for path in folder.rglob("*") if path.is_file()))

    def pseudonym(self, index: int, given: str) -> str:
        """Of a file's patient, if the user calls them `given`."""
        if given in self.patients or not plain_id(given):
            return given if given in self.patients else self.patients[index]
        return Pseudonyms(self.workspace.pseudonym_key).of_patient(plain_id(given))

    def as_recorded(self, index: int) -> Signals:
        """The first ten seconds of a file, unfiltered."""
        path = self.paths[index]

        def needed(other: PurePosixPath) -> bool:  # a WFDB header may name any signal file beside it
            beside = other.parent == path.parent
            return beside and (path.stem.startswith(other.stem) or (path.suffix == ".hea" and other.suffix != ".hea"))

        with _folder_of(self.workspace, self.source, needed) as folder:
            recording = read_entry(self.entries[index]._replace(path=folder / path))
        recording = recording.only(ecg_channels(recording.leads)[:15])
        values = recording.values[:, : round(_SHOWN_SECONDS * recording.rate)]
        values = values - np.median(np.nan_to_num(values), axis=1, keepdims=True)
        info = SignalInfo(values.shape[1], recording.leads, recording.rate, "mV", "strip")
        return Signals(np.nan_to_num(values)[None].astype(np.float32), np.zeros(1, np.int64), {0: ""}, info)

    def labelled(self, labels: Sequence[str], patients: Sequence[str]) -> Signals:
        """The rows of the files that have a label."""
        owners, signals = self.cohort.owners, self.cohort.table.signals
        kept = np.array([bool(labels[owner].strip()) for owner in owners])
        if not kept.any():
            raise UserError("No ECG has a label. Give each one the name of its class.")
        names = merge_spellings(np.array(labels, object)[owners[kept]])
        ids, signals = number_names(list(set(names))), signals.take(kept)
        who = np.array([self.pseudonym(index, given) for index, given in enumerate(patients)], object)
        return replace(
            signals,
            classes=np.array([ids[name] for name in names]),
            labels={class_id: name for name, class_id in ids.items()},
            columns={**signals.columns, "patient": who[owners[kept]]},
        )

    def save(self, signals: Signals, name: str) -> Path:
        path = self.workspace.data / f"{safe_name(name.strip() or 'cohort')}.csv"
        return write_table(path, [signals], self.cohort.table.metadata, new_version=True).path


def read_import(workspace: Workspace, source: Source, cut: str, options: ReadOptions, reporter: Reporter) -> Import:
    pseudonyms = Pseudonyms(workspace.pseudonym_key)
    with _folder_of(workspace, source) as folder:
        manifest = list_recordings([_top(folder)], options)
        try:
            cohort = read_cohort(manifest, cut, None, pseudonyms, reporter)
        except NamedLabel:
            reporter.warn("The subfolders seem to be named after patients, so they are not used as labels.")
            nameless = Labelling(np.zeros(len(manifest.entries), np.int64), {0: UNLABELLED}, False, True)
            manifest = replace(manifest, labelling=nameless, notes=[])
            cohort = read_cohort(manifest, cut, None, pseudonyms, reporter)
        patients = dict(zip(cohort.owners.tolist(), cohort.table.signals.columns["patient"], strict=True))
        found = Import(
            workspace,
            source,
            cohort,
            manifest.entries,
            [PurePosixPath(entry.path.relative_to(folder).as_posix()) for entry in manifest.entries],
            [manifest.labelling.labels[class_id] for class_id in manifest.labelling.classes],
            [patients.get(index, "") for index in range(len(manifest.entries))],
        )
        tables = [index for index in cohort.problems if found.paths[index].suffix.lower() in SHEET_SUFFIXES]
        for index in sorted(tables, key=lambda index: len(found.paths[index].parts))[:_MOST_SHEETS_TRIED]:
            with suppress(UserError):
                sheet = found.label_sheet(manifest.entries[index].path)
                cohort.problems[index] = "it is a list of labels"
                return replace(found, sheet=sheet)
    return found


@contextmanager
def _folder_of(
    workspace: Workspace, source: Source, wanted: Callable[[PurePosixPath], bool] = lambda _: True
) -> Iterator[Path]:
    """Uploads are on disk only while they are read, and messages do not say where."""
    if isinstance(source, Path):
        if not source.is_dir():
            raise UserError(f"{source} is not a folder. Check the name.")
        yield source
        return
    with draft(workspace.root / "import") as folder:
        try:
            lay_out(source, folder, wanted)
            yield folder
        except UserError as error:
            error.args = (str(error).replace(str(folder / "_")[:-1], "").replace(str(folder), "this upload"),)
            raise


def _top(folder: Path) -> Path:
    """Packing a folder puts it around the subfolders that name the classes."""
    while True:
        inside = [path for path in folder.iterdir() if path.name[0] != "." and path.name != "__MACOSX"]
        if len(inside) != 1 or inside[0].is_symlink() or not inside[0].is_dir():
            return folder
        if not any(path.is_dir() for path in inside[0].iterdir()):
            return folder
        folder = inside[0]

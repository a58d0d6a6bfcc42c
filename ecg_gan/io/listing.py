"""List the recordings in folders, as a manifest would. A subfolder gives the label, and the file its patient."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ecg_gan.io.formats import detect_hospital_format
from ecg_gan.io.formats.csv import has_lead_columns
from ecg_gan.io.formats.wfdb import record_stem
from ecg_gan.io.manifest import Entry, Manifest
from ecg_gan.io.tables.labels import UNLABELLED, Labelling, assign_class_ids, merge_spellings
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.signals.core import text_column
from ecg_gan.support.errors import UserError

_IGNORED_NAMES = frozenset({"thumbs.db", "desktop.ini", "dicomdir", "records", "__macosx", "previous"})
_TABLE_SUFFIXES = frozenset({".csv", ".tsv", ".txt", ".xlsx", ".npy", ".gz"})
NON_ECG_SUFFIXES = frozenset({".json", ".md", ".dtd", ".xsd", ".xsl", ".html", ".log", ".ini", ".py", ".doc", ".docx"})


def contains_recordings(source: Path) -> bool:
    """Whether a file, or any in a folder, is surely one ECG."""
    return any(
        path.suffix == ".hea"
        or detect_hospital_format(path)
        or (path != source and path.suffix.lower() in _TABLE_SUFFIXES and has_lead_columns(path))
        for path in _walk_files(source)
    )


def list_recordings(sources: Sequence[Path], options: ReadOptions) -> Manifest:
    """A manifest of the recordings in files and folders.

    A file's label is the first subfolder on its path. Of several folders, each is itself the label of the files that
    lie directly in it.
    """
    entries = []
    labels = []
    visited = set[Path]()
    for source in sources:
        for path in _candidate_recordings(source):
            resolved = path.resolve()
            if resolved in visited:
                continue
            visited.add(resolved)
            parts = path.relative_to(source).parts if source.is_dir() else (path.name,)
            label = parts[0] if len(parts) > 1 else UNLABELLED
            if len(sources) > 1 and source.is_dir():
                source_name = source.resolve().name
                if len(parts) <= 1:
                    label = source_name
                parts = (source_name, *parts)
            labels.append(label)
            entries.append(Entry("/".join(parts), path, options, name_is_sensitive=True))
    if not entries:
        raise UserError(f"{sources[0]} holds no ECG. Name the folder that holds them.")

    labelling = _number_labels(labels)
    notes = []
    unlabelled = labels.count(UNLABELLED)
    if unlabelled and len(labelling.labels) > 1:
        notes.append(f"Files outside the subfolders ({unlabelled:,}) get the label {UNLABELLED!r}.")
    columns = {"patient": text_column("", len(entries)), "record": np.array([entry.name for entry in entries], object)}
    return Manifest(sources[0], entries, labelling, columns, notes, labels_from_folders=True)


def _number_labels(labels: list[str]) -> Labelling:
    names = merge_spellings(np.array(labels, object))
    class_ids = assign_class_ids(list(set(names)))
    classes = np.array([class_ids[name] for name in names])
    class_names = {class_id: name for name, class_id in class_ids.items()}
    return Labelling(classes, class_names, has_ids=False, has_names=True)


def _walk_files(source: Path) -> Iterator[Path]:
    """The files in a folder and its subfolders, in sorted order; or a single file, a WFDB record by its header."""
    if not source.is_dir():
        stem = record_stem(source)
        yield Path(f"{stem}.hea") if stem else source
    visited = set[Path]()
    for folder, subfolders, files in os.walk(source, followlinks=True):
        resolved = Path(folder).resolve()
        if resolved in visited:  # a link leads back
            subfolders.clear()
            continue
        visited.add(resolved)
        subfolders[:] = sorted(name for name in subfolders if not _is_ignored(name))
        yield from (Path(folder, name) for name in sorted(files) if not _is_ignored(name))


def _is_ignored(name: str) -> bool:
    return name[0] in ".~" or name.casefold() in _IGNORED_NAMES


def _candidate_recordings(source: Path) -> Iterator[Path]:
    """Whatever may be a recording, so that a file that cannot be read is named rather than passed over."""
    for path in _walk_files(source):
        if (
            path.suffix == ".hea"
            or path == source
            or detect_hospital_format(path)
            or (path.suffix.lower() not in NON_ECG_SUFFIXES and not record_stem(path.with_suffix("")))
        ):
            yield path

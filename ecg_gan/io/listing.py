"""List the recordings in folders, as a manifest would. A subfolder gives the label, and the file its patient."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ecg_gan.io.formats import hospital_format
from ecg_gan.io.formats.csv import names_leads
from ecg_gan.io.formats.wfdb import record_stem
from ecg_gan.io.manifest import Entry, Manifest
from ecg_gan.io.tables.labels import UNLABELLED, Labelling, merge_spellings, number_names
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.signals.core import text_column
from ecg_gan.support.errors import UserError

_CLUTTER = frozenset({"thumbs.db", "desktop.ini", "dicomdir", "records", "__macosx", "previous"})
_TABLES = frozenset({".csv", ".tsv", ".txt", ".xlsx", ".npy", ".gz"})
_NO_ECGS = frozenset({".json", ".md", ".dtd", ".xsd", ".xsl", ".html", ".log", ".ini", ".py", ".doc", ".docx"})


def holds_recordings(source: Path) -> bool:
    """Whether a file, or any in a folder, is surely one ECG."""
    return any(
        path.suffix == ".hea"
        or hospital_format(path)
        or (path != source and path.suffix.lower() in _TABLES and names_leads(path))
        for path in _files(source)
    )


def list_recordings(sources: Sequence[Path], options: ReadOptions) -> Manifest:
    """Of several folders, each is itself the label of the files that lie directly in it."""
    entries, labels, seen = [], [], set[Path]()
    for source in sources:
        for path in _recordings(source):
            if (real := path.resolve()) not in seen:
                seen.add(real)
                inside = path.relative_to(source).parts if source.is_dir() else (path.name,)
                outer = (source.resolve().name,) * (len(sources) > 1 and source.is_dir())
                labels.append(inside[0] if len(inside) > 1 else outer[0] if outer else UNLABELLED)
                entries.append(Entry("/".join((*outer, *inside)), path, options, personal=True))
    if not entries:
        raise UserError(f"{sources[0]} holds no ECG. Name the folder that holds them.")
    names = merge_spellings(np.array(labels, object))
    ids, notes = number_names(list(set(names))), []
    if loose := labels.count(UNLABELLED) * (len(ids) > 1):
        notes.append(f"Files outside the subfolders ({loose:,}) get the label {UNLABELLED!r}.")
    labelling = Labelling(np.array([ids[name] for name in names]), {i: name for name, i in ids.items()}, False, True)
    columns = {"patient": text_column("", len(entries)), "record": np.array([one.name for one in entries], object)}
    return Manifest(sources[0], entries, labelling, columns, notes, labels_from_folders=True)


def _files(source: Path) -> Iterator[Path]:
    if not source.is_dir():
        yield Path(f"{stem}.hea") if (stem := record_stem(source)) else source
    seen = set[Path]()
    for folder, folders, files in os.walk(source, followlinks=True):
        if (real := Path(folder).resolve()) in seen:  # a link leads back
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(filter(_is_wanted, folders))
        yield from (Path(folder, name) for name in sorted(filter(_is_wanted, files)))


def _is_wanted(name: str) -> bool:
    return name[0] not in ".~" and name.casefold() not in _CLUTTER


def _recordings(source: Path) -> Iterator[Path]:
    """Whatever may be one, so that a file that cannot be read is named rather than passed over."""
    for path in _files(source):
        if (
            path.suffix == ".hea"
            or path == source
            or hospital_format(path)
            or (path.suffix.lower() not in _NO_ECGS and not record_stem(path.with_suffix("")))
        ):
            yield path

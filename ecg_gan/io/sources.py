"""From what a user names, be it tables, recordings, a manifest, folders or a zip of them, to one table."""

import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count, islice
from pathlib import Path, PurePosixPath
from typing import Any

from ecg_gan.io.archives import skip_wrapper_folders, unzipped
from ecg_gan.io.cohort import read_cohort
from ecg_gan.io.formats import detect_hospital_format
from ecg_gan.io.formats.wfdb import is_annotated, read_annotations, read_record, record_files, record_stem, record_stems
from ecg_gan.io.listing import NON_ECG_SUFFIXES, contains_recordings, list_recordings
from ecg_gan.io.manifest import Manifest, is_manifest, read_manifest
from ecg_gan.io.pseudonyms import Pseudonyms
from ecg_gan.io.tables import unpack
from ecg_gan.io.tables.grid import read_grid
from ecg_gan.io.tables.options import CUTS, ReadOptions
from ecg_gan.io.tables.patients import patient_id_warnings
from ecg_gan.io.tables.read import Table, invented_ids_metadata, join_tables, read_table
from ecg_gan.processing.mitbih_cutting import choose_lead, cut_annotated, patient_of
from ecg_gan.signals import mitbih
from ecg_gan.signals.core import Signals, concatenate
from ecg_gan.storage.atomic import sha256
from ecg_gan.storage.workspace import TABLE_SUFFIXES, Workspace
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter, format_count

# A table in a folder with fewer columns of numbers may be a recording, or a list of facts.
_MIN_SAMPLE_COLUMNS = 20
_MAX_TABLES_PROBED = 20
_MAX_RECORDS_NAMED_PER_LEAD = 5


def read_sources(
    workspace: Workspace,
    sources: Sequence[Path],
    options: ReadOptions,
    reporter: Reporter,
    *,
    cut: str | None = None,
    leads: Sequence[str] | None = None,
    rate: float | None = None,
    manifest: bool = False,
    need_labels: bool = True,
) -> Table:
    """Read a cohort of recordings, annotated WFDB records or tables of beats. The table's metadata lists the inputs.

    Args:
        cut: 'beat', 'median' or 'strip' for a cohort, 'kaggle' for annotated records, or None to go by the sources.
        rate: the rate in Hz to which a cohort is resampled.
        manifest: whether the source is known to be a manifest. Otherwise its header shows it.
        need_labels: if False, a table of beats may lack them.
    """
    if cut not in (None, "kaggle", *CUTS):
        raise UserError(f"{setting('cut', cut)} does not fit. Recordings are cut into one of: {', '.join(CUTS)}.")
    paths = [workspace.find(source) for source in sources]
    with _unpacked(workspace, paths) as unpacked:
        recordings = read_manifest(paths[0], options) if manifest else _find_cohort(workspace, unpacked, cut, options)
        if recordings:
            if cut == "kaggle":
                raise UserError(
                    f"{setting('cut', cut)} goes with annotated records. "
                    f"Use {setting('cut', CUTS[0])}, median or strip."
                )
            pseudonyms = Pseudonyms(workspace.pseudonym_key)
            table = read_cohort(recordings, cut or CUTS[0], leads, pseudonyms, reporter, rate).table
            if unpacked != paths:
                table = replace(table, path=paths[0], sha256="")
            inputs = _cohort_inputs(workspace, recordings, table.sha256)
            return replace(table, metadata={"inputs": inputs, **table.metadata}, options=options)

    if cut in CUTS:
        raise UserError(f"{setting('cut', cut)} does not fit a table of beats. It goes with recordings or a manifest.")
    if rate is not None:
        raise UserError(
            f"{setting('resample')} goes with a manifest or recordings. "
            f"To say what rate a table has, use {setting('rate')}."
        )
    stems, table_files = _split_records_and_tables(workspace, sources)
    if leads and len(leads) > 1:
        raise UserError(f"A 187-sample row holds one lead. Give {setting('leads')} one name.")
    if stems:
        signals, metadata = _cut_annotated_records(workspace, stems, leads[0] if leads else None, reporter)
        return Table(sources[0], signals, sha256="", label_columns=[], other_columns=[], metadata=metadata)
    return _read_tables(workspace, table_files, options, reporter, need_labels)


@contextmanager
def unlabelled_recordings(workspace: Workspace, source: Path, options: ReadOptions) -> Iterator[Manifest | None]:
    """The recordings in a source, whatever their labels and annotations. None if it holds tables of beats."""
    with _unpacked(workspace, [workspace.find(source)]) as (path,):
        holds_tables = path.is_dir() and not record_stems(path) and _has_beat_table_or_annotations(path, options)
        manifest = _find_cohort(workspace, [path], None if holds_tables else "median", options, need_labels=False)
        yield manifest and manifest.without_labels()


@contextmanager
def _unpacked(workspace: Workspace, sources: list[Path]) -> Iterator[list[Path]]:
    """The sources as they are, unless they are one zip of recordings. Then its folder, for as long as it is read."""
    if len(sources) != 1 or not _may_be_zip_of_recordings(sources[0]):
        yield sources
        return
    with unzipped(workspace, sources[0]) as folder:
        folder = skip_wrapper_folders(folder)
        manifests = sorted(folder.glob("*/manifest.csv"))
        if len(manifests) == 1 and not (folder / "manifest.csv").exists():
            folder = manifests[0].parent
        yield [folder] if contains_recordings(folder) or (folder / "manifest.csv").exists() else sources


def _may_be_zip_of_recordings(path: Path) -> bool:
    """A zip of one table, with or without its documents, is read without being unpacked."""
    if not (path.is_file() and zipfile.is_zipfile(path) and unpack.detect_container(path) == "zip"):
        return False
    files, tables = unpack.zip_members(path)
    suffixes = {PurePosixPath(name).suffix.lower() for name in files}
    return len(tables) > 1 or bool(suffixes - {*TABLE_SUFFIXES, *NON_ECG_SUFFIXES, ".pdf"})


def is_cohort(table: Table) -> bool:
    """Whether `read_sources` cut it from recordings without annotations."""
    return "dropped" in table.metadata


def _cohort_inputs(workspace: Workspace, manifest: Manifest, digest: str) -> list[dict[str, str]]:
    """The source file, for the table's metadata. A folder is not listed, nor a file whose name may be a person's."""
    first = manifest.entries[0]
    source_is_sensitive = first.name_is_sensitive and first.path == manifest.path
    if not digest or source_is_sensitive:
        return []
    return [{"file": workspace.to_stored_path(manifest.path), "sha256": digest}]


def _read_tables(
    workspace: Workspace, paths: list[Path], options: ReadOptions, reporter: Reporter, need_labels: bool
) -> Table:
    tables = [read_table(path, options, reporter, need_labels=need_labels) for path in paths]
    inputs = [{"file": workspace.to_stored_path(table.path), "sha256": table.sha256} for table in tables]
    metadata = {"inputs": inputs, **invented_ids_metadata(tables)}
    other_columns = [name for table in tables for name in table.other_columns]
    signals = join_tables(tables)
    already_warned = any(patient_id_warnings(table.signals.patients) for table in tables)
    if not already_warned:
        for warning in patient_id_warnings(signals.patients):
            reporter.warn(warning)
    return replace(tables[0], signals=signals, other_columns=other_columns, metadata=metadata)


def _find_cohort(
    workspace: Workspace, sources: list[Path], cut: str | None, options: ReadOptions, need_labels: bool = True
) -> Manifest | None:
    """The recordings that the sources hold, or None if they are tables of beats or annotated records."""
    stems = [_find_record_stem(workspace, source) for source in sources]
    if len(sources) == 1 and not stems[0]:
        folder_or_file = sources[0]
        is_folder = folder_or_file.is_dir()
        candidate = folder_or_file / "manifest.csv" if is_folder else folder_or_file
        annotated = is_folder and cut not in CUTS and any(map(is_annotated, record_stems(folder_or_file)))
        if (
            candidate.is_file()
            and not annotated
            and not detect_hospital_format(candidate)
            and is_manifest(candidate, options)
        ):
            return read_manifest(candidate, options, need_labels)
    if cut == "kaggle":
        return None
    sources = [stem or source for stem, source in zip(stems, sources, strict=True)]
    if cut in CUTS:
        are_recordings = all(source.is_dir() or contains_recordings(source) for source in sources)
    else:
        has_beats = any(_has_beat_table_or_annotations(source, options) for source in sources)
        are_recordings = not has_beats and any(map(contains_recordings, sources))
    if not are_recordings:
        return None
    for source in sources:
        if not (source.exists() or record_stem(source)):
            raise UserError(f"{source} does not exist. Check the name and the folder.")
    return list_recordings(sources, options)


def _find_record_stem(workspace: Workspace, source: Path) -> Path | None:
    """The WFDB record that a source names, as given or within the working folder."""
    return record_stem(source) or record_stem(workspace.root / source)


def _has_beat_table_or_annotations(source: Path, options: ReadOptions) -> bool:
    """Whether it is an annotated record, or a folder that holds such records or a table of beats."""
    if not source.is_dir():
        return bool(record_stem(source)) and is_annotated(source)
    stems = record_stems(source)
    if stems:
        return any(map(is_annotated, stems))
    tables = (path for path in source.iterdir() if path.suffix.lower() in TABLE_SUFFIXES)
    for path in islice(tables, _MAX_TABLES_PROBED):
        with suppress(UserError):
            if unpack.detect_container(path) == "npz":
                return True
            dialect = read_grid(path, options, lambda _: [], header_only=True).dialect
            if sum(dialect.numeric) >= _MIN_SAMPLE_COLUMNS and not detect_hospital_format(path):
                return True
    return False


def _split_records_and_tables(workspace: Workspace, sources: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """The stems of the WFDB records, and the table files, with folders expanded. A mixture is refused."""
    stems: list[Path] = []
    tables: list[Path] = []
    for source in sources:
        stem = _find_record_stem(workspace, source)
        if stem:
            stems.append(stem)
            continue
        path = workspace.find(source)
        if not path.is_dir():
            tables.append(path)
            continue
        stems_in_folder = record_stems(path)
        if stems_in_folder:
            stems += stems_in_folder
        else:
            tables += _tables_in(path)
    if stems and tables:
        raise UserError(
            f"{tables[0]} is not a WFDB record like the other sources. Beats from tables and from records are cut "
            "differently, so prepare them apart."
        )
    return _unique_paths(stems), _unique_paths(tables)


def _unique_paths(paths: list[Path]) -> list[Path]:
    return list({path.resolve(): path for path in paths}.values())


def _tables_in(folder: Path) -> list[Path]:
    """The MIT-BIH CSV release, if it is there. Otherwise every table, with .txt files only if there are no others."""
    release = [folder / path.name for path in Workspace().release_tables]
    if all(path.is_file() for path in release):
        return release
    tables = [
        path for path in sorted(folder.iterdir()) if path.suffix.lower() in TABLE_SUFFIXES and path.name[0] not in ".~"
    ]
    if not tables:
        raise UserError(f"{folder} holds no WFDB record (.hea) and no table. Name the folder that holds them.")
    return [path for path in tables if path.suffix.lower() != ".txt"] or tables


def _cut_annotated_records(
    workspace: Workspace, stems: list[Path], lead: str | None, reporter: Reporter
) -> tuple[Signals, dict[str, Any]]:
    """The 187-sample beats of the records, and the table's metadata."""
    beats_by_record = []
    inputs = []
    problems = []
    dropped = 0
    unclassified = 0
    records_by_lead = defaultdict(list)
    for done, (stem, name) in enumerate(zip(stems, _record_names(stems), strict=True), 1):
        try:
            recording = read_record(stem)
            annotations = read_annotations(stem, recording.rate)
            beats, dropped_in_record = cut_annotated(recording, annotations, patient_of(name, recording), lead)
            if not len(beats):
                raise UserError("it has no usable annotated beat")
        except UserError as error:
            problems.append(f"record {name}: {error}")
        else:
            beats_by_record.append(beats)
            dropped += dropped_in_record
            unclassified += annotations.symbols.count(mitbih.UNCLASSIFIED)
            lead_used = recording.leads[choose_lead(recording, lead)]
            records_by_lead[lead_used].append(name)
            inputs += [{"file": workspace.to_stored_path(path), "sha256": sha256(path)} for path in record_files(stem)]
        reporter.progress("Cutting beats", done, len(stems))
    if not beats_by_record:
        raise UserError(
            f"No beats could be cut; {problems[0]}. Each record needs its .hea, signal and .atr files. "
            f"Records without annotations need {setting('cut', CUTS[0])}."
        )
    for problem in problems:
        reporter.warn(f"Skipped {problem}.")
    records = format_count(len(beats_by_record), "record")
    summary = f"Cut {records}, and dropped {format_count(dropped, 'beat')} at gaps and ends."
    if unclassified:
        summary += f" Left out {format_count(unclassified, 'unclassified beat')} (marked {mitbih.UNCLASSIFIED})."
    if len(records_by_lead) > 1:
        summary += f" They were cut from different leads: {_describe_leads_used(records_by_lead)}."
    reporter.say(summary)
    return concatenate(beats_by_record), {"inputs": inputs, "settings": {"cut": "kaggle", "lead": lead}}


def _describe_leads_used(records_by_lead: dict[str, list[str]]) -> str:
    """Such as '46 from MLII, 2 from V5 (102, 104)'."""
    descriptions = []
    for lead, records in records_by_lead.items():
        description = f"{len(records):,} from {lead or 'an unnamed lead'}"
        if len(records) <= _MAX_RECORDS_NAMED_PER_LEAD:
            description += f" ({', '.join(records)})"
        descriptions.append(description)
    return ", ".join(descriptions)


def _record_names(stems: list[Path]) -> list[str]:
    """Records of one name in different folders are different patients, and get as much of their paths as shows it."""
    path_parts = [stem.resolve().parts for stem in stems]
    name_counts = Counter(stem.name for stem in stems)
    unique_depth = next(depth for depth in count(1) if len({parts[-depth:] for parts in path_parts}) == len(stems))
    return [
        "/".join(parts[-unique_depth:]) if name_counts[stem.name] > 1 else stem.name
        for stem, parts in zip(stems, path_parts, strict=True)
    ]

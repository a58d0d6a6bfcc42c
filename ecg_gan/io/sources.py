"""From what a user names, be it tables, recordings, a manifest or folders of them, to one table."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count, islice
from pathlib import Path
from typing import Any

from ecg_gan.io.cohort import read_cohort
from ecg_gan.io.formats import hospital_format
from ecg_gan.io.formats.wfdb import files_of, is_annotated, read_annotations, read_record, record_stem, records_in
from ecg_gan.io.listing import holds_recordings, list_recordings
from ecg_gan.io.manifest import Manifest, is_manifest, read_manifest
from ecg_gan.io.pseudonyms import Pseudonyms
from ecg_gan.io.tables import unpack
from ecg_gan.io.tables.grid import read_grid
from ecg_gan.io.tables.options import CUTS, ReadOptions
from ecg_gan.io.tables.patients import patient_doubts
from ecg_gan.io.tables.read import Table, id_notes, join_tables, read_table
from ecg_gan.processing.mitbih_cutting import choose_lead, cut_annotated, patient_of
from ecg_gan.signals import mitbih
from ecg_gan.signals.core import Signals, concatenate
from ecg_gan.storage.atomic import sha256
from ecg_gan.storage.workspace import TABLE_SUFFIXES, Workspace
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter, counted

# A table in a folder with fewer columns of numbers may be a recording, or a list of facts.
_FEWEST_SAMPLES = 20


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
) -> Table:
    """The table's metadata lists the inputs. `manifest` says that the source is one; else its header shows it."""
    if cut not in (None, "kaggle", *CUTS):
        raise UserError(f"{setting('cut', cut)} does not fit. Recordings are cut into one of: {', '.join(CUTS)}.")
    found = [workspace.find(source) for source in sources]
    listed = read_manifest(found[0], options) if manifest else _cohort(workspace, found, cut, options)
    if listed and cut == "kaggle":
        raise UserError(
            f"{setting('cut', cut)} goes with annotated records. Use {setting('cut', CUTS[0])}, median or strip."
        )
    if listed:
        table = read_cohort(listed, cut or CUTS[0], leads, Pseudonyms(workspace.pseudonym_key), reporter, rate).table
        named = not listed.entries[0].personal or listed.entries[0].path != listed.path
        inputs = [{"file": workspace.remember(listed.path), "sha256": table.sha256}] if table.sha256 and named else []
        return replace(table, metadata={"inputs": inputs, **table.metadata}, options=options)
    if cut in CUTS:
        raise UserError(f"{setting('cut', cut)} does not fit a table of beats. It goes with recordings or a manifest.")
    if rate is not None:
        raise UserError(
            f"{setting('resample')} goes with a manifest or recordings. "
            f"To say what rate a table has, use {setting('rate')}."
        )
    stems, files = _sort_sources(workspace, sources)
    if leads and len(leads) > 1:
        raise UserError(f"A 187-sample row holds one lead. Give {setting('leads')} one name.")
    if stems:
        signals, notes = _cut_records(workspace, stems, leads[0] if leads else None, reporter)
        return Table(sources[0], signals, "", [], [], notes)
    tables = [read_table(path, options, reporter) for path in files]
    notes = {"inputs": [{"file": workspace.remember(table.path), "sha256": table.sha256} for table in tables]}
    notes |= id_notes(tables)
    others, signals = [name for table in tables for name in table.other_columns], join_tables(tables)
    if not any(patient_doubts(table.signals.patients) for table in tables):
        for doubt in patient_doubts(signals.patients):
            reporter.warn(doubt)
    return replace(tables[0], signals=signals, other_columns=others, metadata=notes)


def is_cohort(table: Table) -> bool:
    """Whether `read_sources` cut it from recordings without annotations."""
    return "dropped" in table.metadata


def _cohort(workspace: Workspace, sources: list[Path], cut: str | None, options: ReadOptions) -> Manifest | None:
    """The recordings that the sources hold, unless they are tables of beats or annotated records."""
    stems = [record_stem(source) or record_stem(workspace.root / source) for source in sources]
    if len(sources) == 1 and not stems[0]:
        listing = sources[0] / "manifest.csv" if sources[0].is_dir() else sources[0]
        annotated = sources[0].is_dir() and cut not in CUTS and any(map(is_annotated, records_in(sources[0])))
        if listing.is_file() and not annotated and not hospital_format(listing) and is_manifest(listing, options):
            return read_manifest(listing, options)
    if cut == "kaggle":
        return None
    sources = [stem or source for stem, source in zip(stems, sources, strict=True)]
    if cut in CUTS:
        wanted = all(source.is_dir() or holds_recordings(source) for source in sources)
    else:
        wanted = not any(_is_prepared(source, options) for source in sources) and any(map(holds_recordings, sources))
    if wanted and (absent := [one for one in sources if not (one.exists() or record_stem(one))]):
        raise UserError(f"{absent[0]} does not exist. Check the name and the folder.")
    return list_recordings(sources, options) if wanted else None


def _is_prepared(source: Path, options: ReadOptions) -> bool:
    """Whether it is an annotated record, or a folder that holds such records or a table of beats."""
    if not source.is_dir():
        return bool(record_stem(source)) and is_annotated(source)
    if stems := records_in(source):
        return any(map(is_annotated, stems))
    for path in islice((one for one in source.iterdir() if one.suffix.lower() in TABLE_SUFFIXES), 20):
        with suppress(UserError):
            if unpack.container(path) == "npz":
                return True
            dialect = read_grid(path, options, lambda _: [], header_only=True).dialect
            if sum(dialect.numeric) >= _FEWEST_SAMPLES and not hospital_format(path):
                return True
    return False


def _sort_sources(workspace: Workspace, sources: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    stems: list[Path] = []
    files: list[Path] = []
    for source in sources:
        if stem := record_stem(source) or record_stem(workspace.root / source):
            stems.append(stem)
        elif not (path := workspace.find(source)).is_dir():
            files.append(path)
        elif found := records_in(path):
            stems += found
        else:
            files += _tables_in(path)
    if stems and files:
        raise UserError(
            f"{files[0]} is not a WFDB record like the other sources. Beats from tables and from records are cut "
            "differently, so prepare them apart."
        )
    return list({p.resolve(): p for p in stems}.values()), list({p.resolve(): p for p in files}.values())


def _tables_in(folder: Path) -> list[Path]:
    release = [folder / path.name for path in Workspace().release_tables]
    if all(path.is_file() for path in release):
        return release
    tables = [p for p in sorted(folder.iterdir()) if p.suffix.lower() in TABLE_SUFFIXES and p.name[0] not in ".~"]
    if not tables:
        raise UserError(f"{folder} holds no WFDB record (.hea) and no table. Name the folder that holds them.")
    return [path for path in tables if path.suffix.lower() != ".txt"] or tables


def _cut_records(
    workspace: Workspace, stems: list[Path], lead: str | None, reporter: Reporter
) -> tuple[Signals, dict[str, Any]]:
    parts, inputs, problems, dropped, unclassified, used = [], [], [], 0, 0, defaultdict(list)
    names = _record_names(stems)
    for done, (stem, name) in enumerate(zip(stems, names, strict=True), 1):
        try:
            recording = read_record(stem)
            annotations = read_annotations(stem, recording.rate)
            beats, lost = cut_annotated(recording, annotations, patient_of(name, recording), lead)
            if not len(beats):
                raise UserError("it has no usable annotated beat")
        except UserError as error:
            problems.append(f"record {name}: {error}")
        else:
            parts.append(beats)
            dropped, unclassified = dropped + lost, unclassified + annotations.symbols.count(mitbih.UNCLASSIFIED)
            used[recording.leads[choose_lead(recording, lead)]].append(name)
            inputs += [{"file": workspace.remember(p), "sha256": sha256(p)} for p in files_of(stem)]
        reporter.progress("Cutting beats", done, len(stems))
    if not parts:
        raise UserError(
            f"No beats could be cut; {problems[0]}. Each record needs its .hea, signal and .atr files. "
            f"Records without annotations need {setting('cut', CUTS[0])}."
        )
    for problem in problems:
        reporter.warn(f"Skipped {problem}.")
    sources = [
        f"{len(own):,} from {name or 'an unnamed lead'}" + f" ({', '.join(own)})" * (len(own) <= 5)
        for name, own in used.items()
    ]
    reporter.say(
        f"Cut {counted(len(parts), 'record')}, and dropped {counted(dropped, 'beat')} at gaps and ends."
        + f" Left out {counted(unclassified, 'unclassified beat')} (marked {mitbih.UNCLASSIFIED})." * bool(unclassified)
        + f" They were cut from different leads: {', '.join(sources)}." * (len(used) > 1)
    )
    return concatenate(parts), {"inputs": inputs, "settings": {"cut": "kaggle", "lead": lead}}


def _record_names(stems: list[Path]) -> list[str]:
    """Records of one name in different folders are different patients, and get as much of their paths as shows it."""
    paths, counts = [stem.resolve().parts for stem in stems], Counter(stem.name for stem in stems)
    depth = next(n for n in count(1) if len({path[-n:] for path in paths}) == len(paths))
    return [
        "/".join(path[-depth:]) if counts[stem.name] > 1 else stem.name for stem, path in zip(stems, paths, strict=True)
    ]

"""From a list of recordings to a table of beats or strips in mV."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ecg_gan.io.identities import identify, patient_notes
from ecg_gan.io.manifest import Manifest
from ecg_gan.io.named_labels import check_labels
from ecg_gan.io.pseudonyms import Pseudonyms
from ecg_gan.io.records import Outcome, cut_entries, listed, read_entry
from ecg_gan.io.tables.options import LOWEST_RATE, MAX_VALUES, check_rate
from ecg_gan.io.tables.patients import count_patients
from ecg_gan.io.tables.read import IDS_MARKED, Table
from ecg_gan.processing import cutting
from ecg_gan.signals.channels import channel_names, ecg_channels
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.signals.leads import STANDARD_LEADS
from ecg_gan.storage import sidecar
from ecg_gan.storage.atomic import sha256
from ecg_gan.storage.versions import TABLE_FORMAT
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter, counted

# Above this a beat gains columns and noise but no QRS detail that the measurements use.
_HIGHEST_RATE = 250.0
_LONGEST_STRIP_SECONDS = 30
_STRIP_SECONDS = 10
_RECORDS_TO_SURVEY = 50
_WARNINGS_SHOWN = 10
_USUAL_PULSE = 38, 135


@dataclass(frozen=True)
class _Survey:
    """`leads` are taken by default, and `channels` can be asked for."""

    leads: tuple[str, ...]
    rate: float
    seconds: float
    channels: tuple[str, ...]


class Cohort(NamedTuple):
    """`owners` is the entry of the manifest that each row is from. `problems` says why the other entries gave none."""

    table: Table
    owners: np.ndarray
    problems: dict[int, str]


def read_cohort(
    manifest: Manifest,
    cut: str,
    leads: Sequence[str] | None,
    pseudonyms: Pseudonyms,
    reporter: Reporter,
    rate: float | None = None,
) -> Cohort:
    """The rows cut from a manifest's recordings. The table's metadata says what was left out.

    rate: of the rows, in place of the recordings' own.
    """
    check_rate(rate)
    for note in manifest.notes:
        reporter.warn(note)
    info, outcomes, values = _choose_info(_survey(manifest, reporter), cut, leads, rate), [], 0
    for outcome in cut_entries(manifest.entries, info):
        outcomes.append(outcome)
        if (values := values + (0 if outcome.rows is None else outcome.rows.size)) > MAX_VALUES:
            raise UserError(
                f"The cohort is beyond the limit of {MAX_VALUES:,} values. Use fewer records or {setting('leads')}."
            )
        reporter.progress("Cutting records", len(outcomes), len(manifest.entries))
    problems = {row: outcome.problem for row, outcome in enumerate(outcomes) if outcome.problem}
    if len(problems) == len(outcomes):
        raise _nothing_usable(manifest, problems, "used", reporter)
    _name_skipped(manifest, problems, reporter)

    seen = {row: outcome.seen for row, outcome in enumerate(outcomes) if outcome.seen}
    stored, own_export = identify(manifest, seen, pseudonyms), _own_export(manifest)
    notes = [*_doubts(manifest, outcomes, bool(own_export)), *patient_notes(manifest, seen, stored["patient"])]
    if not own_export:
        notes += check_labels(manifest, {row: one.person for row, one in seen.items()}, stored["patient"])
    for note in notes:
        reporter.warn(note)
    parts = [outcome.rows for outcome in outcomes if outcome.rows is not None]
    owners, classes = np.repeat(list(seen), list(map(len, parts))), manifest.labelling.classes
    labels = {
        key: label
        for key, label in manifest.labelling.labels.items()
        if key in classes[owners] or manifest.path.is_file()
    }
    columns = {name: column[owners] for name, column in stored.items()}
    signals = replace(Signals(np.concatenate(parts), classes[owners], labels, info, columns=columns), **own_export)

    dropped = sum((outcome.dropped for outcome in outcomes), Counter[str]())
    reporter.say(
        f"Cut {counted(len(parts), 'record')} of {count_patients(columns['patient'])} into rows of "
        f"{info.describe()}, in mV. Dropped {info.noun}s: {listed(dropped) or 'none'}."
        + _changes(info, outcomes, leads)
    )
    in_clear = [name for name in ("patient", "record") if (columns[name] == manifest.columns[name][owners]).any()]
    if in_clear and not own_export:
        reporter.say(
            f"The table keeps the manifest's {' and '.join(map(repr, in_clear))} in clear, so that you can join on "
            "that. No synthetic export, data sheet or summary holds it."
        )
    # A file's name may be a person's, and a reason may quote the file.
    skipped = [
        "a record whose name is not stored" if entry.personal else f"record {entry.name}: {problems[row]}"
        for row, entry in enumerate(manifest.entries)
        if row in problems
    ]
    digest = sha256(manifest.path) if manifest.path.is_file() else ""
    metadata = {"dropped": dict(dropped), "skipped": skipped, IDS_MARKED: True}
    table = Table(manifest.path, signals, digest, [], ["patient"], metadata)
    return Cohort(table, owners, problems)


def _own_export(manifest: Manifest) -> dict:
    metadata = sidecar.read(manifest.path, TABLE_FORMAT) if manifest.path.is_file() else {}
    return {key: metadata[key] for key in ("origin", "learnt_from")} if metadata.get("kind") == "records" else {}


def _nothing_usable(manifest: Manifest, problems: dict[int, str], verb: str, reporter: Reporter) -> UserError:
    (row, problem), *others = problems.items()
    _name_skipped(manifest, dict(others), reporter)
    return UserError(f"No record of {manifest.path} could be {verb}; record {manifest.entries[row].name}: {problem}.")


def _name_skipped(manifest: Manifest, problems: dict[int, str], reporter: Reporter) -> None:
    """Past the first few, only those are named that the table's JSON will not name."""
    unnamed = 0
    for place, (row, problem) in enumerate(problems.items()):
        if place < _WARNINGS_SHOWN or manifest.entries[row].personal:
            reporter.warn(f"Skipped record {manifest.entries[row].name}: {problem}.")
        else:
            unnamed += 1
    if unnamed:
        reporter.warn(f"Skipped {unnamed:,} more records. The JSON beside a saved table lists them all.")


def _doubts(manifest: Manifest, outcomes: list[Outcome], own_export: bool) -> list[str]:
    """One warning for each kind, which names its records."""
    records = defaultdict(list)
    for entry, outcome in zip(manifest.entries, outcomes, strict=True):
        for doubt in () if own_export else outcome.doubts:
            records[doubt].append(entry.name)
    notes = []
    for doubt, names in records.items():
        more = f" and {len(names) - 50:,} more" if len(names) > 50 else ""
        notes.append(f"Record{'s' * (len(names) > 1)} {', '.join(names[:50])}{more}: {doubt}.")
    pulses = [outcome.pulse for outcome in outcomes if outcome.pulse]
    if len(pulses) >= 5 and not _USUAL_PULSE[0] <= (pulse := np.median(pulses)) <= _USUAL_PULSE[1]:
        notes.append(
            f"The median heart rate is {pulse:.0f} a minute. If you expect otherwise, check the sampling rate."
        )
    return notes


def _changes(info: SignalInfo, outcomes: list[Outcome], asked: Sequence[str] | None) -> str:
    said = ""
    if info.leads != STANDARD_LEADS:
        said += f" Leads: {', '.join(info.leads)}."
    if not asked and (names := list(dict.fromkeys(name for outcome in outcomes for name in outcome.left_out))):
        said += f" Channels left out: {', '.join(names[:20])}{', ...' * (len(names) > 20)}."
    for hertz, count in Counter(outcome.hum for outcome in outcomes if outcome.hum and outcome.seen).items():
        said += f" Removed {hertz} Hz hum from {counted(count, 'record')}."
    return said


def _survey(manifest: Manifest, reporter: Reporter) -> _Survey:
    """What most records have, judged from some spread evenly over the list, or from the first that can be read."""
    seen: list[tuple[Any, ...]] = []
    channels, problems, count = dict[str, None](), {}, len(manifest.entries)
    spread = np.unique(np.linspace(0, count - 1, _RECORDS_TO_SURVEY).astype(int)).tolist()
    for place, row in enumerate(dict.fromkeys([*spread, *range(count)])):
        if seen and place >= len(spread):
            break
        try:
            recording = read_entry(manifest.entries[row])
        except UserError as error:
            problems[row] = str(error).rstrip(".")
            continue
        names = tuple(dict.fromkeys(recording.leads[index] for index in ecg_channels(recording.leads)))
        standard = tuple(lead for lead in STANDARD_LEADS if lead in names)
        leads = standard if len(standard) in (len(names), *range(8, 13)) else names
        seen.append((leads, recording.rate, recording.values.shape[1] / recording.rate))
        channels |= dict.fromkeys((*leads, *recording.leads))
    if not seen:
        raise _nothing_usable(manifest, problems, "read", reporter)
    all_leads, rates, lengths = zip(*seen, strict=True)
    leads, rate = (Counter(column).most_common(1)[0][0] for column in (all_leads, rates))
    return _Survey(leads, rate, _usual_length(lengths), tuple(dict.fromkeys((*leads, *channels))))


def _usual_length(lengths: Sequence[float]) -> float:
    """In seconds. The length of a strip counts as public, so it must not be that of one patient's record."""
    commonest, count = Counter(lengths).most_common(1)[0]
    if count > len(lengths) / 2:
        return commonest
    whole_seconds = [max(1, math.floor(length)) for length in lengths]
    return min(statistics.multimode(whole_seconds))


def _choose_info(survey: _Survey, cut: str, wanted: Sequence[str] | None, new_rate: float | None) -> SignalInfo:
    leads = survey.leads
    if wanted:
        known = {lead.casefold() for lead in survey.channels}
        names = [name.casefold() for name in channel_names([n for text in wanted for n in text.strip(",").split(",")])]
        if unknown := [name for name in names if name not in known]:
            raise UserError(
                f"The records have no lead {unknown[0]!r}. Give {setting('leads')} from: {' '.join(survey.channels)}."
            )
        leads = tuple(lead for lead in survey.channels if lead.casefold() in names)
    rate = min(survey.rate, _HIGHEST_RATE)
    if rate < LOWEST_RATE:
        raise UserError(
            f"At {rate:g} Hz a QRS is lost between samples; {LOWEST_RATE:g} Hz is the least. Check {setting('rate')}."
        )
    rate = new_rate or rate
    if cut == "strip":
        seconds = survey.seconds if survey.seconds <= _LONGEST_STRIP_SECONDS else _STRIP_SECONDS
        return SignalInfo(int(seconds * rate + 1e-6), leads, rate, "mV", cut)
    return cutting.beat_info(leads, rate, "mV", cut)

"""From a list of recordings to a table of beats or strips in mV."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ecg_gan.io.identifying_labels import check_labels
from ecg_gan.io.identities import identity_warnings, pseudonymised_columns
from ecg_gan.io.manifest import Manifest
from ecg_gan.io.pseudonyms import Pseudonyms
from ecg_gan.io.records import RecordResult, cut_entries, describe_dropped, read_entry
from ecg_gan.io.tables.options import MAX_VALUES, MIN_RATE_HZ, check_resample_rate
from ecg_gan.io.tables.patients import format_patient_count
from ecg_gan.io.tables.read import INVENTED_IDS_MARKED_KEY, Table
from ecg_gan.processing import cutting
from ecg_gan.signals.channels import channel_names, ecg_channels
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.signals.leads import STANDARD_LEADS
from ecg_gan.storage import sidecar
from ecg_gan.storage.atomic import sha256
from ecg_gan.storage.versions import TABLE_FORMAT
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter, format_count

# Above this a beat gains columns and noise but no QRS detail that the measurements use.
_MAX_RATE_HZ = 250.0
# A record up to the maximum is one strip. A longer one is cut into strips of the default length.
_MAX_STRIP_SECONDS = 30
_DEFAULT_STRIP_SECONDS = 10
_RECORDS_TO_SURVEY = 50
_MAX_SKIP_WARNINGS = 10
_MAX_RECORDS_PER_WARNING = 50
_MAX_CHANNELS_SHOWN = 20
# The expected range of a cohort's median heart rate.
_MIN_HEART_RATE_BPM = 38
_MAX_HEART_RATE_BPM = 135
_MIN_RECORDS_TO_CHECK_HEART_RATE = 5


@dataclass(frozen=True)
class _Survey:
    """What most records of a cohort have. `leads` are taken by default, and any of `channels` can be asked for."""

    leads: tuple[str, ...]
    rate: float
    seconds: float
    channels: tuple[str, ...]


class Cohort(NamedTuple):
    """A table cut from recordings.

    Attributes:
        entry_indices: for each row of the table, the index of the manifest's entry that it is from.
        problems: why each other entry gave no row, by its index.
        results: what cutting gave, for each entry. Its rows are in the table alone.
    """

    table: Table
    entry_indices: np.ndarray
    problems: dict[int, str]
    results: list[RecordResult]


def read_cohort(
    manifest: Manifest,
    cut: str,
    leads: Sequence[str] | None,
    pseudonyms: Pseudonyms,
    reporter: Reporter,
    rate: float | None = None,
) -> Cohort:
    """Cut a manifest's recordings into rows in mV. The table's metadata says what was left out.

    Args:
        cut: 'beat', 'median' or 'strip'.
        leads: the leads to take, or None for those that most records have.
        rate: of the rows in Hz, in place of the recordings' own.
    """
    check_resample_rate(rate)
    for note in manifest.notes:
        reporter.warn(note)
    info = _choose_info(_survey(manifest, reporter), cut, leads, rate)
    return cut_cohort(manifest, info, pseudonyms, reporter, leads_were_chosen=bool(leads))


def cut_cohort(
    manifest: Manifest, info: SignalInfo, pseudonyms: Pseudonyms, reporter: Reporter, leads_were_chosen: bool = True
) -> Cohort:
    """`read_cohort` for rows whose leads, rate and cut are settled."""
    results = _cut_all(manifest, info, reporter)
    problems = {row: result.problem for row, result in enumerate(results) if result.problem}
    if len(problems) == len(results):
        raise _no_usable_record_error(manifest, problems, "used", reporter)
    _warn_of_skipped(manifest, problems, reporter)

    identities = {row: result.identity for row, result in enumerate(results) if result.identity}
    entry_columns = pseudonymised_columns(manifest, identities, pseudonyms)
    provenance = _export_provenance(manifest)
    is_own_export = bool(provenance)
    warnings = [] if is_own_export else _record_warnings(manifest, results)
    warnings += heart_rate_warnings(results)
    warnings += identity_warnings(manifest, identities, entry_columns["patient"])
    if not is_own_export:
        people = {row: identity.person for row, identity in identities.items()}
        warnings += check_labels(manifest, people, entry_columns["patient"])
    for warning in warnings:
        reporter.warn(warning)

    rows_by_record = [result.rows for result in results if result.rows is not None]
    entry_indices = np.repeat(list(identities), [len(rows) for rows in rows_by_record])
    classes = manifest.labelling.classes[entry_indices]
    # A manifest file keeps all its classes. A subfolder that gave no row is no class.
    labels = {
        class_id: label
        for class_id, label in manifest.labelling.labels.items()
        if class_id in classes or manifest.path.is_file()
    }
    columns = {name: column[entry_indices] for name, column in entry_columns.items()}
    acquisitions = np.array([result.acquisition for result in results], object)[entry_indices]
    values = np.concatenate(rows_by_record)
    signals = Signals(values, classes, labels, info, columns=columns, acquisitions=acquisitions, **provenance)

    dropped = sum((result.dropped for result in results), Counter[str]())
    reporter.say(
        f"Cut {format_count(len(rows_by_record), 'record')} of {format_patient_count(columns['patient'])} into rows of "
        f"{info.describe()}, in mV. Dropped {info.noun}s: {describe_dropped(dropped) or 'none'}."
        + _describe_leads_and_hum(info, results, leads_were_chosen)
    )
    if not is_own_export:
        _report_clear_text_ids(manifest, columns, entry_indices, reporter)
    digest = sha256(manifest.path) if manifest.path.is_file() else ""
    metadata = {
        "dropped": dict(dropped),
        "skipped": _describe_skipped(manifest, problems),
        INVENTED_IDS_MARKED_KEY: True,
    }
    table = Table(manifest.path, signals, digest, label_columns=[], other_columns=["patient"], metadata=metadata)
    return Cohort(table, entry_indices, problems, [replace(result, rows=None) for result in results])


def _cut_all(manifest: Manifest, info: SignalInfo, reporter: Reporter) -> list[RecordResult]:
    results = []
    total_values = 0
    for result in cut_entries(manifest.entries, info):
        results.append(result)
        if result.rows is not None:
            total_values += result.rows.size
        if total_values > MAX_VALUES:
            raise UserError(
                f"The cohort is beyond the limit of {MAX_VALUES:,} values. Use fewer records or {setting('leads')}."
            )
        reporter.progress("Cutting records", len(results), len(manifest.entries))
    return results


def _export_provenance(manifest: Manifest) -> dict[str, Any]:
    """The fields of `Signals` that mark rows as synthetic, if this tool exported the records. Otherwise empty."""
    metadata = sidecar.read(manifest.path, TABLE_FORMAT) if manifest.path.is_file() else {}
    if metadata.get("kind") != "records":
        return {}
    return {key: metadata[key] for key in ("origin", "learnt_from")}


def _no_usable_record_error(manifest: Manifest, problems: dict[int, str], verb: str, reporter: Reporter) -> UserError:
    """An error that names the first problem. The others are reported as warnings."""
    (row, problem), *others = problems.items()
    _warn_of_skipped(manifest, dict(others), reporter)
    return UserError(f"No record of {manifest.path} could be {verb}; record {manifest.entries[row].name}: {problem}.")


def _warn_of_skipped(manifest: Manifest, problems: dict[int, str], reporter: Reporter) -> None:
    """Past the first few, only those are named that the table's JSON will not name."""
    not_shown = 0
    for position, (row, problem) in enumerate(problems.items()):
        entry = manifest.entries[row]
        if position < _MAX_SKIP_WARNINGS or entry.name_is_sensitive:
            reporter.warn(f"Skipped record {entry.name}: {problem}.")
        else:
            not_shown += 1
    if not_shown:
        reporter.warn(f"Skipped {not_shown:,} more records. The JSON beside a saved table lists them all.")


def _describe_skipped(manifest: Manifest, problems: dict[int, str]) -> list[str]:
    """For the table's JSON. A file's name may be a person's, and a reason may quote the file."""
    return [
        "a record whose name is not stored" if entry.name_is_sensitive else f"record {entry.name}: {problems[row]}"
        for row, entry in enumerate(manifest.entries)
        if row in problems
    ]


def _record_warnings(manifest: Manifest, results: list[RecordResult]) -> list[str]:
    """One warning for each kind, which names its records."""
    records_by_warning = defaultdict(list)
    for entry, result in zip(manifest.entries, results, strict=True):
        for warning in result.warnings:
            records_by_warning[warning].append(entry.name)
    warnings = []
    for warning, names in records_by_warning.items():
        noun = "Records" if len(names) > 1 else "Record"
        shown = ", ".join(names[:_MAX_RECORDS_PER_WARNING])
        if len(names) > _MAX_RECORDS_PER_WARNING:
            shown += f" and {len(names) - _MAX_RECORDS_PER_WARNING:,} more"
        warnings.append(f"{noun} {shown}: {warning}.")
    return warnings


def heart_rate_warnings(results: list[RecordResult]) -> list[str]:
    heart_rates = [bpm for result in results if (bpm := result.acquisition.heart_rate_bpm)]
    if len(heart_rates) < _MIN_RECORDS_TO_CHECK_HEART_RATE:
        return []
    median_bpm = np.median(heart_rates)
    if _MIN_HEART_RATE_BPM <= median_bpm <= _MAX_HEART_RATE_BPM:
        return []
    return [f"The median heart rate is {median_bpm:.0f} a minute. If you expect otherwise, check the sampling rate."]


def _describe_leads_and_hum(info: SignalInfo, results: list[RecordResult], leads_were_chosen: bool) -> str:
    text = ""
    if info.leads != STANDARD_LEADS:
        text += f" Leads: {', '.join(info.leads)}."
    unused_channels = list(dict.fromkeys(name for result in results for name in result.unused_channels))
    if unused_channels and not leads_were_chosen:
        ellipsis = ", ..." if len(unused_channels) > _MAX_CHANNELS_SHOWN else ""
        text += f" Channels left out: {', '.join(unused_channels[:_MAX_CHANNELS_SHOWN])}{ellipsis}."
    records_by_hum = Counter(result.hum_hz for result in results if result.hum_hz and result.identity)
    for hum_hz, count in records_by_hum.items():
        text += f" Removed {hum_hz} Hz hum from {format_count(count, 'record')}."
    return text


def _report_clear_text_ids(
    manifest: Manifest, columns: dict[str, np.ndarray], entry_indices: np.ndarray, reporter: Reporter
) -> None:
    unchanged = [
        name for name in ("patient", "record") if (columns[name] == manifest.columns[name][entry_indices]).any()
    ]
    if unchanged:
        reporter.say(
            f"The table keeps the manifest's {' and '.join(map(repr, unchanged))} in clear, so that you can join on "
            "that. No synthetic export, data sheet or summary holds it."
        )


def _survey(manifest: Manifest, reporter: Reporter) -> _Survey:
    """What most records have, judged from some spread evenly over the list, or from the first that can be read."""
    count = len(manifest.entries)
    sampled_rows = np.unique(np.linspace(0, count - 1, _RECORDS_TO_SURVEY).astype(int)).tolist()
    sampled_rows_first = dict.fromkeys([*sampled_rows, *range(count)])
    lead_sets: list[tuple[str, ...]] = []
    rates = []
    durations = []
    channels = dict[str, None]()  # an ordered set
    problems = {}
    for position, row in enumerate(sampled_rows_first):
        if lead_sets and position >= len(sampled_rows):
            break
        try:
            recording = read_entry(manifest.entries[row])
        except UserError as error:
            problems[row] = str(error).rstrip(".")
            continue
        leads = _default_leads(recording.leads)
        lead_sets.append(leads)
        rates.append(recording.rate)
        durations.append(recording.values.shape[1] / recording.rate)
        channels |= dict.fromkeys((*leads, *recording.leads))
    if not lead_sets:
        raise _no_usable_record_error(manifest, problems, "read", reporter)
    commonest_leads = statistics.mode(lead_sets)
    return _Survey(
        leads=commonest_leads,
        rate=statistics.mode(rates),
        seconds=_typical_duration(durations),
        channels=tuple(dict.fromkeys((*commonest_leads, *channels))),
    )


def _default_leads(channels: Sequence[str]) -> tuple[str, ...]:
    """The standard leads in their order, if there are eight or more, or no others. Otherwise all ECG channels."""
    ecg_leads = tuple(dict.fromkeys(channels[index] for index in ecg_channels(channels)))
    standard = tuple(lead for lead in STANDARD_LEADS if lead in ecg_leads)
    return standard if len(standard) >= 8 or len(standard) == len(ecg_leads) else ecg_leads


def _typical_duration(durations: Sequence[float]) -> float:
    """In seconds. The length of a strip counts as public, so it must not be that of one patient's record."""
    commonest, count = Counter(durations).most_common(1)[0]
    if count > len(durations) / 2:
        return commonest
    whole_seconds = [max(1, math.floor(duration)) for duration in durations]
    return min(statistics.multimode(whole_seconds))


def _choose_info(
    survey: _Survey, cut: str, requested_leads: Sequence[str] | None, requested_rate: float | None
) -> SignalInfo:
    leads = _find_leads(requested_leads, survey.channels) if requested_leads else survey.leads
    rate = min(survey.rate, _MAX_RATE_HZ)
    if rate < MIN_RATE_HZ:
        raise UserError(
            f"At {rate:g} Hz a QRS is lost between samples; {MIN_RATE_HZ:g} Hz is the least. Check {setting('rate')}."
        )
    rate = requested_rate or rate
    if cut == "strip":
        seconds = survey.seconds if survey.seconds <= _MAX_STRIP_SECONDS else _DEFAULT_STRIP_SECONDS
        return SignalInfo(int(seconds * rate + 1e-6), leads, rate, "mV", cut)
    return cutting.beat_info(leads, rate, "mV", cut)


def _find_leads(requested: Sequence[str], channels: tuple[str, ...]) -> tuple[str, ...]:
    """The requested channels, in the records' order and spelling. An item may list several, between commas."""
    spellings = [name for text in requested for name in text.strip(",").split(",")]
    names = [name.casefold() for name in channel_names(spellings)]
    available = {channel.casefold() for channel in channels}
    for name in names:
        if name not in available:
            raise UserError(f"The records have no lead {name!r}. Give {setting('leads')} from: {' '.join(channels)}.")
    return tuple(channel for channel in channels if channel.casefold() in names)

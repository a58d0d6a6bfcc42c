"""From WFDB records with beat annotations to the 187-sample beats of the MIT-BIH CSV release."""

from collections import Counter, defaultdict
from itertools import count
from pathlib import Path
from typing import Any

from ecg_gan.io.formats.wfdb import UNCALIBRATED, read_annotations, read_record, record_files
from ecg_gan.io.problems import doubt_warnings, group_by_cause, warn_of_skipped
from ecg_gan.io.pseudonyms import normalise_id
from ecg_gan.io.tables.options import CUTS
from ecg_gan.processing.mitbih_cutting import choose_lead, cut_annotated, patient_of
from ecg_gan.signals import mitbih
from ecg_gan.signals.core import Signals, concatenate
from ecg_gan.storage.atomic import sha256
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter, format_count

_MAX_RECORDS_NAMED_PER_LEAD = 5


def cut_annotated_records(
    workspace: Workspace, stems: list[Path], lead: str | None, reporter: Reporter
) -> tuple[Signals, dict[str, Any]]:
    """The 187-sample beats of the records, and the table's metadata."""
    beats_by_record = []
    inputs = []
    problems = []
    doubts = []
    patient_by_id: dict[str, str] = {}
    dropped = 0
    unclassified = 0
    records_by_lead = defaultdict(list)
    for done, (stem, name) in enumerate(zip(stems, _record_names(stems), strict=True), 1):
        try:
            recording = read_record(stem)
            annotations = read_annotations(stem, recording.rate)
            patient = patient_of(name, recording)
            stated_id = normalise_id(recording.person.id)
            if stated_id:  # the patient is called after their first record, so that the id is not stored
                patient = patient_by_id.setdefault(stated_id, patient)
            beats, dropped_in_record = cut_annotated(recording, annotations, patient, lead)
            if not len(beats):
                raise UserError("it has no usable annotated beat")
        except UserError as error:
            problems.append((name, str(error)))
        else:
            beats_by_record.append(beats)
            # Each beat is scaled to 0..1, so its gain does not matter.
            doubts.append((name, [doubt for doubt in recording.warnings if doubt != UNCALIBRATED]))
            dropped += dropped_in_record
            unclassified += annotations.symbols.count(mitbih.UNCLASSIFIED)
            lead_used = recording.leads[choose_lead(recording, lead)]
            records_by_lead[lead_used].append(name)
            inputs += [{"file": workspace.to_stored_path(path), "sha256": sha256(path)} for path in record_files(stem)]
        reporter.progress("Cutting beats", done, len(stems))
    causes = group_by_cause(problems)
    if not beats_by_record:
        raise UserError(
            f"No beats could be cut; {causes[0].describe()}. Each record needs its .hea, signal and .atr files. "
            f"Records without annotations need {setting('cut', CUTS[0])}."
        )
    warn_of_skipped(causes, reporter)
    for warning in doubt_warnings(doubts):
        reporter.warn(warning)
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

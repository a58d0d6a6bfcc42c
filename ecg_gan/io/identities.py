"""Pseudonymise what hospital files say of their patients, and warn of duplicate records and conflicting ids."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ecg_gan.io.identifying_labels import identifies_person
from ecg_gan.io.manifest import Manifest
from ecg_gan.io.pseudonyms import Pseudonyms, normalise_id
from ecg_gan.signals.core import INVENTED_ID_PREFIX, Person, text_column
from ecg_gan.signals.labels import label_key
from ecg_gan.support.errors import setting

_FACT_COLUMNS = "age", "sex", "machine_pr_ms", "machine_qrs_ms", "machine_qt_ms"
_MAX_CONFLICTS_SHOWN = 5
_MAX_RECORDS_PER_CONFLICT = 3


class RecordIdentity(NamedTuple):
    """Whom a recording is of, what its file states for the table, and a hash of its samples."""

    person: Person
    facts: Mapping[str, str]
    digest: str


def pseudonymised_columns(
    manifest: Manifest, identities: Mapping[int, RecordIdentity], pseudonyms: Pseudonyms
) -> dict[str, np.ndarray]:
    """The manifest's columns with pseudonyms for identifying values, and columns for the facts that the files state.

    Args:
        identities: by row of the manifest. Only these rows of the result are pseudonymised, and fit to store.
    """
    columns = {name: column.copy() for name, column in manifest.columns.items()}
    listed_patients = manifest.columns["patient"]
    patients = columns["patient"]
    # The id in a WFDB header is a study's, which a manifest may repeat in clear.
    is_hospital_file = {row: manifest.entries[row].name_is_sensitive for row in identities}
    ids_in_files = {normalise_id(identities[row].person.id) for row in identities if is_hospital_file[row]} - {""}
    for row, identity in identities.items():
        entry = manifest.entries[row]
        if entry.name_is_sensitive:
            columns["record"][row] = pseudonyms.of_record(f"{identity.digest} {entry.name}")
        if is_hospital_file[row] or not listed_patients[row]:
            patients[row] = _patient_to_store(listed_patients[row], identity, ids_in_files, pseudonyms)

    # A listed id that is replaced for one record is replaced for all, even where their files name nobody.
    replacements = {listed_patients[row]: patients[row] for row in identities if patients[row] != listed_patients[row]}
    for row in identities:
        listed_patient = listed_patients[row]
        if listed_patient:
            patients[row] = replacements.get(listed_patient, listed_patient)

    existing_names = set(map(str.casefold, columns))
    for name in _FACT_COLUMNS:
        if name not in existing_names and any(name in identity.facts for identity in identities.values()):
            columns[name] = text_column("", len(manifest.entries))
            for row, identity in identities.items():
                columns[name][row] = identity.facts.get(name, "")
    return columns


def _patient_to_store(
    listed_patient: str, identity: RecordIdentity, ids_in_files: set[str], pseudonyms: Pseudonyms
) -> str:
    """The manifest's id for the patient, unless it is empty or identifies them. Then a pseudonym."""
    if not listed_patient:
        key = normalise_id(identity.person.id) or _name_and_birth_date(identity.person)
        return pseudonyms.of_patient(key) if key else pseudonyms.of_unnamed(identity.digest)
    if normalise_id(listed_patient) in ids_in_files:  # the manifest repeats the hospital's id
        return pseudonyms.of_patient(normalise_id(listed_patient))
    if identifies_person(listed_patient, identity.person):
        return pseudonyms.of_patient(label_key(listed_patient))
    return listed_patient


def _name_and_birth_date(person: Person) -> str:
    """A key for a patient without an id. Empty unless both are known."""
    return f"{label_key(person.name)} {person.birth_date}" if normalise_id(person.name) and person.birth_date else ""


def identity_warnings(manifest: Manifest, identities: Mapping[int, RecordIdentity], patients: np.ndarray) -> list[str]:
    """Signs that one person counts as two, or two as one. `patients` has the id to store for each manifest row."""
    stored_ids = {row: patients[row] for row in identities}
    digests = {row: identity.digest for row, identity in identities.items()}
    file_ids = {row: normalise_id(identity.person.id) for row, identity in identities.items()}
    birth_dates = {row: identity.person.birth_date for row, identity in identities.items()}
    sexes = {row: identity.facts.get("sex", "") for row, identity in identities.items()}
    # A manifest may well join the ids that two hospitals gave to one person. A spreadsheet was merely found.
    ids_against_sheet = file_ids if manifest.path.is_dir() else dict.fromkeys(identities, "")
    digests_with_ids = {row: f"{digests[row]} {stored_ids[row]}" for row in identities}
    row_numbers = {row: row + 1 for row in identities}

    warnings = []
    for problem, same, different in (
        ("Records of different patients hold identical samples, so one may be a copy", digests, stored_ids),
        ("Records of one patient hold identical samples, so that ECG counts twice", digests_with_ids, row_numbers),
        ("The manifest gives different patients to files that hold the same patient id", file_ids, stored_ids),
        ("Records that count as one patient's give different birth dates", stored_ids, birth_dates),
        ("Records that count as one patient's give different sexes", stored_ids, sexes),
        ("The spreadsheet gives one patient to files that hold different patient ids", stored_ids, ids_against_sheet),
    ):
        conflicts = _describe_conflicts(manifest, same, different)
        if conflicts:
            warnings.append(f"{problem}: {conflicts}.")
    unnamed = sum(patient.startswith(INVENTED_ID_PREFIX) for patient in stored_ids.values())
    if unnamed and len(identities) > 1:
        warnings.append(
            f"{unnamed:,} of the records name no patient, so each counts as a patient of its own. If anyone has "
            f"several, say so with {setting('manifest')}, or the privacy check and a guarantee hold for single "
            "ECGs only."
        )
    return warnings


def _describe_conflicts(manifest: Manifest, same: Mapping[int, str], different: Mapping[int, object]) -> str:
    """Name the records that agree in `same` but not in `different`, both by manifest row. Empty values are skipped."""
    groups = defaultdict[str, dict[object, str]](dict)
    for row, key in same.items():
        if key and different[row]:
            groups[key].setdefault(different[row], manifest.entries[row].name)
    conflicts = [list(records.values()) for records in groups.values() if len(records) > 1]
    text = "; ".join(" and ".join(names[:_MAX_RECORDS_PER_CONFLICT]) for names in conflicts[:_MAX_CONFLICTS_SHOWN])
    if len(conflicts) > _MAX_CONFLICTS_SHOWN:
        text += f"; and {len(conflicts) - _MAX_CONFLICTS_SHOWN:,} more"
    return text

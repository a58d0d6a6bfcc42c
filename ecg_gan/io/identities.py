"""Turn what hospital files say of their patients into columns that name nobody."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ecg_gan.io.manifest import Manifest
from ecg_gan.io.named_labels import names_person
from ecg_gan.io.pseudonyms import Pseudonyms, plain_id
from ecg_gan.signals.core import UNNAMED, Person
from ecg_gan.signals.labels import label_key
from ecg_gan.support.errors import setting

_FACTS = "age", "sex", "machine_pr_ms", "machine_qrs_ms", "machine_qt_ms"


class Seen(NamedTuple):
    """What stays of a recording once it is cut. `digest` is of its samples."""

    person: Person
    facts: Mapping[str, str]
    digest: str


def identify(manifest: Manifest, seen: Mapping[int, Seen], pseudonyms: Pseudonyms) -> dict[str, np.ndarray]:
    """The columns to store. Only their entries for the rows in `seen` are fit for that."""
    columns = {name: column.copy() for name, column in manifest.columns.items()}
    in_files = {plain_id(one.person.id) for one in seen.values()} - {""}
    for row, (person, _, digest) in seen.items():
        given, own = columns["patient"][row], plain_id(person.id)
        if manifest.entries[row].personal:
            columns["record"][row] = pseudonyms.of_record(f"{digest} {manifest.entries[row].name}")
        if plain_id(given) in in_files:  # the manifest repeats the hospital's id
            columns["patient"][row] = pseudonyms.of_patient(plain_id(given))
        elif not given and (own or _namesake(person)):
            columns["patient"][row] = pseudonyms.of_patient(own or _namesake(person))
        elif not given:
            columns["patient"][row] = pseudonyms.of_unnamed(digest)
        elif names_person(given, person):
            columns["patient"][row] = pseudonyms.of_patient(label_key(given))
    hidden = {
        manifest.columns["patient"][row]: columns["patient"][row]
        for row in seen
        if columns["patient"][row] != manifest.columns["patient"][row]
    }
    for row in seen:  # also where that patient's other records name nobody
        if given := manifest.columns["patient"][row]:
            columns["patient"][row] = hidden.get(given, given)
    taken = set(map(str.casefold, columns))
    for name in _FACTS:
        if name not in taken and any(name in one.facts for one in seen.values()):
            cells = [seen[row].facts.get(name, "") if row in seen else "" for row in range(len(manifest.entries))]
            columns[name] = np.array(cells, object)
    return columns


def patient_notes(manifest: Manifest, seen: Mapping[int, Seen], patients: np.ndarray) -> list[str]:
    """Signs that one person counts as two, or two as one."""

    def groups(keys: Mapping[int, str], others: Mapping[int, object]) -> str:
        found = defaultdict[str, dict[object, str]](dict)
        for row, key in keys.items():
            if key and others[row]:
                found[key].setdefault(others[row], manifest.entries[row].name)
        listed = [" and ".join(list(names.values())[:3]) for names in found.values() if len(names) > 1]
        return "; ".join(listed[:5]) + (f"; and {len(listed) - 5:,} more" if len(listed) > 5 else "")

    owners, digests = {row: patients[row] for row in seen}, {row: one.digest for row, one in seen.items()}
    notes = []
    if listed := groups(digests, owners):
        notes.append(f"Records of different patients hold identical samples, so one may be a copy: {listed}.")
    if listed := groups({row: f"{digests[row]} {owners[row]}" for row in seen}, {row: row + 1 for row in seen}):
        notes.append(f"Records of one patient hold identical samples, so that ECG counts twice: {listed}.")
    if listed := groups({row: plain_id(one.person.id) for row, one in seen.items()}, owners):
        notes.append(f"The manifest gives different patients to files that hold the same patient id: {listed}.")
    if listed := groups(owners, {row: one.person.born for row, one in seen.items()}):
        notes.append(f"Records that count as one patient's give different birth dates: {listed}.")
    unknown = sum(patient.startswith(UNNAMED) for patient in owners.values())
    if unknown and len(seen) > 1:
        notes.append(
            f"{unknown:,} of the records name no patient, so each counts as a patient of its own. If anyone has "
            f"several, say so with {setting('manifest')}, or the privacy check and a guarantee hold for single "
            "ECGs only."
        )
    return notes


def _namesake(person: Person) -> str:
    return f"{label_key(person.name)} {person.born}" if plain_id(person.name) and person.born else ""

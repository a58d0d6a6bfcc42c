"""Keep patients' names out of the labels, which reach the weights and every export.

An archive often has a folder for each patient, and a subfolder's name becomes a label.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from ecg_gan.io.manifest import Manifest
from ecg_gan.io.pseudonyms import plain_id
from ecg_gan.io.tables.labels import UNLABELLED
from ecg_gan.signals.core import UNNAMED, Person
from ecg_gan.support.errors import UserError, setting

# With fewer classes, one patient in each may be a first trial with a file or two.
_MANY_CLASSES = 4
_NEARLY_ALL = 0.75
_MOST_ECGS_OF_A_PATIENT = 10
_SORT_THEM = "Sort the files into one subfolder for each class, such as ATTR and control"


class NamedLabel(UserError):
    """A label gives a patient away."""


def names_person(text: str, person: Person) -> bool:
    """Whether `text` holds the person's id, name or birth date, in any script, case or spacing."""
    words = _words(text)
    id_words = _words(plain_id(person.id))
    if len("".join(id_words)) > 2 and f" {' '.join(id_words)} " in f" {' '.join(words)} ":
        return True
    numbers = [word for word in [*id_words, person.born.replace("-", "")] if word.isdecimal() and len(word) > 4]
    if set(numbers) & set(words):
        return True
    name_words = [word for word in _words(plain_id(person.name)) if not word.isdecimal()]
    names = [*name_words, "".join(name_words), "".join(reversed(name_words))]
    return any(_holds_name(word, name) for word in words for name in names if name)


def _holds_name(word: str, name: str) -> bool:
    """Names are often run together, as in ROSSIMARIO. In East Asian scripts one character is a whole name."""
    if len(name) > 3 or unicodedata.east_asian_width(name[0]) == "W":
        return word.startswith(name) or word.endswith(name)
    return len(name) > 1 and word == name


def _words(text: str) -> list[str]:
    """The runs of letters, without their accents, and of digits, without leading zeros."""
    decomposed = unicodedata.normalize("NFKD", text).casefold()
    letters = (letter for letter in decomposed if not unicodedata.category(letter).startswith("M"))
    return [word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", "".join(letters))]


def check_labels(manifest: Manifest, people: Mapping[int, Person], patients: np.ndarray) -> list[str]:
    """Refuse subfolders that seem to be patients', and give the warnings for lesser doubts.

    Args:
        people: whom each usable entry of the manifest names, by its place.
        patients: the id that the table will hold, for every entry.
    """
    members = defaultdict(list)
    for row in people:
        members[manifest.labelling.labels[manifest.labelling.classes[row]]].append(row)
    members.pop(UNLABELLED, None)
    warnings = []
    for label, rows in members.items():
        if not _is_named_after(label, {people[row] for row in rows}):
            continue
        if not all(manifest.columns["patient"][row] for row in rows):
            raise NamedLabel(
                "A subfolder or label is named after the patient in it, so that name would reach the table. "
                f"{_SORT_THEM}."
            )
        warnings.append(f"The label {label!r} is named after its patient, and will go into every export. Change it.")

    ids = {label: set(patients[rows]) for label, rows in members.items()}
    doubt = single_patient_doubt(ids.values())
    if doubt and manifest.labels_from_folders and len(ids) >= _MANY_CLASSES:
        raise NamedLabel(
            "Nearly every subfolder holds one patient, so their names may be patients', and would reach every export "
            f"as labels. {_SORT_THEM}. If they are classes, list them with {setting('manifest')}."
        )
    if doubt:
        warnings.append(doubt)
    elif manifest.labels_from_folders and _may_be_single_patients(ids.values()):
        warnings.append(
            "The subfolders are small, and their files name no patient. Their names become labels, and go into every "
            f"export. If they are patients' names, do not go on. {_SORT_THEM}."
        )
    return warnings


def single_patient_doubt(classes: Iterable[set[str]]) -> str | None:
    """A warning if nearly every class, given as the ids of its patients, holds one."""
    single = [len(patients) == 1 for patients in classes]
    if len(single) < 2 or np.mean(single) < _NEARLY_ALL:
        return None
    return (
        "Nearly every class holds one patient. Labels go into the weights and every export, so make sure that none "
        "is a person's name or id."
    )


def _may_be_single_patients(classes: Iterable[set[str]]) -> bool:
    small = [len(ids) <= _MOST_ECGS_OF_A_PATIENT and all(one.startswith(UNNAMED) for one in ids) for ids in classes]
    return len(small) >= _MANY_CLASSES and bool(np.mean(small) >= _NEARLY_ALL)


def _is_named_after(label: str, people: set[Person]) -> bool:
    """Only a class of one person counts, since an anonymiser may well call everybody after their class."""
    identities = {plain_id(person.id) or plain_id(person.name) for person in people} - {""}
    return len(identities) <= 1 and any(names_person(label, person) for person in people)

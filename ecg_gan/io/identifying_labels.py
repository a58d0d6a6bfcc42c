"""Keep patients' names out of the labels, which reach the weights and every export.

An archive often has a folder for each patient, and a subfolder's name becomes a label.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from ecg_gan.io.manifest import Manifest
from ecg_gan.io.pseudonyms import normalise_id
from ecg_gan.io.tables.labels import UNLABELLED
from ecg_gan.signals.core import INVENTED_ID_PREFIX, Person
from ecg_gan.support.errors import UserError, setting

# With fewer classes, one patient in each may be a first trial with a file or two.
_MIN_SUSPICIOUS_CLASSES = 4
_MIN_SUSPICIOUS_FRACTION = 0.75
_MAX_ECGS_PER_PATIENT = 10
_SORTING_ADVICE = "Sort the files into one subfolder for each class, such as ATTR and control"


class IdentifyingLabelError(UserError):
    """A label would identify a patient."""


def identifies_person(text: str, person: Person) -> bool:
    """Whether `text` holds the person's id, name or birth date, in any script, case or spacing."""
    tokens = _tokenise(text)
    id_tokens = _tokenise(normalise_id(person.id))
    contains_id = f" {' '.join(id_tokens)} " in f" {' '.join(tokens)} "
    if contains_id and len("".join(id_tokens)) > 2:
        return True
    birth_date = person.birth_date.replace("-", "")
    long_numbers = {token for token in [*id_tokens, birth_date] if token.isdecimal() and len(token) > 4}
    if long_numbers & set(tokens):
        return True
    name_tokens = [token for token in _tokenise(normalise_id(person.name)) if not token.isdecimal()]
    names = [*name_tokens, "".join(name_tokens), "".join(reversed(name_tokens))]
    return any(_contains_name(token, name) for token in tokens for name in names if name)


def _contains_name(token: str, name: str) -> bool:
    """Names are often run together, as in ROSSIMARIO. In East Asian scripts one character is a whole name."""
    if len(name) > 3 or unicodedata.east_asian_width(name[0]) == "W":
        return token.startswith(name) or token.endswith(name)
    return len(name) > 1 and token == name


def _tokenise(text: str) -> list[str]:
    """The runs of letters, without their accents, and of digits, without leading zeros."""
    decomposed = unicodedata.normalize("NFKD", text).casefold()
    unaccented = "".join(letter for letter in decomposed if not unicodedata.category(letter).startswith("M"))
    return [token.lstrip("0") or "0" for token in re.findall(r"\d+|[^\W\d_]+", unaccented)]


def check_labels(manifest: Manifest, people: Mapping[int, Person], patients: np.ndarray) -> list[str]:
    """Refuse subfolders that seem to be patients', and return warnings for weaker signs of that.

    Args:
        people: whom each usable recording names, by row of the manifest.
        patients: the id that the table will hold, for every row of the manifest.
    """
    rows_by_label = defaultdict(list)
    for row in people:
        class_id = manifest.labelling.classes[row]
        rows_by_label[manifest.labelling.labels[class_id]].append(row)
    rows_by_label.pop(UNLABELLED, None)
    warnings = []
    for label, rows in rows_by_label.items():
        if not _is_named_after_its_patient(label, {people[row] for row in rows}):
            continue
        if not all(manifest.columns["patient"][row] for row in rows):
            raise IdentifyingLabelError(
                "A subfolder or label is named after the patient in it, so that name would reach the table. "
                f"{_SORTING_ADVICE}."
            )
        warnings.append(f"The label {label!r} is named after its patient, and will go into every export. Change it.")

    patients_by_class = [set(patients[rows]) for rows in rows_by_label.values()]
    warning = single_patient_warning(patients_by_class)
    if warning and manifest.labels_from_folders and len(patients_by_class) >= _MIN_SUSPICIOUS_CLASSES:
        raise IdentifyingLabelError(
            "Nearly every subfolder holds one patient, so their names may be patients', and would reach every export "
            f"as labels. {_SORTING_ADVICE}. If they are classes, list them with {setting('manifest')}."
        )
    if warning:
        warnings.append(warning)
    elif manifest.labels_from_folders and _may_be_single_patients(patients_by_class):
        warnings.append(
            "The subfolders are small, and their files name no patient. Their names become labels, and go into every "
            f"export. If they are patients' names, do not go on. {_SORTING_ADVICE}."
        )
    return warnings


def folders_name_classes(manifest: Manifest, people: Mapping[int, Person], patients: np.ndarray) -> bool:
    """Whether the usable recordings lie in several subfolders that are not patients'. Arguments as `check_labels`."""
    labels = manifest.labels
    try:
        check_labels(manifest, people, patients)
    except IdentifyingLabelError:
        return False
    return len({labels[row] for row in people} - {UNLABELLED}) > 1


def single_patient_warning(patients_by_class: Iterable[set[str]]) -> str | None:
    """A warning if nearly every class holds a single patient, or else None."""
    has_one_patient = [len(patients) == 1 for patients in patients_by_class]
    if len(has_one_patient) < 2 or np.mean(has_one_patient) < _MIN_SUSPICIOUS_FRACTION:
        return None
    return (
        "Nearly every class holds one patient. Labels go into the weights and every export, so make sure that none "
        "is a person's name or id."
    )


def _may_be_single_patients(patients_by_class: Iterable[set[str]]) -> bool:
    """Whether nearly every class is a few files that name nobody, and so could be one patient's."""
    is_suspicious = [
        len(patients) <= _MAX_ECGS_PER_PATIENT and all(patient.startswith(INVENTED_ID_PREFIX) for patient in patients)
        for patients in patients_by_class
    ]
    return len(is_suspicious) >= _MIN_SUSPICIOUS_CLASSES and bool(np.mean(is_suspicious) >= _MIN_SUSPICIOUS_FRACTION)


def _is_named_after_its_patient(label: str, people: set[Person]) -> bool:
    """Only a class of one person counts, since an anonymiser may well call everybody after their class."""
    identities = {normalise_id(person.id) or normalise_id(person.name) for person in people} - {""}
    return len(identities) <= 1 and any(identifies_person(label, person) for person in people)

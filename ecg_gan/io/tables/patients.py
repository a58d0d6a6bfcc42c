"""Patient ids that a spreadsheet or a typist has changed. Under two ids, a person can be on both sides of a split."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ecg_gan.signals.core import INVENTED_ID_PREFIX
from ecg_gan.signals.labels import label_key
from ecg_gan.support import cells
from ecg_gan.support.progress import format_count

_INTEGER_SAVED_AS_FLOAT = re.compile(r"^(\d+)[.,]0$")
# Leading zeros, a final '.0', and a separator between a letter and a digit.
_ID_FORMATTING = re.compile(r"(?<![\d.])0+(?=\d)|(?<=\d)\.0$|(?<=[a-z])[ _-](?=\d)")
_SCIENTIFIC_NOTATION = re.compile(r"\d([.,]\d+)?[eE]\+\d\d")
_MAX_PAIRS_SHOWN = 3


def format_patient_count(ids: Iterable[str]) -> str:
    """Such as '26 patients'. Invented ids give only an upper bound, since one person may have several."""
    distinct_ids = set(ids) - {""}
    has_invented_ids = any(patient.startswith(INVENTED_ID_PREFIX) for patient in distinct_ids)
    prefix = "up to " if has_invented_ids and len(distinct_ids) > 1 else ""
    return prefix + format_count(len(distinct_ids), "patient")


def merge_patient_ids(ids: np.ndarray) -> np.ndarray:
    """Give ids that differ only in case, in spacing or as 15 and 15.0 their first spelling. A missing id is ''."""
    first_spelling: dict[str, str] = {}
    merged: dict[str, str] = {}
    for patient in dict.fromkeys(ids):
        if cells.is_missing(patient):
            merged[patient] = ""
        else:
            key = _INTEGER_SAVED_AS_FLOAT.sub(r"\1", label_key(patient))
            merged[patient] = first_spelling.setdefault(key, patient)
    return np.array([merged[patient] for patient in ids], object)


def patient_id_warnings(ids: np.ndarray | None) -> list[str]:
    """Warnings about different ids that may be one person, and about ids that a spreadsheet has rounded."""
    if ids is None:
        return []
    distinct_ids = list(dict.fromkeys(ids))
    warnings = []

    spellings_by_key = defaultdict(list)
    for patient in distinct_ids:
        key = _ID_FORMATTING.sub("", label_key(patient))
        spellings_by_key[key].append(patient)
    pairs = [" and ".join(spellings) for spellings in spellings_by_key.values() if len(spellings) > 1]
    if pairs:
        shown = "; ".join(pairs[:_MAX_PAIRS_SHOWN])
        if len(pairs) > _MAX_PAIRS_SHOWN:
            shown += f", and {len(pairs) - _MAX_PAIRS_SHOWN} more such pairs,"
        warnings.append(
            f"The patients {shown} look like one id that lost its zeros in a spreadsheet or was "
            "typed in two ways. They count as different people; if they are not, make the ids agree."
        )

    rounded_ids = [patient for patient in distinct_ids if _SCIENTIFIC_NOTATION.fullmatch(patient)]
    if rounded_ids:
        warnings.append(
            f"The patient {rounded_ids[0]} looks like a long id that a spreadsheet rounded, which merges patients."
        )
    return warnings

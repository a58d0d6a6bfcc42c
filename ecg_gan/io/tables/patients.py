"""Patient ids that a spreadsheet or a typist has changed. Under two ids, a person can be on both sides of a split."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ecg_gan.signals.core import UNNAMED
from ecg_gan.signals.labels import label_key
from ecg_gan.support import cells
from ecg_gan.support.progress import counted


def count_patients(ids: Iterable[str]) -> str:
    """Such as '26 patients'. Invented ids only set a limit, since one person may have several."""
    distinct = set(ids) - {""}
    invented = any(patient.startswith(UNNAMED) for patient in distinct)
    return "up to " * (invented and len(distinct) > 1) + counted(len(distinct), "patient")


def merge_patients(column: np.ndarray) -> np.ndarray:
    """Ids that differ only in case, in spacing or as 15 and 15.0 get the first one's spelling."""
    spelling: dict[str, str] = {}
    merged = {
        cell: ""
        if cells.is_missing(cell)
        else spelling.setdefault(re.sub(r"^(\d+)[.,]0$", r"\1", label_key(cell)), cell)
        for cell in dict.fromkeys(column)
    }
    return np.array([merged[cell] for cell in column], object)


def patient_doubts(column: np.ndarray | None) -> list[str]:
    """Ids that may be one person, but are kept apart."""
    alike = defaultdict(list)
    ids = list(dict.fromkeys(() if column is None else column))
    for cell in ids:
        alike[re.sub(r"(?<![\d.])0+(?=\d)|(?<=\d)\.0$|(?<=[a-z])[ _-](?=\d)", "", label_key(cell))].append(cell)
    pairs = [" and ".join(group) for group in alike.values() if len(group) > 1]
    more = f", and {len(pairs) - 3} more such pairs," if len(pairs) > 3 else ""
    found = [
        f"The patients {'; '.join(pairs[:3])}{more} look like one id that lost its zeros in a spreadsheet or was "
        "typed in two ways. They count as different people; if they are not, make the ids agree."
    ] * bool(pairs)
    if rounded := [cell for cell in ids if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d\d", cell)]:
        found.append(
            f"The patient {rounded[0]} looks like a long id that a spreadsheet rounded, which merges patients."
        )
    return found

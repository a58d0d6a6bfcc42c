"""Find sample columns by their names, which form a series: 0, 1, ... or V1, V2, ... or I_0 ... V6_99."""

import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecg_gan.io.tables.options import MIN_SAMPLES
from ecg_gan.signals.leads import STANDARD_LEADS, lead_name
from ecg_gan.support import cells
from ecg_gan.support.errors import UserError

# The groups are a prefix, the last number in the name, and a suffix.
NUMBERED_NAME = re.compile(r"(.*?)(\d+)(\D*)", re.DOTALL)
# What pandas and R call a saved row index. Some of these names hold a number, but belong to no series.
ROW_INDEX_NAME = re.compile(r"|unnamed: ?\d+(\.\d+)?|x|index|level_0|\.\.\.1|row|row\.?names", re.IGNORECASE)


class NumberedColumns(NamedTuple):
    """`columns` run lead after lead, and by sample number within a lead. A single unnamed lead is ''."""

    columns: list[int]
    leads: tuple[str, ...]


class _Member(NamedTuple):
    """One column of a series. Members sort by the number in their name."""

    number: float
    column: int


class _Series(NamedTuple):
    """The columns whose names share a prefix and a suffix, in the order of their numbers."""

    lead: str
    members: list[_Member]


def find_numbered_columns(names: dict[int, str], path: Path) -> NumberedColumns | None:
    """The sample columns, or None if the names form no series or under a quarter of them are numbered.

    Args:
        names: the header's name for each column that may hold samples.
    """
    all_series = _group_into_series(names)
    lengths = [len(series.members) for series in all_series]
    max_length = max(lengths, default=0)
    if max_length < MIN_SAMPLES or 4 * sum(lengths) < len(names):
        return None

    # A shorter series that is named for a standard lead is a damaged lead. Any other is metadata.
    lead_series = [
        series
        for series, length in zip(all_series, lengths, strict=True)
        if length >= MIN_SAMPLES and (length == max_length or series.lead in STANDARD_LEADS)
    ]
    for series in lead_series:
        _check_numbering(series.members, names, path)
        if len(series.members) != max_length:
            raise UserError(
                f"{path}: lead {series.lead} has {len(series.members)} samples and another has {max_length}. "
                "Give all leads the same length."
            )
    if all(series.lead in STANDARD_LEADS for series in lead_series):
        lead_series.sort(key=lambda series: STANDARD_LEADS.index(series.lead))
    elif len(lead_series) == 1:  # the prefix, as in X0 or t_0, names no lead
        lead_series = [lead_series[0]._replace(lead="")]
    columns = [member.column for series in lead_series for member in series.members]
    return NumberedColumns(columns, tuple(series.lead for series in lead_series))


def _group_into_series(names: dict[int, str]) -> list[_Series]:
    members_by_affixes: dict[tuple[str, str], list[_Member]] = defaultdict(list)
    for column, name in names.items():
        number = cells.parse_number(name)
        if number is not None:
            members_by_affixes["", ""].append(_Member(number, column))
            continue
        match = NUMBERED_NAME.fullmatch(name)
        if match and not ROW_INDEX_NAME.fullmatch(name):
            prefix, digits, suffix = match.groups()
            members_by_affixes[prefix.casefold(), suffix.casefold()].append(_Member(int(digits), column))

    all_series = []
    for (prefix, _), members in members_by_affixes.items():
        prefix_as_written = names[members[0].column][: len(prefix)]
        all_series.append(_Series(lead_name(prefix_as_written.rstrip("_ .")), sorted(members)))
    return all_series


def _check_numbering(members: list[_Member], names: dict[int, str], path: Path) -> None:
    """Refuse a repeated number, and a gap in a series that otherwise counts by one."""
    counts_by_one = np.median(np.diff([member.number for member in members])) == 1
    for previous, member in pairwise(members):
        column = member.column
        if member.number == previous.number:
            raise UserError(f"{path}, column {column + 1}: the name {names[column]!r} stands twice. Rename one.")
        if counts_by_one and member.number != previous.number + 1:
            raise UserError(
                f"{path}, column {column + 1}: the sample columns jump from {names[previous.column]!r} to "
                f"{names[column]!r}. Restore the missing column or correct its name."
            )

"""Decide which columns of a table are samples, labels, a saved index or other facts."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from ecg_gan.io.tables.dialect import Dialect
from ecg_gan.io.tables.grid import Grid
from ecg_gan.io.tables.labels import agree
from ecg_gan.io.tables.options import MIN_SAMPLES
from ecg_gan.signals import mitbih
from ecg_gan.signals.channels import channel_names, is_lead
from ecg_gan.signals.leads import STANDARD_LEADS, lead_name
from ecg_gan.support import cells
from ecg_gan.support.errors import FRONT_END, UserError, setting

_NUMBERED = re.compile(r"(.*?)(\d+)(\D*)", re.DOTALL)
_INDEX = re.compile(r"|unnamed: ?\d+(\.\d+)?|x|index|level_0|\.\.\.1|row|row\.?names", re.IGNORECASE)
_LABEL_WORDS = frozenset(
    "labels class_id classid target y category diagnosis classe etichetta diagnosi klasse diagnose".split()  # noqa: SIM905
)
_PATIENT = re.compile(r"(patient|subject|paziente)(en)?[ _.-]?(id|nr|no)?|id[ _.-]?(patient|paziente)", re.IGNORECASE)
_FACT_WORDS = frozenset("class label age sex record id fold split weight height stage rr hr time".split())  # noqa: SIM905
# Without names, this many columns at each end may turn out not to be samples.
_EDGE = 4
_LARGEST_UNNAMED_ID = 99
# A recording has fewer columns than this.
_NARROW = 20


@dataclass
class SampleColumns:
    """`unsure` columns lie at the ends, and only their content can tell whether they are samples."""

    columns: list[int]
    leads: tuple[str, ...] = ("",)
    unsure: list[int] = field(default_factory=list)

    @property
    def sure(self) -> list[int]:
        return [column for column in self.columns if column not in self.unsure]


@dataclass
class Layout:
    samples: list[int]
    leads: tuple[str, ...]
    label_columns: list[int]
    index_columns: list[int]
    other_columns: list[int]


class NoLabelColumn(UserError):
    """No column holds the labels beyond doubt. `columns` are the ones that could."""

    def __init__(self, message: str, columns: list[str]) -> None:
        super().__init__(message)
        self.columns = columns


def is_patient_column(name: str) -> bool:
    return bool(_PATIENT.fullmatch(name))


def find_samples(dialect: Dialect, label_column: str | None, path: Path) -> SampleColumns:
    """The sample columns as far as the header and the first rows show them."""
    header = dialect.header
    chosen = _chosen_column(dialect, label_column, path)
    names = {column: name for column, name in enumerate(header or []) if column != chosen}
    leads = [name for name in channel_names(list(names.values())) if is_lead(name)]
    if len(names) < _NARROW and any(not re.search(r"\d", name) for name in leads):
        raise _one_recording(path, f"it has columns for the leads {', '.join(leads[:12])}")
    found = _numbered_columns(names, path)
    if found is None:
        facts = {c for c, name in names.items() if _is_fact(name)} | {chosen}
        runs = groupby(range(dialect.width), lambda column: dialect.numeric[column] and column not in facts)
        found = SampleColumns(max((list(run) for is_numeric, run in runs if is_numeric), key=len, default=[]))
    if len(found.columns) < MIN_SAMPLES * len(found.leads):
        raise UserError(
            f"{path} has {len(found.columns)} columns of samples, too few for a beat. "
            "Put one beat in each row and one sample in each column."
        )
    has_named_label = chosen is not None or any(_is_label_name(name) for name in names.values())
    if len(found.leads) == 1 and not (header and has_named_label):
        edge = min(_EDGE, (len(found.columns) - 1) // 2)
        found.unsure = found.columns[:edge] + found.columns[-edge:]
    elif len(found.leads) == 1 and chosen is None and "class" not in map(str.casefold, names.values()):
        found.unsure = found.columns[-1:]  # as when a label column was added to the MIT-BIH release
    return found


def refuse_smooth_columns(values: np.ndarray, path: Path) -> None:
    """Without a header, a recording shows by being smooth down its few columns, and not along its rows."""
    if len(values) >= 10 * _NARROW and values[0].size < _NARROW:
        part = values[:5000].reshape(-1, values[0].size).astype(float)
        down, spread = np.abs(np.diff(part, axis=0)).mean(), np.abs(part - part.mean(axis=0)).mean()
        repeats = np.mean(np.all(part[1:] == part[:-1], axis=1))
        if down < min(0.6 * spread, np.abs(np.diff(part)).mean()) and repeats < 0.5:
            raise _one_recording(path, "each row follows smoothly from the one above")


def _one_recording(path: Path, sign: str) -> UserError:
    remedy = f"List it in a {setting('manifest')} with the columns record, label and patient."
    if FRONT_END.get() == "page":
        remedy = "Read it in on the Import page."
    return UserError(f"{path} is one recording, not a table of beats: {sign}. {remedy}")


def find_layout(grid: Grid, found: SampleColumns, label_column: str | None, need_labels: bool) -> Layout:
    header = grid.dialect.header
    ends = _Ends(grid, found)
    chosen = _chosen_column(grid.dialect, label_column, grid.path)
    if label_column is None or not header:
        ends.peel()
    others = [c for c in grid.text_columns if c not in ends.samples and (c == chosen or _is_used(grid, c))]
    index = [column for column in others if column != chosen and _is_index(grid, column, ends.samples)]
    others = [column for column in others if column not in index]

    named = [column for column in others if grid.name(column).casefold() in ("class", "label")]
    if chosen is not None:
        labels = named if chosen in named and len(named) == 2 and agree(grid, *named) else [chosen]
    elif label_column is not None:
        labels = []
    elif len({grid.name(column).casefold() for column in named}) < len(named):
        raise _no_label(grid, named, "has two label columns of one name")
    else:
        labels = named or [column for column in others if _is_label_name(grid.name(column))][:2]
        if not named and (not labels or (len(labels) == 2 and not agree(grid, *labels))):
            labels = _guess_labels(grid, ends, others, need_labels)
        elif len(labels) == 1:
            ids = [column for column in others if column in ends.integers and agree(grid, column, labels[0])]
            labels = labels + (ids[:1] or ends.take_ids_beside(labels[0]))
    return Layout(ends.samples, found.leads, labels, index, [c for c in others if c not in labels])


class _Ends:
    """The sample columns, from whose unsure ends other columns can still be taken."""

    def __init__(self, grid: Grid, found: SampleColumns) -> None:
        self.grid = grid
        self.samples = list(found.columns)
        self.integers = {column: _integers(grid.text(column)) for column in found.unsure}
        self.low, self.high = grid.number_range()

    def stands_out(self, column: int) -> bool:
        """Whether a column holds whole numbers that cannot be samples."""
        values = self.integers.get(column)
        if values is None:
            return False
        if self.grid.all_integers():
            return column == 0 and len(values) > 2 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))
        return bool(values.max() > np.ceil(self.high) or values.min() < min(np.floor(self.low), 0))

    def could_be_ids(self, column: int) -> bool:
        values = self.integers.get(column)
        if values is None or values.min() < -1 or values.max() > _LARGEST_UNNAMED_ID:
            return False
        return not self.grid.all_integers() or len(np.unique(values)) <= max(2, min(20, len(values) // 3))

    def varies(self, column: int) -> bool:
        return len(set(self.grid.text(column))) > 1

    def lies_far_off(self, column: int) -> bool:
        values = [cells.number(cell) for cell in self.grid.text(column)[:200]]
        return all(
            value is not None and value > self.high + 10 * (self.high - self.low) > self.high for value in values
        )

    def is_no_sample(self, column: int) -> bool:
        if self.stands_out(column) or not _holds_numbers(self.grid.text(column)):
            return True
        if self.grid.all_integers() or len(self.samples) == mitbih.SAMPLES:
            return False
        return (self.could_be_ids(column) and self.varies(column)) or (
            not self.grid.dialect.header and self.lies_far_off(column)
        )

    def peel(self) -> None:
        for end in (-1, 0):
            while (column := self.samples[end]) in self.integers and self.is_no_sample(column):
                self.samples.pop(end)

    def take_ids(self) -> list[int]:
        """The end column that holds class ids, if it is clear. A constant 0 or 1 may be padding or an R peak."""
        first, last = self.samples[0], self.samples[-1]
        candidates = [column for column in (first, last) if self.could_be_ids(column)]
        varying = [column for column in candidates if self.varies(column)]
        if len(varying) == 2:
            raise _no_label(self.grid, varying, "has whole numbers in both its first and its last column")
        padded = last in candidates and not self.varies(self.samples[-2]) and not self.varies(last)
        if not varying and last in candidates and (len(self.samples) == mitbih.SAMPLES + 1 or not padded):
            varying = [last]
        self.samples = [column for column in self.samples if column not in varying]
        return varying

    def take_ids_beside(self, label: int) -> list[int]:
        """The end column that holds the ids of the text labels next to it, if there is one."""
        for column in (self.samples[0], self.samples[-1]):
            clear = self.could_be_ids(column) and (self.varies(column) or len(self.samples) == mitbih.SAMPLES + 1)
            if clear and abs(column - label) == 1 and agree(self.grid, column, label):
                self.samples.remove(column)
                return [column]
        return []


def _guess_labels(grid: Grid, ends: _Ends, others: list[int], need_labels: bool) -> list[int]:
    header = grid.dialect.header
    peeled = [column for column in others if column in ends.integers]
    candidates = [column for column in others if not (header and _is_fact(grid.name(column)))]
    text = [column for column in candidates if not _holds_numbers(grid.text(column))]
    if header:  # a named column of numbers, such as a mass, is no label unless the user says so
        candidates = peeled or ends.take_ids() or text
    elif len(candidates) > 1 and grid.rows > 2:
        candidates = [column for column in candidates if len(set(grid.text(column))) < grid.rows]
    if len(candidates) == 2 and len(text) == 1 and agree(grid, *candidates):
        return candidates
    if len(candidates) > 1:
        if not need_labels:
            return []
        raise _no_label(grid, candidates, "has several columns that could hold the labels")
    if candidates and candidates == text:
        ids = ends.take_ids_beside(candidates[0])
        if not ids and len(ends.samples) == mitbih.SAMPLES + 1 and ends.could_be_ids(ends.samples[-1]):
            raise _no_label(grid, [ends.samples[-1], *text], "has several columns that could hold the labels")
        return candidates + ids
    if candidates and not header and len(ends.samples) != mitbih.SAMPLES and (ids := ends.take_ids()):
        if ends.varies(ids[0]):
            raise _no_label(grid, candidates + ids, "has several columns that could hold the labels")
        ends.samples = sorted(ends.samples + ids)
    labels = candidates or ends.take_ids()
    if not labels and need_labels:
        raise _no_label(grid, others, "has no column that clearly holds the labels")
    return labels


def _no_label(grid: Grid, columns: list[int], problem: str) -> NoLabelColumn:
    names = [grid.name(column) for column in columns]
    listed = f" ({', '.join(names[:8])})" if names else ""
    return NoLabelColumn(
        f"{grid.path} {problem}{listed}. Give {setting('label_column')} with a name, a position, first, last or none.",
        names,
    )


def _chosen_column(dialect: Dialect, wanted: str | None, path: Path) -> int | None:
    if wanted is None:
        return None
    key, names = wanted.strip().casefold(), dialect.header or []
    for candidates, name in ((names, wanted), ([name.casefold() for name in names], key)):
        if name in candidates:
            return candidates.index(name)
    if key in ("none", "first", "last"):
        return {"none": None, "first": 0, "last": dialect.width - 1}[key]
    position = key.removeprefix("column").strip()
    if position.isdecimal() and 1 <= int(position) <= dialect.width:
        return int(position) - 1
    known = "".join(f"{name}, " for name in [n for n in names if n and not _NUMBERED.fullmatch(n)][:12])
    raise UserError(
        f"{path} has no column {wanted!r}. Give {setting('label_column')} as {known}first, last, none "
        f"or a position from 1 to {dialect.width}."
    )


def _numbered_columns(names: dict[int, str], path: Path) -> SampleColumns | None:
    """Columns named as a series: 0, 1, ... or V1, V2, ... or, for several leads, I_0 ... V6_99."""
    series: dict[tuple[str, str], list[tuple[float, int]]] = defaultdict(list)
    for column, name in names.items():
        if (value := cells.number(name)) is not None:
            series["", ""].append((value, column))
        elif (match := _NUMBERED.fullmatch(name)) and not _INDEX.fullmatch(name):
            series[match[1].casefold(), match[3].casefold()].append((int(match[2]), column))
    longest = max(map(len, series.values()), default=0)
    if longest < MIN_SAMPLES or 4 * sum(map(len, series.values())) < len(names):
        return None

    def lead(key: tuple[str, str]) -> str:
        return lead_name(names[series[key][0][1]][: len(key[0])].rstrip("_ ."))

    kept = [key for key, members in series.items() if len(members) == longest or lead(key) in STANDARD_LEADS]
    kept = [key for key in kept if len(series[key]) >= MIN_SAMPLES]
    for key in kept:
        _check_series(sorted(series[key]), names, path)
        if len(series[key]) != longest:
            raise UserError(
                f"{path}: lead {lead(key)} has {len(series[key])} samples and another has {longest}. "
                "Give all leads the same length."
            )
    if all(lead(key) in STANDARD_LEADS for key in kept):
        kept.sort(key=lambda key: STANDARD_LEADS.index(lead(key)))
    elif len(kept) == 1:
        return SampleColumns([column for _, column in sorted(series[kept[0]])])
    return SampleColumns([column for key in kept for _, column in sorted(series[key])], tuple(map(lead, kept)))


def _check_series(members: list[tuple[float, int]], names: dict[int, str], path: Path) -> None:
    counts_by_one = np.median(np.diff([number for number, _ in members])) == 1
    for (before, previous), (number, column) in pairwise(members):
        if number == before:
            raise UserError(f"{path}, column {column + 1}: the name {names[column]!r} stands twice. Rename one.")
        if counts_by_one and number != before + 1:
            raise UserError(
                f"{path}, column {column + 1}: the sample columns jump from {names[previous]!r} to "
                f"{names[column]!r}. Restore the missing column or correct its name."
            )


def _is_label_name(name: str) -> bool:
    return name.casefold() in _LABEL_WORDS | {"class", "label"}


def _is_fact(name: str) -> bool:
    return (
        name.casefold() in _FACT_WORDS
        or _is_label_name(name)
        or is_patient_column(name)
        or bool(_INDEX.fullmatch(name))
    )


def _is_used(grid: Grid, column: int) -> bool:
    named = grid.dialect.header and not _INDEX.fullmatch(grid.dialect.header[column])
    return bool(named) or any(cell.strip() for cell in set(grid.text(column)))


def _is_index(grid: Grid, column: int, samples: list[int]) -> bool:
    if grid.dialect.header:
        name = grid.dialect.header[column]
        return bool(_INDEX.fullmatch(name)) and (column < min(samples) or name.casefold().startswith("unnamed"))
    values = _integers(grid.text(column))
    return column == 0 and values is not None and len(np.unique(values)) == grid.rows > 2


def _holds_numbers(column: np.ndarray) -> bool:
    """True also for a column of samples with a stray word in it, which is then reported as such."""
    probe = column[:: max(1, len(column) // 500)]
    return 2 * sum(cells.number(cell) is not None or cells.is_missing(cell) for cell in probe) > len(probe)


def _integers(column: np.ndarray) -> np.ndarray | None:
    values = {}
    for cell in set(column):
        value = cells.number(cell)
        if value is None and cells.is_missing(cell):
            value = 0.0  # reported later, with its row, as a missing label or sample
        if value is None or not value.is_integer():
            return None
        values[cell] = value
    return np.array([values[cell] for cell in column])

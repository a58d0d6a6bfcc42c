"""Decide which columns of a table are samples, labels, a saved row index or other metadata.

`find_samples` judges by the header and the first rows. Once every cell is read, `find_layout` settles the columns at
either end of the samples, and finds the labels.
"""

import re
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import numpy as np

from ecg_gan.io.tables.dialect import Dialect
from ecg_gan.io.tables.grid import Grid
from ecg_gan.io.tables.labels import is_same_partition
from ecg_gan.io.tables.numbered_columns import NUMBERED_NAME, ROW_INDEX_NAME, find_numbered_columns
from ecg_gan.io.tables.options import MIN_SAMPLES
from ecg_gan.io.tables.single_recording import refuse_lead_columns
from ecg_gan.signals import mitbih
from ecg_gan.support import cells
from ecg_gan.support.errors import UserError, setting

_STANDARD_LABEL_NAMES = frozenset({"class", "label"})
_LABEL_NAMES = _STANDARD_LABEL_NAMES | frozenset(
    "labels class_id classid target y category diagnosis classe etichetta diagnosi klasse diagnose".split()  # noqa: SIM905
)
_PATIENT_NAME = re.compile(
    r"(patient|subject|paziente)(en)?[ _.-]?(id|nr|no)?|id[ _.-]?(patient|paziente)", re.IGNORECASE
)
_METADATA_NAMES = frozenset("class label age sex record id fold split weight height stage rr hr time".split())  # noqa: SIM905
# Without names, this many columns at each end may turn out not to be samples.
_MAX_EDGE_COLUMNS = 4
# A column without a name is taken for class ids only if its values lie in this range.
_MIN_UNNAMED_ID = -1
_MAX_UNNAMED_ID = 99
_SEVERAL_CANDIDATES = "has several columns that could hold the labels"


@dataclass
class SampleColumns:
    """The columns that seem to hold samples, lead after lead.

    Attributes:
        uncertain: those at either end of which only the content can tell whether they are samples.
    """

    columns: list[int]
    leads: tuple[str, ...] = ("",)
    uncertain: list[int] = field(default_factory=list)

    @property
    def certain(self) -> list[int]:
        return [column for column in self.columns if column not in self.uncertain]


@dataclass
class ColumnRoles:
    """The columns of a table, by what they hold. An empty column without a name has no role."""

    sample_columns: list[int]
    leads: tuple[str, ...]
    label_columns: list[int]
    index_columns: list[int]
    other_columns: list[int]


class NoLabelColumn(UserError):
    """No column holds the labels beyond doubt. `columns` are the names of those that could."""

    def __init__(self, message: str, columns: list[str]) -> None:
        super().__init__(message)
        self.columns = columns


def is_patient_column(name: str) -> bool:
    return bool(_PATIENT_NAME.fullmatch(name))


def find_samples(dialect: Dialect, label_option: str | None, path: Path) -> SampleColumns:
    """The sample columns as far as the header and the first rows show them.

    Args:
        label_option: the user's `ReadOptions.label_column`.
    """
    chosen_column = _parse_label_option(dialect, label_option, path)
    names = {column: name for column, name in enumerate(dialect.header or []) if column != chosen_column}
    refuse_lead_columns(list(names.values()), path)
    numbered = find_numbered_columns(names, path)
    if numbered is None:
        samples = SampleColumns(_longest_numeric_run(dialect, names, chosen_column))
    else:
        samples = SampleColumns(numbered.columns, numbered.leads)
    if len(samples.columns) < MIN_SAMPLES * len(samples.leads):
        raise UserError(
            f"{path} has {len(samples.columns)} columns of samples, too few for a beat. "
            "Put one beat in each row and one sample in each column."
        )
    if len(samples.leads) > 1:
        return samples

    has_label_column = chosen_column is not None or any(_is_label_name(name) for name in names.values())
    if not (dialect.header and has_label_column):
        edge_width = min(_MAX_EDGE_COLUMNS, (len(samples.columns) - 1) // 2)
        samples.uncertain = samples.columns[:edge_width] + samples.columns[-edge_width:]
    elif chosen_column is None and "class" not in map(str.casefold, names.values()):
        # The last may hold class ids, as when a label column was added to the MIT-BIH release.
        samples.uncertain = samples.columns[-1:]
    return samples


def _longest_numeric_run(dialect: Dialect, names: dict[int, str], chosen_column: int | None) -> list[int]:
    """The longest run of adjacent numeric columns, leaving out labels and those named as metadata."""
    excluded = {column for column, name in names.items() if _is_metadata_name(name)} | {chosen_column}
    runs = groupby(range(dialect.width), lambda column: dialect.numeric[column] and column not in excluded)
    return max((list(run) for is_numeric, run in runs if is_numeric), key=len, default=[])


def find_layout(grid: Grid, samples: SampleColumns, label_option: str | None, need_labels: bool) -> ColumnRoles:
    """Give each column its role.

    Args:
        label_option: the user's `ReadOptions.label_column`.
        need_labels: whether a table in which no label column is found is an error.
    """
    edges = _SampleEdges(grid, samples)
    chosen_column = _parse_label_option(grid.dialect, label_option, grid.path)
    if label_option is None or not grid.dialect.header:
        edges.trim()
    non_samples = [
        column
        for column in grid.text_columns
        if column not in edges.samples and (column == chosen_column or _has_name_or_content(grid, column))
    ]
    index_columns = [
        column for column in non_samples if column != chosen_column and _is_row_index(grid, column, edges.samples)
    ]
    candidates = [column for column in non_samples if column not in index_columns]

    if chosen_column is not None:
        # Choosing 'class' or 'label' brings the other along, if the two agree.
        standard = _standard_label_columns(grid, candidates)
        is_one_of_pair = chosen_column in standard and len(standard) == 2 and is_same_partition(grid, *standard)
        label_columns = standard if is_one_of_pair else [chosen_column]
    elif label_option is not None:  # the user chose 'none'
        label_columns = []
    else:
        label_columns = _find_label_columns(grid, edges, candidates, need_labels)
    other_columns = [column for column in candidates if column not in label_columns]
    return ColumnRoles(edges.samples, samples.leads, label_columns, index_columns, other_columns)


class _SampleEdges:
    """The sample columns, from whose uncertain ends other columns can still be removed.

    Attributes:
        edge_integers: for each uncertain column its values, or None if they are not all integers.
        minimum, maximum: the range of the samples that are certain.
    """

    def __init__(self, grid: Grid, samples: SampleColumns) -> None:
        self.grid = grid
        self.samples = list(samples.columns)
        self.edge_integers = {column: _parse_integers(grid.text(column)) for column in samples.uncertain}
        self.minimum, self.maximum = grid.number_range()

    @property
    def has_mitbih_width_with_ids(self) -> bool:
        """Whether there is one column more than a MIT-BIH beat has samples, as in the CSV release."""
        return len(self.samples) == mitbih.SAMPLES + 1

    def is_edge(self, column: int) -> bool:
        return column in self.edge_integers

    def could_be_ids(self, column: int) -> bool:
        """Whether a column holds small integers and, if the samples are integers too, few different ones."""
        values = self.edge_integers.get(column)
        if values is None or values.min() < _MIN_UNNAMED_ID or values.max() > _MAX_UNNAMED_ID:
            return False
        max_classes = max(2, min(20, len(values) // 3))
        return not self.grid.all_integers() or len(np.unique(values)) <= max_classes

    def trim(self) -> None:
        """Remove from each end the columns that are clearly no samples."""
        for end in (-1, 0):
            while self.is_edge(self.samples[end]) and self._is_non_sample(self.samples[end]):
                self.samples.pop(end)

    def take_ids(self) -> list[int]:
        """Remove and return the end column that holds class ids, if it is clear. The list has one column at most."""
        first = self.samples[0]
        last = self.samples[-1]
        candidates = [column for column in (first, last) if self.could_be_ids(column)]
        id_columns = [column for column in candidates if self.grid.varies(column)]
        if len(id_columns) == 2:
            raise _no_label_error(self.grid, id_columns, "has whole numbers in both its first and its last column")
        # A constant 0 or 1 may be padding or an R peak. So a constant first column is never taken, and a constant
        # last one not if its neighbour is constant too, unless the table has the width of the MIT-BIH release.
        is_padding = last in candidates and not self.grid.varies(self.samples[-2]) and not self.grid.varies(last)
        if not id_columns and last in candidates and (self.has_mitbih_width_with_ids or not is_padding):
            id_columns = [last]
        self.samples = [column for column in self.samples if column not in id_columns]
        return id_columns

    def take_ids_beside(self, name_column: int) -> list[int]:
        """Remove and return the end column that holds the ids of the label names next to it, if there is one."""
        for column in (self.samples[0], self.samples[-1]):
            looks_like_ids = self.could_be_ids(column) and (self.grid.varies(column) or self.has_mitbih_width_with_ids)
            is_adjacent = abs(column - name_column) == 1
            if looks_like_ids and is_adjacent and is_same_partition(self.grid, column, name_column):
                self.samples.remove(column)
                return [column]
        return []

    def put_back(self, columns: list[int]) -> None:
        self.samples = sorted(self.samples + columns)

    def _is_non_sample(self, column: int) -> bool:
        if self._holds_non_sample_integers(column) or not _is_mostly_numeric(self.grid.text(column)):
            return True
        if self.grid.all_integers() or len(self.samples) == mitbih.SAMPLES:
            return False
        if self.could_be_ids(column) and self.grid.varies(column):
            return True
        return not self.grid.dialect.header and self._lies_far_above_samples(column)

    def _holds_non_sample_integers(self, column: int) -> bool:
        """Whether a column holds integers outside the samples' range or, among integer samples, counts the rows."""
        values = self.edge_integers.get(column)
        if values is None:
            return False
        if self.grid.all_integers():
            return column == 0 and len(values) > 2 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))
        return bool(values.max() > np.ceil(self.maximum) or values.min() < min(np.floor(self.minimum), 0))

    def _lies_far_above_samples(self, column: int) -> bool:
        threshold = self.maximum + 10 * (self.maximum - self.minimum)
        values = [cells.parse_number(cell) for cell in self.grid.text(column)[:200]]
        return all(value is not None and value > threshold > self.maximum for value in values)


def _find_label_columns(grid: Grid, edges: _SampleEdges, columns: list[int], need_labels: bool) -> list[int]:
    """The label columns by their names or, failing that, by their content."""
    label_columns = _standard_label_columns(grid, columns)
    if len({grid.name(column).casefold() for column in label_columns}) < len(label_columns):
        raise _no_label_error(grid, label_columns, "has two label columns of one name")
    if not label_columns:
        label_columns = [column for column in columns if _is_label_name(grid.name(column))][:2]
        if not label_columns or (len(label_columns) == 2 and not is_same_partition(grid, *label_columns)):
            return _guess_label_columns(grid, edges, columns, need_labels)
    if len(label_columns) > 1:
        return label_columns

    # The ids of a single label column may stand at an end of the samples, trimmed already or not yet.
    name_column = label_columns[0]
    trimmed = [column for column in columns if edges.is_edge(column) and is_same_partition(grid, column, name_column)]
    id_columns = trimmed[:1] or edges.take_ids_beside(name_column)
    return label_columns + id_columns


def _guess_label_columns(grid: Grid, edges: _SampleEdges, columns: list[int], need_labels: bool) -> list[int]:
    """The label columns by their content: ids, names, or one of each that agree. Any other choice is the user's."""
    header = grid.dialect.header
    candidates = [column for column in columns if not (header and _is_metadata_name(grid.name(column)))]
    word_columns = [column for column in candidates if not _is_mostly_numeric(grid.text(column))]
    if header:  # a named column of numbers, such as a mass, is no label unless the user says so
        trimmed = [column for column in columns if edges.is_edge(column)]
        candidates = trimmed or edges.take_ids() or word_columns
    elif len(candidates) > 1 and grid.rows > 2:  # a column that differs in every row holds no classes
        candidates = [column for column in candidates if len(set(grid.text(column))) < grid.rows]

    if len(candidates) == 2 and len(word_columns) == 1 and is_same_partition(grid, *candidates):
        return candidates
    if len(candidates) > 1:
        if need_labels:
            raise _no_label_error(grid, candidates, _SEVERAL_CANDIDATES)
        return []
    if not candidates:
        id_columns = edges.take_ids()
        if not id_columns and need_labels:
            raise _no_label_error(grid, columns, "has no column that clearly holds the labels")
        return id_columns

    # One candidate is left. Make sure that no end of the samples competes with it.
    if candidates == word_columns:
        id_columns = edges.take_ids_beside(candidates[0])
        if not id_columns and edges.has_mitbih_width_with_ids and edges.could_be_ids(edges.samples[-1]):
            raise _no_label_error(grid, [edges.samples[-1], *word_columns], _SEVERAL_CANDIDATES)
        return candidates + id_columns
    if not header and len(edges.samples) != mitbih.SAMPLES:
        id_columns = edges.take_ids()
        if id_columns:
            if grid.varies(id_columns[0]):
                raise _no_label_error(grid, candidates + id_columns, _SEVERAL_CANDIDATES)
            edges.put_back(id_columns)
    return candidates


def _no_label_error(grid: Grid, columns: list[int], problem: str) -> NoLabelColumn:
    names = [grid.name(column) for column in columns]
    listed = f" ({', '.join(names[:8])})" if names else ""
    return NoLabelColumn(
        f"{grid.path} {problem}{listed}. Give {setting('label_column')} with a name, a position, first, last or none.",
        names,
    )


def _parse_label_option(dialect: Dialect, label_option: str | None, path: Path) -> int | None:
    """The column that the user chose by name, keyword or position. None for no choice, and for 'none'."""
    if label_option is None:
        return None
    names = dialect.header or []
    if label_option in names:
        return names.index(label_option)
    key = label_option.strip().casefold()
    casefolded_names = [name.casefold() for name in names]
    if key in casefolded_names:
        return casefolded_names.index(key)
    keywords = {"none": None, "first": 0, "last": dialect.width - 1}
    if key in keywords:
        return keywords[key]
    position = key.removeprefix("column").strip()
    if position.isdecimal() and 1 <= int(position) <= dialect.width:
        return int(position) - 1
    unnumbered_names = [name for name in names if name and not NUMBERED_NAME.fullmatch(name)]
    suggestions = "".join(f"{name}, " for name in unnumbered_names[:12])
    raise UserError(
        f"{path} has no column {label_option!r}. Give {setting('label_column')} as {suggestions}first, last, none "
        f"or a position from 1 to {dialect.width}."
    )


def _standard_label_columns(grid: Grid, columns: list[int]) -> list[int]:
    return [column for column in columns if grid.name(column).casefold() in _STANDARD_LABEL_NAMES]


def _is_label_name(name: str) -> bool:
    return name.casefold() in _LABEL_NAMES


def _is_metadata_name(name: str) -> bool:
    return (
        name.casefold() in _METADATA_NAMES
        or _is_label_name(name)
        or is_patient_column(name)
        or bool(ROW_INDEX_NAME.fullmatch(name))
    )


def _has_name_or_content(grid: Grid, column: int) -> bool:
    header = grid.dialect.header
    if header and not ROW_INDEX_NAME.fullmatch(header[column]):
        return True
    return any(cell.strip() for cell in set(grid.text(column)))


def _is_row_index(grid: Grid, column: int, sample_columns: list[int]) -> bool:
    if grid.dialect.header:
        name = grid.dialect.header[column]
        if not ROW_INDEX_NAME.fullmatch(name):
            return False
        return column < min(sample_columns) or name.casefold().startswith("unnamed")
    values = _parse_integers(grid.text(column))
    return column == 0 and values is not None and grid.rows > 2 and len(np.unique(values)) == grid.rows


def _is_mostly_numeric(column_cells: np.ndarray) -> bool:
    """True also for a column of samples with a stray word in it, which is then reported as such."""
    stride = max(1, len(column_cells) // 500)
    subsample = column_cells[::stride]
    numeric_count = sum(cells.parse_number(cell) is not None or cells.is_missing(cell) for cell in subsample)
    return 2 * numeric_count > len(subsample)


def _parse_integers(column_cells: np.ndarray) -> np.ndarray | None:
    """The values of a column, or None if any is not an integer."""
    values = {}
    for cell in set(column_cells):
        value = cells.parse_number(cell)
        if value is None and cells.is_missing(cell):
            value = 0.0  # reported later, with its row, as a missing label or sample
        if value is None or not value.is_integer():
            return None
        values[cell] = value
    return np.array([values[cell] for cell in column_cells])

"""Turn label columns into class ids and names."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecg_gan.io.tables.grid import Grid
from ecg_gan.signals import mitbih
from ecg_gan.signals.labels import label_key
from ecg_gan.support import cells
from ecg_gan.support.errors import UserError, setting

UNLABELLED = "unlabelled"
_MITBIH_IDS = {label_key(label): class_id for class_id, label in mitbih.LABELS.items()}
# Beyond this, a float cannot hold every integer.
_MAX_CLASS_ID = 2**53


@dataclass(frozen=True)
class Labelling:
    """The class of each row of a table.

    Attributes:
        classes: int64, (rows,). The class id of each row.
        labels: the name of each class id.
        has_ids, has_names: whether the table itself gave ids and names. What it did not give was made up.
    """

    classes: np.ndarray
    labels: dict[int, str]
    has_ids: bool
    has_names: bool


def read_labels(grid: Grid, columns: list[int]) -> Labelling:
    """Read the classes from no column, from one of ids or names, or from one of each."""
    if not columns:
        return Labelling(np.zeros(grid.rows, np.int64), {0: UNLABELLED}, has_ids=False, has_names=False)
    # A column named 'class' is the first candidate for the ids.
    columns = sorted(columns, key=lambda column: grid.name(column).casefold() != "class")
    id_column = next((column for column in columns if _holds_ids(grid, column)), None)
    if id_column is None:
        return _labelling_from_names(grid, columns)

    classes = _read_ids(grid, id_column)
    if len(columns) == 1:
        labels = {class_id: str(class_id) for class_id in np.unique(classes).tolist()}
        return Labelling(classes, labels, has_ids=True, has_names=False)
    name_column = next(column for column in columns if column != id_column)
    return Labelling(classes, _match_ids_to_names(grid, classes, name_column), has_ids=True, has_names=True)


def number_labels(labels: Sequence[str]) -> Labelling:
    """The classes of rows that each have a name."""
    names = merge_spellings(np.array(labels, object))
    class_ids = assign_class_ids(list(set(names)))
    classes = np.array([class_ids[name] for name in names], np.int64)
    class_names = {class_id: name for name, class_id in class_ids.items()}
    return Labelling(classes, class_names, has_ids=False, has_names=True)


def assign_class_ids(names: list[str]) -> dict[str, int]:
    """Assign class ids to names that came without: MIT-BIH's for its own labels, else alphabetical from 0."""
    if all(label_key(name) in _MITBIH_IDS for name in names):
        ids = {name: _MITBIH_IDS[label_key(name)] for name in names}
        return dict(sorted(ids.items(), key=lambda item: item[1]))
    return {name: class_id for class_id, name in enumerate(sorted(names, key=label_key))}


def missing_label_notes(labels: Mapping[int, str]) -> list[str]:
    """A note for each label such as NA. It may be a class, so it is kept, but more often it means a missing label."""
    return [
        f"The label {label!r} is taken as a class; remove its rows if it means missing."
        for label in labels.values()
        if cells.is_missing(label)
    ]


def is_same_partition(grid: Grid, first_column: int, second_column: int) -> bool:
    """Whether two columns split the rows into the same groups."""
    cell_pairs = set(zip(grid.text(first_column), grid.text(second_column), strict=True))
    key_pairs = {(_cell_key(first), _cell_key(second)) for first, second in cell_pairs}
    first_keys = {first for first, _ in key_pairs}
    second_keys = {second for _, second in key_pairs}
    return len(key_pairs) == len(first_keys) == len(second_keys)


def merge_spellings(names: np.ndarray) -> np.ndarray:
    """Give names that differ only in case or spacing their most frequent spelling, or MIT-BIH's if all are its own."""
    counts = Counter(names)
    spelling: dict[str | float, str] = {}
    for name, _ in counts.most_common():
        spelling.setdefault(_cell_key(name), cells.unescape(name.strip()))
    if all(key in _MITBIH_IDS for key in spelling):
        spelling = {key: mitbih.LABELS[_MITBIH_IDS[str(key)]] for key in spelling}
    merged = {name: spelling[_cell_key(name)] for name in counts}
    return np.array([merged[name] for name in names], object)


def _labelling_from_names(grid: Grid, columns: list[int]) -> Labelling:
    """Two columns of names must agree, and the second then gives the labels."""
    names = _read_names(grid, columns[0])
    if len(columns) == 2:
        if not is_same_partition(grid, *columns):
            raise UserError(
                f"{grid.path}: {grid.name(columns[0])!r} and {grid.name(columns[1])!r} group the rows "
                f"differently. Choose one with {setting('label_column')}."
            )
        names = _read_names(grid, columns[1])
    ids = assign_class_ids(list(set(names)))
    classes = np.array([ids[name] for name in names], np.int64)
    labels = {class_id: name for name, class_id in ids.items()}
    return Labelling(classes, labels, has_ids=False, has_names=True)


def _cell_key(cell: str) -> str | float:
    """Equal for cells that mean the same class: the value of a number, or the normalised text."""
    value = None if cells.is_code_list(cell) else cells.parse_number(cell)
    return label_key(cells.unescape(cell.strip())) if value is None else value


def _holds_ids(grid: Grid, column: int) -> bool:
    filled = [cell for cell in set(grid.text(column)) if not cells.is_missing(cell)]
    return bool(filled) and all(isinstance(_cell_key(cell), float) for cell in filled)


def _read_ids(grid: Grid, column: int) -> np.ndarray:
    codes, distinct_cells = pd.factorize(grid.text(column))
    ids = []
    for code, cell in enumerate(distinct_cells):
        value = cells.parse_number(cell)
        if value is None or not value.is_integer() or abs(value) > _MAX_CLASS_ID:
            problem = "the class is missing" if value is None else f"{cell.strip()!r} is not a whole number"
            line = grid.lines()[np.argmax(codes == code)]
            raise UserError(
                f"{grid.location(line, column)}: {problem}. "
                f"Correct it, or choose another column with {setting('label_column')}."
            )
        ids.append(int(value))
    return np.array(ids, np.int64)[codes]


def _read_names(grid: Grid, column: int) -> np.ndarray:
    names = merge_spellings(grid.text(column))
    is_blank = names == ""
    if is_blank.any():
        line = grid.lines()[np.argmax(is_blank)]
        raise UserError(f"{grid.location(line, column)}: the label is missing. Fill it in or remove the row.")
    return names


def _match_ids_to_names(grid: Grid, classes: np.ndarray, name_column: int) -> dict[int, str]:
    """The name of each class id. Ids and names must correspond one to one."""
    pairs = pd.DataFrame({"id": classes, "name": _read_names(grid, name_column)}).drop_duplicates()
    labels: dict[int, str] = {}
    ids: dict[str, int] = {}
    for row, class_id, name in pairs.itertuples():
        earlier_name = labels.setdefault(class_id, name)
        earlier_id = ids.setdefault(name, class_id)
        if earlier_name != name:
            problem = f"class {class_id} is {name!r} here and {earlier_name!r} above"
        elif earlier_id != class_id:
            problem = f"{name!r} is class {class_id} here and class {earlier_id} above"
        else:
            continue
        raise UserError(
            f"{grid.location(grid.lines()[row], name_column)}: {problem}. "
            f"Correct the row, or choose one of the two columns with {setting('label_column')}."
        )
    return dict(sorted(labels.items()))

"""Detect the layout of a recording in a table: its preamble (all rows above the samples) and its column names."""

import re
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np

from ecg_gan.io.formats.csv_preamble import stated_leads, stated_rate, stated_unit, states_resolution
from ecg_gan.io.formats.unnamed_leads import only_resembles_leads
from ecg_gan.io.tables.dialect import (
    MAX_HEAD_ROWS,
    Dialect,
    DialectSniffer,
    Row,
    find_decimal,
    find_separator,
    split_rows,
)
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.signals.channels import channel_names, ecg_channels, is_lead
from ecg_gan.signals.units import millivolts_per
from ecg_gan.support import cells
from ecg_gan.support.errors import UserError

_TIMESTAMP = re.compile(r"[\['\s]*[\d/.-]*[T ]?\d+:\d+[\d:.,+Z/ -]*[\]'\s]*")
NO_SAMPLES = "it is no ECG in a format that is read: it has no rows of samples"
_MAX_PREAMBLE_ROWS = 1000
# The last rows of a short file may be a footer, so those before them show what samples look like.
_MAX_FOOTER_ROWS = 20
_SAMPLE_ROWS_COMPARED = 5
_FULL_WIDTH_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_DIGITS_WITHOUT_LETTERS = re.compile(r"\W*\d[\d\W]*")
_ONE_NUMBER = re.compile(r"[-\u2212]?\d+(,\d+)?")
# A table with so few rows, and with more columns than this, has a lead in each row.
_MAX_LEAD_ROWS = 20
_MAX_CHANNEL_COLUMNS = 60

_Line = TypeVar("_Line", str, Row)


class RecordingSniffer:
    """Detects the separator and the dialect, and keeps what it learns on the way.

    Attributes:
        rate: the sampling rate in Hz, if the preamble states it.
        unit: the unit of voltage, if the preamble states it.
        states_resolution: whether the preamble gives a voltage for each count.
        leads_in_rows: whether each lead is a row, and not a column.
    """

    def __init__(self) -> None:
        self.rate: float | None = None
        self.unit: str | None = None
        self.states_resolution = False
        self.leads_in_rows = False

    def for_grid(self) -> DialectSniffer:
        return DialectSniffer(self.separator, self.dialect, _MAX_PREAMBLE_ROWS + MAX_HEAD_ROWS)

    def separator(self, text: str, path: Path) -> str:
        """As `find_separator`, except that in a single column with decimal commas the comma separates nothing."""
        lines = text.split("\n", _MAX_PREAMBLE_ROWS + MAX_HEAD_ROWS)[:-1]
        last_lines = "\n".join(_without_footer(lines)[-MAX_HEAD_ROWS:])
        separator = find_separator(last_lines, path)
        if separator != "," or not _ONE_NUMBER.fullmatch(last_lines.split()[-1].strip('"')):
            return separator
        rows = list(split_rows("\n".join(lines), separator, 1, path))
        start = _first_sample_row(rows)
        if not start or not _may_have_decimal_commas(_without_footer(rows)[start:]):
            return separator
        last_line = rows[start - 1 : start]
        is_setting = stated_unit(last_line) or stated_leads(last_line) or stated_rate(last_line, may_guess=True)
        return ";" if is_setting or len(last_line[0].cells) == 1 else separator

    def dialect(self, rows: list[Row], separator: str | None, options: ReadOptions, path: Path) -> Dialect:
        if not rows:
            raise UserError("it is empty")
        if len(rows) <= _MAX_LEAD_ROWS and len(rows[-1].cells) > _MAX_CHANNEL_COLUMNS:
            self.leads_in_rows = True
            return _dialect_for_leads_in_rows(rows, separator, options, path)
        start = _first_sample_row(rows)
        if start == len(rows):
            if len(rows) > _MAX_PREAMBLE_ROWS:
                raise UserError(
                    f"it is text in an unknown format, or has over {_MAX_PREAMBLE_ROWS:,} lines above its samples"
                )
            raise UserError(NO_SAMPLES)
        width = max(_width(row) for row in rows[start : start + MAX_HEAD_ROWS])
        while start and _is_faulty_sample_row(rows[start - 1], width):
            start -= 1
        if start == 0 and (options.header or _is_column_numbers(rows[0], width)):
            start = 1
        preamble = rows[:start]
        body = rows[start : start + MAX_HEAD_ROWS]
        header = None if options.header is False else _find_header(preamble, width)
        self.unit = stated_unit(preamble)
        self.states_resolution = states_resolution(preamble)
        self.rate = stated_rate(preamble, may_guess=width == 1 and not options.rate)

        column_count = len(header) if header else width
        numeric = [_column_has_number(body, column) for column in range(column_count)]
        leads = lead_columns(header) if header else range(width)
        holds_samples = [is_numeric and column in leads for column, is_numeric in enumerate(numeric)]
        separator_hint = separator
        if width <= 1:  # a lone column has no separator that would hint at its decimal mark
            separator_hint = ";" if any("," in row.cells[0] for row in body) else None
        decimal = options.decimal or find_decimal(body, holds_samples, separator_hint, path)
        return Dialect(decimal, header, body[0].line, numeric)


def lead_columns(header: list[str]) -> list[int]:
    """As `ecg_channels`, except that of a numbering such as C1 to C12 all count, and not only those like leads."""
    names = channel_names(header)
    numbered = [column for column, name in enumerate(header) if strip_unit(name)[-1:].isdigit()]
    has_other_leads = any(is_lead(name) for column, name in enumerate(names) if column not in numbered)
    if not has_other_leads and only_resembles_leads([strip_unit(header[column]) for column in numbered]):
        return numbered
    return ecg_channels(names)


def unit_from_name(name: str) -> str | None:
    """The unit of voltage that a column's name ends with, as in 'II (mV)' or 'ecg_uV'."""
    match = re.search(r"[(\[]\s*(\w+)\s*[)\]]\W*$|[ _/-](\w[Vv])\W*$", name)
    if not match:
        return None
    unit = match[1] or match[2]
    return unit if millivolts_per(unit) else None


def strip_unit(name: str) -> str:
    """'MLII (mV)' is the lead MLII. A bare 'ECG (mV)' names no lead, and stays as the user knows it."""
    stripped = re.sub(r"\s*[(\[]\s*\w+\s*[)\]]\W*$", "", name)
    return stripped if unit_from_name(name) and not re.search("(?i)e[ck]g", stripped) else name


def _dialect_for_leads_in_rows(rows: list[Row], separator: str | None, options: ReadOptions, path: Path) -> Dialect:
    width = _width(rows[-1])
    body = [row for row in rows if _width(row) == width]
    first_column_is_numeric = _is_number(body[-1].cells[0])  # or else it names the leads
    numeric = [first_column_is_numeric] + [True] * (width - 1)
    has_header = len(body) > 1 and not all(map(_is_number, body[0].cells[1:9]))
    if has_header:
        del body[0]
    decimal = options.decimal or find_decimal(body[-1:], numeric, separator, path)
    return Dialect(decimal, None, body[0].line, numeric)


def _may_have_decimal_commas(rows: list[Row]) -> bool:
    """Whether each row reads as one number. A second column of counts would run smoothly, and decimals do not."""
    if not all(_ONE_NUMBER.fullmatch(",".join(row.cells)) for row in rows):
        return False
    if any(len(row.cells) == 1 for row in rows):
        return True
    after_comma = np.array([row.cells[1] for row in rows], float)
    is_smooth = np.abs(np.diff(after_comma)).mean() < 0.5 * after_comma.std()
    return not is_smooth


def _width(row: Row) -> int:
    """The number of cells up to the last that is not blank."""
    return max(index + 1 for index, cell in enumerate(row.cells) if cell.strip())


def _is_number(cell: str) -> bool:
    return cells.parse_number(cell) is not None


def _column_has_number(rows: list[Row], column: int) -> bool:
    return any(column < len(row.cells) and _is_number(row.cells[column]) for row in rows)


def _is_column_numbers(row: Row, width: int) -> bool:
    """Whether a row only numbers the columns, as pandas does where it has no names."""
    from_zero = [str(number) for number in range(width)]
    from_one = [str(number + 1) for number in range(width)]
    after_index_column = ["", *from_zero[:-1]]
    return width > 1 and row.cells in (from_zero, from_one, after_index_column)


def _is_faulty_sample_row(row: Row, width: int) -> bool:
    """Whether a row is samples but for some cells. Passed over, it would be lost, or would name the leads."""
    numbers = [number for number in map(cells.parse_number, row.cells) if number is not None]
    counts_up = len(numbers) > 1 and all(later - earlier == 1 for earlier, later in pairwise(numbers))
    is_header = counts_up and all(number.is_integer() and number >= 0 for number in numbers)
    is_key_and_value = width == 2 and not _DIGITS_WITHOUT_LETTERS.fullmatch(row.cells[0])
    sample_count = sum(bool(_is_number(cell) or _DIGITS_WITHOUT_LETTERS.fullmatch(cell)) for cell in row.cells)
    return _width(row) == width and 2 * sample_count >= width and not is_header and not is_key_and_value


def _is_mostly_numeric(row: Row) -> bool:
    """Whether some cells are filled, and at least half of those are numbers or timestamps."""
    filled = [cell for cell in row.cells if not cells.is_missing(cell)]
    words = [cell for cell in filled if not _is_number(cell) and not _TIMESTAMP.fullmatch(cell)]
    return bool(filled) and 2 * len(words) <= len(filled)


def _numeric_or_missing_columns(row: Row) -> set[int]:
    return {column for column, cell in enumerate(row.cells) if _is_number(cell) or cells.is_missing(cell)}


def _without_footer(rows: list[_Line]) -> list[_Line]:
    return rows[:-_MAX_FOOTER_ROWS] if len(rows) > MAX_HEAD_ROWS + _MAX_FOOTER_ROWS else rows


def _first_sample_row(rows: list[Row]) -> int:
    """The index of the first row of samples, or `len(rows)` if there is none.

    It holds numbers where later rows do, which 'Sample Rate,512' does not. So do three of the next four rows.
    """
    if not rows:
        return 0
    last_rows = _without_footer(rows)[-_SAMPLE_ROWS_COMPARED:]
    shared_columns = set.intersection(*map(_numeric_or_missing_columns, last_rows))
    sample_columns = {column for column in shared_columns if any(row.cells[column].strip() for row in last_rows)}
    if not sample_columns:
        return len(rows)

    def is_sample_row(row: Row) -> bool:
        if not sample_columns <= _numeric_or_missing_columns(row):
            return False
        # Where the last rows have text columns too, any share of text is allowed.
        return _is_mostly_numeric(row) or len(sample_columns) < _width(last_rows[-1])

    for index, row in enumerate(rows):
        if is_sample_row(row) and sum(map(is_sample_row, rows[index : index + 5])) >= 4:
            return index
    return len(rows)


def _find_header(preamble: list[Row], width: int) -> list[str] | None:
    """The names of the columns, each with its unit if a row of units follows them."""
    rows = [_unquoted_cells(row) for row in preamble]
    leads = stated_leads(preamble)
    if width == 1 and leads:
        return leads[-1:]
    if width > 2 and len(set(leads)) == len(leads) == width and len(rows[-1]) < width - 1:
        return leads
    candidates = [row for row in rows if len(row) >= width - 1 and any(cell and not _is_number(cell) for cell in row)]
    if not candidates:
        return None
    # In a narrow table, a last line such as 'Unit,mV' is wide enough to pass for a header.
    last_line = preamble[-1:]
    if (width <= 2 and stated_unit(last_line)) or (width == 1 and stated_rate(last_line, may_guess=True)):
        return None
    if len(candidates) > 1 and _is_unit_row(candidates[-1]):
        names = _append_units(candidates[-2], units=candidates[-1])
    else:
        names = next((row for row in reversed(candidates) if not _is_placeholder_row(row)), candidates[-1])
    if len(names) == width - 1 and not _names_a_lead(names):
        return None  # a title
    return [""] * (width - len(names)) + names  # R gives its row names no header


def _names_a_lead(row: list[str]) -> bool:
    return any(map(is_lead, channel_names(row)))


def _is_placeholder_row(row: list[str]) -> bool:
    """Whether a row repeats a word or a dash, as one of units or types does, and so names no columns."""
    return len(set(row)) < len(row) - 1 and not _names_a_lead(row)


def _unquoted_cells(row: Row) -> list[str]:
    """The cells without quotes or a leading comment sign."""
    stripped = [cell.strip().strip("'\"").removeprefix("#").strip() for cell in row.cells[: _width(row)]]
    return [cell.translate(_FULL_WIDTH_BRACKETS) for cell in stripped]


def _is_unit_row(row: list[str]) -> bool:
    """A bare 'V' does not count, since it may name a chest lead."""
    return any(millivolts_per(cell.strip("()[]")) for cell in row if cell.casefold() != "v")


def _append_units(names: list[str], units: list[str]) -> list[str]:
    padded_units = units + [""] * len(names)
    return [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in zip(names, padded_units, strict=False)]

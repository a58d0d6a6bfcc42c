"""Read every cell of a table: most columns as numbers, the others as text.

Arrow parses each block of a text file. A block that it refuses is read again row by row, which
either copes with the oddity or names its row and column.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, islice, repeat
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ecg_gan.io.tables import options, other_formats, unpack
from ecg_gan.io.tables.dialect import (
    BEAT_TABLE,
    Dialect,
    DialectSniffer,
    Row,
    ambiguous_number_message,
    split_rows,
    take_head_rows,
)
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.support import cells
from ecg_gan.support.errors import UserError, setting

ColumnChooser = Callable[[Dialect], list[int]]
# Makes an empty grid from a table's first rows and its separator.
_GridFactory = Callable[[list[Row], str | None], "Grid"]
_THREADS = 2
_CELLS_PER_BATCH = 200_000
_ARROW_BLOCK_BYTES = 2**26
_FLOAT32_MAX = float(np.finfo(np.float32).max)


@dataclass
class _Block:
    """Consecutive rows of a table.

    Attributes:
        numbers: float32, (rows, number columns).
        text: an array of strings, (rows,), for each text column.
        lines: the line of the file at which each row starts.
    """

    numbers: np.ndarray
    text: list[np.ndarray]
    lines: np.ndarray


class Grid:
    """The cells of one table. Columns are counted from 0, and lines from 1.

    Attributes:
        number_columns: the columns that hold finite numbers. All others are `text_columns`.
        allow_missing: whether a missing number is NaN rather than an error.
        encoding: that of a delimited text file, else None.
        rows: the number of data rows.
    """

    def __init__(
        self, path: Path, dialect: Dialect, number_columns: list[int], read_options: ReadOptions, allow_missing: bool
    ) -> None:
        self.path = path
        self.allow_missing = allow_missing
        self.dialect = dialect
        self.number_columns = number_columns
        self.text_columns = sorted(set(range(dialect.width)) - set(number_columns))
        self.encoding: str | None = None
        self.rows = 0
        self._decimal_is_explicit = read_options.decimal is not None
        self._blocks: list[_Block] = []

    def name(self, column: int) -> str:
        """A column's name in the header, or else one such as 'column 3'."""
        header = self.dialect.header
        return header[column] if header and header[column] else f"column {column + 1}"

    def location(self, line: int, column: int) -> str:
        """The file, row and column of a cell, for an error message."""
        header = self.dialect.header
        column_name = f" ({header[column]!r})" if header and header[column] else ""
        return f"{self.path}, row {line}, column {column + 1}{column_name}"

    def lines(self) -> np.ndarray:
        """The line of the file at which each row starts."""
        return np.concatenate([block.lines for block in self._blocks])

    def text(self, column: int) -> np.ndarray:
        """The cells of a text column, as an object array of shape (rows,)."""
        return np.concatenate([block.text[self.text_columns.index(column)] for block in self._blocks])

    def varies(self, column: int) -> bool:
        """Whether a column of either kind holds more than one value."""
        if column in self.text_columns:
            return len(set(self.text(column))) > 1
        position = self.number_columns.index(column)
        return bool(np.ptp(np.concatenate([block.numbers[:, position] for block in self._blocks])))

    def number_range(self) -> tuple[float, float]:
        minimum = min(block.numbers.min() for block in self._blocks)
        maximum = max(block.numbers.max() for block in self._blocks)
        return float(minimum), float(maximum)

    def all_integers(self) -> bool:
        """Whether the number columns hold only integers, judged by the first block."""
        return not np.any(self._blocks[0].numbers % 1)

    def take_numbers(self, columns: list[int]) -> np.ndarray:
        """`columns` as a float32 matrix, (rows, columns). Frees the blocks on the way, so it can be called only once.

        Args:
            columns: all the number columns, and any text columns that have turned out to hold numbers, in any order.
        """
        matrix = np.empty((self.rows, len(columns)), np.float32)
        position = {column: index for index, column in enumerate(columns)}
        number_positions = _as_slice_if_consecutive([position[column] for column in self.number_columns])
        start = 0
        for block in self._blocks:
            block_rows = matrix[start : start + len(block.lines)]
            block_rows[:, number_positions] = block.numbers
            block.numbers = np.empty((0, 0), np.float32)
            for column, text in zip(self.text_columns, block.text, strict=True):
                if column in position:
                    block_rows[:, position[column]] = self._parse_samples(text, block.lines, repeat(column))
            start += len(block_rows)
        return matrix

    def add_text(self, texts: Iterable[str], separator: str, first_line: int) -> None:
        """Append blocks of whole rows. Threads parse some while the next are read."""
        pending: deque[tuple[str, Future[_Block | None]]] = deque()

        def add_oldest(line: int) -> int:
            """Append the oldest pending block, which starts at `line`, and return the line after it."""
            text, future = pending.popleft()
            block = future.result()
            if block is None:
                self.add_rows(split_rows(text, separator, line, self.path), separator)
                return line + text.count("\n")
            self._add_block(replace(block, lines=line + block.lines))
            return line + len(block.lines)

        line = first_line
        with ThreadPoolExecutor(_THREADS) as pool:
            for text in texts:
                pending.append((text, pool.submit(self._parse_with_arrow, text, separator)))
                if len(pending) > _THREADS:
                    line = add_oldest(line)
            while pending:
                line = add_oldest(line)

    def add_rows(self, rows: Iterable[Row], separator: str | None) -> None:
        """Append rows that are already split into cells. This is the slow path."""
        data_rows = (self._fit_to_width(row, separator) for row in rows if not self._is_repeated_header(row))
        batch_size = max(1, _CELLS_PER_BATCH // self.dialect.width)
        while batch := list(islice(data_rows, batch_size)):
            numbers = np.array([self._parse_row(row) for row in batch], np.float32)
            text = [np.array([row.cells[column] for row in batch], object) for column in self.text_columns]
            lines = np.array([row.line for row in batch])
            self._add_block(_Block(numbers, text, lines))

    def _add_block(self, block: _Block) -> None:
        self._blocks.append(block)
        self.rows += len(block.lines)
        if self.rows > options.MAX_ROWS or self.rows * self.dialect.width > options.MAX_VALUES:
            raise UserError(
                f"{self.path} is beyond the limit of {options.MAX_ROWS:,} rows or {options.MAX_VALUES:,} "
                "values. Use a part of it."
            )

    def _parse_with_arrow(self, text: str, separator: str) -> _Block | None:
        """The fast path. Gives a block whose lines count from 0, or None if `text` must be read row by row."""
        if not self.number_columns:
            return None
        width = self.dialect.width
        content = text.encode()
        first_row = text[: text.find("\n")]
        has_trailing_separator = first_row.endswith(separator) and first_row.count(separator) == width
        column_count = width + 1 if has_trailing_separator else width
        names = [str(column) for column in range(column_count)]
        types = dict.fromkeys(names, pa.string()) | {names[column]: pa.float32() for column in self.number_columns}
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(content),
                pyarrow.csv.ReadOptions(column_names=names, block_size=_ARROW_BLOCK_BYTES, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=types, decimal_point=self.dialect.decimal, null_values=[]),
            )
        except pa.ArrowInvalid:
            return None
        numbers = np.stack([table.column(column).to_numpy() for column in self.number_columns]).T
        texts = [_to_strings(table.column(column)) for column in self.text_columns]

        line_count = np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n"))
        if len(table) != line_count:  # a quoted cell spans lines, so the rows' line numbers would be wrong
            return None
        if not np.isfinite(numbers).all():
            return None
        if has_trailing_separator and any(_to_strings(table.column(width))):
            return None
        # Arrow keeps the quotation marks of a cell that has a space before them.
        if '"' in text and any(cell.lstrip(" ").startswith('"') for column in texts for cell in set(column)):
            return None
        if self._may_repeat_header(texts):
            return None
        return _Block(numbers, texts, np.arange(len(table)))

    def _may_repeat_header(self, texts: list[np.ndarray]) -> bool:
        """Whether the last text column holds its own name."""
        if not self.dialect.header or not texts:
            return False
        return bool(np.any(texts[-1] == self.name(self.text_columns[-1])))

    def _is_repeated_header(self, row: Row) -> bool:
        """Files joined end to end repeat their header."""
        header = self.dialect.header
        if not header:
            return False
        return [cell.strip("\ufeff ") for cell in row.cells[: len(header)]] == header

    def _fit_to_width(self, row: Row, separator: str | None) -> Row:
        """The row with a cell for each column. A ragged row is an error."""
        width = self.dialect.width
        row_cells = row.cells
        if separator is None:  # a workbook does not store empty cells at the end of a row
            row_cells = row_cells + [""] * (width - len(row_cells))
        if separator == " " and len(row_cells) > width and not self.dialect.numeric[-1]:
            words = row_cells[width - 1 :]
            if cells.parse_number(words[0]) is None:  # a label with spaces and no quotes
                row_cells = [*row_cells[: width - 1], " ".join(words)]
        if len(row_cells) < width or any(cell.strip() for cell in row_cells[width:]):
            raise UserError(
                f"{self.path}, row {row.line}, column {min(len(row_cells), width) + 1}: this row has {len(row_cells)} "
                f"columns where the table has {width}. Give every row the same length, or remove this one."
            )
        return Row(row.line, row_cells)

    def _parse_row(self, row: Row) -> np.ndarray | list[float]:
        number_cells = [row.cells[column] for column in self.number_columns]
        return self._parse_samples(number_cells, repeat(row.line), self.number_columns)

    def _parse_samples(
        self, texts: Sequence[str] | np.ndarray, lines: Iterable[int], columns: Iterable[int]
    ) -> np.ndarray | list[float]:
        """Cells as numbers: all at once if they are plain, else one by one, with their locations for an error."""
        joined = "\0".join(texts)
        if self._thousands_separator not in joined and "_" not in joined:  # NumPy would read '1_0' as 10
            try:
                values = np.array(joined.replace(",", ".").split("\0"), float)
                if len(values) == len(texts) and np.all(np.abs(values) <= _FLOAT32_MAX):
                    return values
            except ValueError:
                pass
        return list(map(self._parse_sample, texts, lines, columns))

    def _parse_sample(self, cell: str, line: int, column: int) -> float:
        value = cells.parse_number(cell, self.dialect.decimal)
        if value is not None and abs(value) <= _FLOAT32_MAX:
            if self._decimal_is_explicit or not cells.might_group_thousands(cell, self._thousands_separator):
                return value
            problem = ambiguous_number_message(cell)
        elif cells.is_missing(cell):
            if self.allow_missing:
                return np.nan
            problem = "a sample is missing. Fill it in (pad a short beat with zeros), or remove the row."
        elif value is not None or cell.strip().lstrip("+-").casefold() in ("inf", "infinity"):
            problem = f"{cell.strip()[:40]!r} is infinite or too large for a sample. Correct it or remove the row."
        else:
            problem = f"{cell.strip()[:40]!r} is text where a sample should be. Correct it or remove the row."
        raise UserError(f"{self.location(line, column)}: {problem}")

    @property
    def _thousands_separator(self) -> str:
        return "." if self.dialect.decimal == "," else ","


def _as_slice_if_consecutive(indices: list[int]) -> list[int] | slice:
    """A slice copies many times faster than a list of indices."""
    if indices == list(range(indices[0], indices[0] + len(indices))):
        return slice(indices[0], indices[-1] + 1)
    return indices


def _to_strings(column: pa.ChunkedArray) -> np.ndarray:
    # Equal cells share one Python string, which keeps a column of labels small.
    encoded = column.combine_chunks().dictionary_encode()
    return np.array(encoded.dictionary.to_pylist(), object)[encoded.indices.to_numpy()]


def read_grid(
    path: Path,
    read_options: ReadOptions,
    choose_number_columns: ColumnChooser,
    *,
    allow_missing: bool = False,
    sniffer: DialectSniffer = BEAT_TABLE,
    header_only: bool = False,
) -> Grid:
    """Read a text table, a workbook or an array.

    Args:
        choose_number_columns: gives the columns that must hold numbers.
        allow_missing: read a missing number as NaN, not as an error.
        header_only: read only as far as is needed to detect the dialect.
    """

    def new_grid(first_rows: list[Row], separator: str | None) -> Grid:
        dialect = sniffer.dialect(first_rows, separator, read_options, path)
        return Grid(path, dialect, choose_number_columns(dialect), read_options, allow_missing=allow_missing)

    container = unpack.detect_container(path)
    if container == "xlsx":
        return _read_rows(unpack.sheet_rows(path, read_options.sheet), sniffer, new_grid, header_only)
    if container == "npy":
        return _read_rows(other_formats.npy_rows(path), sniffer, new_grid, header_only)
    if unpack.is_ts_or_arff(path):
        rows = other_formats.ts_or_arff_rows(path, unpack.text_blocks(path, "latin-1"))
        return _read_rows(rows, sniffer, new_grid, header_only)

    encodings = [read_options.encoding or unpack.guess_encoding(path)]
    if encodings[0] == "utf-8" and not read_options.encoding:
        encodings.append("cp1252")
    for encoding in encodings:
        try:
            return _read_text(path, encoding, sniffer, new_grid, header_only)
        except UnicodeError:
            continue
        except LookupError as error:
            if type(error) is not LookupError:  # KeyError and IndexError are subclasses, and say nothing of encodings
                raise
            raise UserError(
                f"{encoding!r} is not an encoding. Try {setting('encoding', 'utf-8')} or cp1252."
            ) from error
    raise UserError(
        f"{path} is binary, or text in another encoding than {encodings[0]}. "
        f"Save it as CSV or give {setting('encoding')}."
    )


def _read_text(path: Path, encoding: str, sniffer: DialectSniffer, new_grid: _GridFactory, header_only: bool) -> Grid:
    with closing(unpack.text_blocks(path, encoding)) as blocks:
        first_block = next(blocks, "")
        separator = sniffer.separator(first_block, path)
        first_rows = take_head_rows(split_rows(first_block, separator, 1, path), sniffer.head_rows)
        grid = new_grid(first_rows, separator)
        grid.encoding = encoding
        if not header_only:
            first_line = grid.dialect.first_line
            first_block = first_block.split("\n", first_line - 1)[-1]  # drop the title and the header
            grid.add_text(chain([first_block], blocks), separator, first_line)
            _check_has_rows(grid)
    return grid


def _read_rows(
    source: Generator[list[str], None, None], sniffer: DialectSniffer, new_grid: _GridFactory, header_only: bool
) -> Grid:
    """Read a file that comes already split into cells, and so has no separator."""
    with closing(source):
        rows = (Row(line, row) for line, row in enumerate(source, 1) if any(cell.strip() for cell in row))
        first_rows = take_head_rows(rows, sniffer.head_rows)
        grid = new_grid(first_rows, None)
        rows_to_read = first_rows if header_only else chain(first_rows, rows)
        grid.add_rows((row for row in rows_to_read if row.line >= grid.dialect.first_line), separator=None)
    if not header_only:
        _check_has_rows(grid)
    return grid


def _check_has_rows(grid: Grid) -> None:
    if not grid.rows:  # repeats of the header are passed over
        raise UserError(f"{grid.path} has a header but no rows. Check the file.")

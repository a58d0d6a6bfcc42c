"""A recording as a table, with a column or a row for each lead."""

from pathlib import Path

import numpy as np

from ecg_gan.io.formats.csv_layout import RecordingSniffer, strip_unit, unit_from_name
from ecg_gan.io.formats.time_column import TimeColumn, is_time_name, read_time_column
from ecg_gan.io.tables.dialect import Dialect, DialectSniffer
from ecg_gan.io.tables.grid import Grid, read_grid
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.signals.channels import channel_names, ecg_channels, is_lead
from ecg_gan.signals.core import Recording
from ecg_gan.signals.leads import STANDARD_LEADS
from ecg_gan.signals.units import millivolts_per
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import format_count

# For a table without a header, by its number of leads.
_DEFAULT_LEAD_NAMES = {1: ("ECG",), 12: STANDARD_LEADS}
_RATE_TOLERANCE = 0.02


def has_lead_columns(path: Path) -> bool:
    """Whether a file is a table with a column for each lead, judged by its header."""
    sniffer = RecordingSniffer()
    try:
        grid = read_grid(
            path,
            ReadOptions(),
            lambda _: [],
            sniffer=DialectSniffer(sniffer.separator, sniffer.dialect),
            header_only=True,
        )
    except UserError:
        return False
    header = grid.dialect.header or []
    # V1, V2 and so on prove nothing, since R gives those names to any columns.
    return len(header) < 40 and any(is_lead(name) and not name[1:].isdigit() for name in channel_names(header))


def read_csv(path: Path, options: ReadOptions) -> Recording:
    """Read the leads, in the table's units. The rate and the unit come from the table or from `options`."""
    sniffer = RecordingSniffer()
    grid = read_grid(
        path, options, _sample_columns, allow_missing=True, sniffer=DialectSniffer(sniffer.separator, sniffer.dialect)
    )
    names, values = _read_channels(grid, sniffer.leads_in_rows)
    time_columns = _read_time_columns(grid)
    if _first_channel_is_time(names, values):
        time_cells = list(map(repr, values[0].tolist()))
        time_column = read_time_column(names[0] if names else "", time_cells, decimal=".")
        if time_column:
            time_columns.append(time_column)
        names = names[1:]
        values = values[1:]

    doubts = []
    if not names:
        names = _default_lead_names(len(values))
        if len(names) > 1:
            doubts.append(f"it has no header, so its leads are taken to be {', '.join(names)}")

    rate = _resolve_rate(
        from_options=options.rate,
        from_preamble=sniffer.rate,
        from_times=next((column.rate for column in time_columns if column.rate), None),
    )
    units = tuple(unit_from_name(name) or sniffer.unit or options.unit or "" for name in names)
    if not rate or not any(units):
        raise UserError(f"a CSV needs {setting('rate')} and {setting('unit')}, or such columns in the manifest")
    if options.unit:
        conflicting_units = [unit for unit in units if millivolts_per(unit) != millivolts_per(options.unit)]
        if conflicting_units:
            doubts.append(f"it is read in {conflicting_units[0]}, as it states, and not in {options.unit}")

    gap_count = int(np.count_nonzero(time_columns[0].gap_lengths)) if time_columns else 0
    if gap_count:
        doubts.append(f"its time jumps in {format_count(gap_count, 'place')}, and the beats there are dropped")
        values = time_columns[0].insert_gaps(values, rate)
    leads = tuple(strip_unit(name) for name in names)
    return Recording(values, rate, leads, units, warnings=tuple(doubts), omitted_channels=_ignored_channels(grid))


def _sample_columns(dialect: Dialect) -> list[int]:
    """The columns to parse as numbers. The grid keeps all others as text, the time column among them."""
    numeric_columns = [column for column in range(dialect.width) if dialect.numeric[column]]
    if not dialect.header:
        return numeric_columns
    names = channel_names(dialect.header)
    lead_columns = [
        column
        for column in ecg_channels(names)
        if is_lead(names[column]) or (column in numeric_columns and not is_time_name(names[column]))
    ]
    if not lead_columns:
        raise UserError(f"none of its columns is an ECG lead ({', '.join(names[:8])})")
    return lead_columns


def _read_channels(grid: Grid, leads_in_rows: bool) -> tuple[list[str], np.ndarray]:
    """The channels' names, or an empty list if the table has none, and their values as (channels, samples)."""
    values = grid.take_numbers(grid.number_columns).astype(float)
    if leads_in_rows:
        names = [name.strip() for name in grid.text(0)] if grid.text_columns else []
        return names, values
    names = [grid.name(column) for column in grid.number_columns] if grid.dialect.header else []
    return names, values.T


def _read_time_columns(grid: Grid) -> list[TimeColumn]:
    """The columns that time the samples. Plain numbers come before clock times."""
    dialect = grid.dialect
    time_columns = []
    for column in sorted(grid.text_columns, key=lambda column: not dialect.numeric[column]):
        name = dialect.header[column] if dialect.header else ""
        if not is_time_name(name):
            continue
        time_column = read_time_column(name, grid.text(column).tolist(), dialect.decimal)
        if time_column:
            time_columns.append(time_column)
    return time_columns


def _first_channel_is_time(names: list[str], values: np.ndarray) -> bool:
    """Whether the first of several channels nearly always rises, and is not named as something else."""
    if len(values) <= 1 or (names and not is_time_name(names[0])):
        return False
    return bool(np.mean(np.diff(values[0]) > 0) > 0.99)


def _default_lead_names(count: int) -> list[str]:
    if count not in _DEFAULT_LEAD_NAMES:
        raise UserError(f"it has {count} leads without names; add a header that names them, such as I,II,V1")
    return list(_DEFAULT_LEAD_NAMES[count])


def _resolve_rate(from_options: float | None, from_preamble: float | None, from_times: float | None) -> float | None:
    """The first rate that is known. Sources that disagree are refused, since nothing shows which is right."""
    sources = {
        "the rate given for it is": from_options,
        "it states": from_preamble,
        "its time column gives": from_times,
    }
    rates = {source: rate for source, rate in sources.items() if rate and rate > 0}
    if rates and max(rates.values()) > (1 + _RATE_TOLERANCE) * min(rates.values()):
        conflict = ", but ".join(f"{source} {rate:g} Hz" for source, rate in rates.items())
        raise UserError(f"{conflict}; correct {setting('rate')}, the manifest or the file")
    return next(iter(rates.values()), None)


def _ignored_channels(grid: Grid) -> tuple[str, ...]:
    """The named numeric columns that are neither leads nor times."""
    names = [grid.name(column) for column in grid.text_columns if grid.dialect.numeric[column]]
    return tuple(name for name in names if not is_time_name(name) and not name.startswith("column "))

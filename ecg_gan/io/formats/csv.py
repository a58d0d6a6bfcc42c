"""A recording as a table, with a column or a row for each lead."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ecg_gan.io.formats.csv_layout import RecordingSniffer, lead_columns, strip_unit, unit_from_name
from ecg_gan.io.formats.time_column import TimeColumn, is_time_name, read_time_column
from ecg_gan.io.formats.unnamed_leads import is_numbering, name_leads, only_resembles_leads
from ecg_gan.io.tables.dialect import Dialect
from ecg_gan.io.tables.grid import Grid, read_grid
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.signals.channels import channel_names, is_lead
from ecg_gan.signals.core import Recording
from ecg_gan.signals.units import millivolts_per
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import format_count

_MAX_LEAD_TABLE_COLUMNS = 40
_RATE_TOLERANCE = 0.02


def lead_table_header(path: Path) -> list[str] | None:
    """The header of a table that has a column for each lead. None for any other file."""
    header = _sniff(path, RecordingSniffer())
    # V1, V2 and so on prove nothing, since R gives those names to any columns.
    names_a_lead = any(is_lead(name) and not name[1:].isdigit() for name in channel_names(header))
    return header if names_a_lead and len(header) < _MAX_LEAD_TABLE_COLUMNS else None


def has_leads_in_rows(path: Path) -> bool:
    """Whether a table is a few long rows."""
    sniffer = RecordingSniffer()
    _sniff(path, sniffer)
    return sniffer.leads_in_rows


def _sniff(path: Path, sniffer: RecordingSniffer) -> list[str]:
    """Let the sniffer see the file, and give its header. That is empty if it has none or is no table."""
    with suppress(UserError):
        grid = read_grid(path, ReadOptions(), lambda _: [], sniffer=sniffer.for_grid(), header_only=True)
        return grid.dialect.header or []
    return []


def read_csv(path: Path, options: ReadOptions, requested_leads: Sequence[str] = ()) -> Recording:
    """Read the leads, in the table's units. The rate and the unit come from the table or from `options`.

    Args:
        requested_leads: names for the columns, if they have none and are as many.
    """
    sniffer = RecordingSniffer()
    grid = read_grid(path, options, _sample_columns, allow_missing=True, sniffer=sniffer.for_grid())
    names, values = _read_channels(grid, sniffer.leads_in_rows)
    time_columns = _read_time_columns(grid)
    stated_units = [unit_from_name(name) for name in names] or [None] * len(values)
    names = [strip_unit(name) for name in names]
    if only_resembles_leads(names):
        names = []
    if _first_channel_is_time(names, values):
        time_cells = list(map(repr, values[0].tolist()))
        time_column = read_time_column(names[0] if names else "", time_cells, decimal=".")
        if time_column:
            time_columns.append(time_column)
        names = names[1:]
        stated_units = stated_units[1:]
        values = values[1:]
    if np.isnan(values).all():
        raise UserError(f"the columns of its leads ({', '.join(names[:8])}) are empty")

    names, doubts = _lead_names(names, len(values), requested_leads)
    rate = _resolve_rate(
        from_options=options.rate,
        from_preamble=sniffer.rate,
        from_times=next((column.rate for column in time_columns if column.rate), None),
    )
    units = tuple(unit or sniffer.unit or options.unit or "" for unit in stated_units)
    if not rate or not any(units):
        raise _not_stated_error(grid, lacks_rate=not rate, lacks_unit=not any(units))
    if options.unit:
        conflicting_units = [unit for unit in units if millivolts_per(unit) != millivolts_per(options.unit)]
        if conflicting_units:
            doubts.append(f"it is read in {conflicting_units[0]}, as it states, and not in {options.unit}")

    if sniffer.states_resolution and not np.any(np.nan_to_num(values) % 1):
        doubts.append("it states a resolution, which is not applied; if its samples are counts, multiply them by that")

    gap_count = int(np.count_nonzero(time_columns[0].gap_lengths)) if time_columns else 0
    if gap_count:
        doubts.append(f"its time jumps in {format_count(gap_count, 'place')}, and the beats there are dropped")
        values = time_columns[0].insert_gaps(values, rate)
    return Recording(
        values, rate, tuple(names), units, warnings=tuple(doubts), omitted_channels=_ignored_channels(grid)
    )


def _sample_columns(dialect: Dialect) -> list[int]:
    """The columns to parse as numbers. The grid keeps all others as text, the time column among them."""
    numeric_columns = [column for column in range(dialect.width) if dialect.numeric[column]]
    if not dialect.header:
        return numeric_columns
    names = channel_names(dialect.header)
    columns = [
        column
        for column in lead_columns(dialect.header)
        if is_lead(names[column]) or (column in numeric_columns and not is_time_name(names[column]))
    ]
    if not columns:
        raise UserError(f"none of its columns is an ECG lead ({', '.join(names[:8])})")
    return columns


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


def _lead_names(stated: list[str], count: int, requested: Sequence[str]) -> tuple[list[str], list[str]]:
    """The names of the `count` leads, and warnings. Names that merely number the columns give way to the user's."""
    standard_spellings = channel_names(stated)
    is_renamed = is_numbering(stated) and len(requested) == count and set(requested) != set(standard_spellings)
    if not stated or is_renamed:
        return name_leads(count, requested)
    if stated[0] == "V1" and is_numbering(stated) and set(requested) != set(stated):
        return stated, [
            f"its columns {', '.join(stated)} are taken for chest leads, but R gives such names to any columns; "
            f"name the leads with {setting('leads')}"
        ]
    return stated, []


def _not_stated_error(grid: Grid, lacks_rate: bool, lacks_unit: bool) -> UserError:
    missing = ["rate"] * lacks_rate + ["unit"] * lacks_unit
    cause = f"it does not state its {' or '.join(missing)}"
    header = grid.dialect.header or []
    time_name = next((name for name in header if name and is_time_name(name)), None)
    if lacks_rate and time_name:
        cause += f", and its time column {time_name!r} does not give the rate"
    return UserError(f"{cause}; give {' and '.join(map(setting, missing))}, or such columns in a manifest")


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

"""What a user can say about a table, and how large a table may be."""

import math
from dataclasses import dataclass
from numbers import Real

from ecg_gan.support.errors import UserError, setting

MAX_BYTES = 8 * 2**30
MAX_ROWS = 5_000_000
MAX_COLUMNS = 100_000
MAX_VALUES = 1_000_000_000
MIN_SAMPLES = 4  # in each lead of a row
MIN_RATE_HZ = 75.0
_MAX_RATE_HZ = 1000.0
# The ways in which a recording can be cut into rows. See `SignalInfo.cut`.
CUTS = "beat", "median", "strip"
# The words by which a flag or a widget gives `header` and `decimal`.
HEADER_WORDS = {"yes": True, "no": False}
DECIMAL_WORDS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    """Each field settles something that is otherwise detected from the file.

    Attributes:
        label_column: a column name, a position from 1, 'first', 'last' or 'none'.
        header: whether the first row names the columns.
        decimal: the decimal mark, '.' or ','.
        sheet: the name of a workbook's sheet.
        rate: the sampling rate in Hz.
    """

    label_column: str | None = None
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    rate: float | None = None
    unit: str | None = None


AUTOMATIC = ReadOptions()


def parse_typed_number(text: str) -> float:
    """Parse a number as a user types it, with a point or a comma. NaN if it is none."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def parse_positive_number(text: str) -> float | None:
    """Parse a finite number above zero. None for anything else."""
    value = parse_typed_number(text)
    return value if 0 < value < math.inf else None


def check_resample_rate(rate: float | None) -> None:
    """Check the rate, in Hz, to which the user wants rows resampled."""
    if rate is not None and not (isinstance(rate, Real) and MIN_RATE_HZ <= rate <= _MAX_RATE_HZ):
        raise UserError(f"{setting('resample')} must be from {MIN_RATE_HZ:g} to {_MAX_RATE_HZ:g} Hz, not {rate!r}.")

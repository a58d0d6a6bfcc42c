"""Continuous recordings, and reading them from WFDB files."""

from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from ecg_gan.errors import UserError
from ecg_gan.signals.core import lead_name

WFDB_SUFFIXES = (".hea", ".dat", ".mat", ".atr")


@dataclass(frozen=True)
class Recording:
    """values: shape (leads, samples), NaN where samples are missing. units: one for each lead."""

    values: np.ndarray
    rate: float
    leads: tuple[str, ...]
    units: tuple[str, ...]


@dataclass(frozen=True)
class Annotations:
    """times: in seconds. symbols: WFDB annotation codes."""

    times: np.ndarray
    symbols: list[str]


def record_stem(path: Path) -> Path | None:
    """The WFDB record that `path` names, with or without an extension, if it names one."""
    stem = path.with_suffix("") if path.suffix.lower() in WFDB_SUFFIXES else path
    return stem if Path(f"{stem}.hea").is_file() else None


def records_in(folder: Path) -> list[Path]:
    """The records of a folder. One whose header is lost is listed too, so that it gets reported."""
    files = [*folder.glob("*.hea"), *folder.glob("*.atr")]
    return sorted({path.with_suffix("") for path in files if not path.name.startswith(".")})


def files_of(stem: Path) -> list[Path]:
    return [path for suffix in WFDB_SUFFIXES if (path := Path(f"{stem}{suffix}")).is_file()]


def read_record(stem: Path) -> Recording:
    import wfdb

    try:
        record = wfdb.rdrecord(str(stem.absolute()))
        leads = tuple(lead_name(name or "") for name in record.sig_name)
        recording = Recording(record.p_signal.T, float(record.fs), leads, tuple(record.units))
    except Exception as error:  # wfdb has no error type of its own
        raise UserError(f"it cannot be read ({_reason(error)})") from error
    if not recording.rate > 0:
        raise UserError("it has no sampling rate in its header")
    return recording


def read_annotations(stem: Path, rate: float) -> Annotations:
    import wfdb

    try:
        found = wfdb.rdann(str(stem.absolute()), "atr")
    except Exception as error:
        raise UserError(f"it has no readable beat annotations ({_reason(error)})") from error
    return Annotations(found.sample / (found.fs or rate), list(found.symbol))


def resample(values: np.ndarray, rate: float, new_rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Filter and resample (leads, samples). Gaps are bridged; the second result marks their samples."""
    missing = ~np.isfinite(values)
    values = np.array(values, float)
    for lead, gaps in zip(values, missing, strict=True):
        if gaps.any():
            lead[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), lead[~gaps]) if not gaps.all() else 0
    ratio = Fraction(new_rate / rate).limit_denominator(2000)
    if ratio != 1:
        # The filter's phases differ slightly in gain, which would turn an offset into a ripple.
        level = np.median(values, axis=1, keepdims=True)
        values = resample_poly(values - level, ratio.numerator, ratio.denominator, axis=1, padtype="edge") + level
    in_gap = np.zeros(values.shape[1], bool)
    lost = np.flatnonzero(missing.any(axis=0))
    for step in np.linspace(0, 1, int(ratio) + 1 + 1):
        in_gap[np.minimum(((lost + step) * float(ratio)).astype(int), len(in_gap) - 1)] = True
    return values, in_gap


def _reason(error: Exception) -> str:
    if isinstance(error, FileNotFoundError):
        return f"{Path(error.filename or 'a file').name} is missing"
    return f"its files are damaged: {' '.join(str(error).split())[:100] or type(error).__name__}"

"""A fast path for the commonest WFDB record, ten times as fast as the wfdb package parses its header.

All other records go to that package.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

_NUMBER = r"\d+(?:\.\d+)?"
# Captures the signal count, the rate and the length.
_RECORD_LINE = re.compile(rf"[-\w]+ (\d+) ({_NUMBER}) (\d+)", re.ASCII)
# Captures the file, the gain, the baseline, the unit and the signal's name.
_SIGNAL_LINE = re.compile(rf"([-\w]+\.dat) 16 ({_NUMBER})\((-?\d+)\)/([mu]V) \d+ -?\d+ -?\d+ -?\d+ 0 (\w+)", re.ASCII)
_MISSING_SAMPLE = -32768


class PlainRecord(NamedTuple):
    """A stand-in for `wfdb.Record`, with its field names. `p_signal` is (samples, signals), in `units`."""

    p_signal: np.ndarray
    fs: float
    sig_name: list[str]
    units: list[str]
    samps_per_frame: None = None


def read_plain(folder: Path, header: list[list[str]]) -> PlainRecord | None:
    """None unless the record is one whole file of 16-bit samples, and its header states everything.

    Args:
        header: the fields of each line of the header, without comments.
    """
    record_match = _RECORD_LINE.fullmatch(" ".join(header[0]))
    signal_matches = [_SIGNAL_LINE.fullmatch(" ".join(line)) for line in header[1:]]
    signals = [match.groups() for match in signal_matches if match]
    if not record_match or not signals or not all(signal_matches):
        return None
    signal_count, rate, length = record_match.groups()
    if int(signal_count) != len(signals):
        return None
    files, gain_texts, baselines, units, names = zip(*signals, strict=True)
    gains = np.array(gain_texts, float)
    if len(set(files)) > 1 or not gains.all():
        return None
    path = folder / files[0]
    file_bytes = path.stat().st_size
    if not file_bytes or file_bytes != 2 * len(signals) * int(length):
        return None
    counts = np.fromfile(path, "<i2").reshape(-1, len(signals))
    values = np.where(counts == _MISSING_SAMPLE, np.nan, (counts - np.array(baselines, float)) / gains)
    return PlainRecord(p_signal=values, fs=float(rate), sig_name=list(names), units=list(units))

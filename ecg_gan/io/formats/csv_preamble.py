"""What the lines above a recording's samples state: its leads, unit and sampling rate.

A watch writes its keys in its owner's language, so a line is judged by its value where that is enough.
"""

import re
from collections.abc import Sequence

from ecg_gan.io.formats.time_column import is_time_name
from ecg_gan.io.tables.dialect import Row
from ecg_gan.signals.channels import channel_names, is_lead
from ecg_gan.signals.units import millivolts_per
from ecg_gan.support import cells

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_RATE_KEY = r"sampl|abtast|\bfs\b|campion|chantillon|muestr|amostr"
_RATE_WORD = re.compile(r"rate|freq|hz|hertz|fs")
_NAMED_RATE = re.compile(rf"(?:{_RATE_KEY})\D*?{_NUMBER}\s*(?:hz|hertz|$)")
# The word for hertz in European languages, and in Russian, Japanese, Chinese and Korean.
_FREQUENCY = re.compile(rf"{_NUMBER}\s*(?:hz|her[ctz]\w*|гц|герц\w*|ヘルツ|赫兹|赫茲|헤르츠)")
_FILTER_KEY = re.compile(r"filt|pass|notch|cut|high|low|band|[lh]pf|response")
# Filters and the mains lie below this, and the sampling rates of watches above.
_MIN_UNNAMED_RATE_HZ = 200
_RESOLUTION = re.compile(rf"(?i)(?:resolution|sensitivity|lsb|per ?bit)\D*{_NUMBER}\s*[mun\u00b5]v")
_UNIT_KEY = re.compile(r"(?i)\W*(?:unit|einheit|unidad)\w*\W+(\w+)\W*")
_MAX_LEAD_NAME_LENGTH = 4


def stated_leads(preamble: Sequence[Row]) -> list[str]:
    """From lines such as 'Label: V1' or 'Afleiding,Afleiding I'."""
    leads = []
    for key, value in map(_key_and_value, preamble):
        if _names_a_column(key):
            continue
        repeats_key = key and key.casefold() in value.casefold()
        # Japanese puts words on both sides of the numeral.
        without_key = re.sub(rf"(?i){re.escape(key)}|[^\x00-\x7f]", "", value).strip() if repeats_key else value
        names = channel_names([value]) + channel_names([without_key])
        leads += [name for name in names if is_lead(name) and len(name) <= _MAX_LEAD_NAME_LENGTH][:1]
    return leads


def stated_unit(preamble: Sequence[Row]) -> str | None:
    """From a line whose key names it or, failing that, from the only unit of voltage that is a line's value."""
    candidates = {}
    for row in preamble:
        named = _UNIT_KEY.fullmatch(_line_text(row))
        if named and millivolts_per(named[1]):
            return named[1]
        key, value = _key_and_value(row)
        # A bare V may name a chest lead.
        if millivolts_per(value) and len(value) > 1 and not _names_a_column(key):
            candidates[millivolts_per(value)] = value
    return next(iter(candidates.values())) if len(candidates) == 1 else None


def states_resolution(preamble: Sequence[Row]) -> bool:
    """As 'Resolution: 4.88 uV' does. A resolution of 1 changes nothing."""
    matches = [_RESOLUTION.search(_line_text(row)) for row in preamble]
    return any(match and cells.parse_number(match[1]) != 1 for match in matches)


def stated_rate(preamble: Sequence[Row], may_guess: bool) -> float | None:
    """In Hz, from a line whose key names it.

    Args:
        may_guess: whether to fall back on the only frequency that could be one, whatever its key.
    """
    candidates = set()
    for key, value in map(_key_and_value, preamble):
        line = f"{key} {value}".casefold().strip()
        named = _NAMED_RATE.search(line)
        if named and _RATE_WORD.search(line):
            return _parse_rate(named[1])
        frequency = _FREQUENCY.fullmatch(value.casefold() or line)
        if frequency and not _FILTER_KEY.search(line):
            rate = _parse_rate(frequency[1])
            if "hertz" in line or (may_guess and rate >= _MIN_UNNAMED_RATE_HZ):
                candidates.add(rate)
    return candidates.pop() if len(candidates) == 1 else None


def _parse_rate(text: str) -> float:
    """No ECG is sampled at less than 10 Hz, so the mark in 1,000 groups thousands."""
    return float(re.sub(r"^(\d)[.,](?=\d{3}$)", r"\1", text).replace(",", "."))


def _names_a_column(key: str) -> bool:
    """'Time,mV' and 'I,II' are headers, and 's,mV' is a row of units. None of them is a setting."""
    return bool(is_time_name(key.strip("()[]")) or millivolts_per(key) or is_lead(channel_names([key])[0]))


def _line_text(row: Row) -> str:
    """The cells as one line, without quotes and with single spaces."""
    return " ".join(" ".join(row.cells).replace('"', "").split())


def _key_and_value(row: Row) -> tuple[str, str]:
    """A line's text before and after its first separator. The value keeps a decimal comma."""
    line = ",".join(cell for cell in row.cells if cell.strip()).replace('"', "")
    key, value, *_ = [*re.split(r"[,;:=\t]+", line, maxsplit=1), ""]
    return key.strip("# "), " ".join(value.split())

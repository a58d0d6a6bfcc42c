"""Tell from the names of a recording's channels which are ECG leads, and which leads."""

import re
from collections.abc import Sequence
from functools import lru_cache

from ecg_gan.signals.leads import STANDARD_LEADS

INVERTED_AVR = "-aVR"
_QUOTES = "'\"\u2018\u2019 \t"
# What may surround the name of a lead: a prefix such as 'ECG' or 'Lead', a bracket, a unit, or the reference
# electrode. The minus of -aVR stays.
_LEAD_AFFIXES = re.compile(
    r"^((mdc|ecg|ekg|leads?|ableitung|abl|derivazione|derivation|channel)[ _:.-]*)+(?<!-(?=avr))"
    r"|\s*[(\[].*$|([ _-]+(lead|ecg|ref|wct|[mu\u03bc]v))+$"
)
# Einthoven's leads, and the digit by which each is also known.
_BIPOLAR_LEAD_NUMBERS = {"I": 1, "II": 2, "III": 3}
_ALIASES = {lead.casefold(): lead for lead in (*STANDARD_LEADS, INVERTED_AVR)}
_ALIASES |= {f"d{lead.lower()}": lead for lead in _BIPOLAR_LEAD_NUMBERS}
_ALIASES |= {f"d{number}": lead for lead, number in _BIPOLAR_LEAD_NUMBERS.items()}
# Such as MLII, V4R, MCL1 or CM5, and any name with 'ECG' in it.
_NONSTANDARD_LEAD = re.compile(r"mli{1,3}|v\d{0,2}r?|m(v|cl)\d?|c[cms]\d|ml\d|.*(ecg|ekg).*")
# Names of time axes, other physiological signals and metadata. Short ones must be whole words.
_NON_ECG_NAME = re.compile(
    r"(?<![a-z])(time|elapsed|date|zeit|tempo|resp|breath|thora|abdo|airflow|flow|pleth|ppg|oxi|pulse|press|temp|acc|gyr"
    r"|marker|event|trigger|annot|status|batter|quality|heart.?rate|sample|index|unnamed|label|class|patient|imped)"
    r"|(?<![a-z])(t|ms|s|secs?|seconds|n?[ai]?bp|art|pap|cvp|icp|s[pav]o2|(et)?co2|eeg|emg|eog|eda|gsr|pcg|scg|hr|bpm|rri?"
    r"|id|age|sex|peaks?)(?![a-z])"
)
# The numbers by which SCP-ECG, DICOM and ISO 11073 name leads.
_LEAD_BY_CODE = dict(enumerate("I II V1 V2 V3 V4 V5 V6 V7 V2R V3R V4R V5R V6R V7R X Y Z CC5 CM5".split(), start=1))  # noqa: SIM905
_LEAD_BY_CODE |= dict(enumerate(["III", "aVR", "aVL", "aVF", INVERTED_AVR, "V8", "V9", "V8R", "V9R"], start=61))
_CODE_BY_LEAD = {lead: code for code, lead in _LEAD_BY_CODE.items()}
# Between the name of a channel and its number among those of that name, as in ECG#2.
_REPEAT_MARK = "#"


def lead_of_code(code: int) -> str | None:
    return _LEAD_BY_CODE.get(code)


def code_of_lead(lead: str) -> int | None:
    return _CODE_BY_LEAD.get(lead)


def channel_names(names: Sequence[str]) -> tuple[str, ...]:
    """The standard spelling of each standard lead, as in 'ECG II', 'D2' or 'Lead II (mV)'. Other names stay."""
    keys = [_lead_key(name) for name in names]
    aliases = dict(_ALIASES)
    chest_aliases = {f"c{number}": f"V{number}" for number in range(1, 7)}
    if all(alias in keys for alias in chest_aliases):  # C3 and C4 alone are EEG electrodes
        aliases |= chest_aliases
    if "avf" in keys or {"i", "2", "3"} <= set(keys):  # alone, 'Lead 1' may be any first channel
        aliases |= {f"{prefix}{number}": lead for lead, number in _BIPOLAR_LEAD_NUMBERS.items() for prefix in ("", "l")}
    return tuple(aliases.get(key, name.strip(_QUOTES)) for key, name in zip(keys, names, strict=True))


def number_repeats(names: Sequence[str]) -> tuple[str, ...]:
    """Tell equal names apart. The first stays as it is."""
    numbers = [names[:index].count(name) + 1 for index, name in enumerate(names)]
    return tuple(
        f"{name}{_REPEAT_MARK}{number}" if number > 1 else name for name, number in zip(names, numbers, strict=True)
    )


def is_repeat(name: str, names: Sequence[str]) -> bool:
    """Whether `number_repeats` gave this name, to a further channel of one in `names`."""
    first_name, mark, _ = name.rpartition(_REPEAT_MARK)
    return bool(mark) and first_name in names


def parse_lead_list(items: Sequence[str]) -> tuple[str, ...]:
    """The leads that a user named. An item may list several, between commas."""
    return channel_names([name for item in items for name in item.strip(",").split(",")])


def is_lead(name: str) -> bool:
    """Whether a name from `channel_names` is that of an ECG lead, standard or not."""
    if name in _ALIASES.values():
        return True
    if is_non_ecg(name):
        return False
    return any(_NONSTANDARD_LEAD.fullmatch(text) for text in (_lead_key(name), name.casefold()))


@lru_cache(maxsize=1024)
def is_non_ecg(name: str) -> bool:
    """Whether a channel is named as something other than an ECG, such as time or respiration."""
    without_brackets = re.sub(r"\s*[(\[].*$", "", name.casefold())
    return bool(_NON_ECG_NAME.search(without_brackets))


def ecg_channels(names: Sequence[str]) -> list[int]:
    """The indices of the channels named as leads or, if none is, of all that are not named as something else."""
    leads = [index for index, name in enumerate(names) if is_lead(name)]
    return leads or [index for index, name in enumerate(names) if not is_non_ecg(name)]


@lru_cache(maxsize=1024)
def _lead_key(name: str) -> str:
    """A channel's name in lower case, without quotes, affixes and spaces."""
    return _LEAD_AFFIXES.sub("", name.strip(_QUOTES).casefold()).replace(" ", "")

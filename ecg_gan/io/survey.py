"""Settle the leads, rate and length of a cohort's rows, from what most of its records have."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecg_gan.io.manifest import Manifest
from ecg_gan.io.problems import no_usable_record_error
from ecg_gan.io.records import describe_problem, read_entry
from ecg_gan.io.tables.options import MIN_RATE_HZ
from ecg_gan.processing import cutting
from ecg_gan.signals.channels import ecg_channels, is_repeat
from ecg_gan.signals.core import SignalInfo
from ecg_gan.signals.leads import STANDARD_LEADS
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter

# Above this a beat gains columns and noise but no QRS detail that the measurements use.
_MAX_RATE_HZ = 250.0
# A record up to the maximum is one strip. A longer one is cut into strips of the default length.
_MAX_STRIP_SECONDS = 30
_DEFAULT_STRIP_SECONDS = 10
_RECORDS_TO_SURVEY = 50


@dataclass(frozen=True)
class _Survey:
    """What most records of a cohort have. `leads` are taken by default, and any of `channels` can be asked for."""

    leads: tuple[str, ...]
    rate: float
    seconds: float
    channels: tuple[str, ...]


def choose_info(
    manifest: Manifest, cut: str, requested_leads: Sequence[str], requested_rate: float | None, reporter: Reporter
) -> SignalInfo:
    survey = _survey(manifest, reporter)
    leads = _find_leads(requested_leads, survey.channels) if requested_leads else survey.leads
    rate = min(survey.rate, _MAX_RATE_HZ)
    if rate < MIN_RATE_HZ:
        raise UserError(
            f"At {rate:g} Hz a QRS is lost between samples; {MIN_RATE_HZ:g} Hz is the least. Check {setting('rate')}."
        )
    rate = requested_rate or rate
    if cut == "strip":
        seconds = survey.seconds if survey.seconds <= _MAX_STRIP_SECONDS else _DEFAULT_STRIP_SECONDS
        return SignalInfo(int(seconds * rate + 1e-6), leads, rate, "mV", cut)
    return cutting.beat_info(leads, rate, "mV", cut)


def _survey(manifest: Manifest, reporter: Reporter) -> _Survey:
    """What most records have, judged from some spread evenly over the list, or from the first that can be read."""
    count = len(manifest.entries)
    sampled_rows = np.unique(np.linspace(0, count - 1, _RECORDS_TO_SURVEY).astype(int)).tolist()
    sampled_rows_first = dict.fromkeys([*sampled_rows, *range(count)])
    lead_sets: list[tuple[str, ...]] = []
    rates = []
    durations = []
    channels = dict[str, None]()  # an ordered set
    problems = {}
    for position, row in enumerate(sampled_rows_first):
        if lead_sets and position >= len(sampled_rows):
            break
        try:
            recording = read_entry(manifest.entries[row])
        except (UserError, MemoryError) as error:
            problems[row] = describe_problem(error, manifest.entries[row])
            continue
        leads = _default_leads(recording.leads)
        lead_sets.append(leads)
        rates.append(recording.rate)
        durations.append(recording.values.shape[1] / recording.rate)
        channels |= dict.fromkeys((*leads, *recording.leads))
    if not lead_sets:
        raise no_usable_record_error(manifest, dict(sorted(problems.items())), "read", reporter)
    commonest_leads = statistics.mode(lead_sets)
    return _Survey(
        leads=commonest_leads,
        rate=statistics.mode(rates),
        seconds=_typical_duration(durations),
        channels=tuple(dict.fromkeys((*commonest_leads, *channels))),
    )


def _default_leads(channels: Sequence[str]) -> tuple[str, ...]:
    """The standard leads in their order, if there are eight or more, or no others. Otherwise all ECG channels."""
    ecg_leads = tuple(channels[index] for index in ecg_channels(channels) if not is_repeat(channels[index], channels))
    standard = tuple(lead for lead in STANDARD_LEADS if lead in ecg_leads)
    return standard if len(standard) >= 8 or len(standard) == len(ecg_leads) else ecg_leads


def _typical_duration(durations: Sequence[float]) -> float:
    """In seconds. The length of a strip counts as public, so it must not be that of one patient's record."""
    commonest, count = Counter(durations).most_common(1)[0]
    if count > len(durations) / 2:
        return commonest
    whole_seconds = [max(1, math.floor(duration)) for duration in durations]
    return min(statistics.multimode(whole_seconds))


def _find_leads(requested: Sequence[str], channels: tuple[str, ...]) -> tuple[str, ...]:
    """The requested channels, in the records' order and spelling."""
    names = [name.casefold() for name in requested]
    available = {channel.casefold() for channel in channels}
    for name in names:
        if name not in available:
            raise UserError(f"The records have no lead {name!r}. Give {setting('leads')} from: {' '.join(channels)}.")
    return tuple(channel for channel in channels if channel.casefold() in names)

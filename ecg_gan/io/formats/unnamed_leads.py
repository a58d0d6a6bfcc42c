"""Name the leads of a table or an array that does not."""

import re
from collections.abc import Sequence

from ecg_gan.signals.channels import channel_names
from ecg_gan.signals.leads import INDEPENDENT_LEADS, STANDARD_LEADS
from ecg_gan.support.errors import UserError, setting

_USUAL_LEADS = {1: ("ECG",), 8: INDEPENDENT_LEADS, 12: STANDARD_LEADS}


def name_leads(count: int, requested: Sequence[str]) -> tuple[list[str], list[str]]:
    """The leads that the user asked for if they are as many, or else the usual ones. Also gives warnings."""
    usual = list(_USUAL_LEADS.get(count, ()))
    if len(requested) == count:
        note = f"it does not name its leads, so they are taken to be {', '.join(requested)}, as {setting('leads')} says"
        return list(requested), [note]
    if not usual:
        raise UserError(
            f"it has {count} leads without names; name them all in their order with {setting('leads')}, or in a header"
        )
    note = f"it does not name its leads, so they are taken to be {', '.join(usual)}"
    return usual, [note] if count > 1 else []


def is_numbering(names: Sequence[str]) -> bool:
    """Whether names are one word with consecutive numbers, as a program gives to any columns."""
    matches = [re.fullmatch(r"(\D*)(\d+)", name) for name in names]
    words = {match and match[1] for match in matches}
    numbers = [int(match[2]) for match in matches if match]
    return len(words) == 1 and numbers in (list(range(len(names))), list(range(1, len(names) + 1)))


def only_resembles_leads(names: Sequence[str]) -> bool:
    """Whether a numbering such as R's V1 to V12 holds the names of standard leads, and runs past them."""
    if not is_numbering(names):
        return False
    is_standard = [name in STANDARD_LEADS for name in channel_names(names)]
    return any(is_standard) and not all(is_standard)

"""Many recordings in one .npy array, of shape (records, leads, samples) or (records, samples, leads)."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ecg_gan.io.formats import common
from ecg_gan.io.formats.unnamed_leads import name_leads
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.io.tables.other_formats import open_npy
from ecg_gan.signals.core import Recording
from ecg_gan.support.errors import UserError, setting

# Shorter rows are beats.
_MIN_SAMPLES = 500
_MAX_LEADS = 32


def stack_size(path: Path) -> int:
    """How many recordings a file holds, or 0 if it is no such array."""
    if path.suffix.lower() != ".npy":
        return 0
    with suppress(UserError, OSError):
        stack = open_npy(path)
        if stack.ndim == 3 and stack.dtype.kind in "fiu":
            leads, samples = sorted(stack.shape[1:])
            return len(stack) if leads <= _MAX_LEADS and samples >= _MIN_SAMPLES else 0
    return 0


def read_from_stack(path: Path, position: int, options: ReadOptions, requested_leads: Sequence[str]) -> Recording:
    if not options.rate or not options.unit:
        raise UserError(f"an array states no sampling rate or unit; give {setting('rate')} and {setting('unit')}")
    stored = open_npy(path)[position]
    leads_first = stored if stored.shape[0] < stored.shape[1] else stored.T
    common.check_size(*leads_first.shape)
    names, doubts = name_leads(len(leads_first), requested_leads)
    units = (options.unit,) * len(names)
    return Recording(np.array(leads_first, float), options.rate, tuple(names), units, warnings=tuple(doubts))

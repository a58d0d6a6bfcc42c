"""The standard leads. By the identities of Einthoven and Goldberger, I and II give the other limb leads."""

import re
from collections.abc import Collection, Sequence

import numpy as np

STANDARD_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
LIMB_LEADS = STANDARD_LEADS[:6]
INDEPENDENT_LEADS = ("I", "II", *STANDARD_LEADS[6:])
# The weights of I and II in each of the other limb leads.
FROM_I_AND_II = {"III": (-1.0, 1.0), "aVR": (-0.5, -0.5), "aVL": (1.0, -0.5), "aVF": (-0.5, 1.0)}
# Rounding in a recorder's files breaks the identities by about 1% of a lead's amplitude.
_MAX_RELATIVE_ERROR = 0.05
_MIN_CONSISTENT_FRACTION = 0.9


def derivable_leads(leads: Collection[str]) -> tuple[str, ...]:
    """The limb leads that follow from these: four with I and II, and otherwise none."""
    return tuple(FROM_I_AND_II) if "I" in leads and "II" in leads else ()


def lead_derivation_matrix(leads: Sequence[str]) -> np.ndarray:
    """The matrix, (leads, 8), that gives standard leads from the eight independent ones."""
    rows = dict(zip(INDEPENDENT_LEADS, np.eye(8), strict=True))
    rows |= {lead: np.pad(weights, (0, 6)) for lead, weights in FROM_I_AND_II.items()}
    return np.array([rows[lead] for lead in leads])


def find_independent_leads(values: np.ndarray, leads: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Find the leads that are not derived from I and II.

    A lead counts as derived only if nine rows in ten obey its identity.

    Args:
        values: (rows, leads, samples).

    Returns:
        The indices of the independent leads, and the matrix, (leads, independent leads), that gives all from those.
    """
    mixing = np.eye(len(leads))
    if "I" in leads and "II" in leads:
        sources = [leads.index("I"), leads.index("II")]
        amplitude = values[:, sources].std(axis=2).max(axis=1)
        for index, lead in enumerate(leads):
            if lead not in FROM_I_AND_II:
                continue
            error = values[:, index] - np.array(FROM_I_AND_II[lead]) @ values[:, sources]
            rms_error = np.sqrt(np.mean(error**2, axis=1))
            if np.mean(rms_error <= _MAX_RELATIVE_ERROR * amplitude) >= _MIN_CONSISTENT_FRACTION:
                mixing[index] = 0
                mixing[index, sources] = FROM_I_AND_II[lead]
    independent = np.flatnonzero(mixing.diagonal())
    return independent, mixing[:, independent]


def lead_name(text: str) -> str:
    """The standard spelling of a standard lead, also from 'Lead II (mV)' or 'DII'; any other name unchanged."""
    key = re.sub(r"^(lead|ecg)[ _-]*|^d(?=i+\b)|\s*[(\[].*$", "", text.strip().casefold())
    return next((lead for lead in STANDARD_LEADS if lead.casefold() == key), text.strip())

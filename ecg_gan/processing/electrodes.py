"""Signs of lead reversal or mislabelled leads. They only warn, since a rare heart can show them too."""

import math
import re
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ecg_gan.signals.leads import FROM_I_AND_II, LIMB_LEADS, derivable_leads


class _LinearClassifier(NamedTuple):
    weights: np.ndarray
    threshold: float


# Logistic regressions on `_reversal_features`, fitted to PTB-XL records with and without each reversal.
# docs/formats.md has their errors.
_REVERSAL_CLASSIFIERS = {
    "left and right arm": _LinearClassifier(np.array([-3.86, 0.34, -1.84, -0.06, -2.95, -1.03, -1.99, -0.36]), 2.38),
    "right arm and left leg": _LinearClassifier(np.array([-1.38, -3.77, -0.3, -1.45, -1.09, -2.46, -0.69, -0.8]), 2.79),
}
# Where the waves lie in a beat's window.
_P_SECONDS = (0.2, 0.38)
_QRS_SECONDS = (0.38, 0.53)
_ST_T_SECONDS = (0.53, 0.9)

_MAX_RELATIVE_RESIDUAL = 0.35

# Leads are compared by their steps over this time, which hold the QRS but neither wander nor much rounding error.
_STEP_SECONDS = 0.02
_MAX_STEPS_COMPARED = 3000
# How far a copy may differ, as a fraction of its RMS. A limb lead may have been rounded apart from I and II.
_MAX_COPY_RESIDUAL = 0.02
_MAX_LIMB_RESIDUAL = 0.06
_LIMB_WEIGHTS = np.array([(1.0, 0.0), (0.0, 1.0), *FROM_I_AND_II.values()])
_CHEST_LEAD = re.compile(r"V\dR?")


def copied_lead_doubts(values: np.ndarray, rate: float, leads: Sequence[str], used: Sequence[str]) -> list[str]:
    """Warnings of each lead in `used` that equals another, or that follows from I and II under a chest lead's name.

    Args:
        values: all channels of a recording, (leads, samples), with NaN where samples are missing.
    """
    stride = max(1, round(_STEP_SECONDS * rate))
    steps = np.diff(values[:, : stride * _MAX_STEPS_COMPARED : stride])
    steps[~np.isfinite(steps)] = 0
    products = steps @ steps.T
    energy = products.diagonal()
    varies = energy > 0

    limb_copies = []
    if "I" in leads and "II" in leads:
        follows = varies & _follow_from_limb_leads(products, [leads.index("I"), leads.index("II")])
        limb_copies = [lead for lead in compress(leads, follows) if _CHEST_LEAD.fullmatch(lead)]
    doubts = []
    if set(limb_copies) & set(used):
        doubts.append(
            f"it holds a limb lead under the name of {', '.join(limb_copies)}, which follows from I and II; "
            "check the names and the order of the leads"
        )

    # Limb leads may well be proportional, as when the heart's axis is vertical. Of others, a scaled copy counts too.
    is_limb = np.array([lead in LIMB_LEADS for lead in leads])
    differences = energy[:, None] + energy - 2 * products
    residuals = energy - products**2 / (energy[:, None] + 1e-30)
    residuals = np.where(is_limb[:, None] & is_limb, differences, residuals)
    firsts, seconds = np.nonzero(varies & (residuals < _MAX_COPY_RESIDUAL**2 * energy))
    for first, second in zip(firsts.tolist(), seconds.tolist(), strict=True):
        pair = {leads[first], leads[second]}
        if first < second and pair & set(used) and not pair & set(limb_copies):
            doubts.append(
                f"its leads {leads[first]} and {leads[second]} are the same signal; check the names and the electrodes"
            )
    return doubts


def _follow_from_limb_leads(products: np.ndarray, i_and_ii: list[int]) -> np.ndarray:
    """Which leads are some exact mixture of I and II, or nearly a limb lead or its negative.

    Args:
        products: (leads, leads), the dot product of each pair.
    """
    energy = products.diagonal()
    with_limbs = products[i_and_ii]
    limb_products = with_limbs[:, i_and_ii]
    # The ridge term settles the fit where I or II is flat.
    best_weights = np.linalg.solve(limb_products + 1e-9 * np.eye(2), with_limbs)
    is_mixture = energy - (best_weights * with_limbs).sum(axis=0) < _MAX_COPY_RESIDUAL**2 * energy
    limb_energy = (_LIMB_WEIGHTS @ limb_products * _LIMB_WEIGHTS).sum(axis=1, keepdims=True)
    differences = energy + limb_energy - 2 * np.abs(_LIMB_WEIGHTS @ with_limbs)
    return is_mixture | (differences.min(axis=0) < _MAX_LIMB_RESIDUAL**2 * energy)


def electrode_doubts(median_beat: np.ndarray, mean_beat: np.ndarray, leads: Sequence[str], rate: float) -> list[str]:
    """What looks wrong with a recording's limb leads or electrodes. Both beats are (leads, samples) in mV."""
    if _breaks_limb_identities(dict(zip(leads, mean_beat, strict=True))):
        return ["III, aVR, aVL and aVF do not follow from I and II; check the names and the order of the leads"]
    if not {"I", "II", "V6"} <= set(leads):
        return []
    features = _reversal_features(dict(zip(leads, median_beat, strict=True)), rate)
    margins = {pair: weights @ features - threshold for pair, (weights, threshold) in _REVERSAL_CLASSIFIERS.items()}
    likeliest_pair = max(margins, key=margins.__getitem__)
    return [f"the {likeliest_pair} electrodes look reversed"] if margins[likeliest_pair] > 0 else []


def _reversal_features(beat: dict[str, np.ndarray], rate: float) -> np.ndarray:
    """For leads I and II: each wave's cosine similarity with V6, and how upright the P wave is.

    Lead V6 points the way of I and II, and no limb cable changes it.
    """
    p_wave = _normalised_wave(beat, rate, *_P_SECONDS)
    qrs = _normalised_wave(beat, rate, *_QRS_SECONDS)
    st_t = _normalised_wave(beat, rate, *_ST_T_SECONDS)
    p_polarity = 4 * p_wave[:2].mean(axis=1)
    return np.concatenate([p_wave[:2] @ p_wave[2], p_polarity, qrs[:2] @ qrs[2], st_t[:2] @ st_t[2]])


def _normalised_wave(beat: dict[str, np.ndarray], rate: float, start_seconds: float, end_seconds: float) -> np.ndarray:
    """A part of leads I, II and V6 at 100 Hz, (3, samples). Each has about unit length, unless it is nearly flat."""
    beat_times = np.arange(len(beat["I"])) / rate
    wave_times = np.arange(round(100 * start_seconds), round(100 * end_seconds)) / 100
    wave = np.array([np.interp(wave_times, beat_times, beat[lead]) for lead in ("I", "II", "V6")])
    return wave / (np.linalg.norm(wave, axis=1, keepdims=True) + 0.03)


def _breaks_limb_identities(beat: dict[str, np.ndarray]) -> bool:
    """Whether a limb lead breaks Einthoven's or Goldberger's equations.

    Some collections scale each lead on its own, so only the signs of the coefficients are imposed, by non-negative
    least squares.
    """
    derived_leads = [lead for lead in derivable_leads(beat) if lead in beat]
    if not derived_leads:
        return False
    i_and_ii = np.array([beat["I"], beat["II"]]).T
    amplitude = np.ptp(i_and_ii, axis=0).max()
    for lead in derived_leads:
        error = beat[lead] - i_and_ii @ FROM_I_AND_II[lead]
        max_error = _MAX_RELATIVE_RESIDUAL * math.sqrt(beat[lead] @ beat[lead])
        if error @ error > max_error**2 and np.ptp(beat[lead]) > 0.25 * amplitude:
            _, residual = nnls(i_and_ii * FROM_I_AND_II[lead], beat[lead])
            if residual > max_error:
                return True
    return False

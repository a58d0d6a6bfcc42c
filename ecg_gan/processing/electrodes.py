"""Signs of lead reversal, mislabelled leads or a wrong gain. They only warn, since a rare heart can show them too."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ecg_gan.processing.cutting import Cutter
from ecg_gan.signals.leads import FROM_I_AND_II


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

_MAX_BEATS = 60
_MIN_LEADS_TO_CHECK_GAIN = 8
_MIN_TYPICAL_MV = 0.25
_MAX_TYPICAL_MV = 6.0
_MAX_RELATIVE_RESIDUAL = 0.35


def electrode_warnings(cutter: Cutter, leads: Sequence[str]) -> list[str]:
    """What looks wrong with a recording's gain, lead names or limb electrodes, judged from its first usable beats."""
    beats = cutter.beats().rows[:_MAX_BEATS]
    if not len(beats):
        return []
    median_beat = dict(zip(leads, np.median(beats, axis=0), strict=True))
    mean_beat = dict(zip(leads, beats.mean(axis=0), strict=True))
    warnings = []
    if len(leads) >= _MIN_LEADS_TO_CHECK_GAIN:
        amplitude_mv = np.median([np.ptp(lead) for lead in median_beat.values()])
        if not _MIN_TYPICAL_MV < amplitude_mv < _MAX_TYPICAL_MV:
            comparison = "larger" if amplitude_mv > 1 else "smaller"
            warnings.append(f"the leads are far {comparison} than most ECGs'; check the unit and gain")
    if _breaks_limb_identities(mean_beat):
        warnings.append("III, aVR, aVL and aVF do not follow from I and II; check the names and the order of the leads")
    elif median_beat.keys() >= {"I", "II", "V6"}:
        features = _reversal_features(median_beat, cutter.rate)
        margins = {pair: weights @ features - threshold for pair, (weights, threshold) in _REVERSAL_CLASSIFIERS.items()}
        likeliest_pair = max(margins, key=margins.__getitem__)
        if margins[likeliest_pair] > 0:
            warnings.append(f"the {likeliest_pair} electrodes look reversed")
    return warnings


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
    derived_leads = [lead for lead in FROM_I_AND_II if lead in beat]
    if not derived_leads or not beat.keys() >= {"I", "II"}:
        return False
    i_and_ii = np.array([beat["I"], beat["II"]]).T
    amplitude = max(np.ptp(beat["I"]), np.ptp(beat["II"]))
    for lead in derived_leads:
        if np.ptp(beat[lead]) > 0.25 * amplitude:
            _, residual = nnls(i_and_ii * FROM_I_AND_II[lead], beat[lead])
            if residual > _MAX_RELATIVE_RESIDUAL * np.linalg.norm(beat[lead]):
                return True
    return False

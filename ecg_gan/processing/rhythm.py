"""The rhythm of a recording, as a few numbers."""

import numpy as np

from ecg_gan.processing.cutting import MIN_TEMPLATE_CORRELATION, Cutter
from ecg_gan.processing.numerics import median

# The mean and the standard deviation of each of the `rhythm_features` in PTB-XL.
_CENTRES = np.array([-0.17, -3.4, -3.1, -0.11, 0.02])
_STDS = np.array([0.2, 0.8, 0.8, 0.17, 0.07])
RHYTHM_FEATURES = len(_CENTRES)
_MIN_BEATS = 3
_FLOOR = 0.01  # about one sample at 100 Hz


def heart_rate_bpm(cutter: Cutter) -> float | None:
    """From the median RR interval. None with too few beats."""
    if len(cutter.peaks) < _MIN_BEATS:
        return None
    return round(float(60 * cutter.rate / median(np.diff(cutter.peaks))), 1)


def rhythm_features(cutter: Cutter) -> np.ndarray:
    """Four statistics of the log RR intervals, and the share of complexes that are unlike the dominant one.

    They are z-scores against PTB-XL, and zeros with too few beats. The recording must have a usable beat.
    """
    if len(cutter.peaks) < _MIN_BEATS:
        return np.zeros(RHYTHM_FEATURES)
    log_rr = np.log(np.diff(cutter.peaks) / cutter.rate)
    features = [
        np.median(log_rr),
        np.log(np.median(np.abs(np.diff(log_rr))) + _FLOOR),
        np.log(log_rr.std() + _FLOOR),
        log_rr.min() - np.median(log_rr),
        np.mean(cutter.alignment.correlations < MIN_TEMPLATE_CORRELATION),
    ]
    return (features - _CENTRES) / _STDS


def rr_variation(features: np.ndarray) -> np.ndarray:
    """The median change from one RR interval to the next, as a share of it, from (rows, RHYTHM_FEATURES)."""
    return (np.exp(features[:, 1] * _STDS[1] + _CENTRES[1]) - _FLOOR).clip(min=0)

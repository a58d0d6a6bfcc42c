"""The encoder's features of a table's rows, for a classifier or a clustering."""

import numpy as np
import torch

from ecg_gan.encoder.network import shipped_encoder
from ecg_gan.processing.cutting import MIN_TEMPLATE_CORRELATION, Cutter, beat_info
from ecg_gan.processing.features import has_measurable_strips
from ecg_gan.signals.core import Signals
from ecg_gan.signals.units import millivolts_per

# The mean and the standard deviation of each of the `_rhythm_features` in PTB-XL.
_RHYTHM_CENTRES = np.array([-0.17, -3.4, -3.1, -0.11, 0.02])
_RHYTHM_STDS = np.array([0.2, 0.8, 0.8, 0.17, 0.07])
_MIN_BEATS = 3


def embed(signals: Signals) -> np.ndarray:
    """Float32 features (rows, features) of beats or strips in a unit of voltage, in any of the 12 leads.

    They are half-whitened principal components, so that the difference of two class means is a good classifier. A
    strip has those of its median beat, and then five of its rhythm. One without a usable beat has zeros.
    """
    encoder = shipped_encoder()
    scale = encoder.component_stds.sqrt()
    info = signals.info
    millivolts = signals.values * (millivolts_per(info.unit) or 1)
    if not (info.rate and has_measurable_strips(signals)):
        return (encoder.embed(torch.tensor(millivolts).float(), info) * scale).numpy()

    features = np.zeros((len(signals), len(scale) + len(_RHYTHM_CENTRES)), np.float32)
    info_of_beat = beat_info(info.leads, info.rate, "mV")
    for row, strip in zip(features, millivolts, strict=True):
        cutter = Cutter(strip.astype(float), np.zeros(info.samples, bool), info.rate)
        median_beat = cutter.median().rows
        if len(median_beat):
            row[: len(scale)] = encoder.embed(torch.tensor(median_beat), info_of_beat)[0] * scale
        if len(median_beat) and len(cutter.peaks) >= _MIN_BEATS:
            row[len(scale) :] = (_rhythm_features(cutter) - _RHYTHM_CENTRES) / _RHYTHM_STDS
    return features


def _rhythm_features(cutter: Cutter) -> np.ndarray:
    """Four statistics of the log RR intervals, and the share of complexes that are unlike the dominant one."""
    log_rr = np.log(np.diff(cutter.peaks) / cutter.rate)
    floor = 0.01  # about one sample at 100 Hz
    return np.array(
        [
            np.median(log_rr),
            np.log(np.median(np.abs(np.diff(log_rr))) + floor),
            np.log(log_rr.std() + floor),
            log_rr.min() - np.median(log_rr),
            np.mean(cutter.alignment.correlations < MIN_TEMPLATE_CORRELATION),
        ]
    )

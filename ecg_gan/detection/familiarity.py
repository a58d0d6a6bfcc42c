"""Flag ECGs that are unlike those that a detector learnt from, since its scores mean little for them."""

from dataclasses import dataclass

import numpy as np

from ecg_gan.encoder.features import noise_levels
from ecg_gan.evaluation.metrics.logistic import Scaler
from ecg_gan.processing.cutting import MIN_PEAK_TO_PEAK_MV
from ecg_gan.signals.core import Signals

_EXTREME_FEATURES = 5
_MIN_RELATIVE_STD = 0.1  # a feature may be constant in a small cohort, as the share of ectopic beats is
_DISTANCE_QUANTILE = 0.98
_MAX_VOLTAGE_Z_SCORE = 3
_MAX_NOISE_Z_SCORE = 3.5
# Of the log voltage and the log noise. A small or uniform cohort would otherwise flag ordinary ECGs.
_MIN_LEVEL_STDS = np.array([0.2, 0.3])
_LEVEL_FLOORS_MV = np.array([0.01, 0.0003])


@dataclass(frozen=True)
class FamiliarRange:
    """
    Attributes:
        features: the means and standard deviations of the training ECGs' features.
        max_distance: from those means, which one new ECG in fifty of the same kind exceeds.
        levels: the same of the log voltage and the log noise. The encoder hardly reacts to an extreme of either.
    """

    features: Scaler
    max_distance: float
    levels: Scaler

    @classmethod
    def fit(cls, beats: Signals, features: np.ndarray, weights: np.ndarray, fold_of_ecg: np.ndarray) -> "FamiliarRange":
        distances = np.zeros(len(beats))
        for fold in np.unique(fold_of_ecg):
            is_test = fold_of_ecg == fold
            distances[is_test] = _distances(Scaler.fit(features[~is_test], weights[~is_test]), features[is_test])
        levels = Scaler.fit(_log_levels(beats), weights)
        return cls(
            Scaler.fit(features, weights),
            float(np.quantile(distances, _DISTANCE_QUANTILE)),
            Scaler(levels.mean, np.maximum(levels.std, _MIN_LEVEL_STDS)),
        )

    def departures(self, beats: Signals, features: np.ndarray) -> list[str]:
        """How each ECG is unlike the training set, or '' if it is not."""
        voltage, noise = self.levels.z_scores(_log_levels(beats)).T
        masks = {
            "a flat lead": np.ptp(beats.values, axis=2).min(axis=1) < MIN_PEAK_TO_PEAK_MV,
            "far higher voltage": voltage > _MAX_VOLTAGE_Z_SCORE,
            "far lower voltage": voltage < -_MAX_VOLTAGE_Z_SCORE,
            "far more noise": noise > _MAX_NOISE_Z_SCORE,
            "an unusual waveform": _distances(self.features, features) > self.max_distance,
        }
        return [", ".join(reason for reason, mask in masks.items() if mask[row]) for row in range(len(beats))]


def _distances(scaler: Scaler, features: np.ndarray) -> np.ndarray:
    """The mean of the largest squared z-scores. Over all features, the few that a paced beat upsets would be lost."""
    floored = Scaler(scaler.mean, np.maximum(scaler.std, _MIN_RELATIVE_STD * np.median(scaler.std)))
    return np.sort(floored.z_scores(features) ** 2, axis=1)[:, -_EXTREME_FEATURES:].mean(axis=1)


def _log_levels(beats: Signals) -> np.ndarray:
    voltages = np.ptp(beats.values, axis=2).mean(axis=1)
    return np.log(np.column_stack([voltages, noise_levels(beats)]) + _LEVEL_FLOORS_MV)

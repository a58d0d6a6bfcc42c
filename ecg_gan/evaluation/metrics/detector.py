"""How well a classifier that was trained for it tells two sets of beats apart."""

import numpy as np
from scipy.fft import dct

from ecg_gan.evaluation.metrics.boosting import binned, boosted_scores
from ecg_gan.evaluation.metrics.statistics import Estimate, auc, share_estimate
from ecg_gan.processing.cutting import beat_window
from ecg_gan.processing.features import has_many_beats, whole_beats
from ecg_gan.processing.peaks import find_r_peaks
from ecg_gan.signals.core import Signals
from ecg_gan.signals.units import millivolts_per

FEWEST_ROWS = 10
UNSEEN_MV = 0.01
_FOLDS = 5
_MOST_POSITIONS = 300
_BANDS = 12


def detect(real: Signals, other: Signals, rng: np.random.Generator) -> Estimate:
    """The AUC once what nobody can see is hidden: about 10 µV, or a hundredth of a row's span if the unit is not known.

    The noise that hides it varies from row to row. At one level, a few µV more would still show in a row's mean power.
    """
    factor = millivolts_per(real.info.unit)
    floor = UNSEEN_MV / factor if factor else 0.01 * np.median(np.ptp(real.values, axis=2).max(axis=1))
    hidden = [
        rows + (floor * rng.uniform(0.6, 1.8, (len(rows), 1, 1)) * rng.standard_normal(rows.shape)).astype(np.float32)
        for rows in (real.values, other.values)
    ]
    ranks = rng.permuted(np.tile(np.arange(len(real) + len(other)), (300, 1)), axis=1)[:, : len(other)]
    shuffled = (ranks.mean(axis=1) - (len(other) - 1) / 2) / len(real)
    # Each pair of rows meets twice, once on either side of a fold, which doubles the variance of a fixed score.
    return share_estimate(detection_auc(hidden[0], hidden[1], _strip_rate(real)), shuffled, len(real), widen=np.sqrt(2))


def raw_auc(real: Signals, other: Signals) -> float:
    return detection_auc(real.values, other.values, _strip_rate(real))


def _strip_rate(rows: Signals) -> float | None:
    return rows.info.rate if has_many_beats(rows) else None


def detection_auc(real: np.ndarray, other: np.ndarray, rate: float | None = None) -> float:
    """The cross-validated AUC of boosted trees on (rows, leads, samples). 0.5 is chance. Strips come with a `rate`."""
    rows = np.concatenate([real, other])
    bins = binned(_strip_features(rows, rate) if rate else _features(rows))
    is_other = np.repeat([False, True], [len(real), len(other)])
    rng, scores = np.random.default_rng(0), np.empty(len(is_other))
    folds = np.concatenate([rng.permutation(len(side)) % _FOLDS for side in (real, other)])
    for fold in range(_FOLDS):
        scores[folds == fold] = boosted_scores(bins, is_other, folds != fold)[folds == fold]
    return auc(scores[is_other], scores[~is_other])


def _strip_features(strips: np.ndarray, rate: float) -> np.ndarray:
    """A sample's place in a strip means nothing. So these are of its median beat, its rhythm and how its beats vary."""
    r_index, length = beat_window(rate)
    qrs = slice(r_index - round(0.06 * rate), r_index + round(0.06 * rate))
    medians, changes = [], []
    for strip in strips.astype(float):
        peaks = find_r_peaks(strip, rate)
        if len(beats := whole_beats(strip, peaks, rate)) < 3:
            beats, peaks = np.zeros((3, len(strip), length)), np.arange(3)
        medians.append(np.median(beats, axis=0))
        rest, logs = np.abs(beats - medians[-1]), np.log(np.diff(peaks))
        sizes = beats[:, :, qrs].std(axis=2) + 1e-9
        series = logs, np.abs(np.diff(logs)), np.log(sizes).std(axis=0), rest.mean(axis=(1, 2)), rest.mean(axis=(0, 2))
        along = [part.mean() for part in np.array_split(np.median(rest, axis=0), _BANDS, axis=1)]
        changes.append(np.r_[np.ravel([np.quantile(own, [0, 0.25, 0.5, 0.75, 1]) for own in series]), along])
    return np.column_stack([_features(np.array(medians)), changes, _texture(strips)])


def _features(beats: np.ndarray) -> np.ndarray:
    """Shape, slopes, range, roughness and spectrum: a generator can fail at any one alone."""
    rows, stride = len(beats), -(-beats[0].size // _MOST_POSITIONS)
    places = [part.reshape(rows, -1)[:, ::stride] for part in (beats, np.diff(beats))]
    return np.column_stack([*places, _texture(beats)])


def _texture(rows: np.ndarray) -> np.ndarray:
    slopes = np.diff(rows)
    power = dct(slopes, norm="ortho") ** 2
    bands = np.array_split(power.mean(axis=1), min(_BANDS, power.shape[2]), axis=1)
    roughness = np.abs(np.diff(slopes)).mean(axis=1)
    thirds = np.array_split(roughness, min(3, roughness.shape[1]), axis=1)
    return np.column_stack(
        [
            np.ptp(rows, axis=2),
            rows.min(axis=(1, 2)),
            *[band.mean(axis=1) for band in bands],
            *[np.quantile(part, [0.25, 0.5, 0.75, 1], axis=1).T for part in thirds],
        ]
    )

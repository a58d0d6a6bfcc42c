"""The detector: a classifier two-sample test, scored by how well boosted trees tell two sets of rows apart."""

import math

import numpy as np
from scipy.fft import dct
from scipy.stats import rankdata
from threadpoolctl import threadpool_limits

from ecg_gan.evaluation.metrics.statistics import Estimate, auc, proportion_estimate
from ecg_gan.processing.cutting import beat_window
from ecg_gan.processing.features import complete_beats, has_measurable_strips
from ecg_gan.processing.peaks import find_r_peaks
from ecg_gan.signals.core import Signals
from ecg_gan.signals.units import millivolts_per

MIN_ROWS = 10
_MASKING_NOISE_MV = 0.01
_MASKING_NOISE_OF_RANGE = 0.01
_PERMUTATIONS = 300
_FOLDS = 5
_BINS = 32
_MAX_SAMPLE_FEATURES = 300
_BANDS = 12
_QRS_HALF_WIDTH_SECONDS = 0.06
_MIN_BEATS = 3


def estimate_detector_auc(real: Signals, other: Signals, rng: np.random.Generator) -> Estimate:
    """The detector's AUC and its 90% interval, after adding noise to both sides that masks what nobody can see.

    The noise is about 10 µV or, if the unit is not known, a hundredth of a row's range. Both sides have the same
    leads, length and unit, and their rows should be independent.
    """
    millivolts = millivolts_per(real.info.unit)
    if millivolts:
        noise_std = _MASKING_NOISE_MV / millivolts
    else:
        noise_std = _MASKING_NOISE_OF_RANGE * np.median(np.ptp(real.values, axis=2).max(axis=1))
    masked_real = _add_masking_noise(real.values, noise_std, rng)
    masked_other = _add_masking_noise(other.values, noise_std, rng)
    null_aucs = _null_aucs(len(real), len(other), rng)
    observed_auc = detection_auc(masked_real, masked_other, _strip_rate(real))
    # Each pair of rows meets twice, once on either side of a fold, which doubles the variance of a fixed score.
    return proportion_estimate(observed_auc, null_aucs, len(real), error_scale=np.sqrt(2))


def raw_auc(real: Signals, other: Signals) -> float:
    """The detector's AUC without the masking noise."""
    return detection_auc(real.values, other.values, _strip_rate(real))


def _add_masking_noise(values: np.ndarray, noise_std: float, rng: np.random.Generator) -> np.ndarray:
    """The level varies from row to row. At one level, a few µV more would still show in a row's mean power."""
    row_std = noise_std * rng.uniform(0.6, 1.8, (len(values), 1, 1))
    return values + (row_std * rng.standard_normal(values.shape)).astype(np.float32)


def _null_aucs(real_count: int, other_count: int, rng: np.random.Generator) -> np.ndarray:
    """The AUCs of random rankings, by the Mann-Whitney formula with ranks from 0."""
    rankings = rng.permuted(np.tile(np.arange(real_count + other_count), (_PERMUTATIONS, 1)), axis=1)
    return (rankings[:, :other_count].mean(axis=1) - (other_count - 1) / 2) / real_count


def _strip_rate(rows: Signals) -> float | None:
    return rows.info.rate if has_measurable_strips(rows) else None


def detection_auc(real: np.ndarray, other: np.ndarray, rate: float | None = None) -> float:
    """The cross-validated AUC of boosted trees on (rows, leads, samples). 0.5 is chance.

    Args:
        rate: the sampling rate of strips, in Hz. None for beats.
    """
    rows = np.concatenate([real, other])
    features = _strip_features(rows, rate) if rate else _beat_features(rows)
    is_other = np.repeat([False, True], [len(real), len(other)])
    scores = _out_of_fold_scores(features, is_other)
    return auc(scores[is_other], scores[~is_other])


def _out_of_fold_scores(features: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each row's log odds, from trees that did not see it."""
    # Slow to import, and training does without it.
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.model_selection import StratifiedKFold, cross_val_predict

    # Finding quantiles in every fold would take most of the time. They depend on no label, so once is enough.
    quantile_bins = (rankdata(features, "min", axis=0) - 1) * _BINS // len(features)
    trees = HistGradientBoostingClassifier(
        learning_rate=0.15,
        max_iter=60,
        max_depth=4,
        min_samples_leaf=int(np.clip(len(labels) // 10, 2, 20)),
        l2_regularization=0.1,
        max_features=0.3,
        max_bins=_BINS,
        early_stopping=False,
        random_state=0,
    )
    folds = StratifiedKFold(_FOLDS, shuffle=True, random_state=0)
    with threadpool_limits(1, "openmp"):  # the trees are too small to share, and idle threads would spin
        return cross_val_predict(trees, quantile_bins, labels, cv=folds, method="decision_function")


def _strip_features(strips: np.ndarray, rate: float) -> np.ndarray:
    """Features of each strip's median beat, rhythm and beat-to-beat variation. A sample's position means nothing."""
    r_index, length = beat_window(rate)
    half_width = round(_QRS_HALF_WIDTH_SECONDS * rate)
    qrs = slice(r_index - half_width, r_index + half_width)
    median_beats = []
    variation = []
    for strip in strips.astype(float):
        peaks = find_r_peaks(strip, rate)
        beats = complete_beats(strip, peaks, rate)
        if len(beats) < _MIN_BEATS:
            beats = np.zeros((_MIN_BEATS, len(strip), length))
            peaks = np.arange(_MIN_BEATS)
        median_beat = np.median(beats, axis=0)
        median_beats.append(median_beat)
        variation.append(_variation_features(beats, median_beat, peaks, qrs))
    return np.column_stack([_beat_features(np.array(median_beats)), variation, _texture_features(strips)])


def _variation_features(beats: np.ndarray, median_beat: np.ndarray, peaks: np.ndarray, qrs: slice) -> np.ndarray:
    """How the RR intervals and the `beats` of one strip, (beats, leads, samples), vary."""
    log_rr = np.log(np.diff(peaks))
    log_qrs_amplitude = np.log(beats[:, :, qrs].std(axis=2) + 1e-9)
    residual = np.abs(beats - median_beat)
    series = (
        log_rr,
        np.abs(np.diff(log_rr)),
        log_qrs_amplitude.std(axis=0),  # by lead
        residual.mean(axis=(1, 2)),  # by beat
        residual.mean(axis=(0, 2)),  # by lead
    )
    quantiles = [np.quantile(values, [0, 0.25, 0.5, 0.75, 1]) for values in series]
    residual_by_segment = [segment.mean() for segment in np.array_split(np.median(residual, axis=0), _BANDS, axis=1)]
    return np.r_[np.ravel(quantiles), residual_by_segment]


def _beat_features(beats: np.ndarray) -> np.ndarray:
    """Samples, slopes, range, roughness and spectrum: a generator can fail at any one alone."""
    stride = math.ceil(beats[0].size / _MAX_SAMPLE_FEATURES)
    samples = beats.reshape(len(beats), -1)[:, ::stride]
    slopes = np.diff(beats).reshape(len(beats), -1)[:, ::stride]
    return np.column_stack([samples, slopes, _texture_features(beats)])


def _texture_features(rows: np.ndarray) -> np.ndarray:
    """Each lead's range, the minimum, band powers, and quartiles of the second difference in each third of a row."""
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
            *[np.quantile(third, [0.25, 0.5, 0.75, 1], axis=1).T for third in thirds],
        ]
    )

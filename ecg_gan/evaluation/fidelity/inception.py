"""The measures of Simone and Bacciu (2023), in the feature space of a classifier of the table's own classes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ecg_gan.evaluation.fidelity.samples import Samples
from ecg_gan.evaluation.metrics import statistics
from ecg_gan.evaluation.metrics.classifier import BATCH_SIZE, train_classifier
from ecg_gan.generators.runtime import one_thread
from ecg_gan.processing.features import row_kind
from ecg_gan.signals.core import Signals

_MAX_ROWS_PER_CLASS = 2000
_MIN_STEPS = 20
_MAX_STEPS = 600
_EPOCHS = 10


@dataclass(frozen=True)
class Inception:
    """`feature_fid` is the Fréchet Inception distance, which has nothing to do with the discrete Fréchet distance."""

    inception_score: float
    feature_fid: float
    mmd_linear: float
    mmd_rbf: float


def inception_measures(samples: Samples, classifier_rows: Signals, rng: np.random.Generator) -> dict[str, Inception]:
    """For each candidate. The classifier learns from `classifier_rows`, less the rows that are compared."""
    rows = _without_compared(classifier_rows, samples)
    indices_by_class = [
        rng.permutation(np.flatnonzero(rows.classes == class_id))[:_MAX_ROWS_PER_CLASS] for class_id in rows.counts()
    ]
    same_shape = rows.values.shape[1:] == samples.reference.values.shape[1:]
    if len(indices_by_class) < 2 or not samples.compared_sets or not same_shape:
        return {}

    values = rows.values[np.concatenate(indices_by_class)]
    counts = np.array([len(indices) for indices in indices_by_class])
    classes = np.arange(len(counts)).repeat(counts)
    class_weights = counts.mean() / counts
    are_strips = row_kind(samples.real) == "strip"
    steps = min(_MAX_STEPS, _MIN_STEPS + _EPOCHS * len(values) // BATCH_SIZE)
    seed = int(rng.integers(2**32))
    measures = {}
    with one_thread():
        network = train_classifier(values, classes, are_strips, steps, seed, class_weights)
        real_features = network.features(samples.reference.values)
        for name, candidate in samples.compared_sets.items():
            features = network.features(candidate.values)
            measures[name] = Inception(
                inception_score=inception_score(network.log_probs(candidate.values)),
                feature_fid=fid(real_features, features),
                mmd_linear=float(_squared_mean_distance(real_features, features)),
                mmd_rbf=statistics.mmd(real_features, features, rng).statistic,
            )
    return measures


def inception_score(log_probs: np.ndarray) -> float:
    """From 1, if all rows get one prediction, to the number of classes, if each is sure and all occur equally."""
    log_marginal = logsumexp(log_probs, axis=0) - np.log(len(log_probs))
    kl_divergence = (np.exp(log_probs) * (log_probs - log_marginal)).sum(axis=1)
    return float(np.exp(kl_divergence.mean()))


def fid(a: np.ndarray, b: np.ndarray) -> float:
    """The squared Fréchet distance between Gaussians fitted to two sets of features (Heusel et al. 2017)."""
    factor_a = _covariance_factor(a)
    factor_b = _covariance_factor(b)
    # These singular values sum to the trace of the root of the covariances' product, also at low rank.
    cross_trace = np.linalg.svd(factor_a @ factor_b.T, compute_uv=False).sum()
    distance = _squared_mean_distance(a, b) + np.sum(factor_a**2) + np.sum(factor_b**2) - 2 * cross_trace
    return float(max(0, distance))


def _covariance_factor(features: np.ndarray) -> np.ndarray:
    """R, such that R.T @ R is the covariance."""
    return np.linalg.qr((features - features.mean(axis=0)) / np.sqrt(len(features) - 1)).R


def _squared_mean_distance(a: np.ndarray, b: np.ndarray) -> float:
    return np.sum((a.mean(axis=0) - b.mean(axis=0)) ** 2)


def _without_compared(rows: Signals, samples: Samples) -> Signals:
    """Held-out rows stay out altogether, and by patient so do the other rows of their patients."""
    compared = samples.real if samples.held_out else samples.reference
    keep = ~rows.has_copy_in(compared)
    if samples.by_patient and rows.patients is not None:
        keep &= ~np.isin(rows.patients.astype(str), list(set(compared.columns["patient"]) - {""}))
    return rows.take(keep)

"""The classifiers of a study: the network on each regime's rows, and two linear baselines that add no rows."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ecg_gan.encoder.features import Features, classifier_features
from ecg_gan.encoder.network import shipped_encoder
from ecg_gan.encoder.tables import incompatibility
from ecg_gan.evaluation.metrics.classifier import train_classifier
from ecg_gan.evaluation.metrics.logistic import fit_logistic, with_missingness
from ecg_gan.evaluation.studies.regimes import LINEAR_BASELINES, REGIME_TITLES, Regimes
from ecg_gan.processing import features
from ecg_gan.processing.ecgs import rows_as_ecgs
from ecg_gan.signals.core import Signals

_MAX_ROWS_PER_CLASS = 2000


def available_regimes(train: Signals, binary: bool) -> list[str]:
    """The names of the regimes that rows of this kind allow."""
    allowed = {
        "synthetic_controls": binary,
        "probe": not incompatibility(train),
        "clinical": features.can_measure(train.info),
    }
    return [name for name in REGIME_TITLES if allowed.get(name, True)]


@dataclass(frozen=True)
class ClassifierOutput:
    """What a trained classifier predicts.

    Attributes:
        log_probabilities: (rows, classes) for each table that was scored.
        class_priors: (classes,), the prevalence that those probabilities assume.
        training_counts: the number of training rows of each class.
    """

    log_probabilities: list[np.ndarray]
    class_priors: np.ndarray
    training_counts: list[int]


@dataclass
class Classifiers:
    """Trains each regime's classifier. Under one seed, all networks start from the same weights and take `steps`."""

    steps: int
    _feature_cache: dict[tuple[str, bytes], Features] = field(default_factory=dict)

    def fit_predict(self, name: str, regimes: Regimes, scored: Sequence[Signals]) -> ClassifierOutput:
        """Train under the regime `name`, and predict for each table of `scored`."""
        if name in LINEAR_BASELINES:
            return self._fit_predict_linear(name, regimes.train, scored)
        train = regimes[name]
        strips = features.row_kind(regimes.train) == "strip"
        network = train_classifier(train.values, train.classes, strips, self.steps, regimes.seed, train.class_weights)
        log_probabilities = [network.log_probs(rows.values) for rows in scored]
        return ClassifierOutput(log_probabilities, train.class_priors, np.bincount(train.classes).tolist())

    def _fit_predict_linear(self, name: str, train: Signals, scored: Sequence[Signals]) -> ClassifierOutput:
        train = _subsample_large_classes(train)
        values, importance = self._cached_features(name, train)
        model = fit_logistic(values, train.classes, importance)
        log_probabilities = [model.log_probs(self._cached_features(name, rows).values) for rows in scored]
        n_classes = len(train.labels)
        uniform_priors = np.full(n_classes, 1 / n_classes)
        return ClassifierOutput(log_probabilities, uniform_priors, np.bincount(train.classes).tolist())

    def _cached_features(self, name: str, rows: Signals) -> Features:
        """A baseline's features depend on nothing but the row, so each row's are computed once."""
        keys = [(name, hashlib.sha1(row.tobytes()).digest()) for row in rows.values]
        uncached = [index for index, key in enumerate(keys) if key not in self._feature_cache]
        if uncached:
            values, importance = _linear_features(name, replace(rows.take(np.array(uncached)), columns={}))
            for index, row_values in zip(uncached, values, strict=True):
                self._feature_cache[keys[index]] = Features(row_values, importance)
        cached = [self._feature_cache[key] for key in keys]
        return Features(np.array([row.values for row in cached]), cached[0].importance)


def _linear_features(name: str, rows: Signals) -> Features:
    """'probe' has the features of a detector, and so stands for one."""
    if name == "probe":
        return classifier_features(rows_as_ecgs(rows), shipped_encoder())
    values = with_missingness(features.measure(rows, extended=True).to_numpy())
    return Features(values, np.ones(values.shape[1]))


def _subsample_large_classes(train: Signals) -> Signals:
    """At most _MAX_ROWS_PER_CLASS evenly spaced rows of each class."""
    chosen_by_class = []
    for class_id in train.labels:
        indices = np.flatnonzero(train.classes == class_id)
        stride = 1 + (len(indices) - 1) // _MAX_ROWS_PER_CLASS
        chosen_by_class.append(indices[::stride])
    return train.take(np.concatenate(chosen_by_class))

"""The classifiers of a study: the network on each regime's rows, and two linear baselines that add no rows."""

import hashlib
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax
from sklearn.linear_model import LogisticRegression

from ecg_gan.encoder.features import embed
from ecg_gan.evaluation.metrics.classifier import train_classifier
from ecg_gan.evaluation.studies.regimes import REGIME_TITLES, Regimes
from ecg_gan.generators.pretrained.tables import incompatibility
from ecg_gan.processing import features
from ecg_gan.signals.core import Signals


class _LinearBaseline(NamedTuple):
    """Logistic regression on fixed features of each row."""

    extract_features: Callable[[Signals], np.ndarray]
    inverse_regularisation: float  # scikit-learn's C
    standardise: bool


_LINEAR_BASELINES = {
    # The encoder's scale already says which features matter.
    "probe": _LinearBaseline(embed, 0.01, standardise=False),
    "clinical": _LinearBaseline(lambda rows: features.measure(rows).to_numpy(), 0.03, standardise=True),
}
_MAX_ROWS_PER_CLASS = 2000
_MAX_Z_SCORE = 5
_MISSING_INDICATOR = 2.0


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
    _feature_cache: dict[tuple[str, bytes], np.ndarray] = field(default_factory=dict)

    def fit_predict(self, name: str, regimes: Regimes, scored: Sequence[Signals]) -> ClassifierOutput:
        """Train under the regime `name`, and predict for each table of `scored`."""
        if name in _LINEAR_BASELINES:
            return self._fit_predict_linear(name, regimes.train, scored)
        train = regimes[name]
        strips = features.row_kind(regimes.train) == "strip"
        network = train_classifier(train.values, train.classes, strips, self.steps, regimes.seed, train.class_weights)
        log_probabilities = [network.log_probs(rows.values) for rows in scored]
        return ClassifierOutput(log_probabilities, train.class_priors, np.bincount(train.classes).tolist())

    def _fit_predict_linear(self, name: str, train: Signals, scored: Sequence[Signals]) -> ClassifierOutput:
        baseline = _LINEAR_BASELINES[name]
        train = _subsample_large_classes(train)
        train_features = self._cached_features(name, train)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a feature that no row has
            mean = np.nanmean(train_features, axis=0)
            std = np.nanstd(train_features, axis=0) + 1e-9 if baseline.standardise else 1

        def design_matrix(row_features: np.ndarray) -> np.ndarray:
            """Clipped z-scores with mean imputation, then an indicator of missingness for each feature."""
            z_scores = np.nan_to_num((row_features - mean) / std).clip(-_MAX_Z_SCORE, _MAX_Z_SCORE)
            return np.hstack([z_scores, _MISSING_INDICATOR * np.isnan(row_features)])

        model = LogisticRegression(C=baseline.inverse_regularisation, class_weight="balanced", max_iter=1000)
        model.fit(design_matrix(train_features), train.classes)

        log_probabilities = []
        for rows in scored:
            logits = model.decision_function(design_matrix(self._cached_features(name, rows)))
            if logits.ndim == 1:  # with two classes, scikit-learn gives only the log odds of class 1
                logits = np.column_stack([0 * logits, logits])
            log_probabilities.append(log_softmax(logits, axis=1))
        n_classes = len(train.labels)
        uniform_priors = np.full(n_classes, 1 / n_classes)
        return ClassifierOutput(log_probabilities, uniform_priors, np.bincount(train.classes).tolist())

    def _cached_features(self, name: str, rows: Signals) -> np.ndarray:
        """A baseline's features, (rows, features). They depend on nothing but the row, so each is computed once."""
        keys = [(name, hashlib.sha1(row.tobytes()).digest()) for row in rows.values]
        uncached = [index for index, key in enumerate(keys) if key not in self._feature_cache]
        if uncached:
            new_rows = replace(rows.take(np.array(uncached)), columns={})
            new_features = _LINEAR_BASELINES[name].extract_features(new_rows)
            self._feature_cache.update(zip([keys[index] for index in uncached], new_features, strict=True))
        return np.array([self._feature_cache[key] for key in keys], float)


def _subsample_large_classes(train: Signals) -> Signals:
    """At most _MAX_ROWS_PER_CLASS evenly spaced rows of each class."""
    chosen_by_class = []
    for class_id in train.labels:
        indices = np.flatnonzero(train.classes == class_id)
        stride = 1 + (len(indices) - 1) // _MAX_ROWS_PER_CLASS
        chosen_by_class.append(indices[::stride])
    return train.take(np.concatenate(chosen_by_class))

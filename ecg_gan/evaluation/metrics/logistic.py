"""Logistic regression on standardised features, for few patients and many features."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

_MAX_Z_SCORE = 4
# Scikit-learn's C, for features whose variances add up to 1.
_INVERSE_REGULARISATION = 2


@dataclass(frozen=True)
class Scaler:
    """The mean and the standard deviation of each feature."""

    mean: np.ndarray
    std: np.ndarray

    @classmethod
    def fit(cls, features: np.ndarray, weights: np.ndarray) -> "Scaler":
        """`features` is (rows, features), with NaN for what is missing, and `weights` is (rows,)."""
        totals = (weights @ ~np.isnan(features)).clip(min=1e-12)
        mean = weights @ np.nan_to_num(features) / totals
        variance = weights @ np.nan_to_num(features - mean) ** 2 / totals
        return cls(mean, np.sqrt(variance) + 1e-9)

    def z_scores(self, features: np.ndarray) -> np.ndarray:
        """A missing value gets the mean."""
        return np.nan_to_num((features - self.mean) / self.std)

    def clipped_z_scores(self, features: np.ndarray) -> np.ndarray:
        return self.z_scores(features).clip(-_MAX_Z_SCORE, _MAX_Z_SCORE)


@dataclass(frozen=True)
class LogisticModel:
    """A fitted model. Its probabilities are for classes of equal size.

    Attributes:
        coefficients: (classes, features), of the clipped z-scores.
        intercepts: (classes,).
    """

    scaler: Scaler
    coefficients: np.ndarray
    intercepts: np.ndarray

    def log_probs(self, features: np.ndarray) -> np.ndarray:
        """The log probability of each class, (rows, classes)."""
        return log_softmax(self._logits(features), axis=1)

    def log_odds(self, features: np.ndarray) -> np.ndarray:
        """Of class 1 against class 0, (rows,)."""
        logits = self._logits(features)
        return logits[:, 1] - logits[:, 0]

    def _logits(self, features: np.ndarray) -> np.ndarray:
        return self.scaler.clipped_z_scores(features) @ self.coefficients.T + self.intercepts


def fit_logistic(
    features: np.ndarray,
    classes: np.ndarray,
    importance: np.ndarray | float = 1,
    weights: np.ndarray | None = None,
    adaptive: bool = True,
) -> LogisticModel:
    """Fit with an L2 penalty, and with equal weight on every class.

    Args:
        features: (rows, features), with NaN for what is missing.
        classes: (rows,), ids that run from 0 without a gap.
        importance: (features,), multiplies each z-score, so that the penalty spares some features more than others.
        weights: (rows,), how many patients each row counts as.
        adaptive: also multiply each z-score by its difference between the classes, and then bring the total variance
            to 1. With ten cases, most features are noise, and this mutes them.
    """
    from sklearn.linear_model import LogisticRegression  # slow to import, and scoring does without it

    classes = classes.astype(int)
    weights = np.ones(len(classes)) if weights is None else weights
    scaler = Scaler.fit(features, weights)
    z_scores = scaler.clipped_z_scores(features)
    class_totals = np.bincount(classes, weights)
    factors = importance * np.ones(features.shape[1])
    if adaptive:
        class_weights = weights * (classes == np.arange(len(class_totals))[:, None])
        class_means = class_weights @ z_scores / class_totals[:, None]
        factors *= class_means.std(axis=0)
        factors /= np.linalg.norm(factors) + 1e-12

    balanced_weights = weights * class_totals.mean() / class_totals[classes]
    model = LogisticRegression(C=_INVERSE_REGULARISATION, max_iter=1000)
    model.fit(z_scores * factors, classes, balanced_weights)
    coefficients = model.coef_ * factors
    intercepts = model.intercept_
    if len(class_totals) == 2:  # scikit-learn then gives only the log odds of class 1
        coefficients = np.vstack([0 * coefficients, coefficients])
        intercepts = np.append(0, intercepts)
    return LogisticModel(scaler, coefficients, intercepts)


def with_missingness(features: np.ndarray) -> np.ndarray:
    """Append an indicator for each feature. That a PR interval cannot be measured is a finding too."""
    return np.hstack([features, np.isnan(features)])

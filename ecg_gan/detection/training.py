"""Fit and cross-validate a detector's model. Whatever is learnt or chosen comes from a fold's training patients."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from ecg_gan.detection.detector import CalibratedModel
from ecg_gan.evaluation.metrics.logistic import LogisticModel, fit_logistic
from ecg_gan.support.progress import Reporter
from ecg_gan.training.splits import assign_folds

MAX_FOLDS = 10
_CALIBRATION_FOLDS = 4
# Above zero, so that calibration never turns the ranking round.
_MIN_SLOPE = 0.05


@dataclass(frozen=True)
class Examples:
    """ECGs to learn from.

    Attributes:
        features: (ECGs, features).
        is_case: (ECGs,).
        weights: (ECGs,), how many patients each counts as.
    """

    features: np.ndarray
    is_case: np.ndarray
    weights: np.ndarray

    def take(self, mask: np.ndarray) -> "Examples":
        return Examples(self.features[mask], self.is_case[mask], self.weights[mask])

    def joined(self, other: "Examples") -> "Examples":
        return Examples(
            np.vstack([self.features, other.features]),
            np.append(self.is_case, other.is_case),
            np.append(self.weights, other.weights),
        )


class Predictions(NamedTuple):
    """For each ECG, by a model that did not see its patient. The uncalibrated `log_odds` rank best across folds."""

    log_odds: np.ndarray
    risks: np.ndarray
    is_flagged: np.ndarray


@dataclass(frozen=True)
class TrainingSet:
    """
    Attributes:
        groups: for each of `local`, a number that those share which must stay on one side of a split.
        importance: of each feature, for `fit_logistic`.
        added: trained on in every fold, and never tested on.
    """

    local: Examples
    groups: np.ndarray
    importance: np.ndarray
    added: Examples | None = None

    def take(self, mask: np.ndarray) -> Self:
        return replace(self, local=self.local.take(mask), groups=self.groups[mask])

    def folds(self, max_folds: int, seed: int) -> np.ndarray:
        """The fold of each local ECG. Every fold has both classes."""
        is_case = self.local.is_case
        count = min(max_folds, len(np.unique(self.groups[is_case])), len(np.unique(self.groups[~is_case])))
        return assign_folds(self.groups, count, np.random.default_rng(seed), is_case)

    def fit(self) -> LogisticModel:
        examples = self.local.joined(self.added) if self.added else self.local
        return fit_logistic(examples.features, examples.is_case, self.importance, examples.weights)

    def out_of_fold_log_odds(self, fold_of_ecg: np.ndarray) -> np.ndarray:
        log_odds = np.zeros(len(fold_of_ecg))
        for fold in np.unique(fold_of_ecg):
            is_test = fold_of_ecg == fold
            log_odds[is_test] = self.take(~is_test).fit().log_odds(self.local.features[is_test])
        return log_odds

    def fit_calibrated(self, seed: int) -> CalibratedModel:
        """Calibrate on a cross-validation of its own, since a model is too sure of the patients that it has seen."""
        return self.calibrate(self.fit(), self.out_of_fold_log_odds(self.folds(_CALIBRATION_FOLDS, seed)))

    def calibrate(self, model: LogisticModel, out_of_fold_log_odds: np.ndarray) -> CalibratedModel:
        local = self.local
        slope, intercept = platt_scaling(out_of_fold_log_odds, local.is_case, local.weights)
        return CalibratedModel(
            model, slope, intercept, threshold=float(np.average(local.is_case, weights=local.weights))
        )

    def cross_validate(self, fold_of_ecg: np.ndarray, seed: int, reporter: Reporter) -> Predictions:
        """Nested cross-validation of the model, its calibration and its threshold."""
        count = len(fold_of_ecg)
        predictions = Predictions(np.zeros(count), np.zeros(count), np.zeros(count, bool))
        folds = np.unique(fold_of_ecg)
        for done, fold in enumerate(folds, 1):
            is_test = fold_of_ecg == fold
            model = self.take(~is_test).fit_calibrated(seed)
            features = self.local.features[is_test]
            predictions.log_odds[is_test] = model.logistic.log_odds(features)
            predictions.risks[is_test] = model.risks(features)
            predictions.is_flagged[is_test] = predictions.risks[is_test] > model.threshold
            reporter.progress_or_stop("Cross-validating", done, len(folds))
        return predictions


def patient_weights(patients: np.ndarray, is_case: np.ndarray) -> np.ndarray:
    """A weight for each ECG, with which every patient counts once in each class that they have an ECG in."""
    _, index, counts = np.unique(2 * patients + is_case, return_inverse=True, return_counts=True)
    return 1 / counts[index]


def platt_scaling(scores: np.ndarray, is_case: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The slope and intercept of a logistic regression on the scores (Platt 1999).

    Its targets stop short of 0 and 1 by Laplace's rule, which keeps it finite where the classes do not overlap.
    """
    cases = weights[is_case].sum()
    controls = weights[~is_case].sum()
    targets = np.where(is_case, (cases + 1) / (cases + 2), 1 / (controls + 2))

    def loss_and_gradient(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        logits = parameters[0] * scores + parameters[1]
        loss = -weights @ (targets * log_expit(logits) + (1 - targets) * log_expit(-logits))
        residuals = weights * (expit(logits) - targets)
        return loss, np.array([residuals @ scores, residuals.sum()])

    start = [1, np.log(cases / controls)]
    slope, intercept = minimize(loss_and_gradient, start, jac=True, bounds=[(_MIN_SLOPE, None), (None, None)]).x
    return float(slope), float(intercept)

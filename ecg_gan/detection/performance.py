"""The accuracy of cross-validated predictions, with intervals. Every patient counts once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logit

from ecg_gan.evaluation.metrics.classification import calibration_slope, ranking_measures
from ecg_gan.evaluation.metrics.intervals import Interval, bootstrap_weights, confidence_interval
from ecg_gan.evaluation.metrics.score_intervals import auroc_interval, proportion_interval

# In cross-validation, two patients each help to predict the other. Where the labels are noise, that doubles the
# variance that a test set of the same size would have. Where the classes differ it adds less, so 2 is cautious.
_VARIANCE_FACTOR = 2


@dataclass(frozen=True)
class PredictiveValues:
    prevalence: float
    positive: Interval
    negative: Interval


@dataclass(frozen=True)
class Outcomes:
    """The ECGs that were predicted, with the `weights` of `patient_weights`. `groups` are resampled as wholes."""

    is_case: np.ndarray
    weights: np.ndarray
    groups: np.ndarray
    seed: int

    @property
    def cases(self) -> int:
        return round(self.weights[self.is_case].sum())

    @property
    def controls(self) -> int:
        return round(self.weights[~self.is_case].sum())

    def auroc(self, scores: np.ndarray) -> Interval:
        (value,) = ranking_measures(scores, self.is_case, self.weights[:, None])["auroc"].clip(0, 1).tolist()
        return auroc_interval(value, self.cases, self.controls, _VARIANCE_FACTOR)

    def auroc_difference(self, scores: np.ndarray, other_scores: np.ndarray) -> Interval:
        """The paired difference, with the bootstrap's interval."""
        differences = self._resampled_aurocs(scores) - self._resampled_aurocs(other_scores)
        naive = confidence_interval(differences[None])
        low, high = naive.mean + np.sqrt(_VARIANCE_FACTOR) * (np.array([naive.low, naive.high]) - naive.mean)
        return Interval(naive.mean, float(low), float(high)).clipped(-1, 1)

    def sensitivity(self, is_flagged: np.ndarray) -> Interval:
        return self._share(is_flagged, among=self.is_case)

    def specificity(self, is_flagged: np.ndarray) -> Interval:
        return self._share(~is_flagged, among=~self.is_case)

    def calibration(self, risks: np.ndarray) -> dict[str, float]:
        """The Brier score, that of giving everyone the share of cases, and the calibration slope."""
        share = self.cases / (self.cases + self.controls)
        log_odds = logit(risks.clip(1e-9, 1 - 1e-9))
        with np.errstate(all="ignore"):  # the slope is NaN where the classes do not overlap
            slope = calibration_slope(log_odds, self.is_case, self.weights[:, None])
        return {
            "brier": float(np.average((risks - self.is_case) ** 2, weights=self.weights)),
            "brier_without_ecg": share * (1 - share),
            "slope": float(slope[0]),
        }

    def _share(self, is_counted: np.ndarray, among: np.ndarray) -> Interval:
        share = float(np.average(is_counted[among], weights=self.weights[among]))
        return proportion_interval(share, self.weights[among].sum() / _VARIANCE_FACTOR)

    def _resampled_aurocs(self, scores: np.ndarray) -> np.ndarray:
        return ranking_measures(scores, self.is_case, self._resampled_weights)["auroc"]

    @cached_property
    def _resampled_weights(self) -> np.ndarray:
        return self.weights[:, None] * bootstrap_weights(self.groups, np.random.default_rng(self.seed))


def predictive_values(sensitivity: Interval, specificity: Interval, prevalence: float) -> PredictiveValues:
    """By Bayes' rule. Each end of an interval comes from the same ends of both measures, which is cautious."""
    sensitivities = np.array([sensitivity.mean, sensitivity.low, sensitivity.high])
    specificities = np.array([specificity.mean, specificity.low, specificity.high])
    true_positives = prevalence * sensitivities
    true_negatives = (1 - prevalence) * specificities
    with np.errstate(invalid="ignore"):  # NaN if nobody, or everybody, is flagged
        positive = true_positives / (true_positives + (1 - prevalence) * (1 - specificities))
        negative = true_negatives / (true_negatives + prevalence * (1 - sensitivities))
    return PredictiveValues(prevalence, Interval(*positive.tolist()), Interval(*negative.tolist()))

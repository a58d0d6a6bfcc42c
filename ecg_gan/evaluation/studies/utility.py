"""Experiment 3 of Speziale et al. (2026): does a classifier gain from synthetic rows?"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ecg_gan.evaluation.metrics import classification
from ecg_gan.evaluation.metrics.classification import CHANCE_AUROC, Predictions
from ecg_gan.evaluation.metrics.intervals import (
    HELPS,
    HURTS,
    UNCLEAR,
    Interval,
    bootstrap_weights,
    class_balanced,
    confidence_interval,
)
from ecg_gan.evaluation.studies.baselines import ClassifierOutput, Classifiers, available_regimes
from ecg_gan.evaluation.studies.partition import Partition
from ecg_gan.evaluation.studies.regimes import (
    LINEAR_BASELINES,
    REGIME_TITLES,
    SYNTHETIC_REGIMES,
    WITH_SYNTHETIC,
    WITHOUT_SYNTHETIC,
    Generate,
    Regimes,
)
from ecg_gan.support.progress import Reporter


@dataclass(frozen=True)
class RegimeResult:
    """One training regime, over all seeds.

    Attributes:
        training_counts: the number of training rows of each class.
        validation_score: the primary measure on the validation set.
        predictions: those of each seed for the test set.
        scores: each measure on the test set, (seeds, 1 + bootstrap resamples). Column 0 is the test set as it is.
        by_class: each measure but accuracy, (classes,). A binary task has only its positive class.
    """

    training_counts: list[int]
    validation_score: float
    predictions: list[Predictions]
    scores: dict[str, np.ndarray]
    by_class: dict[str, np.ndarray]


@dataclass(frozen=True)
class UtilityResult:
    """The result of the study.

    Attributes:
        test_weights: (test rows,). With `balanced_test`, those of every class have the same sum.
    """

    partition: Partition
    regimes: dict[str, RegimeResult]
    test_weights: np.ndarray
    balanced_test: bool

    @property
    def measure(self) -> str:
        """The primary measure, on which the verdict rests."""
        return _primary_measure(self.partition)

    @property
    def baselines(self) -> list[str]:
        """The regimes that use no synthetic row."""
        return [name for name in self.regimes if name not in SYNTHETIC_REGIMES]

    @property
    def best_baseline(self) -> str:
        """Chosen on the validation set."""
        return max(self.baselines, key=lambda name: self.regimes[name].validation_score)

    @property
    def test_prevalence(self) -> np.ndarray:
        """The weighted fraction of the test set in each class."""
        return np.bincount(self.partition.test.classes, self.test_weights) / self.test_weights.sum()

    def score(self, name: str, measure: str | None = None) -> Interval:
        estimate = confidence_interval(self.regimes[name].scores[measure or self.measure])
        return estimate if measure == "calibration_slope" else estimate.clipped(0, 1)

    def difference(self, name: str, baseline: str, measure: str | None = None) -> Interval:
        """The paired difference, `name` minus `baseline`."""
        measure = measure or self.measure
        return confidence_interval(self.regimes[name].scores[measure] - self.regimes[baseline].scores[measure])

    def beats_chance(self, name: str) -> bool:
        return self.score(name, "auroc").low > CHANCE_AUROC

    @property
    def no_verdict_reasons(self) -> list[str]:
        n_seeds = len(self.regimes["gan"].predictions)
        return self.partition.no_verdict_reasons(self.partition.test, n_seeds)

    @property
    def unbeaten_baselines(self) -> list[str]:
        """Those that train the same network, and are not clearly worse than it is with synthetic rows."""
        same_network = [name for name in self.baselines if name not in LINEAR_BASELINES]
        return [name for name in same_network if self.difference(WITH_SYNTHETIC, name).outcome != HELPS]

    @property
    def outcome(self) -> str:
        """Like for like. But to help, synthetic rows must beat every other way of training the same network too."""
        if self.no_verdict_reasons:
            return UNCLEAR
        if self.beats_chance(WITH_SYNTHETIC) and not self.unbeaten_baselines:
            return HELPS
        if self.beats_chance(WITHOUT_SYNTHETIC) and self.difference(WITH_SYNTHETIC, WITHOUT_SYNTHETIC).outcome == HURTS:
            return HURTS
        return UNCLEAR


@dataclass(frozen=True)
class _FoldResult:
    """One classifier: one regime, seed and fold."""

    training_counts: list[int]
    validation_score: float
    test_predictions: Predictions


def compare_regimes(
    partition: Partition,
    folds: Sequence[tuple[Partition, Generate]],
    reporter: Reporter,
    *,
    fill_to: int,
    seeds: list[int],
    steps: int,
    balanced_test: bool,
) -> UtilityResult:
    """Train a classifier for each regime, seed and fold, and score it on the test set.

    Args:
        folds: each with its generators. Their test rows, one after the other, are those of `partition`.
        fill_to: the number of rows that each class is brought to.
        steps: the training steps of each classifier.
        balanced_test: weight the validation and test rows so that every class counts equally.
    """
    test_weights = bootstrap_weights(partition.groups(partition.test), np.random.default_rng(seeds[0]))
    if balanced_test:
        test_weights = class_balanced(test_weights, partition.test.classes)
    names = available_regimes(partition.train, partition.binary)
    classifiers = Classifiers(steps)

    fold_results: dict[str, list[list[_FoldResult]]] = {name: [[] for _ in seeds] for name in names}
    fits = list(product(enumerate(seeds), folds, names))
    for done, ((seed_index, seed), (fold, generate), name) in enumerate(fits):
        reporter.progress_or_stop("Classifiers", done, len(fits), REGIME_TITLES[name])
        regimes = Regimes(fold.train, generate, fill_to, seed)
        output = classifiers.fit_predict(name, regimes, [fold.validation, fold.test])
        fold_results[name][seed_index].append(_calibrate_and_threshold(fold, output, balanced_test))
    reporter.progress("Classifiers", len(fits), len(fits))

    results = {name: _score_regime(partition, by_seed, test_weights) for name, by_seed in fold_results.items()}
    return UtilityResult(partition, results, test_weights[:, 0].astype(float), balanced_test)


def _primary_measure(partition: Partition) -> str:
    return "auroc" if partition.binary else "f1"


def _calibrate_and_threshold(fold: Partition, output: ClassifierOutput, balanced_test: bool) -> _FoldResult:
    """Correct the probabilities for prevalence, and decide each row's class.

    The prevalence and the thresholds come from the validation set.
    """
    true_classes = fold.validation.classes
    weights = np.ones((len(true_classes), 1))
    if balanced_test:
        weights = class_balanced(weights, true_classes)
    prevalence = np.bincount(true_classes, weights[:, 0]) / weights.sum()

    validation_raw, test_raw = output.log_probabilities
    validation_corrected = classification.correct_prevalence(validation_raw, output.class_priors, prevalence)
    test_corrected = classification.correct_prevalence(test_raw, output.class_priors, prevalence)
    offsets = classification.choose_offsets(validation_corrected, true_classes, weights[:, 0], fold.binary)
    validation = Predictions(validation_raw, validation_corrected, (validation_corrected + offsets).argmax(axis=1))
    test = Predictions(test_raw, test_corrected, (test_corrected + offsets).argmax(axis=1))

    score_by_class = classification.all_measures(validation, true_classes, weights, fold.binary)[_primary_measure(fold)]
    return _FoldResult(output.training_counts, float(classification.macro_average(score_by_class)[0]), test)


def _score_regime(partition: Partition, by_seed: list[list[_FoldResult]], test_weights: np.ndarray) -> RegimeResult:
    """`by_seed` holds, for each seed, the result of each fold."""
    predictions = [_pool_predictions([fold.test_predictions for fold in folds]) for folds in by_seed]
    seed_scores = [
        classification.all_measures(predicted, partition.test.classes, test_weights, partition.binary)
        for predicted in predictions
    ]
    return RegimeResult(
        training_counts=by_seed[0][0].training_counts,
        validation_score=float(np.mean([fold.validation_score for folds in by_seed for fold in folds])),
        predictions=predictions,
        scores={
            measure: np.array([classification.macro_average(scores[measure]) for scores in seed_scores])
            for measure in classification.TITLES
        },
        by_class={
            measure: np.mean([scores[measure][:, 0] for scores in seed_scores], axis=0)
            for measure in classification.TITLES
            if measure != "accuracy"
        },
    )


def _pool_predictions(folds: list[Predictions]) -> Predictions:
    return Predictions(
        np.concatenate([fold.raw for fold in folds]),
        np.concatenate([fold.corrected for fold in folds]),
        np.concatenate([fold.predicted_class for fold in folds]),
    )

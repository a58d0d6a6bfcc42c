"""Experiment 3 of Speziale et al. (2026): does a classifier gain from synthetic rows?"""

from dataclasses import dataclass

import numpy as np

from ecg_gan.evaluation.classifier import train_classifier
from ecg_gan.evaluation.studies import metrics
from ecg_gan.evaluation.studies.intervals import HELPS, HURTS, UNCLEAR, Interval, balanced, interval, resamples
from ecg_gan.evaluation.studies.metrics import Predictions
from ecg_gan.evaluation.studies.regimes import SIMPLE, TITLES, Generate, Regimes, TrainingSet
from ecg_gan.evaluation.studies.sides import Sides
from ecg_gan.reporting import Reporter
from ecg_gan.signals.features import row_kind


@dataclass(frozen=True)
class Regime:
    """One way of training, over all seeds.

    rows: the training rows of each class.
    validation: the deciding measure on the validation side.
    scores: each measure on the test side as (seeds, weightings), where the first weighting is no resample.
    by_class: each measure as (classes,), if all classes are told apart.
    """

    rows: list[int]
    validation: float
    predictions: list[Predictions]
    scores: dict[str, np.ndarray]
    by_class: dict[str, np.ndarray]


@dataclass(frozen=True)
class Utility:
    """`weight` is that of each test row. With `balanced_test`, every class has the same in all."""

    sides: Sides
    regimes: dict[str, Regime]
    weight: np.ndarray
    balanced_test: bool

    @property
    def measure(self) -> str:
        return deciding_measure(self.sides)

    @property
    def rival(self) -> str:
        """The best simple alternative, by the validation side."""
        return max(SIMPLE, key=lambda name: self.regimes[name].validation)

    def score(self, name: str, measure: str | None = None) -> Interval:
        return interval(self.regimes[name].scores[measure or self.measure]).within(0, 1)

    def difference(self, name: str, other: str, measure: str | None = None) -> Interval:
        first, second = (self.regimes[one].scores[measure or self.measure] for one in (name, other))
        return interval(first - second)

    @property
    def beats_chance(self) -> bool:
        return self.score("gan", "auroc").low > 0.5

    @property
    def undecidable(self) -> list[str]:
        return self.sides.undecidable(self.sides.test, len(self.regimes["gan"].predictions))

    @property
    def outcome(self) -> str:
        """To help, the GAN must beat every simple alternative, so that a poor choice of rival cannot flatter it."""
        if self.undecidable:
            return UNCLEAR
        if self.beats_chance and all(self.difference("gan", name).outcome == HELPS for name in SIMPLE):
            return HELPS
        rival_learnt = self.score(self.rival, "auroc").low > 0.5
        return HURTS if rival_learnt and self.difference("gan", self.rival).outcome == HURTS else UNCLEAR


def deciding_measure(sides: Sides) -> str:
    return "auroc" if sides.binary else "f1"


def compare_regimes(
    sides: Sides,
    generate: Generate,
    reporter: Reporter,
    *,
    fill_to: int,
    seeds: list[int],
    steps: int,
    balanced_test: bool,
) -> Utility:
    """Under one seed, every regime's classifier starts from the same weights and takes the same number of steps."""
    weights = resamples(sides.groups(sides.test), np.random.default_rng(seeds[0]))
    validation_weight = np.ones((len(sides.validation), 1))
    if balanced_test:
        weights = balanced(weights, sides.test.classes)
        validation_weight = balanced(validation_weight, sides.validation.classes)
    regimes: dict[str, Regime] = {}
    fits = len(TITLES) * len(seeds)
    for name in TITLES:
        runs = []
        for done, seed in enumerate(seeds, len(regimes) * len(seeds)):
            reporter.progress_or_stop("Classifiers", done, fits, TITLES[name])
            rows = Regimes(sides.train, generate, fill_to, seed)[name]
            runs.append(_train_and_predict(sides, rows, validation_weight, steps, seed))
        measured = [metrics.measure(test, sides.test.classes, weights, sides.binary) for _, test in runs]
        regimes[name] = Regime(
            np.bincount(rows.classes).tolist(),
            float(np.mean([validation for validation, _ in runs])),
            [test for _, test in runs],
            {key: np.array([metrics.macro(one[key]) for one in measured]) for key in metrics.TITLES},
            {key: np.mean([one[key][:, 0] for one in measured], axis=0) for key in list(metrics.TITLES)[1:]},
        )
    reporter.progress("Classifiers", fits, fits)
    return Utility(sides, regimes, weights[:, 0].astype(float), balanced_test)


def _train_and_predict(
    sides: Sides, rows: TrainingSet, weight: np.ndarray, steps: int, seed: int
) -> tuple[float, Predictions]:
    """The prevalence and the thresholds come from the validation side, whose rows have `weight`."""
    network = train_classifier(rows.values, rows.classes, row_kind(sides.train) == "strip", steps, seed, rows.weights)
    truth = sides.validation.classes
    prevalence = np.bincount(truth, weight[:, 0]) / weight.sum()
    raw = [network.log_risks(side.values) for side in (sides.validation, sides.test)]
    corrected = [metrics.correct_prevalence(risks, rows.shares, prevalence) for risks in raw]
    offsets = metrics.choose_offsets(corrected[0], truth, weight[:, 0], sides.binary)
    validation, test = (Predictions(r, c, (c + offsets).argmax(axis=1)) for r, c in zip(raw, corrected, strict=True))
    score = metrics.macro(metrics.measure(validation, truth, weight, sides.binary)[deciding_measure(sides)])
    return float(score[0]), test

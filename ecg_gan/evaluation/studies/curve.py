"""The learning curve: AUROC by the number of training cases, with and without synthetic rows, over many draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ecg_gan.evaluation.metrics.classification import log_odds, ranking_measures
from ecg_gan.evaluation.metrics.intervals import HELPS, Interval, bootstrap_weights, confidence_interval
from ecg_gan.evaluation.studies.baselines import Classifiers, available_regimes
from ecg_gan.evaluation.studies.regimes import LINEAR_BASELINES, SYNTHETIC_REGIMES, Generate, Regimes, default_fill_to
from ecg_gan.signals.core import Signals
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter
from ecg_gan.training.splits import patient_groups

DEFAULT_SIZES = 5, 10, 20, 40, 80
_COMPARED_REGIMES = "original", "gan", "augmented", "gan_augmented", "synthetic_controls", "probe", "clinical"
_MIN_TRAINING_CASES = 4
_MIN_TEST_PATIENTS = 10  # of each class
_MAX_TRAINING_CONTROLS = 100


@dataclass(frozen=True)
class LearningCurve:
    """The result of the study. A `size` is a number of training cases.

    Attributes:
        label: the class to detect.
        n_cases: its patients in the whole table.
        n_training_controls: the controls that each draw trains on.
        aurocs: by regime and size, (draws, 1 + bootstrap resamples). Column 0 is the test set as it is.
    """

    label: str
    n_cases: int
    n_training_controls: int
    aurocs: dict[str, dict[int, np.ndarray]]

    @property
    def sizes(self) -> list[int]:
        return list(self.aurocs["gan"])

    @property
    def baselines(self) -> list[str]:
        """The regimes that use no synthetic row."""
        return [name for name in self.aurocs if name not in SYNTHETIC_REGIMES]

    def score(self, name: str, size: int) -> Interval:
        return confidence_interval(self.aurocs[name][size]).clipped(0, 1)

    def gain(self, name: str, baseline: str, size: int) -> Interval:
        """The paired difference in AUROC."""
        return confidence_interval(self.aurocs[name][size] - self.aurocs[baseline][size])

    def helps(self, name: str, size: int) -> bool:
        """Whether the regime clearly beats every baseline that trains the same network. One draw cannot show that."""
        n_draws = len(self.aurocs[name][size])
        same_network = [baseline for baseline in self.baselines if baseline not in LINEAR_BASELINES]
        return n_draws > 1 and all(self.gain(name, baseline, size).outcome == HELPS for baseline in same_network)


def learning_curve(
    rows: Signals,
    train_generators: Callable[[Signals], Generate],
    reporter: Reporter,
    *,
    sizes: Sequence[int],
    seeds: Sequence[int],
    steps: int,
) -> LearningCurve:
    """Score each regime at each size. Each seed draws the training patients anew, and all others are tested.

    Args:
        rows: cases as class 1, and controls as class 0.
        train_generators: fits a generator to each class of a training set.
        steps: the training steps of each classifier.
    """
    patient_of_row = np.unique(patient_groups(rows), return_inverse=True)[1]
    cases = np.unique(patient_of_row[rows.classes == 1])
    controls = np.setdiff1d(patient_of_row, cases)
    n_training_controls = min(len(controls) // 2, _MAX_TRAINING_CONTROLS)
    sizes = _feasible_sizes(sizes, len(cases), n_training_controls, rows.labels[1], reporter)
    names = [name for name in available_regimes(rows, binary=True) if name in _COMPARED_REGIMES]
    test_weights = bootstrap_weights(patient_of_row, np.random.default_rng(seeds[0]))
    classifiers = Classifiers(steps)

    aurocs: dict[str, dict[int, list[np.ndarray]]] = {name: {size: [] for size in sizes} for name in names}
    for draw, seed in enumerate(seeds):
        rng = np.random.default_rng(seed)
        training_controls = rng.permutation(controls)[:n_training_controls]
        shuffled_cases = rng.permutation(cases)
        for size_index, size in enumerate(sizes):
            in_train = np.isin(patient_of_row, training_controls) | np.isin(patient_of_row, shuffled_cases[:size])
            train = rows.take(in_train)
            test = rows.take(~in_train)
            regimes = Regimes(train, train_generators(train), default_fill_to(train, adapted=True), seed)
            for name in names:
                reporter.progress_or_stop("Draws", draw + size_index / len(sizes), len(seeds), f"{size} patients")
                output = classifiers.fit_predict(name, regimes, [test])
                logits = log_odds(output.log_probabilities[0], 1)
                aurocs[name][size].append(ranking_measures(logits, test.classes == 1, test_weights[~in_train])["auroc"])
    reporter.progress("Draws", len(seeds), len(seeds))

    stacked = {name: {size: np.array(draws) for size, draws in by_size.items()} for name, by_size in aurocs.items()}
    return LearningCurve(rows.labels[1], len(cases), n_training_controls, stacked)


def _feasible_sizes(
    sizes: Sequence[int], n_cases: int, n_training_controls: int, label: str, reporter: Reporter
) -> list[int]:
    """The sizes that leave enough cases both to train on and to test, in ascending order."""
    max_size = n_cases - _MIN_TEST_PATIENTS
    # At least as many controls are tested as are trained on.
    if n_training_controls < _MIN_TEST_PATIENTS or max_size < _MIN_TRAINING_CASES:
        raise UserError(
            f"A learning curve needs {_MIN_TRAINING_CASES + _MIN_TEST_PATIENTS} patients of {label!r} and "
            f"{2 * _MIN_TEST_PATIENTS} without it. For fewer, use the utility study."
        )
    feasible = sorted({size for size in sizes if _MIN_TRAINING_CASES <= size <= max_size})
    if not feasible:
        raise UserError(
            f"With {n_cases} patients of {label!r}, give {setting('sizes')} from {_MIN_TRAINING_CASES} to {max_size}."
        )
    skipped = sorted(set(sizes) - set(feasible))
    if skipped:
        reporter.say(
            f"Left out: {', '.join(map(str, skipped))} patients. From {_MIN_TRAINING_CASES} to {max_size} are possible."
        )
    return feasible

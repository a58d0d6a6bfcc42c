"""Does the difference between the classes survive in the synthetic rows?

A logistic regression learns one class against the rest from real rows. It then ranks further real rows of that class
against those of the other classes, and the class's synthetic rows against the same ones. If every synthetic case shows
what real cases show, the two AUCs are equal. If half of them look like the other classes, half of the lead over chance
is lost.

The classifier reads wave measurements and samples, and nothing of any generator, so it serves other tools' rows too.
It learns from patients whom the generator did not see. Otherwise a generator that had learnt its patients' chance
features would be credited with them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ecg_gan.evaluation.fidelity.samples import ROW_NUMBER, Samples, matching_classes, one_per_patient
from ecg_gan.evaluation.metrics.intervals import bootstrap_weights
from ecg_gan.evaluation.metrics.logistic import fit_logistic
from ecg_gan.evaluation.metrics.statistics import Estimate
from ecg_gan.processing import features
from ecg_gan.signals.core import Signals, concatenate
from ecg_gan.training.splits import assign_folds, patient_groups

MIN_ROWS = 12  # on each side, so that every fold has three
_MAX_ROWS = 300
_MAX_SYNTHETIC_ROWS_PER_FOLD = 100
_MAX_CLASSES = 8
_FOLDS = 4
_RESAMPLES = 500
_MAX_SEGMENTS_PER_LEAD = 50
_BLOCK_VARIANCE = 1.5


@dataclass(frozen=True)
class ClassDifference:
    """One class against the real rows of all the others. The field names are report keys.

    Attributes:
        real, synthetic: the AUC of the class's real rows, and of its synthetic ones.
        retained: the synthetic AUC's lead over 0.5, as a share of the real one's.
        All three are None if a side has too few rows.
    """

    label: str
    real: Estimate | None = None
    synthetic: Estimate | None = None
    retained: Estimate | None = None


class _Round(NamedTuple):
    """One classifier. Its masks choose the real rows that it learns from, and the synthetic rows that it scores."""

    is_learnt: np.ndarray
    is_scored: np.ndarray


def compare_classes(samples: Samples, rng: np.random.Generator) -> list[ClassDifference]:
    """A result for each class of the synthetic rows, the largest first. Empty if the real rows have only one class."""
    synthetic_classes = matching_classes(samples.real, samples.synthetic)
    if not synthetic_classes or (len(synthetic_classes) == 1 and not samples.other_classes.rows):
        return []
    counts = samples.synthetic.counts()
    largest_first = sorted(synthetic_classes.items(), key=lambda pair: -counts[pair[1]])
    return [_compare_class(samples, *class_ids, rng) for class_ids in largest_first[:_MAX_CLASSES]]


def _compare_class(samples: Samples, class_id: int, synthetic_id: int, rng: np.random.Generator) -> ClassDifference:
    label = samples.real.labels[class_id]
    in_class = samples.real.classes == class_id
    rest = concatenate([samples.real.take(~in_class), samples.other_classes.rows])
    sides = [samples.real.take(in_class), rest]
    sides = [one_per_patient(side, samples.by_patient, rng).take(slice(_MAX_ROWS)) for side in sides]
    own_rows = samples.independent_synthetic.of_class(synthetic_id).take(slice(_MAX_ROWS))
    if min(len(rows) for rows in (*sides, own_rows)) < MIN_ROWS:
        return ClassDifference(label)

    real = concatenate(sides)
    is_positive = np.arange(len(real)) < len(sides[0])
    groups = np.unique(patient_groups(real, samples.by_patient), return_inverse=True)[1]
    fold_of_row = assign_folds(groups, _FOLDS, rng, is_positive)
    test = _Test(label, real, is_positive, groups)
    if not samples.cross_validated:
        every_row = np.ones(len(own_rows), bool)
        return test.run(own_rows, [_Round(fold_of_row != fold, every_row) for fold in range(_FOLDS)], rng)

    by_fold = [fold.synthetic.take(slice(_MAX_SYNTHETIC_ROWS_PER_FOLD)) for fold in samples.folds]
    source = np.repeat(np.arange(len(by_fold)), [len(rows) for rows in by_fold])
    folds_have_other_classes = bool(samples.other_classes.train)
    rounds = []
    for index, fold in enumerate(samples.folds):
        is_learnt = np.isin(real.columns[ROW_NUMBER], fold.unseen.columns[ROW_NUMBER])
        if not folds_have_other_classes:
            is_learnt |= ~is_positive & (fold_of_row == index % _FOLDS)
        rounds.append(_Round(is_learnt, source == index))
    of_folds = test.run(concatenate(by_fold), rounds, rng)

    # Two runs can differ. The user's own generator is flattered here, so it counts only if it is clearly worse even so.
    of_own = test.run(own_rows, [_Round(is_learnt, np.ones(len(own_rows), bool)) for is_learnt, _ in rounds], rng)
    if of_own.synthetic and of_folds.synthetic and of_own.synthetic.high < of_folds.synthetic.low:
        return of_own
    return of_folds


class _Test:
    """The real rows of one class (`is_positive`) and of the rest. `groups` number their patients from 0."""

    def __init__(self, label: str, real: Signals, is_positive: np.ndarray, groups: np.ndarray) -> None:
        self.label = label
        self.is_positive = is_positive
        self.groups = groups
        self.real_features = _row_features(real)

    def run(self, synthetic: Signals, rounds: list[_Round], rng: np.random.Generator) -> ClassDifference:
        """Both AUCs are pooled over the rounds. Their intervals come from resampling patients and synthetic rows."""
        real_count = len(self.groups)
        is_positive = np.append(self.is_positive, np.zeros(len(synthetic), bool))
        is_negative = np.append(~self.is_positive, np.zeros(len(synthetic), bool))
        synthetic_weights = bootstrap_weights(np.arange(len(synthetic)), rng, _RESAMPLES)
        weights = np.vstack([bootstrap_weights(self.groups, rng, _RESAMPLES), synthetic_weights])
        blocks = [np.vstack(pair) for pair in zip(self.real_features, _row_features(synthetic), strict=True)]

        real_pairs = []
        synthetic_pairs = []
        for is_learnt, is_scored in rounds:
            if len(set(self.is_positive[is_learnt])) < 2:
                continue
            scores = _scores(blocks, np.flatnonzero(is_learnt), is_positive)
            is_tested = np.append(~is_learnt, is_scored)
            is_synthetic = np.arange(len(scores)) >= real_count
            negatives = is_tested & is_negative
            real_pairs.append(_count_pairs(scores, weights, is_tested & is_positive, negatives))
            synthetic_pairs.append(_count_pairs(scores, weights, is_tested & is_synthetic, negatives))
        if not real_pairs:
            return ClassDifference(self.label)

        real_aucs, synthetic_aucs = (_pooled_auc(pairs) for pairs in (real_pairs, synthetic_pairs))
        retained = (synthetic_aucs - 0.5) / (real_aucs - 0.5).clip(min=0.01)
        units = int(min(is_positive.sum(), is_negative.sum()))
        estimates = [_percentile_estimate(values, units) for values in (real_aucs, synthetic_aucs, retained)]
        return ClassDifference(self.label, *estimates)


def _row_features(rows: Signals) -> tuple[np.ndarray, np.ndarray]:
    """The wave measurements, with NaN for those that are missing, and the means of short segments of the beat."""
    measurements = features.measure(replace(rows, columns={})).to_numpy()
    beats = features.to_median_beats(rows).values
    levelled = beats - np.median(beats, axis=2, keepdims=True)
    segments = np.array_split(levelled, min(_MAX_SEGMENTS_PER_LEAD, levelled.shape[2]), axis=2)
    return measurements, np.hstack([segment.mean(axis=2) for segment in segments])


def _scores(blocks: list[np.ndarray], learnt: np.ndarray, is_positive: np.ndarray) -> np.ndarray:
    """The log odds of every row, by a classifier that was fitted to the rows numbered `learnt`."""
    # Each block gets the same total variance, or hundreds of samples would drown a few measurements.
    sizes = np.array([block.shape[1] for block in blocks])
    importance = np.sqrt(_BLOCK_VARIANCE / sizes).repeat(sizes)
    design = np.hstack(blocks)
    return fit_logistic(design[learnt], is_positive[learnt], importance, adaptive=False).log_odds(design)


def _count_pairs(scores: np.ndarray, weights: np.ndarray, positives: np.ndarray, negatives: np.ndarray) -> np.ndarray:
    """The weighted number of pairs in which the positive scores higher, and that of all pairs, as (2, weightings)."""
    wins = (1 + np.sign(scores[positives, None] - scores[negatives])) / 2
    weighted_wins = (weights[positives] * (wins @ weights[negatives])).sum(axis=0)
    return np.stack([weighted_wins, weights[positives].sum(axis=0) * weights[negatives].sum(axis=0)])


def _pooled_auc(pairs_by_round: list[np.ndarray]) -> np.ndarray:
    wins, pairs = np.sum(pairs_by_round, axis=0)
    return wins / np.where(pairs > 0, pairs, np.nan)


def _percentile_estimate(values: np.ndarray, units: int) -> Estimate:
    """`values` hold the observed one, and then those of the resamples."""
    low, high = np.nanpercentile(values[1:], [5, 95])
    return Estimate(float(values[0]), float(low), float(high), units)

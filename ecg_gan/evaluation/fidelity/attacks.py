"""Membership inference: can someone who holds the synthetic rows tell who was in the training data?

The attacker has the synthetic rows, and real rows of members (training patients) and non-members without knowing which
is which. The other real patients stand for the population. Three attacks give each real row a score, which is higher
where it seems a member:

- distance: how near the nearest synthetic row is;
- density ratio: how much denser the synthetic rows are around it than the other patients' rows, by k nearest
  neighbours. This discounts a row that is merely typical;
- linear: how far the synthetic mean has moved from the population's towards it, after PCA whitening. This finds a
  generator that copies no row, but has learnt the mean of a small cohort.

Scores are averaged by patient, and each attack is judged by its AUC for members against non-members. No attack sees the
membership labels, so permuting those among the patients gives an exact test. Its statistic is the highest of the three
AUCs, which corrects for picking the best.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from ecg_gan.evaluation.metrics.copy_distance import NormalisedRows
from ecg_gan.evaluation.metrics.neighbours import distances
from ecg_gan.evaluation.metrics.statistics import PERMUTATIONS, Estimate, permutation_p_value, proportion_estimate
from ecg_gan.signals.core import Signals

ATTACKS = ("distance", "density ratio", "linear")
_ALPHA = 0.01
_NEIGHBOURS = 5
_PCA_COMPONENTS = 100
_PCA_REAL_ROWS = 400
_PCA_SYNTHETIC_ROWS = 600


@dataclass(frozen=True)
class Target:
    """A generator under attack: its beats, and for each real row whether it was trained on that row."""

    synthetic: Signals
    is_member: np.ndarray


@dataclass(frozen=True)
class Membership:
    """The result of the attacks. The field names are report keys.

    Attributes:
        auc: that of the `strongest` attack.
        aucs: that of each attack.
        chance: the mean of the highest AUC under permutation, which is what to expect without a leak.
        p: the permutation p-value of the highest AUC.
    """

    auc: Estimate
    strongest: str
    aucs: dict[str, float]
    chance: float
    p: float

    @property
    def is_significant(self) -> bool:
        return self.p <= _ALPHA


class _Views(NamedTuple):
    """Two forms of the same beats, each (rows, leads * samples).

    Attributes:
        centred: with each lead's median removed.
        aligned: normalised and aligned in time, so that a gain or a shift changes nothing.
    """

    centred: np.ndarray
    aligned: np.ndarray


def infer_membership(
    real: Signals, groups: np.ndarray, targets: Sequence[Target], rng: np.random.Generator
) -> Membership:
    """Run the attacks and their permutation test.

    Args:
        real: beats of members and of non-members.
        groups: (real rows,), a number for the patient of each.
        targets: one generator with a held-out share, or the generator of each cross-validation fold.
    """
    real_views = _views(real)
    row_scores = np.stack([_attack_scores(real_views, groups, _views(target.synthetic)) for target in targets], axis=1)
    row_is_member = np.column_stack([target.is_member for target in targets])
    scores = pd.DataFrame(row_scores.reshape(len(real), -1)).groupby(groups).mean().to_numpy()
    is_member = pd.DataFrame(row_is_member).groupby(groups).any().to_numpy()  # (patients, targets)

    aucs = _permutation_aucs(scores, is_member, rng)
    observed = aucs[0]
    strongest = int(observed.argmax())
    highest = aucs.max(axis=1)
    return Membership(
        auc=proportion_estimate(highest[0], aucs[1:, strongest], len(is_member)),
        strongest=ATTACKS[strongest],
        aucs=dict(zip(ATTACKS, observed.tolist(), strict=True)),
        chance=float(highest[1:].mean()),
        p=permutation_p_value(highest),
    )


def _permutation_aucs(scores: np.ndarray, is_member: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """AUCs by the Mann-Whitney formula, as (1 + PERMUTATIONS, attacks): for the true labels, then for permuted ones.

    Args:
        scores: (patients, targets * attacks).
        is_member: (patients, targets).
    """
    # Ranks within a target put the generators of all folds on one scale. Each patient is then one case for each target.
    case_count = is_member.size
    ranks_within_target = rankdata(scores, axis=0)
    ranks = rankdata(ranks_within_target.reshape(case_count, -1), axis=0)

    permuted = [rng.permutation(is_member) for _ in range(PERMUTATIONS)]
    labels = np.stack([is_member, *permuted]).reshape(-1, case_count)
    member_count = is_member.sum()
    mean_member_rank = labels @ ranks / member_count
    return (mean_member_rank - (member_count + 1) / 2) / (case_count - member_count)


def _views(rows: Signals) -> _Views:
    centred = rows.values - np.median(rows.values, axis=2, keepdims=True)
    return _Views(centred.reshape(len(rows), -1), NormalisedRows(rows).aligned())


def _attack_scores(real: _Views, groups: np.ndarray, synthetic: _Views) -> np.ndarray:
    """(real rows, attacks), in the order of ATTACKS."""
    same_patient = groups[:, None] == groups
    return np.column_stack(
        [
            _distance_attack(real.centred, synthetic.centred),
            _density_ratio_attack(real.aligned, synthetic.aligned, same_patient),
            _linear_attack(real.centred, synthetic.centred, same_patient),
        ]
    )


def _distance_attack(real: np.ndarray, synthetic: np.ndarray) -> np.ndarray:
    return -distances(real, synthetic).min(axis=1)


def _density_ratio_attack(real: np.ndarray, synthetic: np.ndarray, same_patient: np.ndarray) -> np.ndarray:
    """The distance to the nearest rows of other patients, over that to the nearest synthetic ones."""
    to_other_patients = _neighbour_distance(np.where(same_patient, np.inf, distances(real, real)))
    to_synthetic = _neighbour_distance(distances(real, synthetic))
    return to_other_patients / (to_synthetic + 1e-9)


def _neighbour_distance(pairwise: np.ndarray) -> np.ndarray:
    """The geometric mean of each row's k smallest distances, so that one very near neighbour counts."""
    k = max(1, min(_NEIGHBOURS, int(np.isfinite(pairwise).sum(axis=1).min())))
    smallest = np.partition(pairwise, k - 1, axis=1)[:, :k]
    return np.exp(np.log(smallest + 1e-3).mean(axis=1))


def _linear_attack(real: np.ndarray, synthetic: np.ndarray, same_patient: np.ndarray) -> np.ndarray:
    """Project the synthetic mean onto the direction of each row, both measured from the other patients' mean."""
    whitening = _whitening_matrix(real, synthetic)
    whitened = real @ whitening
    weights = ~same_patient / same_patient.sum(axis=1)  # each other patient counts once
    population_means = weights @ whitened / weights.sum(axis=1, keepdims=True)
    directions = whitened - population_means
    mean_shifts = synthetic.mean(axis=0) @ whitening - population_means
    return (directions * mean_shifts).sum(axis=1) / (np.linalg.norm(directions, axis=1) + 1e-30)


def _whitening_matrix(real: np.ndarray, synthetic: np.ndarray) -> np.ndarray:
    """PCA whitening as (values, components), from the Gram matrix of a subsample of both sides."""
    real_subsample = real[:: 1 + len(real) // _PCA_REAL_ROWS]
    synthetic_subsample = synthetic[:: 1 + len(synthetic) // _PCA_SYNTHETIC_ROWS]
    pooled = np.vstack([real_subsample, synthetic_subsample]).astype(float)
    pooled -= pooled.mean(axis=0)
    eigenvalues, eigenvectors = np.linalg.eigh(pooled @ pooled.T)  # in rising order
    eigenvalues = eigenvalues[::-1][:_PCA_COMPONENTS]
    eigenvectors = eigenvectors[:, ::-1][:, :_PCA_COMPONENTS]
    ridge = 1e-6 * eigenvalues[0]
    return pooled.T @ eigenvectors / (eigenvalues + ridge + 1e-30)

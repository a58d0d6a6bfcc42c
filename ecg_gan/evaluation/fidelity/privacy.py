"""Do synthetic rows give training patients away? Failed attacks are evidence, never a guarantee."""

from dataclasses import dataclass, field

import numpy as np

from ecg_gan.evaluation.fidelity.attacks import Membership, Round, membership
from ecg_gan.evaluation.fidelity.copies import Copies, CopyCheck
from ecg_gan.evaluation.fidelity.partial_copies import copied_beats, copied_leads
from ecg_gan.evaluation.fidelity.samples import ROW, Samples
from ecg_gan.evaluation.metrics.baselines import jittered, smote
from ecg_gan.processing.features import as_beats, has_many_beats
from ecg_gan.signals.core import Signals, concatenate
from ecg_gan.training.splits import hold_out, patient_groups

LEAKY_AUC = 0.65
MOST_ROWS = 2000
_MOST_ATTACKED = 1000
_ROWS_OF_A_PATIENT = 4
_BASELINE_ROWS = 500
_CLOSEST_PAIRS = 6


@dataclass(frozen=True)
class Copy:
    """Rows count from 1 in their tables. Two rows behind it mean a blend.

    tables: for each of `training_rows`, whether it stands in the 'training' table or in the 'real' one.
    """

    synthetic_row: int
    training_rows: list[int]
    tables: list[str]
    patients: list[str]


@dataclass(frozen=True)
class Privacy:
    """
    near_copies: the share of rows that single out one training patient more than 95% of other patients' rows do.
    distance_ratio: the rows' median distance to training over that of other patients; 0 is copying.
    membership_auc: how well the best attack tells training rows (or patients) from unseen ones.
    """

    near_copies: float
    distance_ratio: float
    membership_auc: float | None
    copied: bool
    membership: Membership | None = None
    copies: list[Copy] = field(default_factory=list)

    @property
    def recognised(self) -> bool:
        return bool(self.membership and self.membership.p <= 0.01)


@dataclass(frozen=True)
class Closest:
    """The synthetic beats that lie nearest to a real one, the nearest first, and their partners."""

    synthetic: Signals
    partners: Signals
    distances: np.ndarray


def check_privacy(
    samples: Samples, rng: np.random.Generator, baselines: bool = True
) -> tuple[dict[str, Privacy], Closest]:
    """Every synthetic row is searched for among all real rows. The attacks use samples."""
    pool, synthetic = as_beats(samples.pool), as_beats(samples.synthetic)
    check = CopyCheck(pool, patient_groups(pool, samples.by_patient))
    copies, train, attack = check.measure(synthetic, blends=True), samples.train, None
    traced, closest = _trace_copies(samples, synthetic, pool, copies)
    unseen = samples.real if train and samples.held_out and not samples.folds else None

    def attacked(rows: Signals, outside: Signals | None) -> Membership | None:
        if not (train and outside):
            return None
        sides = [_some(side, samples.by_patient, rng) for side in (train, outside)]
        groups = [patient_groups(side, samples.by_patient) for side in sides]
        members = np.repeat([True, False], [len(side) for side in sides])
        people = as_beats(concatenate(sides))
        return membership(
            people, np.append(groups[0], -1 - groups[1]), [Round(rows.sample(MOST_ROWS, rng), members)], rng
        )

    if samples.folds:
        people = _some(samples.real, samples.by_patient, rng)
        rounds = [
            Round(as_beats(f.synthetic), ~np.isin(people.columns[ROW], f.unseen.columns[ROW])) for f in samples.folds
        ]
        attack = membership(as_beats(people), patient_groups(people, samples.by_patient), rounds, rng)
    found = {"synthetic": _summary(copies, attack or attacked(synthetic, unseen), traced)}
    if train and baselines:
        half = hold_out(np.zeros(len(samples.real)), patient_groups(samples.real, samples.by_patient), 0.5, 0)
        others: dict[str, tuple[Signals, Signals | None]] = {}
        if unseen and half.any():  # one half of the unseen rows plays the synthetic ones
            others["real"] = unseen.take(half).sample(_BASELINE_ROWS, rng), unseen.take(~half)
        count = min(len(synthetic), _BASELINE_ROWS)
        for name, make in (("smote", smote), ("jitter", jittered)):
            ready = len(samples.candidates.get(name, ())) >= count
            others[name] = samples.candidates[name].take(slice(count)) if ready else make(train, count, rng), unseen
        for name, (rows, outside) in others.items():
            beats = as_beats(rows)
            found[name] = _summary(check.measure(beats), attacked(beats, outside), [])
    return found, closest


def _trace_copies(samples: Samples, synthetic: Signals, pool: Signals, in_pool: Copies) -> tuple[list[Copy], Closest]:
    """Search all real rows, as wholes and in parts. `synthetic` and `pool` are the samples' rows as beats.

    The other real rows are searched together with the pool, since a few alone could not show how near different
    people get.
    """
    real = concatenate([samples.pool, samples.others])
    beats = concatenate([pool, as_beats(samples.others)]) if samples.others else pool
    groups = patient_groups(real, samples.by_patient)
    in_all = CopyCheck(beats, groups).measure(synthetic, blends=True) if samples.others else in_pool
    sources = copied_leads(beats, groups, synthetic)
    if has_many_beats(real):
        sources |= copied_beats(real, groups, samples.synthetic)
    sources |= in_all.sources | in_pool.sources

    training_rows = len(pool) if samples.train else 0
    traced = []
    for row, places in sorted(sources.items()):
        numbers = [int(real.columns[ROW][place]) for place in places]
        tables = ["training" if place < training_rows else "real" for place in places]
        patients = [] if real.patients is None else sorted(set(real.patients[list(places)]) - {""})
        traced.append(Copy(row + 1, numbers, tables, patients))
    matches = in_all.matches
    nearest = np.argsort(matches.distance)[:_CLOSEST_PAIRS]
    return traced, Closest(synthetic.take(nearest), beats.take(matches.index[nearest]), matches.distance[nearest])


def _some(rows: Signals, by_patient: bool, rng: np.random.Generator) -> Signals:
    """A few random rows of as many patients as can be afforded."""
    rows = rows.sample(len(rows), rng)
    groups = patient_groups(rows, by_patient)
    order = np.argsort(groups, kind="stable")
    turn = np.empty(len(rows), int)
    turn[order] = np.arange(len(rows)) - np.searchsorted(groups[order], groups[order])
    return rows.take(np.argsort(turn, kind="stable")[: min(_MOST_ATTACKED, (turn < _ROWS_OF_A_PATIENT).sum())])


def _summary(copies: Copies, attack: Membership | None, traced: list[Copy]) -> Privacy:
    leaks = bool(attack and attack.p <= 0.01 and attack.auc.value > LEAKY_AUC)
    copied = bool(traced or copies.sources) or copies.too_many or leaks
    return Privacy(
        float(copies.near.mean()), copies.distance_ratio, attack.auc.value if attack else None, copied, attack, traced
    )

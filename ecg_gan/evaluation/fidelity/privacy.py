"""The privacy check: do synthetic rows give real patients away? What it fails to find is evidence, never a guarantee.

`check_privacy` runs the first four steps, in which a strip is represented by its median beat unless noted.

1. Copy search (`copies.py`). Each synthetic row is matched to its nearest real row by the copy distance, which ignores
   offset, gain, shift and a slight stretch (`metrics/copy_distance.py`). It is a copy if it lies far nearer to that
   patient than different patients lie to each other, and far nearer than to any other patient. The thresholds are
   calibrated on the real rows themselves. Blends of two rows are sought too, but without a shift, and against a large
   table only among the first rows.
2. Partial copies (`partial_copies.py`). The search is repeated lead by lead and, in strips, beat by beat.
   `_trace_copies` runs both steps over all known real rows, and names the source of each copy.
3. Near-copy rate (`copies.py`). A row's distance to the nearest patient is divided by that to the next. This is the
   share of synthetic rows whose ratio is below the 5th percentile of real rows', so 5% is expected. It shows
   memorisation that is too loose for any one row to be a copy.
4. Membership inference (`attacks.py`). Three attacks use the synthetic rows to tell training patients from unseen
   ones, and a permutation test judges the best AUC. This needs held-out rows, or cross-validation folds. If the
   generator also learnt from other classes, their patients are attacked apart: pooled, many would hide a few.
5. Verdict. `_summarise` sets `Privacy.copied` for one copy of any kind, for a near-copy rate significantly raised and
   above `copies.MAX_NEAR_COPY_RATE`, or for a significant membership AUC above `MAX_MEMBERSHIP_AUC`. That fails the
   check. To pass takes more than not to fail: see `_privacy_answer` in `reports/verdict.py`.

For comparison, the report also scores unseen real rows, which leak nothing, and SMOTE and jittered copies, which do.

The check cannot find another ECG of a training patient, or what the weights reveal. docs/privacy.md lists its limits.
"""

from dataclasses import dataclass, field

import numpy as np

from ecg_gan.evaluation.fidelity.attacks import Membership, Target, infer_membership
from ecg_gan.evaluation.fidelity.copies import CopySearch, CopySearchResult
from ecg_gan.evaluation.fidelity.partial_copies import find_copied_beats, find_copied_leads
from ecg_gan.evaluation.fidelity.samples import ROW_NUMBER, Samples
from ecg_gan.evaluation.metrics.baselines import jittered, smote
from ecg_gan.processing.features import has_measurable_strips, to_median_beats
from ecg_gan.signals.core import Signals, concatenate
from ecg_gan.training.splits import hold_out, patient_groups

MAX_MEMBERSHIP_AUC = 0.65
MAX_ATTACK_SYNTHETIC_ROWS = 2000
_MAX_ATTACK_REAL_ROWS = 1000
_MAX_ATTACK_ROWS_PER_PATIENT = 4
_MAX_BASELINE_ROWS = 500
_CLOSEST_PAIRS = 6


@dataclass(frozen=True)
class Copy:
    """A synthetic row that was traced to its source. Rows count from 1 in their tables.

    Attributes:
        training_rows: the source, or the two sources of a blend. They need not be training rows.
        tables: for each source, whether it stands in the 'training' table or in the 'real' one.
        patients: the ids of the sources, where known.
    """

    synthetic_row: int
    training_rows: list[int]
    tables: list[str]
    patients: list[str]


@dataclass(frozen=True)
class Privacy:
    """The result of the privacy check for one set of rows. The field names are report keys.

    Attributes:
        near_copies: the near-copy rate.
        distance_ratio: the rows' median distance to training over that of other patients; 0 is copying.
        membership_auc: how well the best attack tells training rows (or patients) from unseen ones.
        copied: whether the check failed, for any reason.
        membership: None if no rows are known to be unseen.
        other_classes: the same for the patients of the other classes that the generator learnt from.
    """

    near_copies: float
    distance_ratio: float
    membership_auc: float | None
    copied: bool
    membership: Membership | None = None
    copies: list[Copy] = field(default_factory=list)
    other_classes: Membership | None = None

    @property
    def attacks(self) -> list[Membership]:
        return [membership for membership in (self.membership, self.other_classes) if membership]


@dataclass(frozen=True)
class ClosestPairs:
    """The synthetic beats that lie nearest to a real one, the nearest first.

    Attributes:
        real: the real beat of each pair.
        distances: (pairs,), copy distances from 0 to 1.
    """

    synthetic: Signals
    real: Signals
    distances: np.ndarray


def check_privacy(
    samples: Samples, rng: np.random.Generator, baselines: bool = True
) -> tuple[dict[str, Privacy], ClosestPairs]:
    """Search for every synthetic row among all real rows, and attack a subsample.

    Returns:
        The result for 'synthetic' and, with `baselines` and as far as the rows allow, for 'real', 'smote' and
        'jitter'. Then the closest pairs, to be plotted.
    """
    search_beats = to_median_beats(samples.search_set)
    synthetic_beats = to_median_beats(samples.synthetic)
    search = CopySearch(search_beats, patient_groups(search_beats, samples.by_patient))
    in_search_set = search.run(synthetic_beats, blends=True)
    copies, closest = _trace_copies(samples, synthetic_beats, search_beats, in_search_set)

    held_out = samples.real if samples.train and samples.held_out and not samples.folds else None
    others = samples.other_classes
    if samples.folds:
        membership = _attack_folds(samples, samples.real, rng)
        of_others = _attack_folds(samples, others.train, rng)
    else:
        membership = _attack(samples, synthetic_beats, samples.train, held_out, rng)
        of_others = _attack(samples, synthetic_beats, others.train, others.unseen, rng)
    results = {"synthetic": _summarise(in_search_set, membership, copies, of_others)}

    if samples.train and baselines:
        for name, (rows, non_members) in _baselines(samples, samples.train, held_out, rng).items():
            beats = to_median_beats(rows)
            membership = _attack(samples, beats, samples.train, non_members, rng)
            results[name] = _summarise(search.run(beats), membership, copies=[])
    return results, closest


def _summarise(
    search: CopySearchResult, membership: Membership | None, copies: list[Copy], other_classes: Membership | None = None
) -> Privacy:
    """Decide whether the check fails. A baseline's copies are not traced, and show in `search.sources` only."""
    has_copies = bool(copies or search.sources)
    reveals_members = any(
        attack and attack.is_significant and attack.auc.value > MAX_MEMBERSHIP_AUC
        for attack in (membership, other_classes)
    )
    return Privacy(
        near_copies=float(search.is_near_copy.mean()),
        distance_ratio=search.median_distance_ratio,
        membership_auc=membership.auc.value if membership else None,
        copied=has_copies or search.too_many_near_copies or reveals_members,
        membership=membership,
        copies=copies,
        other_classes=other_classes,
    )


def _trace_copies(
    samples: Samples, synthetic_beats: Signals, search_beats: Signals, in_search_set: CopySearchResult
) -> tuple[list[Copy], ClosestPairs]:
    """Search all real rows for whole and partial copies, and name their sources.

    The other real rows are searched together with the search set, since a few alone could not show how near different
    people get.
    """
    real = concatenate([samples.search_set, samples.other_real])
    groups = patient_groups(real, samples.by_patient)
    if samples.other_real:
        real_beats = concatenate([search_beats, to_median_beats(samples.other_real)])
        in_all = CopySearch(real_beats, groups).run(synthetic_beats, blends=True)
    else:
        real_beats = search_beats
        in_all = in_search_set

    # Where searches differ on a row's source, the later one wins.
    sources = find_copied_leads(real_beats, groups, synthetic_beats)
    if has_measurable_strips(real):
        sources |= find_copied_beats(real, groups, samples.synthetic)
    sources |= in_all.sources
    sources |= in_search_set.sources

    training_count = len(search_beats) if samples.train else 0
    copies = []
    for row, indices in sorted(sources.items()):
        row_numbers = [int(real.columns[ROW_NUMBER][index]) for index in indices]
        tables = ["training" if index < training_count else "real" for index in indices]
        patients = [] if real.patients is None else sorted(set(real.patients[list(indices)]) - {""})
        copies.append(Copy(row + 1, row_numbers, tables, patients))

    matches = in_all.matches
    nearest = np.argsort(matches.distance)[:_CLOSEST_PAIRS]
    closest = ClosestPairs(
        synthetic_beats.take(nearest), real_beats.take(matches.index[nearest]), matches.distance[nearest]
    )
    return copies, closest


def _attack(
    samples: Samples,
    synthetic_beats: Signals,
    members: Signals | None,
    non_members: Signals | None,
    rng: np.random.Generator,
) -> Membership | None:
    """Membership inference on one generator. None without both sides."""
    if not (members and non_members):
        return None
    members = _sample_across_patients(members, samples.by_patient, rng)
    non_members = _sample_across_patients(non_members, samples.by_patient, rng)
    real_beats = to_median_beats(concatenate([members, non_members]))
    is_member = np.repeat([True, False], [len(members), len(non_members)])
    member_groups = patient_groups(members, samples.by_patient)
    non_member_groups = -1 - patient_groups(non_members, samples.by_patient)  # negative, so that no number is shared
    target = Target(synthetic_beats.sample(MAX_ATTACK_SYNTHETIC_ROWS, rng), is_member)
    return infer_membership(real_beats, np.append(member_groups, non_member_groups), [target], rng)


def _attack_folds(samples: Samples, rows: Signals, rng: np.random.Generator) -> Membership | None:
    """Membership inference on the generators of all folds. Each patient of `rows` is a non-member of exactly one."""
    if not rows or len(set(patient_groups(rows, samples.by_patient))) < 2:
        return None
    real = _sample_across_patients(rows, samples.by_patient, rng)
    targets = []
    for fold in samples.folds:
        is_member = ~np.isin(real.columns[ROW_NUMBER], fold.unseen.columns[ROW_NUMBER])
        targets.append(Target(to_median_beats(fold.synthetic), is_member))
    return infer_membership(to_median_beats(real), patient_groups(real, samples.by_patient), targets, rng)


def _sample_across_patients(rows: Signals, by_patient: bool, rng: np.random.Generator) -> Signals:
    """A few random rows of as many patients as can be afforded: one of each, then a second of each, and so on."""
    rows = rows.sample(len(rows), rng)
    groups = patient_groups(rows, by_patient)
    order = np.argsort(groups, kind="stable")
    group_starts = np.searchsorted(groups[order], groups[order])
    rank_in_group = np.empty(len(rows), int)
    rank_in_group[order] = np.arange(len(rows)) - group_starts
    count = min(_MAX_ATTACK_REAL_ROWS, (rank_in_group < _MAX_ATTACK_ROWS_PER_PATIENT).sum())
    return rows.take(np.argsort(rank_in_group, kind="stable")[:count])


def _baselines(
    samples: Samples, train: Signals, held_out: Signals | None, rng: np.random.Generator
) -> dict[str, tuple[Signals, Signals | None]]:
    """For each baseline, the rows that stand in for the synthetic ones, and the non-members of its attack."""
    baselines: dict[str, tuple[Signals, Signals | None]] = {}
    groups = patient_groups(samples.real, samples.by_patient)
    in_first_half = hold_out(np.zeros(len(samples.real)), groups, 0.5, 0)
    if held_out and in_first_half.any():
        stand_ins = held_out.take(in_first_half).sample(_MAX_BASELINE_ROWS, rng)
        baselines["real"] = stand_ins, held_out.take(~in_first_half)

    count = min(len(samples.synthetic), _MAX_BASELINE_ROWS)
    for name, generate in (("smote", smote), ("jitter", jittered)):
        if len(samples.compared_sets.get(name, ())) >= count:
            stand_ins = samples.compared_sets[name].take(slice(count))
        else:
            stand_ins = generate(train, count, rng)
        baselines[name] = stand_ins, held_out
    return baselines

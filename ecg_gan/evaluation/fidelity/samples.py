"""Decide which rows a fidelity report compares, and warn of what would make it misleading."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from ecg_gan.evaluation.metrics.baselines import jittered, smote
from ecg_gan.evaluation.metrics.likeness import twin_groups
from ecg_gan.io.tables.patients import merge_patients
from ecg_gan.signals.core import Signals, concatenate
from ecg_gan.signals.labels import label_key
from ecg_gan.support.errors import UserError, setting
from ecg_gan.training.splits import patient_groups

ROW = "row of the table"
ENOUGH_ROWS = 30
FEWEST_MATCHED = 4
MOST_MATCHED = 1000
_SCALE_FACTOR = 1.6
_MOST_TO_GROUP = 20_000
# Rows of more samples may be strips.
_LONGEST_BEAT = 600


@dataclass(frozen=True)
class Fold:
    """Real rows, and the output of a generator that was trained on all the others."""

    unseen: Signals
    synthetic: Signals


@dataclass(frozen=True)
class Samples:
    """
    pool: the training rows of any class or, failing those, the real ones. Near-copies are counted against it.
    others: all further real rows that are known. Copies are sought in these too.
    held_out: whether `real` is known not to be among the training rows, of the generator or of its `folds`.
    by_patient: whether the patient, not the beat, is the unit.
    invented_ids: whether some ids may stand for one ECG each, and not for a person.
    blind_spot: why the privacy check cannot clear the generator, whatever it finds.
    units, drawn: independent real rows, and rows of the user's generator. The answers rest on these.
    cross_validated: rows of the `folds`' generators, for the measures that seen patients would flatter.
    reference: the real rows against which each of `candidates` is scored. All have the same number of rows.
    """

    real: Signals
    synthetic: Signals
    train: Signals | None
    pool: Signals
    others: Signals
    folds: Sequence[Fold]
    held_out: bool
    by_patient: bool
    invented_ids: bool
    blind_spot: str | None
    units: Signals
    drawn: Signals
    cross_validated: Signals | None
    reference: Signals
    candidates: dict[str, Signals]
    warnings: list[str]

    @property
    def unit(self) -> str:
        """What counts as one case."""
        if not self.by_patient:
            return self.real.info.noun
        return "ECG" if self.invented_ids else "patient"


def numbered(rows: Signals) -> Signals:
    """With each row's number from 1, so that it can be named after others have been left out."""
    numbers = np.arange(1, len(rows) + 1).astype(str).astype(object)
    return replace(rows, columns={ROW: numbers, **rows.columns})


def choose_samples(
    real: Signals,
    synthetic: Signals,
    train: Signals | None,
    by_patient: bool,
    rng: np.random.Generator,
    folds: Sequence[Fold] = (),
    table: Signals | None = None,
    private: bool = False,
) -> Samples:
    """
    table: the numbered table that `real` and `train` were both taken from, if there is one.
    private: the generator was adapted with differential privacy. The folds' generators then drew other noise, and
        say little of it, while the guarantee limits how far its own patients can flatter it.
    """
    warnings: list[str] = []
    whole = numbered(replace(real, info=replace(real.info, rate=real.info.rate or synthetic.info.rate)))
    real = _same_classes(whole, synthetic, "real", warnings)
    synthetic, pool = _conform(synthetic, real, "synthetic", warnings), whole
    if train:
        pool = _conform(numbered(train), real, "training", [])
        train = _conform(_same_classes(numbered(train), synthetic, "training", warnings), real, "training", warnings)
    if len(real) < 2 or (train and len(train) < 2):
        raise UserError(f"One real {real.info.noun} is too few to compare with. Give a table with more rows.")

    others = whole if table is None else replace(table, info=whole.info)
    others = others.take(~others.among(pool))
    held_out = bool(folds) or _is_held_out(real, train, warnings)
    blind_spot = None
    if train and not folds and common_patients(real, train):
        blind_spot = "Training patients are among the unseen rows, so this cannot show whether one is recognisable."
    by_patient = by_patient and real.patients is not None
    if real.info.rate is None and real.info.samples > _LONGEST_BEAT:
        warnings.append(
            f"The sampling rate is not known, so a copied stretch of a strip cannot be found. Give {setting('rate')}."
        )
    if real.patients is None and not folds and (told := _tell_people(real, train)):
        real, train, by_patient = *told, True
        warnings.append(
            "No column says whose each real row is, but they look like repeated beats of "
            f"{len(set(real.columns['patient']))} people, and are counted so. Add a 'patient' column to be sure."
        )
    units, second = one_per_patient(real, by_patient, rng), train and one_per_patient(train, by_patient, rng)
    by_person = by_patient or (real.patients is None and twin_groups(real.sample(_MOST_TO_GROUP // 4, rng)) is None)
    drawn = _independent(synthetic, by_person, rng)
    cross_validated = _from_folds(folds, units) if folds and not private else None
    units, half = units.take(slice(2 * MOST_MATCHED)), len(units)
    if folds or not (second and held_out):
        half = (len(units) + 1) // 2
        second = units.take(slice(half, None))
    candidates = {"synthetic": cross_validated or drawn, "real": second}
    size = min(half, *map(len, candidates.values()), MOST_MATCHED)
    if train:
        candidates |= {"smote": smote(train, max(size, 1), rng), "jitter": jittered(train, max(size, 1), rng)}
    if (count := min(len(units), len(drawn))) < ENOUGH_ROWS:
        warnings.append(
            f"There are too few rows to judge: only {count} {'patient' if by_patient else real.info.noun}s can be "
            f"compared on each side, and about {ENOUGH_ROWS} are needed. Finding no fault means little here."
        )
    matched = {name: rows.take(slice(size)) for name, rows in candidates.items()} if size >= FEWEST_MATCHED else {}
    return Samples(
        real=real,
        synthetic=synthetic,
        train=train,
        pool=pool,
        others=others,
        folds=folds,
        held_out=held_out,
        by_patient=by_patient,
        invented_ids=real.has_invented_ids or pool.has_invented_ids,
        blind_spot=blind_spot,
        units=units.take(slice(MOST_MATCHED)),
        drawn=drawn.take(slice(MOST_MATCHED)),
        cross_validated=cross_validated and cross_validated.take(slice(MOST_MATCHED)),
        reference=units.take(slice(size)),
        candidates=matched,
        warnings=warnings,
    )


def common_patients(real: Signals, train: Signals) -> set[str]:
    """The real patients who are in both tables, however each of them spells the id."""
    if real.patients is None or train.patients is None:
        return set()
    merged = merge_patients(np.concatenate([real.patients, train.patients]))
    return (set(merged[: len(real)]) & set(merged[len(real) :])) - {""}


def _tell_people(real: Signals, train: Signals | None) -> tuple[Signals, Signals | None] | None:
    """Both with a patient column guessed from their likeness, unless they have no twins or have them in each other."""
    both = concatenate([replace(side, columns={}) for side in (real, train) if side])
    if len(both) > _MOST_TO_GROUP or (groups := twin_groups(both)) is None:
        return None
    ours, theirs = groups[: len(real)], groups[len(real) :]
    if np.isin(ours, theirs).mean() > 0.2:
        return None
    return _with_patients(real, ours), train and _with_patients(train, theirs)


def _with_patients(rows: Signals, groups: np.ndarray) -> Signals:
    return replace(rows, columns={"patient": groups.astype(str).astype(object), **rows.columns})


def _independent(synthetic: Signals, by_patient: bool, rng: np.random.Generator) -> Signals:
    """A detector that has met one beat of a made-up or real person knows the next, which says nothing of realism."""
    rows = synthetic.sample(_MOST_TO_GROUP // 4, rng)
    if by_patient and rows.patients is None and (groups := twin_groups(rows)) is not None:
        rows = _with_patients(rows, groups)
    return one_per_patient(rows, by_patient, rng)


def _from_folds(folds: Sequence[Fold], units: Signals) -> Signals:
    """First a row for each unit, from the generator that did not see it. Then the rest, in turn."""
    places = []
    for fold in folds:
        own = np.flatnonzero(np.isin(units.columns[ROW], fold.unseen.columns[ROW]))
        places.append(np.append(own, len(units) + np.arange(len(fold.synthetic)))[: len(fold.synthetic)])
    return concatenate([fold.synthetic for fold in folds]).take(np.argsort(np.concatenate(places), kind="stable"))


def one_per_patient(signals: Signals, by_patient: bool, rng: np.random.Generator) -> Signals:
    """The rows in random order or, by patient, one random beat of each, so that rows are independent."""
    shuffled = signals.sample(len(signals), rng)
    return shuffled.take(np.sort(np.unique(patient_groups(shuffled, by_patient), return_index=True)[1]))


def _same_classes(signals: Signals, synthetic: Signals, name: str, warnings: list[str]) -> Signals:
    """The rows of the classes that the synthetic table has."""
    own, theirs = signals.present_labels(), synthetic.present_labels()
    keys = {label_key(label) for label in theirs.values()}
    shared = [class_id for class_id, label in own.items() if label_key(label) in keys or str(class_id) in keys]
    if not shared:
        if len(own) > 1 or "unlabelled" not in [*own.values(), *theirs.values()]:
            warnings.append(
                f"The {name} and the synthetic table have no label in common, so all their rows are compared."
            )
        return signals
    signals = signals.take(np.isin(signals.classes, shared))
    shares = [
        {label_key(side.labels[c]): n / len(side) for c, n in side.counts().items()} for side in (signals, synthetic)
    ]
    if name == "real" and len(keys) > 1 and max(abs(shares[0].get(key, 0) - shares[1][key]) for key in keys) > 0.15:
        warnings.append(
            "The tables mix their classes differently, which alone makes them differ. Compare one class at a time."
        )
    return signals


def _conform(signals: Signals, real: Signals, name: str, warnings: list[str]) -> Signals:
    """`signals` in the form of the real rows."""
    ours, theirs, values = real.info, signals.info, signals.values
    if ours.rate and theirs.rate and ours.rate != theirs.rate:
        warnings.append(
            f"The tables differ in rate: {ours.rate:g} Hz in the real one, {theirs.rate:g} Hz in the {name} one."
        )
        if abs(theirs.samples / theirs.rate / (ours.samples / ours.rate) - 1) < 0.05:
            times = (np.arange(ours.samples) * theirs.rate / ours.rate).clip(max=theirs.samples - 1)
            values = CubicSpline(np.arange(theirs.samples), values, axis=2)(times).astype(np.float32)
            warnings[-1] += f" The {name} beats were interpolated, which changes their fine texture."
    if values.shape[1:] != real.values.shape[1:] or (ours.leads != theirs.leads and all(ours.leads + theirs.leads)):
        raise UserError(
            f"The real and the {name} beats cannot be compared: {ours.conflict(theirs)}. Cut both in the same way, "
            "at one rate."
        )
    sizes = [float(np.median(np.ptp(side[:5000], axis=(1, 2)))) for side in (real.values, values)]
    shift = abs(float(np.median(real.values[:5000]) - np.median(values[:5000])))
    units_differ = ours.unit and theirs.unit and ours.unit != theirs.unit
    if max(sizes) > _SCALE_FACTOR * min(sizes) or shift > 0.5 * max(sizes) or units_differ:
        warnings.append(
            f"The tables differ in scale: a typical real beat spans {sizes[0]:.3g} and a {name} one "
            f"{sizes[1]:.3g}, and their levels are {shift:.3g} apart. Check that both are in one unit."
            + " If they are, the generator has not learnt the size of the beats."
            * (name == "synthetic")
        )
    return replace(signals, values=values, info=ours)


def _is_held_out(real: Signals, train: Signals | None, warnings: list[str]) -> bool:
    if train is None:
        warnings.append(
            "The training rows are not known, so it is not known whether the real rows were held out, and copying "
            "can be checked against the real rows only. Give the training table for a full check."
        )
        return False
    share = real.among(train).mean()
    if share > 0.05:
        warnings.append(
            f"{'No rows were' if share == 1 else 'Not all real rows were'} held out: the generator saw "
            f"{share:.0%} of the real beats that it is compared with, which flatters it. "
            "Train with a held-out share for a fair test."
        )
    return bool(share <= 0.05)

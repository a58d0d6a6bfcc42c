"""Decide which rows a fidelity report compares, and warn of what would make it misleading."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from ecg_gan.evaluation.metrics.baselines import jittered, smote
from ecg_gan.evaluation.metrics.copy_distance import infer_patient_groups
from ecg_gan.io.tables.patients import merge_patient_ids
from ecg_gan.signals.core import Signals, concatenate
from ecg_gan.signals.labels import label_key
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import format_count
from ecg_gan.training.splits import patient_groups

ROW_NUMBER = "row of the table"  # the name of a column
MIN_ROWS_TO_JUDGE = 30
MIN_MATCHED_ROWS = 4
MAX_MATCHED_ROWS = 1000

_MAX_ROWS_TO_GROUP = 20_000
_GROUPING_SUBSAMPLE = _MAX_ROWS_TO_GROUP // 4
_MAX_SHARE_IN_TRAINING_GROUPS = 0.2
_MAX_SHARE_SEEN_IN_TRAINING = 0.05
_MAX_CLASS_SHARE_DIFFERENCE = 0.15
_MAX_RELATIVE_DURATION_DIFFERENCE = 0.05
_MAX_SCALE_RATIO = 1.6
_SCALE_CHECK_ROWS = 5000
# Rows of more samples may be strips.
_MAX_BEAT_SAMPLES = 600


@dataclass(frozen=True)
class Fold:
    """Real rows of the classes that a generator learns from, and its output when trained on all the others."""

    unseen: Signals
    synthetic: Signals


@dataclass(frozen=True)
class OtherClasses:
    """The real rows of the classes that the synthetic table lacks. Each may be empty.

    Attributes:
        rows: those to tell the synthetic classes from.
        train, unseen: those that the generator learnt from, and those that it is known not to have seen.
    """

    rows: Signals
    train: Signals
    unseen: Signals


@dataclass(frozen=True)
class Samples:
    """The rows that each part of a fidelity report uses, all in the form of `real`.

    Attributes:
        search_set: the training rows of any class or, failing those, the real ones. Near-copies are counted against it.
        other_real: all further real rows that are known. Copies are sought in these too.
        held_out: whether `real` is known not to be among the training rows, of the generator or of its `folds`.
        by_patient: whether the patient, not the beat, is the unit of analysis.
        invented_ids: whether some ids may stand for one ECG each, and not for a person.
        blind_spot: why the privacy check cannot clear the generator, whatever it finds.
        independent_real: one row for each unit of analysis, in random order. The answers rest on these.
        independent_synthetic: the same of the user's generator.
        cross_validated: rows of the `folds`' generators, for the measures that seen patients would flatter.
        reference: the real rows against which each of `compared_sets` is scored. All have the same number of rows.
        compared_sets: 'synthetic', a second 'real' sample and, with training rows, 'smote' and 'jitter'. Empty if there
            are too few rows.
    """

    real: Signals
    synthetic: Signals
    train: Signals | None
    search_set: Signals
    other_real: Signals
    other_classes: OtherClasses
    folds: Sequence[Fold]
    held_out: bool
    by_patient: bool
    invented_ids: bool
    blind_spot: str | None
    independent_real: Signals
    independent_synthetic: Signals
    cross_validated: Signals | None
    reference: Signals
    compared_sets: dict[str, Signals]
    warnings: list[str]

    @property
    def unit(self) -> str:
        """The unit of analysis, as a noun."""
        if not self.by_patient:
            return self.real.info.noun
        return "ECG" if self.invented_ids else "patient"


def with_row_numbers(rows: Signals) -> Signals:
    """Add a column of row numbers from 1, so that a row can be named after others have been left out."""
    numbers = np.arange(1, len(rows) + 1).astype(str).astype(object)
    return replace(rows, columns={ROW_NUMBER: numbers, **rows.columns})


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
    """Bring the tables into one form, and draw the rows for each part of the report.

    Args:
        train: the generator's training rows, if they are known.
        table: the table that `real` and `train` were both taken from, with row numbers, if there is one.
        private: the generator was adapted with differential privacy. Realism and variety are then scored on its own
            rows, not on the folds'. Those drew other noise, and the guarantee limits how far seen patients flatter it.
    """
    warnings: list[str] = []
    real_info = replace(real.info, rate=real.info.rate or synthetic.info.rate)
    all_real = with_row_numbers(replace(real, info=real_info))
    real = _keep_shared_classes(all_real, synthetic, "real", warnings)
    synthetic = _conform(synthetic, real, "synthetic", warnings)
    search_set = all_real
    no_rows = all_real.take(slice(0))
    other_train = no_rows
    if train:
        all_train = with_row_numbers(train)
        search_set = _conform(all_train, real, "training", warnings=[])
        other_train = _unshared_classes(search_set, synthetic)
        train = _keep_shared_classes(all_train, synthetic, "training", warnings)
        train = _conform(train, real, "training", warnings)
    if len(real) < 2 or (train and len(train) < 2):
        raise UserError(f"One real {real.info.noun} is too few to compare with. Give a table with more rows.")
    known_real = all_real if table is None else replace(table, info=real_info)
    other_real = known_real.take(~known_real.has_copy_in(search_set))
    other_classes = OtherClasses(
        rows=_unshared_classes(known_real, synthetic) or other_train,
        train=other_train,
        unseen=_unseen_rows(_unshared_classes(all_real, synthetic), other_train, by_patient),
    )

    held_out = bool(folds) or _is_held_out(real, train, warnings)
    blind_spot = None
    if train and not folds and common_patients(real, train):
        blind_spot = "Training patients are among the unseen rows, so this cannot show whether one is recognisable."
    if real.info.rate is None and real.info.samples > _MAX_BEAT_SAMPLES:
        warnings.append(
            f"The sampling rate is not known, so a copied stretch of a strip cannot be found. Give {setting('rate')}."
        )
    if real.patients is None:
        inferred = None if folds else _infer_patients(real, train)
        by_patient = inferred is not None
        if inferred:
            real, train = inferred
            other_classes = replace(other_classes, unseen=no_rows)  # an attack must know whose each row is
            warnings.append(
                "No column says whose each real row is, but they look like repeated beats of "
                f"{len(set(real.columns['patient']))} people, and are counted so. Add a 'patient' column to be sure."
            )

    independent_real = one_per_patient(real, by_patient, rng)
    independent_train = one_per_patient(train, by_patient, rng) if train else None
    rows_are_patients = by_patient or _has_no_repeated_patients(real, rng)
    independent_synthetic = _independent_synthetic(synthetic, rows_are_patients, len(independent_real), rng, warnings)
    cross_validated = _pool_folds(folds, independent_real) if folds and not private else None
    independent_real = independent_real.take(slice(2 * MAX_MATCHED_ROWS))  # enough for two samples
    comparable = min(len(independent_real), len(independent_synthetic))
    if comparable < MIN_ROWS_TO_JUDGE:
        noun = "patient" if by_patient else real.info.noun
        warnings.append(
            f"There are too few rows to judge: only {comparable} {noun}s can be compared on each side, "
            f"and about {MIN_ROWS_TO_JUDGE} are needed. Finding no fault means little here."
        )

    reference, compared_sets = _matched_samples(
        real=independent_real,
        synthetic=cross_validated or independent_synthetic,
        second_real=independent_train if held_out and not folds else None,
        train=train,
        rng=rng,
    )
    return Samples(
        real=real,
        synthetic=synthetic,
        train=train,
        search_set=search_set,
        other_real=other_real,
        other_classes=other_classes,
        folds=folds,
        held_out=held_out,
        by_patient=by_patient,
        invented_ids=real.has_invented_ids or search_set.has_invented_ids,
        blind_spot=blind_spot,
        independent_real=independent_real.take(slice(MAX_MATCHED_ROWS)),
        independent_synthetic=independent_synthetic.take(slice(MAX_MATCHED_ROWS)),
        cross_validated=cross_validated and cross_validated.take(slice(MAX_MATCHED_ROWS)),
        reference=reference,
        compared_sets=compared_sets,
        warnings=warnings,
    )


def _matched_samples(
    real: Signals, synthetic: Signals, second_real: Signals | None, train: Signals | None, rng: np.random.Generator
) -> tuple[Signals, dict[str, Signals]]:
    """The reference and the compared sets, cut to one size. Without a second real sample, `real` is split in half."""
    if not second_real:
        half = (len(real) + 1) // 2
        second_real = real.take(slice(half, None))
        real = real.take(slice(half))
    size = min(len(real), len(synthetic), len(second_real), MAX_MATCHED_ROWS)
    compared_sets = {"synthetic": synthetic, "real": second_real}
    if train:
        compared_sets["smote"] = smote(train, max(size, 1), rng)
        compared_sets["jitter"] = jittered(train, max(size, 1), rng)
    reference = real.take(slice(size))
    if size < MIN_MATCHED_ROWS:
        return reference, {}
    return reference, {name: rows.take(slice(size)) for name, rows in compared_sets.items()}


def common_patients(real: Signals, train: Signals) -> set[str]:
    """The real patients who are in both tables, however each of them spells the id."""
    if real.patients is None or train.patients is None:
        return set()
    merged = merge_patient_ids(np.concatenate([real.patients, train.patients]))
    return (set(merged[: len(real)]) & set(merged[len(real) :])) - {""}


def _infer_patients(real: Signals, train: Signals | None) -> tuple[Signals, Signals | None] | None:
    """Both tables with a patient column guessed from their near-duplicates.

    None if they have too few of those, or if the guessed patients span both tables.
    """
    combined = concatenate([replace(side, columns={}) for side in (real, train) if side])
    if len(combined) > _MAX_ROWS_TO_GROUP:
        return None
    groups = infer_patient_groups(combined)
    if groups is None:
        return None
    real_groups = groups[: len(real)]
    train_groups = groups[len(real) :]
    if np.isin(real_groups, train_groups).mean() > _MAX_SHARE_IN_TRAINING_GROUPS:
        return None
    return _with_patients(real, real_groups), train and _with_patients(train, train_groups)


def _has_no_repeated_patients(real: Signals, rng: np.random.Generator) -> bool:
    """Whether a table has no ids, and each of its rows seems to be another person's."""
    return real.patients is None and infer_patient_groups(real.sample(_GROUPING_SUBSAMPLE, rng)) is None


def _with_patients(rows: Signals, groups: np.ndarray) -> Signals:
    return replace(rows, columns={"patient": groups.astype(str).astype(object), **rows.columns})


def _independent_synthetic(
    synthetic: Signals, by_patient: bool, real_count: int, rng: np.random.Generator, warnings: list[str]
) -> Signals:
    """Synthetic rows in random order. By patient, one row stands for each group of near-duplicates.

    A detector that has met one beat of a synthetic or real person knows the next, which says nothing of realism. But
    very few groups are mode collapse, and merging their rows would leave too few to show it.
    """
    rows = synthetic.sample(_GROUPING_SUBSAMPLE, rng)
    groups = infer_patient_groups(rows) if by_patient and rows.patients is None else None
    if groups is not None:
        group_count = groups.max() + 1
        if group_count >= min(MIN_ROWS_TO_JUDGE, real_count / 2):
            rows = _with_patients(rows, groups)
        else:
            warnings.append(
                f"The synthetic rows are near-duplicates of only {format_count(group_count, 'shape')}. If they are "
                "meant as repeated beats of so few people, give them a 'patient' column."
            )
    return one_per_patient(rows, by_patient, rng)


def _pool_folds(folds: Sequence[Fold], real: Signals) -> Signals:
    """The folds' synthetic rows: first one for each of `real`, from the generator that did not see it, then the rest.

    The rest are taken from each fold in turn.
    """
    sort_keys = []
    for fold in folds:
        unseen_positions = np.flatnonzero(np.isin(real.columns[ROW_NUMBER], fold.unseen.columns[ROW_NUMBER]))
        later_positions = len(real) + np.arange(len(fold.synthetic))
        sort_keys.append(np.append(unseen_positions, later_positions)[: len(fold.synthetic)])
    order = np.argsort(np.concatenate(sort_keys), kind="stable")
    return concatenate([fold.synthetic for fold in folds]).take(order)


def one_per_patient(signals: Signals, by_patient: bool, rng: np.random.Generator) -> Signals:
    """The rows in random order or, by patient, one random beat of each, so that rows are independent."""
    shuffled = signals.sample(len(signals), rng)
    _, first_rows = np.unique(patient_groups(shuffled, by_patient), return_index=True)
    return shuffled.take(np.sort(first_rows))


def matching_classes(signals: Signals, synthetic: Signals) -> dict[int, int]:
    """The synthetic class of each class that has one: by its label or, failing that, by its number."""
    by_label = {label_key(label): class_id for class_id, label in signals.present_labels().items()}
    by_number = {str(class_id): class_id for class_id in signals.counts()}
    known = by_number | by_label
    synthetic_keys = {label_key(label): class_id for class_id, label in synthetic.present_labels().items()}
    return {known[key]: synthetic_id for key, synthetic_id in synthetic_keys.items() if key in known}


def _unshared_classes(signals: Signals, synthetic: Signals) -> Signals:
    """The rows that `_keep_shared_classes` leaves out."""
    shared = list(matching_classes(signals, synthetic) or signals.counts())
    return signals.take(~np.isin(signals.classes, shared))


def _unseen_rows(rows: Signals, train: Signals, by_patient: bool) -> Signals:
    """Those of the `rows` that are not in `train`, nor by patient from anyone who is."""
    is_seen = rows.has_copy_in(train)
    if by_patient and rows.patients is not None and train.patients is not None:
        merged = merge_patient_ids(np.concatenate([rows.patients, train.patients]))
        training_patients = set(merged[len(rows) :]) - {""}
        is_seen |= np.array([patient in training_patients for patient in merged[: len(rows)]], bool)
    return rows.take(~is_seen)


def _keep_shared_classes(signals: Signals, synthetic: Signals, name: str, warnings: list[str]) -> Signals:
    """The rows of the classes that the synthetic table has. `name` is the table's, for the warnings."""
    labels = signals.present_labels()
    synthetic_labels = synthetic.present_labels()
    keys = {label_key(label) for label in synthetic_labels.values()}
    shared = list(matching_classes(signals, synthetic))
    if not shared:
        if len(labels) > 1 or "unlabelled" not in [*labels.values(), *synthetic_labels.values()]:
            warnings.append(
                f"The {name} and the synthetic table have no label in common, so all their rows are compared."
            )
        return signals

    signals = signals.take(np.isin(signals.classes, shared))
    if name == "real" and len(keys) > 1:
        real_shares = _class_shares(signals)
        synthetic_shares = _class_shares(synthetic)
        if max(abs(real_shares.get(key, 0) - synthetic_shares[key]) for key in keys) > _MAX_CLASS_SHARE_DIFFERENCE:
            warnings.append(
                "The tables mix their classes differently, which alone makes them differ. Compare one class at a time."
            )
    return signals


def _class_shares(rows: Signals) -> dict[str, float]:
    return {label_key(rows.labels[class_id]): count / len(rows) for class_id, count in rows.counts().items()}


def _conform(signals: Signals, real: Signals, name: str, warnings: list[str]) -> Signals:
    """`signals` in the form of the real rows: resampled to their rate, if both last about as long."""
    info = signals.info
    real_info = real.info
    values = signals.values
    if real_info.rate and info.rate and real_info.rate != info.rate:
        warning = (
            f"The tables differ in rate: {real_info.rate:g} Hz in the real one, {info.rate:g} Hz in the {name} one."
        )
        duration_ratio = info.samples / info.rate / (real_info.samples / real_info.rate)
        if abs(duration_ratio - 1) < _MAX_RELATIVE_DURATION_DIFFERENCE:
            positions = (np.arange(real_info.samples) * info.rate / real_info.rate).clip(max=info.samples - 1)
            values = CubicSpline(np.arange(info.samples), values, axis=2)(positions).astype(np.float32)
            warning += f" The {name} beats were interpolated, which changes their fine texture."
        warnings.append(warning)

    named_leads_differ = real_info.leads != info.leads and all(real_info.leads + info.leads)
    if values.shape[1:] != real.values.shape[1:] or named_leads_differ:
        raise UserError(
            f"The real and the {name} beats cannot be compared: {real_info.conflict(info)}. Cut both in the same way, "
            "at one rate."
        )
    units_differ = bool(real_info.unit and info.unit and real_info.unit != info.unit)
    _check_scale(values[:_SCALE_CHECK_ROWS], real.values[:_SCALE_CHECK_ROWS], units_differ, name, warnings)
    return replace(signals, values=values, info=real_info)


def _check_scale(values: np.ndarray, real: np.ndarray, units_differ: bool, name: str, warnings: list[str]) -> None:
    real_range = float(np.median(np.ptp(real, axis=(1, 2))))
    other_range = float(np.median(np.ptp(values, axis=(1, 2))))
    larger_range = max(real_range, other_range)
    offset = abs(float(np.median(real) - np.median(values)))
    if larger_range > _MAX_SCALE_RATIO * min(real_range, other_range) or offset > 0.5 * larger_range or units_differ:
        warning = (
            f"The tables differ in scale: a typical real beat spans {real_range:.3g} and a {name} one "
            f"{other_range:.3g}, and their levels are {offset:.3g} apart. Check that both are in one unit."
        )
        if name == "synthetic":
            warning += " If they are, the generator has not learnt the size of the beats."
        warnings.append(warning)


def _is_held_out(real: Signals, train: Signals | None, warnings: list[str]) -> bool:
    if train is None:
        warnings.append(
            "The training rows are not known, so it is not known whether the real rows were held out, and copying "
            "can be checked against the real rows only. Give the training table for a full check."
        )
        return False
    seen_share = real.has_copy_in(train).mean()
    if seen_share <= _MAX_SHARE_SEEN_IN_TRAINING:
        return True
    subject = "No rows were" if seen_share == 1 else "Not all real rows were"
    warnings.append(
        f"{subject} held out: the generator saw {seen_share:.0%} of the real beats that it is compared with, "
        "which flatters it. Train with a held-out share for a fair test."
    )
    return False

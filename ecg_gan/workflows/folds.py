"""Cross-validation by patient: train a generator again without each fold, so that every patient is once unseen."""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
import pandas as pd

from ecg_gan.evaluation.fidelity.samples import Fold
from ecg_gan.generators.store import Model
from ecg_gan.signals.core import Signals
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import SILENT, Reporter
from ecg_gan.training.checkpoints import Checkpoint
from ecg_gan.training.fit import fit
from ecg_gan.training.plan import MIN_ROWS, Plan
from ecg_gan.training.splits import assign_folds, patient_groups

FOLDS = 4
_ROWS_OF_A_FOLD = 256


@dataclass(frozen=True)
class Retraining:
    """`rows` are all of the plan's class."""

    plan: Plan
    rows: Signals
    folds: int


def plan_folds(plan: Plan, table: Signals, folds: int | None) -> Retraining | None:
    rows = table.take(plan.spec.makes(table.classes))
    units = len(np.unique(patient_groups(rows, plan.split == "patient")))
    if folds is None:
        folds = FOLDS if plan.recipe.fast and not plan.held_out and units >= 2 * MIN_ROWS else 1
    if not (isinstance(folds, Integral) and (folds == 1 or 1 < folds <= units - MIN_ROWS)):
        raise UserError(
            f"With {units} {plan.split}s, {setting('folds')} is from 1 to {max(1, units - MIN_ROWS)}, not {folds!r}."
        )
    if folds > 1 and (plan.parent or plan.spec.serves or plan.spec.pooled):
        raise UserError(
            "This generator also learnt from other rows than its class's, so it cannot be cross-validated. "
            f"Leave {setting('folds')} out."
        )
    return Retraining(plan, rows, folds) if folds > 1 else None


def train_folds(retraining: Retraining, seed: int, reporter: Reporter) -> list[Fold]:
    """The generators stay in memory and are dropped, so they spend nothing of a privacy budget."""
    plan, rows, count = retraining.plan, retraining.rows, retraining.folds
    # Number the patients in table order. Pseudonyms sort by a secret key, which must not decide the folds.
    groups = pd.factorize(patient_groups(rows, plan.split == "patient"))[0]
    fold_of = assign_folds(groups, count, np.random.default_rng(seed))
    found = []
    for fold in range(count):
        reporter.progress("Cross-validating", fold, count)
        seen = fold_of != fold
        own = replace(plan, settings=replace(plan.settings, units=len(np.unique(groups[seen]))), held_out=[])
        run = fit(Checkpoint(own), rows.take(seen), SILENT if plan.recipe.fast else reporter)
        drawn = max(_ROWS_OF_A_FOLD, len(np.unique(groups[~seen])))
        found.append(Fold(rows.take(~seen), Model.build(plan.spec, run.weights()).sample(drawn, [seed, fold])))
    reporter.progress("Cross-validating", count, count)
    return found

"""Start from a generator that was trained before, without letting it spoil the held-out rows."""

import hashlib
from dataclasses import dataclass

import numpy as np

from ecg_gan.generators.store import StoredModel
from ecg_gan.signals.core import Signals
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter, counted
from ecg_gan.training.splits import patient_groups

_MOST_MARKS = 30


@dataclass(frozen=True)
class Parent:
    """`patients` are those that it, or a generator before it, was trained on. `sets` has their `patient_marks`."""

    file: str
    sha256: str
    patients: list[str]
    sets: list[dict[str, list[str]]] | None = None


def patient_marks(rows: Signals) -> dict[str, list[str]]:
    """Short hashes of some rows of each patient. They tell this data set from another that uses the same ids."""
    own = {patient: np.flatnonzero(rows.patients == patient) for patient in sorted(set(rows.columns["patient"]))}
    return {patient: _marks(rows.take(found[:: 1 + len(found) // _MOST_MARKS])) for patient, found in own.items()}


def training_sets(patients: list[str], sets: list[dict[str, list[str]]] | None) -> list[dict[str, list[str]]]:
    """A generator that stored no marks may have seen any patient with one of its ids."""
    return sets or [{patient: [] for patient in patients}] * bool(patients)


def _marks(rows: Signals) -> list[str]:
    return [hashlib.sha256(row.tobytes()).hexdigest()[:12] for row in rows.flat]


def _seen_patients(parent: StoredModel, signals: Signals, reporter: Reporter) -> list[str]:
    seen, marks, patients = set[str](), _marks(signals), signals.columns["patient"]
    for known in training_sets(parent.metadata["training_patients"], parent.metadata.get("training_sets")):
        theirs = {mark for own in known.values() for mark in own}
        if (matching := set(patients[[mark in theirs for mark in marks]])) or not theirs:
            seen |= matching | known.keys()
        elif shared := known.keys() & set(patients):
            reporter.warn(
                f"{parent.path.name} was trained on other ECGs under {counted(len(shared), 'patient id')} of this "
                "table. They are taken for other people. If they are the same, the evaluation will flatter the result."
            )
    return list(seen)


def check_parent(parent: StoredModel, signals: Signals, model: str | None, recipe: str | None) -> None:
    spec = parent.spec
    if spec.pretrained:
        raise UserError(
            f"{parent.path} cannot be fine-tuned: adapting always starts from the shipped generator. "
            f"Use {setting('model', spec.model)} on all the patients instead."
        )
    if conflict := spec.info.conflict(signals.info):
        raise UserError(
            f"{parent.path} was trained on other beats than this table's: {conflict}. Choose another generator."
        )
    if model not in (None, spec.model) or recipe not in (None, spec.recipe):
        raise UserError(
            f"{parent.path} is a {spec.model} with the {spec.recipe} recipe, which fine-tuning keeps. "
            f"Leave {setting('model')} and {setting('recipe')} out."
        )


def unseen_rows(parent: StoredModel, signals: Signals, split: str, reporter: Reporter) -> np.ndarray:
    """A mask of the rows that may be held out, because the parent saw neither them nor, by patient, their patient."""
    metadata, same_table = parent.metadata, parent.spec.dataset == signals.fingerprint()
    by_patient = metadata.get("training_patients") is not None and signals.patients is not None
    if same_table and metadata and not metadata.get("parent") and not (by_patient and split == "patient"):
        unseen = ~parent.spec.learnt(signals.classes)
        unseen[metadata["held_out_rows"]] = True
        return unseen
    if by_patient:
        return ~np.isin(signals.columns["patient"], _seen_patients(parent, signals, reporter))
    if same_table or (split == "patient" and not metadata and parent.spec.dataset):
        raise UserError(
            f"It is not known which rows {parent.path} has seen, so none can be held out. "
            f"Put its JSON file beside it, or use {setting('holdout', 0)}."
        )
    reporter.warn(
        f"{parent.path.name} does not say which patients it has seen. Make sure that they are not in this table."
    )
    return np.ones(len(signals), bool)


def move_to_unseen(held: np.ndarray, allowed: np.ndarray, signals: Signals, split: str, seed: int) -> np.ndarray:
    """`held` if all of it is allowed; otherwise as many allowed patients, or rows, as it has."""
    if not (held & ~allowed).any():
        return held
    if not allowed.any():
        raise UserError(
            f"The generator to start from has seen every {split} of this class, so none can be held out. "
            f"Train it with a held-out share first, or use {setting('holdout', 0)}."
        )
    groups = patient_groups(signals, split == "patient")
    chosen = np.random.default_rng(seed).permutation(np.unique(groups[allowed]))[: len(np.unique(groups[held]))]
    return allowed & np.isin(groups, chosen)

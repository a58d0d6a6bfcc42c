"""Fine-tune a generator that was trained before, without leaking its training data into the held-out rows."""

import hashlib
from dataclasses import dataclass

import numpy as np

from ecg_gan.generators.store import StoredModel
from ecg_gan.signals.core import Signals
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter, format_count
from ecg_gan.training.splits import patient_groups

_MAX_HASHES_PER_PATIENT = 30

# From a patient's id to short hashes of some of that patient's rows.
RowHashes = dict[str, list[str]]


@dataclass(frozen=True)
class Parent:
    """The generator that a run fine-tunes. The field names are stored keys.

    Attributes:
        patients: the ids of those that it, or a generator before it, was trained on.
        sets: the row hashes of each of those generators' training sets, or None if it stored none.
    """

    file: str
    sha256: str
    patients: list[str]
    sets: list[RowHashes] | None = None


def hash_patient_rows(rows: Signals) -> RowHashes:
    """Hash some rows of each patient, to tell this data set from another that uses the same ids."""
    hashes = {}
    for patient in sorted(set(rows.columns["patient"])):
        indices = np.flatnonzero(rows.patients == patient)
        stride = 1 + len(indices) // _MAX_HASHES_PER_PATIENT
        hashes[patient] = _hash_rows(rows.take(indices[::stride]))
    return hashes


def training_sets(patients: list[str], stored_sets: list[RowHashes] | None) -> list[RowHashes]:
    """A generator's training sets. If it stored only ids, they form one set without hashes."""
    if stored_sets:
        return stored_sets
    return [{patient: [] for patient in patients}] if patients else []


def _hash_rows(rows: Signals) -> list[str]:
    return [hashlib.sha256(row.tobytes()).hexdigest()[:12] for row in rows.flat]


def _seen_patients(parent: StoredModel, signals: Signals, reporter: Reporter) -> list[str]:
    """The ids of the patients that the parent may have seen.

    A training set that shares a row with the table is taken for the same data set, so all its ids count. So do those
    of a set without hashes, which cannot be told from it.
    """
    row_hashes = _hash_rows(signals)
    patients = signals.columns["patient"]
    seen_ids = set[str]()
    for training_set in training_sets(parent.metadata["training_patients"], parent.metadata.get("training_sets")):
        training_hashes = {row_hash for hashes in training_set.values() for row_hash in hashes}
        is_training_row = [row_hash in training_hashes for row_hash in row_hashes]
        matched_patients = set(patients[is_training_row])
        if matched_patients or not training_hashes:
            seen_ids |= matched_patients | training_set.keys()
            continue
        shared_ids = training_set.keys() & set(patients)
        if shared_ids:
            reporter.warn(
                f"{parent.path.name} was trained on other ECGs under "
                f"{format_count(len(shared_ids), 'patient id')} of this "
                "table. They are taken for other people. If they are the same, the evaluation will flatter the result."
            )
    return list(seen_ids)


def check_parent(parent: StoredModel, signals: Signals, model: str | None, recipe: str | None) -> None:
    spec = parent.spec
    if spec.pretrained:
        raise UserError(
            f"{parent.path} cannot be fine-tuned: adapting always starts from the shipped generator. "
            f"Use {setting('model', spec.model)} on all the patients instead."
        )
    conflict = spec.info.conflict(signals.info)
    if conflict:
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
    metadata = parent.metadata
    same_table = parent.spec.dataset == signals.fingerprint()
    patients_known = metadata.get("training_patients") is not None and signals.patients is not None
    training_rows_known = same_table and metadata and not metadata.get("parent")
    if training_rows_known and not (patients_known and split == "patient"):
        unseen = ~parent.spec.trained_class_mask(signals.classes)
        unseen[metadata["held_out_rows"]] = True
        return unseen
    if patients_known:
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


def hold_out_unseen(held_out: np.ndarray, unseen: np.ndarray, signals: Signals, split: str, seed: int) -> np.ndarray:
    """The mask `held_out` if all of it is unseen; otherwise a random choice of as many unseen patients, or rows."""
    if not (held_out & ~unseen).any():
        return held_out
    if not unseen.any():
        raise UserError(
            f"The generator to start from has seen every {split} of this class, so none can be held out. "
            f"Train it with a held-out share first, or use {setting('holdout', 0)}."
        )
    groups = patient_groups(signals, split == "patient")
    group_count = len(np.unique(groups[held_out]))
    chosen_groups = np.random.default_rng(seed).permutation(np.unique(groups[unseen]))[:group_count]
    return unseen & np.isin(groups, chosen_groups)

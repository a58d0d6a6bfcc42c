"""Start from a generator that was trained before, without letting it spoil the held-out rows."""

from dataclasses import dataclass

import numpy as np

from ecg_gan.errors import UserError
from ecg_gan.generators.store import StoredModel
from ecg_gan.reporting import Reporter
from ecg_gan.signals.core import Signals
from ecg_gan.signals.splits import patient_groups


@dataclass(frozen=True)
class Parent:
    """`patients` are those that it, or a generator before it, was trained on."""

    file: str
    sha256: str
    patients: list[str]


def check_parent(parent: StoredModel, signals: Signals, model: str | None, recipe: str | None) -> None:
    card = parent.card
    if conflict := card.form.conflict(signals.form):
        raise UserError(
            f"{parent.path} was trained on other beats than this table's: {conflict}. Choose another generator."
        )
    if model not in (None, card.model) or recipe not in (None, card.recipe):
        raise UserError(
            f"{parent.path} is a {card.model} with the {card.recipe} recipe, which fine-tuning keeps. "
            "Leave --model and --recipe out."
        )


def unseen_rows(parent: StoredModel, signals: Signals, split: str, reporter: Reporter) -> np.ndarray:
    """A mask of the rows that may be held out, because the parent saw neither them nor, by patient, their patient."""
    described, same_table = parent.described, parent.card.dataset == signals.fingerprint()
    by_patient = described.get("training_patients") is not None and signals.patients is not None
    if same_table and described and not described.get("parent") and not (by_patient and split == "patient"):
        unseen = ~parent.card.learnt(signals.classes)
        unseen[described["held_out_rows"]] = True
        return unseen
    if by_patient:
        return ~np.isin(signals.columns["patient"], described["training_patients"])
    if same_table or (split == "patient" and not described and parent.card.dataset):
        raise UserError(
            f"It is not known which rows {parent.path} has seen, so none can be held out. "
            "Put its JSON file beside it, or use --holdout 0."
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
            "Train it with a held-out share first, or use --holdout 0."
        )
    groups = patient_groups(signals) if split == "patient" else None
    groups = np.arange(len(signals)) if groups is None else groups
    chosen = np.random.default_rng(seed).permutation(np.unique(groups[allowed]))[: len(np.unique(groups[held]))]
    return allowed & np.isin(groups, chosen)

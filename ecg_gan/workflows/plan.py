"""Turn a user's wishes into an exact plan for one training run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch

from ecg_gan.errors import UserError
from ecg_gan.generators import RECIPES, SEED, Recipe, find_recipe
from ecg_gan.generators.card import JOINT, POOLED, POOLED_ID, Card
from ecg_gan.generators.interface import Settings
from ecg_gan.generators.options import DENOISE, FIRST_PHASE
from ecg_gan.generators.runtime import choose_device
from ecg_gan.generators.store import StoredModel, load_model
from ecg_gan.reporting import Reporter
from ecg_gan.signals.core import Signals
from ecg_gan.signals.features import row_kind
from ecg_gan.signals.splits import hold_out, patient_groups
from ecg_gan.signals.tables.options import ReadOptions
from ecg_gan.signals.tables.read import Table
from ecg_gan.workflows.fine_tuning import Parent, check_parent, move_to_unseen, unseen_rows
from ecg_gan.workspace import Workspace

MIN_ROWS = 4
_FEW_ROWS = 50
_LARGEST_BATCH = 65_536


class TooFewRows(UserError):
    """A class is too small to train on, which need not stop the others."""


@dataclass(frozen=True)
class Request:
    """None leaves a choice to the recipe. `split` is 'patient' or 'row'; `parent` is a generator to fine-tune."""

    model: str | None = None
    recipe: str | None = None
    epochs: int | None = None
    steps: int | None = None
    batch_size: int | None = None
    lr: float | None = None
    seed: int = SEED
    device: str = "auto"
    holdout: float | None = None
    split: str | None = None
    parent: Path | None = None
    options: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, value in (("epochs", self.epochs), ("steps", self.steps), ("batch size", self.batch_size)):
            if value is not None and not (isinstance(value, Integral) and value >= 1):
                raise UserError(f"The {name} must be a whole number of 1 or more, not {value!r}.")
        if self.epochs and self.steps:
            raise UserError("Give the length as epochs or as steps, not both.")
        if self.batch_size and self.batch_size > _LARGEST_BATCH:
            raise UserError(f"The batch size may be at most {_LARGEST_BATCH:,}, not {self.batch_size:,}.")
        if self.lr is not None and not (isinstance(self.lr, Real) and 0 < self.lr < math.inf):
            raise UserError(f"The learning rate must be a positive number, such as 0.0002, not {self.lr!r}.")
        if not (isinstance(self.seed, Integral) and 0 <= self.seed < 2**63):
            raise UserError(f"The seed must be a whole number of 0 or more, not {self.seed!r}.")
        if self.holdout is not None and not 0 <= self.holdout < 1:
            raise UserError(f"The held-out share must be from 0 to below 1, such as 0.2, not {self.holdout!r}.")

    def settings(self, rows: int, patients: int | None = None) -> Settings:
        """The settings for `rows` training rows, from `patients` if those are the unit."""
        recipe = find_recipe(self.model, self.recipe).for_run(bool(self.parent), by_patient=patients is not None)
        batch_size = int(self.batch_size or recipe.batch_size)
        epochs = self.epochs or (None if self.steps else recipe.epochs)
        steps = epochs * math.ceil(rows / batch_size) if epochs else self.steps or recipe.steps or 0
        threads = 1 if recipe.one_thread else torch.get_num_threads()
        lr, device = float(self.lr or recipe.lr), choose_device(self.device)
        sizes = int(steps), batch_size, lr, int(self.seed), device, threads, patients or rows
        return Settings(recipe.model, recipe.name, *sizes, recipe.with_defaults(self.options))


@dataclass(frozen=True)
class Plan:
    """All that decides a run's result, and where its table is.

    held_out: row numbers of the table, from 0, that the run must not see.
    split: 'patient' or 'row'.
    """

    card: Card
    settings: Settings
    table: str
    table_sha256: str
    read_options: ReadOptions
    holdout: float
    split: str
    held_out: list[int]
    parent: Parent | None = None

    @property
    def recipe(self) -> Recipe:
        return find_recipe(self.settings.model, self.settings.recipe)

    def training_rows(self, signals: Signals) -> Signals:
        wanted = self.card.makes(signals.classes)
        wanted[self.held_out] = False
        return signals.take(wanted)

    def to_json(self) -> dict[str, Any]:
        return self.card.to_json() | {
            "settings": asdict(self.settings) | {"holdout": self.holdout, "split": self.split},
            "seed": self.settings.seed,
            "inputs": [{"file": self.table, "sha256": self.table_sha256, "options": asdict(self.read_options)}],
            "parent": asdict(self.parent) if self.parent else None,
            "held_out_rows": self.held_out,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        settings, source = dict(stored["settings"]), stored["inputs"][0]
        split = settings.pop("holdout"), settings.pop("split"), stored["held_out_rows"]
        table = source["file"], source["sha256"], ReadOptions(**source["options"])
        return cls(
            Card.from_json(stored),
            Settings(**settings),
            *table,
            *split,
            stored["parent"] and Parent(**stored["parent"]),
        )


def plan_classes(
    workspace: Workspace, table: Table, classes: Sequence[int], request: Request, reporter: Reporter
) -> list[Plan]:
    """A run for each class, or one for all of them if the recipe is conditional.

    No classes means all rows together: pooled, or told apart by a conditional recipe.
    """
    stored = load_model(request.parent, reporter, "0") if request.parent else None
    if stored:
        check_parent(stored, table.signals, request.model, request.recipe)
        request = _fine_tuning(request, stored.card)
    runs = [[class_id] for class_id in classes] or [[]]
    if find_recipe(request.model, request.recipe).conditional:
        runs = [sorted(classes or table.signals.counts())]
        if not classes:
            reporter.say("This model tells the classes apart, so the run ends with a generator file for each.")
    return [_plan(workspace, table, ids, request, stored, reporter) for ids in runs]


def _fine_tuning(request: Request, parent: Card) -> Request:
    """The parent has its shape already, and is past its first phase."""
    recipe = find_recipe(parent.model, parent.recipe)
    kept = dict(parent.shape) | {option.name: 0.0 for option, _ in recipe.options if option == FIRST_PHASE}
    for option, _ in recipe.options:
        if option.name in kept and request.options.get(option.name, kept[option.name]) != kept[option.name]:
            raise UserError(f"Fine-tuning keeps {option.flag} at {kept[option.name]:g}. Leave {option.flag} out.")
    return replace(request, model=parent.model, recipe=parent.recipe, options={**request.options, **kept})


def _plan(
    workspace: Workspace, table: Table, ids: list[int], request: Request, stored: StoredModel | None, reporter: Reporter
) -> Plan:
    signals, recipe = table.signals, find_recipe(request.model, request.recipe)
    named = tuple((class_id, signals.labels[class_id]) for class_id in ids)
    class_id, label = named[0] if len(ids) == 1 else (POOLED_ID, JOINT if ids else POOLED)
    learnt_from = "simulated" if signals.simulated else signals.origin
    form = replace(signals.form, cut="strip") if row_kind(signals) == "strip" else signals.form
    card = Card(recipe.model, recipe.name, class_id, label, form, learnt_from, signals.fingerprint())
    card = replace(card, serves=named if recipe.conditional else ())
    own = card.makes(signals.classes)
    share = float(recipe.holdout if request.holdout is None else request.holdout)
    split = choose_split(table, request.split)
    held = own & held_out_mask(signals, share, split, request.seed)
    if stored and held.any():
        held = move_to_unseen(held, own & unseen_rows(stored, signals, split, reporter), signals, split, request.seed)
    for member in card.members:
        _check_rows(table, member, held, share, reporter)
    for warning in misfit(recipe, signals):
        reporter.warn(warning)
    if signals.origin == "generated":
        reporter.warn(f"{table.path.name} holds generated beats, so this generator will learn from another's output.")
    groups = patient_groups(signals) if split == "patient" else None
    used = own & ~held
    settings = request.settings(int(used.sum()), None if groups is None else len(np.unique(groups[used])))
    if settings.options.get(DENOISE.name) and not settings.options[FIRST_PHASE.name]:
        reporter.warn(f"{DENOISE.flag} does nothing here: it acts in the first phase, and this run has none.")
    card = replace(card, shape=tuple((o.name, settings.options[o.name]) for o, _ in recipe.options if o.shapes))
    source = workspace.remember(table.path), table.sha256, table.options
    parent = None
    if stored:
        parent = Parent(workspace.remember(stored.path), stored.sha256, stored.described.get("training_patients") or [])
    return Plan(card, settings, *source, share, split, np.flatnonzero(held).tolist(), parent)


def misfit(recipe: Recipe, signals: Signals) -> list[str]:
    """A warning if the recipe cannot learn rows of this kind."""
    if recipe.strips or row_kind(signals) != "strip":
        return []
    better = next(other.model for other in RECIPES if other.strips)
    return [f"These rows are whole strips, which this model turns into noise. Use beats, or --model {better}."]


def _check_rows(table: Table, card: Card, held: np.ndarray, share: float, reporter: Reporter) -> None:
    own, label = card.makes(table.signals.classes), card.label
    rows = int((own & ~held).sum())
    if rows < MIN_ROWS:
        remedy = "Use --holdout 0." if own.sum() >= MIN_ROWS else "Add rows or choose another class."
        raise TooFewRows(
            f"{table.path}: class {label!r} has too few rows to train on "
            f"({rows}; at least {MIN_ROWS} are needed). {remedy}"
        )
    if not np.ptp(table.signals.values[own & ~held], axis=2).any():
        raise UserError(f"{table.path}: every beat of class {label!r} is a flat line. Check the sample columns.")
    if rows < _FEW_ROWS:
        reporter.warn(f"Class {label!r} has only {rows} training rows. Its synthetic beats will lie close to those.")
    if share and not (own & held).any():
        reporter.warn(f"No patient of class {label!r} can be held out. Use --split row to hold out single beats.")


def choose_split(table: Table, wanted: str | None) -> str:
    """By patient where patients are known, except in our own MIT-BIH cut.

    Its rare classes come from too few patients for that: two of them hold 92% of the fusion beats.
    """
    known = table.signals.patients is not None
    if wanted == "patient" and not known:
        raise UserError(f"{table.path} does not say which patient each row is from. Add a 'patient' column.")
    return wanted or ("patient" if known and not table.patients_in_json_only else "row")


def held_out_mask(signals: Signals, share: float, split: str, seed: int) -> np.ndarray:
    """The same rows for every class of a table, so that no generator sees another's held-out patients."""
    groups = patient_groups(signals) if split == "patient" else None
    return hold_out(signals.classes, np.arange(len(signals)) if groups is None else groups, share, seed)

"""Turn a user's wishes into an exact plan for one training run."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from ecg_gan.generators import FLOW, PRETRAINED, RECIPES, Recipe, find_recipe
from ecg_gan.generators.interface import Settings
from ecg_gan.generators.options import DENOISE, EPSILON, FIRST_PHASE
from ecg_gan.generators.pretrained.method import shipped_digest
from ecg_gan.generators.pretrained.tables import obstacle
from ecg_gan.generators.spec import JOINT, POOLED, POOLED_ID, GeneratorSpec
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.io.tables.read import Table
from ecg_gan.processing.features import row_kind
from ecg_gan.signals.core import Signals
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import SILENT, Reporter
from ecg_gan.training.fine_tuning import Parent, check_parent, move_to_unseen, unseen_rows
from ecg_gan.training.privacy import plan_guarantee
from ecg_gan.training.settings import Request
from ecg_gan.training.splits import hold_out, hold_out_independently, patient_groups

MIN_ROWS = 4
_FEW_ROWS = 50


class _TooFewRows(UserError):
    """A class is too small to train on, which need not stop the others."""


@dataclass(frozen=True)
class Plan:
    """All that decides a run's result, and where its table is.

    held_out: row numbers of the table, from 0, that the run must not see.
    split: 'patient' or 'row'.
    """

    spec: GeneratorSpec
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
        wanted = self.spec.makes(signals.classes)
        wanted[self.held_out] = False
        return signals.take(wanted)

    def to_json(self) -> dict[str, Any]:
        return self.spec.to_json() | {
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
            GeneratorSpec.from_json(stored),
            Settings(**settings),
            *table,
            *split,
            stored["parent"] and Parent(**stored["parent"]),
        )


def plan_runs(
    workspace: Workspace, table: Table, classes: Sequence[int], request: Request, reporter: Reporter
) -> list[Plan]:
    """A run for each class, or one for all of them if the recipe is conditional.

    No classes means all rows together: pooled, or told apart by a conditional recipe. Among several
    classes, one that is too small is skipped.
    """
    if request.parent:
        check_parent(request.parent, table.signals, request.model, request.recipe)
        request = _fine_tuning(request, request.parent.spec)
    if len(classes) > 1:
        classes = [c for c in classes if _can_train(workspace, table, c, request, reporter)] or classes
    runs = [[class_id] for class_id in classes] or [[]]
    if find_recipe(request.model, request.recipe).conditional:
        runs = [sorted(classes or table.signals.counts())]
        if not classes:
            reporter.say("This model tells the classes apart, so the run ends with a generator file for each.")
    return [_plan(workspace, table, ids, request, reporter) for ids in runs]


def _can_train(workspace: Workspace, table: Table, class_id: int, request: Request, reporter: Reporter) -> bool:
    try:
        _plan(workspace, table, [class_id], request, SILENT)
    except _TooFewRows as error:
        reporter.warn(f"Skipped a class. {error}")
        return False
    return True


def _fine_tuning(request: Request, parent: GeneratorSpec) -> Request:
    """The parent has its shape already, and is past its first phase."""
    recipe = find_recipe(parent.model, parent.recipe)
    kept = dict(parent.shape) | {option.name: 0.0 for option, _ in recipe.options if option == FIRST_PHASE}
    for option, _ in recipe.options:
        if option.name in kept and request.options.get(option.name, kept[option.name]) != kept[option.name]:
            raise UserError(
                f"Fine-tuning keeps {setting(option.name)} at {kept[option.name]:g}. Leave {setting(option.name)} out."
            )
    return replace(request, model=parent.model, recipe=parent.recipe, options={**request.options, **kept})


def _plan(workspace: Workspace, table: Table, ids: list[int], request: Request, reporter: Reporter) -> Plan:
    signals, stored, recipe = table.signals, request.parent, find_recipe(request.model, request.recipe)
    named = tuple((class_id, signals.labels[class_id]) for class_id in ids)
    class_id, label = named[0] if len(ids) == 1 else (POOLED_ID, JOINT if ids else POOLED)
    learnt_from = "simulated" if signals.simulated else signals.origin
    info = replace(signals.info, cut="strip") if row_kind(signals) == "strip" else signals.info
    spec = GeneratorSpec(recipe.model, recipe.name, class_id, label, info, learnt_from, signals.fingerprint())
    spec = replace(spec, serves=named if recipe.conditional else ())
    own = spec.makes(signals.classes)
    if recipe.adapts:
        spec = _adapted(spec, table, recipe.with_defaults(request.options).get(EPSILON.name), reporter)
    share = float(recipe.holdout if request.holdout is None else request.holdout)
    split = choose_split(table, request.split)
    held = own & held_out_mask(spec, signals, share, split, request.seed)
    if stored and held.any():
        held = move_to_unseen(held, own & unseen_rows(stored, signals, split, reporter), signals, split, request.seed)
    for member in spec.members:
        _check_rows(table, member, held, share, reporter)
    for warning in misfit(recipe, signals):
        reporter.warn(warning)
    if signals.origin == "generated":
        reporter.warn(f"{table.path.name} holds generated beats, so this generator will learn from another's output.")
    used = own & ~held
    settings = request.settings(
        int(used.sum()), len(set(patient_groups(signals)[used])) if split == "patient" else None
    )
    if settings.options.get(DENOISE.name) and not settings.options[FIRST_PHASE.name]:
        reporter.warn(f"{setting(DENOISE.name)} does nothing here: it acts in the first phase, and this run has none.")
    spec = replace(spec, shape=tuple((o.name, settings.options[o.name]) for o, _ in recipe.options if o.shapes))
    source = workspace.remember(table.path), table.sha256, table.options
    parent = None
    if stored:
        seen = stored.metadata.get("training_patients") or [], stored.metadata.get("training_sets")
        parent = Parent(workspace.remember(stored.path), stored.sha256, *seen)
    return Plan(spec, settings, *source, share, split, np.flatnonzero(held).tolist(), parent)


def _adapted(spec: GeneratorSpec, table: Table, epsilon: float | None, reporter: Reporter) -> GeneratorSpec:
    if why := obstacle(table.signals):
        raise UserError(f"The pretrained generator cannot serve {table.path}: {why}")
    class_id = None if spec.pooled else spec.class_id
    guarantee = plan_guarantee(table, class_id, epsilon, reporter) if epsilon else None
    return replace(spec, base=shipped_digest(spec.info), guarantee=guarantee)


def recommended(signals: Signals) -> Recipe:
    if not obstacle(signals):
        return PRETRAINED
    return next(recipe for recipe in RECIPES if recipe.strips) if row_kind(signals) == "strip" else FLOW


def misfit(recipe: Recipe, signals: Signals) -> list[str]:
    """A warning if the recipe cannot learn rows of this kind."""
    if recipe.strips or row_kind(signals) != "strip":
        return []
    better = recommended(signals).model
    return [
        f"These rows are whole strips, which this model turns into noise. Use beats, or {setting('model', better)}."
    ]


def _check_rows(table: Table, spec: GeneratorSpec, held: np.ndarray, share: float, reporter: Reporter) -> None:
    own, label = spec.makes(table.signals.classes), spec.label
    rows = int((own & ~held).sum())
    if rows < MIN_ROWS:
        remedy = f"Use {setting('holdout', 0)}." if own.sum() >= MIN_ROWS else "Add rows or choose another class."
        raise _TooFewRows(
            f"{table.path}: class {label!r} has too few rows to train on "
            f"({rows}; at least {MIN_ROWS} are needed). {remedy}"
        )
    if not np.ptp(table.signals.values[own & ~held], axis=2).any():
        raise UserError(f"{table.path}: every beat of class {label!r} is a flat line. Check the sample columns.")
    if rows < _FEW_ROWS and not spec.base:
        reporter.warn(f"Class {label!r} has only {rows} training rows. Its synthetic beats will lie close to those.")
    if share and not (own & held).any() and spec.guarantee:
        reporter.warn(f"By chance, no patient of class {label!r} is held out. The report cross-validates instead.")
    elif share and not (own & held).any():
        reporter.warn(
            f"No patient of class {label!r} can be held out. Use {setting('split', 'row')} to hold out single beats."
        )
    _check_patients(table.signals.take(own), spec, reporter)


def _check_patients(rows: Signals, spec: GeneratorSpec, reporter: Reporter) -> None:
    if rows.has_invented_ids and not spec.guarantee:
        reporter.warn(
            f"Some ECGs of class {spec.label!r} name no patient, so each counts as one. If anyone has several, read "
            f"them in again and say so with {setting('manifest')}, or the privacy check will hold for single ECGs only."
        )
    if rows.patients is not None and len(set(rows.patients)) == 1 and rows.patients[0]:
        reporter.warn(
            f"Class {spec.label!r} holds a single patient. Its label goes into the weights and every export, so make "
            "sure that it is not that person's name or id."
        )


def choose_split(table: Table, wanted: str | None) -> str:
    """By patient where patients are known, except in our own MIT-BIH cut.

    Its rare classes come from too few patients for that: two of them hold 92% of the fusion beats.
    """
    known = table.signals.patients is not None
    if wanted == "patient" and not known:
        raise UserError(f"{table.path} does not say which patient each row is from. Add a 'patient' column.")
    return wanted or ("patient" if known and not table.patients_in_json_only else "row")


def held_out_mask(spec: GeneratorSpec, signals: Signals, share: float, split: str, seed: int) -> np.ndarray:
    """The same rows for every class of a table, so that no generator sees another's held-out patients."""
    if spec.valid_guarantee:
        return hold_out_independently(signals, share, split == "patient", seed)
    return hold_out(signals.classes, patient_groups(signals, split == "patient"), share, seed)

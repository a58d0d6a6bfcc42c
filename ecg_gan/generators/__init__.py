"""The ways to train a generator. Front ends list `RECIPES` and know nothing else about them.

This module stays free of torch; each recipe's code is imported when it is first needed.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, cast

from ecg_gan.generators.options import (
    CAE_LAYERS,
    CRITIC_STEPS,
    DENOISE,
    EPSILON,
    FIRST_PHASE,
    LSTM_LAYERS,
    SAMPLES_PER_STEP,
    SKIP_CONNECTIONS,
    WIDTH,
    Option,
)
from ecg_gan.support.errors import UserError, setting

if TYPE_CHECKING:
    from ecg_gan.generators.interface import Method

SEED = 2021


@dataclass(frozen=True)
class Recipe:
    """A method and its defaults.

    module: the one in this package that has its `start` and `sampler`.
    epochs, steps: the default length; one of the two is None.
    cohort_steps: the length where patients are the unit; longer runs recall more of them.
    most_epochs: ends a default run of a small class before `steps`, since it would be learnt by heart.
    summary_epochs: how often to summarise and plot; None means ten times a run.
    one_thread: its products are too small to share, so classes run side by side instead.
    conditional: one network learns all the classes that are asked for.
    strips: it can learn rows of many beats.
    adapts: it adapts the shipped generator, and each step sees every patient.
    fast: a run takes seconds. So it needs no preview and no shortening, and reports can afford to cross-validate.
    options: the settings of its own, each with its default; None if it is off unless given.
    """

    model: str
    name: str
    summary: str
    module: str
    batch_size: int
    lr: float
    holdout: float
    epochs: int | None = None
    steps: int | None = None
    cohort_steps: int | None = None
    most_epochs: int | None = None
    summary_epochs: int | None = None
    one_thread: bool = False
    conditional: bool = False
    strips: bool = False
    adapts: bool = False
    fast: bool = False
    options: tuple[tuple[Option, float | None], ...] = ()

    @property
    def title(self) -> str:
        alone = len(recipes_of(self.model)) == 1
        return self.name if self.model == MODELS[0] else self.model if alone else f"{self.model} {self.name}"

    def batches_per_epoch(self, rows: int, batch_size: int) -> int:
        return 1 if self.adapts else math.ceil(rows / batch_size)

    def method(self) -> "Method":
        return cast("Method", import_module(f"{__name__}.{self.module}"))

    def with_defaults(self, given: Mapping[str, float]) -> dict[str, float]:
        """A checked value for each of its options."""
        values = {option: given.get(option.name, default) for option, default in self.options}
        own = {option.name: option.checked(value) for option, value in values.items() if value is not None}
        if EPSILON.name in given.keys() - own.keys():
            raise UserError(f"Only {setting('model', PRETRAINED.model)} can train with {setting(EPSILON.name)}.")
        if foreign := sorted(given.keys() - own.keys()):
            flags = ", ".join(setting(option.name) for option, _ in self.options) or "none"
            nearby = any(option.name == foreign[0] for other in recipes_of(self.model) for option, _ in other.options)
            other = setting("recipe" if nearby else "model")
            raise UserError(
                f"The {self.model} {self.name} recipe has no {setting(foreign[0])} "
                f"(its own settings: {flags}). Leave it out, or choose another {other}."
            )
        return own

    def for_run(self, fine_tuning: bool, by_patient: bool) -> "Recipe":
        """Fine-tuning is shorter and gentler, so that what the parent has learnt survives."""
        steps = self.cohort_steps if by_patient and self.cohort_steps else self.steps
        if not fine_tuning:
            return replace(self, steps=steps)
        return replace(self, lr=self.lr / 5, epochs=self.epochs and self.epochs // 5, steps=steps and steps // 5)


_ECGAN = Recipe(
    "ecgan",
    "tuned",
    "one recurrent network for several classes, sized for a CPU",
    "ecgan",
    batch_size=64,
    lr=1e-3,
    holdout=0.2,
    steps=12_000,
    one_thread=True,
    conditional=True,
    options=((WIDTH, 64), (LSTM_LAYERS, 2), (SAMPLES_PER_STEP, 8), (FIRST_PHASE, 0.4), (DENOISE, 0)),
)
_WAVEGAN = Recipe(
    "cae-wavegan",
    "tuned",
    "whole strips of any leads, sized for a CPU",
    "wavegan",
    batch_size=16,
    lr=5e-4,
    holdout=0.2,
    steps=7000,
    one_thread=True,
    strips=True,
    options=((WIDTH, 16), (CAE_LAYERS, 6), (SKIP_CONNECTIONS, False), (FIRST_PHASE, 0.05), (CRITIC_STEPS, 2)),
)
PRETRAINED = Recipe(
    "pretrained",
    "tuned",
    "adapts a generator that knows 12-lead ECGs already, from 20 patients on",
    "pretrained.method",
    batch_size=256,
    lr=1.0,
    holdout=0,
    steps=3,
    one_thread=True,
    strips=True,
    adapts=True,
    fast=True,
    options=((EPSILON, None),),
)
FLOW = Recipe(
    "flow",
    "tuned",
    "realistic beats in less time, by flow matching",
    "flow.method",
    batch_size=256,
    lr=5e-3,
    holdout=0.2,
    steps=8000,
    cohort_steps=4000,
    most_epochs=800,
    one_thread=True,
)
RECIPES = [
    Recipe(
        "bilstm",
        "tuned",
        "realistic beats",
        "bilstm.tuned",
        batch_size=128,
        lr=3e-3,
        holdout=0.2,
        steps=30_000,
        cohort_steps=15_000,
        one_thread=True,
    ),
    Recipe(
        "bilstm",
        "paper",
        "Speziale et al. 2026 to the letter, with noisy beats",
        "bilstm.paper",
        batch_size=96,
        lr=2e-4,
        holdout=0,
        epochs=3000,
        summary_epochs=300,
    ),
    _ECGAN,
    replace(
        _ECGAN,
        name="paper",
        summary="as published by Simone and Bacciu 2023; wants a GPU",
        lr=5e-5,
        steps=30_000,
        one_thread=False,
        options=((WIDTH, 128), (LSTM_LAYERS, 5), (SAMPLES_PER_STEP, 1), (FIRST_PHASE, 0.4), (DENOISE, 0)),
    ),
    _WAVEGAN,
    replace(
        _WAVEGAN,
        name="paper",
        summary="as published by Liu et al. 2025; wants a GPU",
        batch_size=128,
        lr=1e-4,
        holdout=0.1,
        epochs=500,
        steps=None,
        one_thread=False,
        options=((WIDTH, 64), (CAE_LAYERS, 6), (SKIP_CONNECTIONS, False), (FIRST_PHASE, 0.05), (CRITIC_STEPS, 5)),
    ),
    replace(
        _WAVEGAN,
        name="plain",
        summary="WaveGAN without the autoencoder, sized for a CPU",
        options=((WIDTH, 16), (CRITIC_STEPS, 2)),
    ),
    PRETRAINED,
    FLOW,
]
MODELS = list(dict.fromkeys(recipe.model for recipe in RECIPES))
OPTIONS = list(dict.fromkeys(option for recipe in RECIPES for option, _ in recipe.options))


def recipes_of(model: str | None) -> list[Recipe]:
    """The recipes of a model, or of the default one. The default recipe comes first."""
    model = model or MODELS[0]
    if model not in MODELS:
        raise UserError(f"There is no model {model!r}. Choose one of: {', '.join(MODELS)}.")
    return [recipe for recipe in RECIPES if recipe.model == model]


def find_recipe(model: str | None, name: str | None) -> Recipe:
    recipes = recipes_of(model)
    for recipe in recipes:
        if name is None or recipe.name == name.strip().casefold():
            return recipe
    raise UserError(
        f"The {recipes[0].model} model has no recipe {name!r}. Choose one of: {', '.join(r.name for r in recipes)}."
    )

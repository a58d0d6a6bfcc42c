"""The ways to train a generator. Front ends list `RECIPES` and know nothing else about them.

This module stays free of torch; each recipe's code is imported when it is first needed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ecg_gan.errors import UserError

if TYPE_CHECKING:
    from ecg_gan.generators.interface import Method

SEED = 2021


@dataclass(frozen=True)
class Recipe:
    """A method and its defaults.

    epochs, steps: the default length; one of the two is None.
    cohort_steps: the length where patients are the unit; longer runs recall more of them.
    summary_epochs: how often to summarise and plot; None means ten times a run.
    one_thread: its products are too small to share, so classes run side by side instead.
    """

    model: str
    name: str
    summary: str
    method: Callable[[], "Method"]
    batch_size: int
    lr: float
    holdout: float
    epochs: int | None = None
    steps: int | None = None
    cohort_steps: int | None = None
    summary_epochs: int | None = None
    one_thread: bool = False

    def for_run(self, fine_tuning: bool, by_patient: bool) -> "Recipe":
        """Fine-tuning is shorter and gentler, so that what the parent has learnt survives."""
        steps = self.cohort_steps if by_patient and self.cohort_steps else self.steps
        if not fine_tuning:
            return replace(self, steps=steps)
        return replace(self, lr=self.lr / 5, epochs=self.epochs and self.epochs // 5, steps=steps and steps // 5)


def _tuned() -> "Method":
    from ecg_gan.generators import tuned

    return tuned


def _paper() -> "Method":
    from ecg_gan.generators import paper

    return paper


RECIPES = [
    Recipe(
        "bilstm",
        "tuned",
        "realistic beats, recommended",
        _tuned,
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
        _paper,
        batch_size=96,
        lr=2e-4,
        holdout=0,
        epochs=3000,
        summary_epochs=300,
    ),
]
MODELS = list(dict.fromkeys(recipe.model for recipe in RECIPES))


def recipes_of(model: str) -> list[Recipe]:
    """The recipes of a model, its default first."""
    if model not in MODELS:
        raise UserError(f"There is no model {model!r}. Choose one of: {', '.join(MODELS)}.")
    return [recipe for recipe in RECIPES if recipe.model == model]


def find_recipe(model: str, name: str | None) -> Recipe:
    recipes = recipes_of(model)
    for recipe in recipes:
        if name is None or recipe.name == name.strip().casefold():
            return recipe
    raise UserError(f"There is no recipe {name!r}. Choose one of: {', '.join(r.name for r in recipes)}.")

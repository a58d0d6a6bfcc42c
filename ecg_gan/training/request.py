"""What a user may ask of a run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real

import torch

from ecg_gan.generators import SEED, Recipe, find_recipe
from ecg_gan.generators.interface import Settings
from ecg_gan.generators.runtime import choose_device
from ecg_gan.generators.store import StoredModel
from ecg_gan.support.errors import UserError

_MAX_BATCH_SIZE = 65_536


@dataclass(frozen=True)
class TrainingRequest:
    """The user's choices for a run. None leaves one at its default. The field names are flags and keywords.

    Attributes:
        holdout: the fraction of each class to hold out.
        split: what is held out as a whole, 'patient' or 'row'.
        parent: a generator to fine-tune.
        options: values for the recipe's options, by name.
    """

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
    parent: StoredModel | None = None
    options: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, value in (("epochs", self.epochs), ("steps", self.steps), ("batch size", self.batch_size)):
            if value is not None and not (isinstance(value, Integral) and value >= 1):
                raise UserError(f"The {name} must be a whole number of 1 or more, not {value!r}.")
        if self.epochs and self.steps:
            raise UserError("Give the length as epochs or as steps, not both.")
        if self.batch_size and self.batch_size > _MAX_BATCH_SIZE:
            raise UserError(f"The batch size may be at most {_MAX_BATCH_SIZE:,}, not {self.batch_size:,}.")
        if self.lr is not None and not (isinstance(self.lr, Real) and 0 < self.lr < math.inf):
            raise UserError(f"The learning rate must be a positive number, such as 0.0002, not {self.lr!r}.")
        if not (isinstance(self.seed, Integral) and 0 <= self.seed < 2**63):
            raise UserError(f"The seed must be a whole number of 0 or more, not {self.seed!r}.")
        if self.holdout is not None and not (isinstance(self.holdout, Real) and 0 <= self.holdout < 1):
            raise UserError(f"The held-out share must be from 0 to below 1, such as 0.2, not {self.holdout!r}.")
        if self.split not in (None, "patient", "row"):
            raise UserError(f"The split is by 'patient' or by 'row', not by {self.split!r}.")

    def settings(self, rows: int, patients: int | None = None) -> Settings:
        """Fill in the recipe's defaults, for this many training rows and, if the split is by patient, patients."""
        recipe = find_recipe(self.model, self.recipe)
        recipe = recipe.for_run(fine_tuning=bool(self.parent), by_patient=patients is not None)
        batch_size = int(self.batch_size or recipe.batch_size)
        return Settings(
            model=recipe.model,
            recipe=recipe.name,
            steps=int(self._total_steps(recipe, recipe.batches_per_epoch(rows, batch_size))),
            batch_size=batch_size,
            lr=float(self.lr or recipe.lr),
            seed=int(self.seed),
            device=choose_device(self.device),
            threads=1 if recipe.one_thread else torch.get_num_threads(),
            units=patients or rows,
            options=recipe.resolve_options(self.options),
        )

    def _total_steps(self, recipe: Recipe, batches_per_epoch: int) -> int:
        if self.epochs:
            return self.epochs * batches_per_epoch
        if self.steps:
            return self.steps
        default_steps = recipe.epochs * batches_per_epoch if recipe.epochs else recipe.steps or 0
        if recipe.max_epochs:
            return min(default_steps, recipe.max_epochs * batches_per_epoch)
        return default_steps

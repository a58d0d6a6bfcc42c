"""What a generator says of itself."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ecg_gan.generators import PRETRAINED, find_recipe
from ecg_gan.generators.guarantee import Guarantee
from ecg_gan.signals.core import Origin, SignalInfo
from ecg_gan.storage.versions import GENERATOR_FORMAT

POOLED = "pooled"
POOLED_ID = -1
JOINT = "several classes"


@dataclass(frozen=True)
class GeneratorSpec:
    """What a generator makes. It holds nothing about any patient, so it travels inside the weights file.

    dataset: the fingerprint of the training table; None for weights from another program.
    serves: the id and label of each class that a conditional network learnt.
    shape: the recipe's options that decide the network's shape.
    base: the SHA-256 of the shipped generator that it was adapted from.
    guarantee: if it was adapted with differential privacy. Only `valid_guarantee` may be claimed.
    """

    model: str
    recipe: str
    class_id: int
    label: str
    info: SignalInfo
    learnt_from: Origin | None = None
    dataset: str | None = None
    serves: tuple[tuple[int, str], ...] = ()
    shape: tuple[tuple[str, float], ...] = ()
    base: str | None = None
    guarantee: Guarantee | None = None

    @property
    def valid_guarantee(self) -> Guarantee | None:
        return None if self.guarantee is None or self.guarantee.void else self.guarantee

    @property
    def shareable(self) -> Self:
        """A hash would let anyone with all the other rows test for one patient, whatever the guarantee."""
        return replace(self, dataset=None) if self.guarantee else self

    @property
    def pretrained(self) -> bool:
        """Whether it is the shipped generator, adapted or not."""
        return self.model == PRETRAINED.model

    @property
    def pooled(self) -> bool:
        """Whether it was trained on all classes together, as a base for fine-tuning."""
        return (self.class_id, self.label) == (POOLED_ID, POOLED)

    @property
    def joint(self) -> bool:
        """Whether it stands for a run on several classes, which ends in one file for each of `members`."""
        return (self.class_id, self.label) == (POOLED_ID, JOINT)

    @property
    def members(self) -> list[Self]:
        return [replace(self, class_id=c, label=label) for c, label in self.serves] if self.joint else [self]

    def makes(self, classes: np.ndarray) -> np.ndarray:
        """Which rows are of a class that it generates."""
        return np.isin(classes, [spec.class_id for spec in self.members]) | self.pooled

    def learnt(self, classes: np.ndarray) -> np.ndarray:
        """Which rows are of a class that its network was trained on."""
        return self.makes(classes) | np.isin(classes, list(dict(self.serves)))

    @property
    def key(self) -> str:
        """What stands for the class in file names and in commands."""
        return POOLED if self.pooled else "joint" if self.joint else str(self.class_id)

    @property
    def task(self) -> str:
        """What a progress bar calls its run."""
        return f"Classes {', '.join(spec.key for spec in self.members)}" if self.joint else f"Class {self.key}"

    def to_json(self) -> dict[str, Any]:
        return {
            "kind": "generator",
            "format_version": GENERATOR_FORMAT,
            "model": self.model,
            "recipe": self.recipe,
            "class": self.class_id,
            "label": self.label,
            "origin": self.learnt_from,
            "dataset": self.dataset,
            "serves": dict(self.serves),
            "shape": dict(self.shape),
            **({"base_sha256": self.base} if self.base else {}),
            **(self.guarantee.to_json() if self.guarantee else {}),
            **self.info.to_json(),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        named = stored["model"], stored["recipe"], int(stored["class"]), str(stored["label"])
        serves = tuple((int(class_id), str(label)) for class_id, label in stored.get("serves", {}).items())
        shape = tuple(stored.get("shape", {}).items())
        find_recipe(*named[:2]).with_defaults(dict(shape))  # refuses a size that would exhaust the memory
        guarantee = Guarantee.from_json(stored)
        info, base = SignalInfo.from_json(stored), stored.get("base_sha256")
        return cls(*named, info, stored["origin"], stored["dataset"], serves, shape, base, guarantee)

    def source(self) -> str:
        """How it was made. It claims no guarantee, since that depends on the output."""
        recipe = find_recipe(self.model, self.recipe)
        made_by = "from another program" if self.dataset is None else f"{recipe.title} recipe"
        if self.pretrained:
            made_by = "pretrained and adapted" if self.base else "pretrained on PTB-XL"
        return made_by + ", simulated data" * (self.learnt_from == "simulated")

    def source_and_guarantee(self) -> str:
        if self.guarantee is None:
            return self.source()
        return f"{self.source()}, {'with noise but no guarantee' if self.guarantee.void else self.guarantee.brief()}"

    def describe(self) -> str:
        return f"{', '.join(spec.label for spec in self.members)} ({self.source_and_guarantee()})"

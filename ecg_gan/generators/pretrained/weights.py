"""The files that ship, and the layout of a generator's own file. That holds its whole base, so it needs no other."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import torch
from torch import Tensor

from ecg_gan.encoder.network import SHIPPED_ENCODER
from ecg_gan.generators.interface import Weights
from ecg_gan.generators.pretrained import conditions
from ecg_gan.generators.pretrained.base import BeatGenerator, SamplingParams
from ecg_gan.generators.pretrained.mixture import GaussianMixture
from ecg_gan.generators.pretrained.recorder import GAIN_COUNT
from ecg_gan.generators.pretrained.strips.composer import Composer, StripAdaptation
from ecg_gan.networks.files import compact_weights, shipped
from ecg_gan.signals.core import SignalInfo

SHIPPED_BASE = Path(__file__).with_name("base.pt")
SHIPPED_POPULATION = SHIPPED_BASE.with_name("population.pt")
SHIPPED_COMPOSER = SHIPPED_BASE.with_name("strips.pt")
# The keys, and the prefixes of keys, in a generator's file.
_CONDITION = "condition"
_GAINS = "gains"
_BASE = "base."
_MIXTURE = "mixture."
_COMPOSER = "composer."
_STRIP_ADAPTATION = "steering."
# Format version 1 has one vector instead: the condition, then the mean and the log standard deviation of the source.
_VERSION_1_PARAMS = "controls"


@dataclass
class GeneratorParts:
    """All that a pretrained generator samples from.

    Attributes:
        gains: for `recorder.apply_gains`.
        composer: None in a generator of beats, which has no use for its `strip_adaptation` either.
    """

    base: BeatGenerator
    params: SamplingParams
    gains: Tensor
    composer: Composer | None = None
    strip_adaptation: StripAdaptation = field(default_factory=StripAdaptation)

    @classmethod
    def as_shipped(cls, params: SamplingParams, strips: bool) -> Self:
        parts = cls(BeatGenerator.from_weights(shipped(SHIPPED_BASE).weights), params, torch.zeros(GAIN_COUNT))
        if strips:
            parts.composer = Composer.from_weights(shipped(SHIPPED_COMPOSER).weights)
        return parts

    @classmethod
    def from_weights(cls, weights: Weights) -> Self:
        def section(prefix: str) -> Weights:
            return {key.removeprefix(prefix): tensor for key, tensor in weights.items() if key.startswith(prefix)}

        base = BeatGenerator.from_weights(section(_BASE))
        if _VERSION_1_PARAMS in weights:
            size = base.latent_flow.size
            condition, source_mean, source_log_std = weights[_VERSION_1_PARAMS].split([conditions.SIZE, size, size])
            params = SamplingParams(condition, None, source_mean, source_log_std.exp())
        else:
            mixture = GaussianMixture.from_weights(section(_MIXTURE)) if section(_MIXTURE) else None
            params = SamplingParams(weights[_CONDITION], mixture)
        parts = cls(base, params, weights[_GAINS])
        if section(_COMPOSER):
            parts.composer = Composer.from_weights(section(_COMPOSER))
            parts.strip_adaptation.load_state_dict(section(_STRIP_ADAPTATION))
        return parts

    def to_weights(self) -> Weights:
        sections = {_BASE: self.base.state_dict()}
        if self.params.mixture:
            sections[_MIXTURE] = self.params.mixture.to_weights()
        if self.composer:
            sections[_COMPOSER] = self.composer.state_dict()
            sections[_STRIP_ADAPTATION] = self.strip_adaptation.state_dict()
        weights = {prefix + key: tensor for prefix, section in sections.items() for key, tensor in section.items()}
        return compact_weights(weights) | {_CONDITION: self.params.condition, _GAINS: self.gains}


def shipped_population() -> GaussianMixture:
    return GaussianMixture.from_weights(shipped(SHIPPED_POPULATION).weights)


def shipped_digest(info: SignalInfo) -> str:
    """The SHA-256 of what makes and adapts rows of this kind: that of the files' own digests, as text."""
    paths = [SHIPPED_ENCODER, SHIPPED_POPULATION, SHIPPED_BASE]
    if info.cut == "strip":
        paths.append(SHIPPED_COMPOSER)
    return hashlib.sha256("".join(shipped(path).sha256 for path in paths).encode()).hexdigest()

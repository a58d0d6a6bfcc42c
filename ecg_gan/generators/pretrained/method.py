"""The shipped generator as a recipe. An adapted file holds its whole base model, so it never needs another."""

import hashlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.interface import Sampler, Settings, TrainingRun, Weights
from ecg_gan.generators.pretrained.adapting import BeatMomentMatcher
from ecg_gan.generators.pretrained.base import BeatGenerator
from ecg_gan.generators.pretrained.recorder import apply_gains
from ecg_gan.generators.pretrained.resampling import pad_edges
from ecg_gan.generators.pretrained.strips.adapting import StripMomentMatcher
from ecg_gan.generators.pretrained.strips.composer import Composer, StripAdaptation
from ecg_gan.generators.pretrained.strips.sampling import StripGenerator
from ecg_gan.generators.pretrained.tables import lead_matrix
from ecg_gan.generators.spec import GeneratorSpec
from ecg_gan.generators.store import decode_torch
from ecg_gan.processing.features import row_kind
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.signals.units import millivolts_per
from ecg_gan.storage.atomic import sha256
from ecg_gan.storage.versions import GENERATOR_FORMAT, check_version

SHIPPED = Path(__file__).with_name("base.pt")
SHIPPED_COMPOSER = SHIPPED.with_name("strips.pt")
# The keys, and the prefixes of keys, in an adapted file.
_SAMPLING_PARAMS = "controls"
_GAINS = "gains"
_BASE = "base."
_COMPOSER = "composer."
_STRIP_ADAPTATION = "steering."
_ROWS_AT_ONCE = 256


class ShippedFile(NamedTuple):
    weights: Weights
    sha256: str


@cache
def shipped(path: Path = SHIPPED) -> ShippedFile:
    """Load the base model or the composer."""
    content = decode_torch(path, "pretrained generator")
    check_version(content["format_version"], GENERATOR_FORMAT, path)
    return ShippedFile(content["weights"], sha256(path))


def shipped_digest(info: SignalInfo) -> str:
    """The SHA-256 of what makes rows of this kind. For strips it is that of the two files' digests, as text."""
    base_digest = shipped().sha256
    if info.cut != "strip":
        return base_digest
    composer_digest = shipped(SHIPPED_COMPOSER).sha256
    return hashlib.sha256((base_digest + composer_digest).encode()).hexdigest()


def bundle_weights(sampling_params: Tensor, gains: Tensor, strip_adaptation: StripAdaptation | None = None) -> Weights:
    """The shipped weights and what adapts them, as a file holds them.

    Args:
        sampling_params: a vector, as `BeatGenerator.sampling_params` gives it.
        gains: (recorder.GAIN_COUNT,).
        strip_adaptation: only for a generator of strips.
    """
    # The moment model is left out, since sampling does not need it.
    moment_model = BeatGenerator.stored_key("moment_model")
    sections = {
        _BASE: {key: tensor for key, tensor in shipped().weights.items() if not key.startswith(f"{moment_model}.")}
    }
    if strip_adaptation is not None:
        sections[_COMPOSER] = shipped(SHIPPED_COMPOSER).weights
        sections[_STRIP_ADAPTATION] = strip_adaptation.state_dict()
    weights = {prefix + key: tensor for prefix, section in sections.items() for key, tensor in section.items()}
    return weights | {_SAMPLING_PARAMS: sampling_params, _GAINS: gains}


def start(signals: Signals, settings: Settings, parent: Weights | None) -> TrainingRun:
    """`parent` is always None: planning refuses to fine-tune an adapted generator."""
    base = BeatGenerator.from_weights(shipped().weights)
    trainer: BeatMomentMatcher
    strip_adaptation = None
    if row_kind(signals) == "strip":
        composer = Composer.from_weights(shipped(SHIPPED_COMPOSER).weights)
        trainer = StripMomentMatcher(base, composer, signals, settings)
        strip_adaptation = trainer.strip_adaptation
    else:
        trainer = BeatMomentMatcher(base, signals, settings)
    adaptation = trainer.beat_adaptation
    return TrainingRun(trainer, lambda: bundle_weights(adaptation.sampling_params, adaptation.gains, strip_adaptation))


def sampler(weights: Weights, spec: GeneratorSpec) -> Sampler:
    def section(prefix: str) -> Weights:
        return {key.removeprefix(prefix): tensor for key, tensor in weights.items() if key.startswith(prefix)}

    base = BeatGenerator.from_weights(section(_BASE))
    params = weights[_SAMPLING_PARAMS]
    gains = weights[_GAINS]
    rate = spec.info.rate
    to_millivolts = millivolts_per(spec.info.unit)
    if not (rate and to_millivolts):
        raise ValueError("no rate or unit")
    to_table_leads = lead_matrix(spec.info) / to_millivolts

    def sample_beats(count: int, rng: np.random.Generator) -> np.ndarray:
        batches = []
        for done in range(0, count, _ROWS_AT_ONCE):
            beats = base.sample(params, min(_ROWS_AT_ONCE, count - done), rate, rng)
            filtered = apply_gains(beats.clean, beats.noise, gains, rate)
            batches.append(to_table_leads @ pad_edges(filtered, beats.rr_intervals, rate))
        return torch.cat(batches).numpy()

    if spec.info.cut != "strip":
        return sample_beats
    strip_adaptation = StripAdaptation()
    strip_adaptation.load_state_dict(section(_STRIP_ADAPTATION))
    generator = StripGenerator(base, Composer.from_weights(section(_COMPOSER)), params, gains, strip_adaptation)

    def sample_strips(count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        strips, timing = generator.sample(count, spec.info.samples, rate, rng)
        return (to_table_leads @ strips).numpy(), timing.annotations(end=(spec.info.samples - 1) / rate)

    return sample_strips

"""The shipped generator as a way of training. An adapted file holds its whole base, so it never needs another."""

import hashlib
from functools import cache
from pathlib import Path

import numpy as np
import torch

from ecg_gan.generators.interface import Sampler, Settings, TrainingRun, Weights
from ecg_gan.generators.pretrained.adapting import Adapter
from ecg_gan.generators.pretrained.base import Base
from ecg_gan.generators.pretrained.rates import held
from ecg_gan.generators.pretrained.recorder import filtered
from ecg_gan.generators.pretrained.strips.adapting import StripAdapter
from ecg_gan.generators.pretrained.strips.composer import Composer, Steering
from ecg_gan.generators.pretrained.strips.drawing import StripDrawer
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
_BASE, _COMPOSER, _STEERING = "base.", "composer.", "steering."
_ROWS_AT_ONCE = 256


@cache
def shipped(path: Path = SHIPPED) -> tuple[Weights, str]:
    """The weights of the base or of the composer, and the SHA-256 of their file."""
    content = decode_torch(path, "pretrained generator")
    check_version(content["format_version"], GENERATOR_FORMAT, path)
    return content["weights"], sha256(path)


def shipped_digest(info: SignalInfo) -> str:
    """Names what makes rows of this kind. For strips that is the SHA-256 of the two files' digests, as text."""
    if info.cut != "strip":
        return shipped()[1]
    return hashlib.sha256((shipped()[1] + shipped(SHIPPED_COMPOSER)[1]).encode()).hexdigest()


def with_base(controls: torch.Tensor, gains: torch.Tensor, steering: Steering | None = None) -> Weights:
    """A generator of strips has a `steering`."""
    parts = {_BASE: {key: tensor for key, tensor in shipped()[0].items() if not key.startswith("profile.")}}
    if steering:
        parts |= {_COMPOSER: shipped(SHIPPED_COMPOSER)[0], _STEERING: steering.state_dict()}
    named = {prefix + key: tensor for prefix, part in parts.items() for key, tensor in part.items()}
    return named | {"controls": controls, "gains": gains}


def start(signals: Signals, settings: Settings, parent: Weights | None) -> TrainingRun:
    base, steering = Base.from_weights(shipped()[0]), None
    if row_kind(signals) == "strip":
        adapter: Adapter = StripAdapter(base, Composer.from_weights(shipped(SHIPPED_COMPOSER)[0]), signals, settings)
        steering = adapter.parts()["steering"]
    else:
        adapter = Adapter(base, signals, settings)
    return TrainingRun(adapter, lambda: with_base(adapter.generator.controls, adapter.generator.gains, steering))


def sampler(weights: Weights, spec: GeneratorSpec) -> Sampler:
    def part(prefix: str) -> Weights:
        return {key.removeprefix(prefix): tensor for key, tensor in weights.items() if key.startswith(prefix)}

    base, controls, gains = Base.from_weights(part(_BASE)), weights["controls"], weights["gains"]
    rate, factor, samples = spec.info.rate, millivolts_per(spec.info.unit), spec.info.samples
    if not (rate and factor):
        raise ValueError("no rate or unit")
    mixing = lead_matrix(spec.info) / factor

    def beats(count: int, rng: np.random.Generator) -> np.ndarray:
        parts = []
        for done in range(0, count, _ROWS_AT_ONCE):
            shape, noise, intervals, _ = base.draw(controls, min(_ROWS_AT_ONCE, count - done), rate, rng)
            parts.append(mixing @ held(filtered(shape, noise, gains, rate), intervals, rate))
        return torch.cat(parts).numpy()

    if spec.info.cut != "strip":
        return beats
    drawer = StripDrawer(base, Composer.from_weights(part(_COMPOSER)), controls, gains, Steering())
    drawer.steering.load_state_dict(part(_STEERING))

    def strips(count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        values, timing = drawer(count, samples, rate, rng)
        return (mixing @ values).numpy(), timing.annotations((samples - 1) / rate)

    return strips

"""Generators on disk, and what each knows about the data it was trained on."""

import hashlib
import io
import json
import re
import warnings
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch

from ecg_gan.generators import find_recipe
from ecg_gan.generators.interface import Sampler, Weights
from ecg_gan.generators.runtime import one_thread
from ecg_gan.generators.spec import GeneratorSpec
from ecg_gan.signals import mitbih
from ecg_gan.signals.core import MITBIH_INFO, SignalInfo, Signals, concatenate
from ecg_gan.signals.labels import find_class
from ecg_gan.storage import sidecar
from ecg_gan.storage.atomic import sha256
from ecg_gan.storage.versions import GENERATOR_FORMAT, check_version
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import SILENT, Reporter

_VALUES_AT_ONCE = 1_000_000
_CLASS_IN_NAME = re.compile(r"generator_(?:class_)?(-?\d+)(?:_|\b)")


@dataclass(frozen=True)
class Model:
    """A generator that is ready to sample."""

    spec: GeneratorSpec
    sampler: Sampler

    @classmethod
    def build(cls, spec: GeneratorSpec, weights: Weights) -> Self:
        on_cpu = {key: tensor.cpu() for key, tensor in weights.items()}
        with torch.random.fork_rng(devices=[]):  # building a network must not disturb a run in progress
            return cls(spec, find_recipe(spec.model, spec.recipe).method().sampler(on_cpu, spec))

    def batches(self, count: int, seed: int | list[int]) -> Iterator[Signals]:
        """`count` labelled rows, in parts small enough that memory does not grow with the count."""
        spec, rng = self.spec, np.random.default_rng(seed)
        step = max(1, _VALUES_AT_ONCE // (spec.info.samples * len(spec.info.leads)))
        for start in range(0, count, step):
            with one_thread():
                drawn = self.sampler(min(step, count - start), rng)
            values, marked = drawn if isinstance(drawn, tuple) else (drawn, None)
            classes, labels = np.full(len(values), spec.class_id), {spec.class_id: spec.label}
            yield Signals(
                values, classes, labels, spec.info, "generated", learnt_from=spec.learnt_from, annotations=marked
            )

    def sample(self, count: int, seed: int | list[int]) -> Signals:
        return concatenate(list(self.batches(count, seed)))


@dataclass(frozen=True)
class StoredModel:
    """`metadata` is the JSON beside the file, if it still matches. `asked` is what the shipped generator was told."""

    path: Path
    sha256: str
    model: Model
    weights: Weights
    metadata: dict[str, Any] = field(default_factory=dict)
    asked: dict[str, Any] = field(default_factory=dict)

    @property
    def spec(self) -> GeneratorSpec:
        return self.model.spec

    def files(self) -> dict[Path, bytes]:
        """The weights file and its JSON. Under a guarantee, what names patients or rows is in a private JSON."""
        files = {self.path: (content := encode_weights(self.weights, self.spec))}
        digest = hashlib.sha256(content).hexdigest()
        own = {key: value for key, value in self.metadata.items() if key not in ("file", "sha256")}
        if self.spec.guarantee:
            files[sidecar.path_for(self.path)] = sidecar.encode(self.path, digest, self.spec.shareable.to_json())
        if own:
            place = private_name(self.path) if self.spec.guarantee else self.path
            files[sidecar.path_for(place)] = sidecar.encode(place, digest, own)
        return files


def private_name(path: Path) -> Path:
    """The name whose JSON is NAME.private.json."""
    return path.with_name(f"{path.stem}.private{path.suffix or '.pth'}")


def encode_weights(weights: Weights, spec: GeneratorSpec | None = None) -> bytes:
    """A state dict of tensors only.

    The spec goes where torch keeps a state dict's own version numbers. `load_state_dict` passes over
    it, so stock modules load the file strictly.
    """
    state: Any = OrderedDict((key, tensor.detach().cpu().clone()) for key, tensor in weights.items())
    note = spec.shareable.to_json() if spec else {"kind": "discriminator", "format_version": GENERATOR_FORMAT}
    state._metadata = {"ecg_gan": {"card": json.dumps(note)}}
    return encode_torch(state)


def encode_torch(content: object) -> bytes:
    buffer = io.BytesIO()
    torch.save(content, buffer)
    return buffer.getvalue()


def decode_torch(path: Path, what: str) -> Any:
    """Load tensors and plain values. A file that needs more than that is refused, never run."""
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return torch.load(file, map_location="cpu", weights_only=True)
        except Exception as error:  # a damaged pickle can raise nearly anything
            raise UserError(
                f"{path} is not a readable {what}: it is cut short, damaged, or holds more than tensors. "
                "Copy it again, or train again."
            ) from error


def load_model(path: Path, reporter: Reporter = SILENT, foreign_class: str | None = None) -> StoredModel:
    """`foreign_class` labels the output of weights that do not say what they were trained on."""
    if not path.is_file():
        raise UserError(f"There is no weights file {path}. Check the name, or train the class first.")
    state = decode_torch(path, "weights file")
    wrong_kind = UserError(f"{path} does not hold an ECG generator. Choose a generator_*.pth file.")
    if not isinstance(state, dict) or not all(isinstance(k, str) and torch.is_tensor(v) for k, v in state.items()):
        raise wrong_kind
    weights = {key.removeprefix("module."): tensor for key, tensor in state.items()}

    digest, metadata = sha256(path), sidecar.read(path, GENERATOR_FORMAT, reporter)
    if metadata and metadata["sha256"] != digest:
        reporter.warn(f"{path.name} no longer matches the hash in its JSON, so that JSON is not used.")
        metadata = {}
    try:
        embedded = getattr(state, "_metadata", {}).get("ecg_gan")
        note = json.loads(embedded["card"]) if embedded else metadata
        if note.get("kind") == "discriminator" or len(weights.get("fc3.bias", [])) == 1:
            raise UserError(f"{path} is a discriminator, which cannot make beats. Choose a generator_*.pth file.")
        if note:
            check_version(note["format_version"], GENERATOR_FORMAT, path)
        spec = GeneratorSpec.from_json(note) if note else _foreign_spec(path, weights, foreign_class, reporter)
        if spec.guarantee:
            metadata = sidecar.read(private_name(path), GENERATOR_FORMAT, reporter)
            metadata = metadata if metadata.get("sha256") == digest else {}
            spec = GeneratorSpec.from_json(metadata) if metadata else spec
        model = Model.build(spec, weights)
        finite = all(tensor.isfinite().all() for tensor in weights.values())
        if not finite or not np.isfinite(model.sample(2, 0).values).all():
            raise UserError(f"{path} holds weights that are not finite numbers. Train again.")
    except UserError:
        raise
    except (KeyError, TypeError, ValueError, RuntimeError, IndexError, AttributeError) as error:
        raise wrong_kind from error
    return StoredModel(path, digest, model, weights, metadata)


def _foreign_spec(path: Path, weights: Weights, wanted: str | None, reporter: Reporter) -> GeneratorSpec:
    bare = all(key.startswith(("rnn_layer.", "fc")) for key in weights) and "rnn_layer.weight_ih_l0" in weights
    if not bare:
        raise KeyError("not the paper's generator")
    samples = len(weights["fc3.bias"])
    if wanted is None and (match := _CLASS_IN_NAME.match(path.name)):
        wanted = match[1]
    if wanted is None:
        raise UserError(f"{path} does not say which class it was trained on. Give {setting('class')}.")
    if samples == mitbih.SAMPLES:
        try:
            class_id = find_class(wanted, mitbih.LABELS)
        except UserError:
            pass
        else:
            reporter.say(f"{path.name} does not say what it was trained on, so its class gets the MIT-BIH name.")
            return GeneratorSpec("bilstm", "paper", class_id, mitbih.LABELS[class_id], MITBIH_INFO)
    return GeneratorSpec("bilstm", "paper", int(wanted) if wanted.isdecimal() else 0, wanted, SignalInfo(samples))

"""Ask which trained generator is meant. The question comes before torch is loaded, wherever the JSON files allow."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecg_gan.cli.console import Console
from ecg_gan.generators.spec import GeneratorSpec
from ecg_gan.signals.labels import find_class
from ecg_gan.storage import sidecar
from ecg_gan.storage.versions import GENERATOR_FORMAT
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError

if TYPE_CHECKING:
    from ecg_gan.generators.store import StoredModel

# A spec and its JSON, by class id.
_Described = dict[int, tuple[GeneratorSpec, Mapping[str, Any]]]


def choose_model(
    workspace: Workspace, wanted: str | None, weights: Path | None, question: str, console: Console
) -> "StoredModel":
    if not weights and wanted is None and (described := _from_json(workspace)):
        wanted = str(_pick(workspace, described, {}, None, question, console))

    from ecg_gan.generators.store import load_model
    from ecg_gan.workflows.generate import trained_models

    if weights:
        stored = load_model(workspace.find(weights), console, wanted)
        try:
            find_class(wanted or stored.spec.class_id, {stored.spec.class_id: stored.spec.label})
        except UserError:
            raise UserError(
                f"{weights} was trained on class {stored.spec.class_id} ({stored.spec.label}), not {wanted!r}. "
                "Leave --class out."
            ) from None
        return stored
    if wanted and workspace.generator(wanted) in workspace.generators():
        return load_model(workspace.generator(wanted), console)

    models, broken = trained_models(workspace, console)
    if not models:
        absent = UserError(
            f"There is no generator in {workspace.models}. Train a class first, or give --weights FILE or --pretrained."
        )
        raise next(iter(broken.values()), absent)
    described = {class_id: (stored.spec, stored.metadata) for class_id, stored in models.items()}
    return models[_pick(workspace, described, broken, wanted, question, console)]


def _from_json(workspace: Workspace) -> _Described:
    """Empty unless every generator is under its own name, and as its JSON describes it."""
    found: _Described = {}
    for path in workspace.generators():
        try:
            spec = GeneratorSpec.from_json(about := sidecar.current(path, GENERATOR_FORMAT))
        except (UserError, KeyError, TypeError, ValueError, AttributeError):
            return {}
        if path != workspace.generator(spec.key):
            return {}
        found |= {} if spec.pooled else {spec.class_id: (spec, about)}
    return found


def _pick(
    workspace: Workspace,
    models: _Described,
    broken: dict[Path, UserError],
    wanted: str | None,
    question: str,
    console: Console,
) -> int:
    labels = {class_id: spec.label for class_id, (spec, _) in models.items()}
    for _, about in models.values():
        labels = {int(c): label for c, label in about.get("table_labels", {}).items()} | labels
    labels = dict(sorted(labels.items()))

    def parse(answer: str) -> int:
        class_id = find_class(answer, labels)
        if class_id not in models:
            ready = ", ".join(f"{c} ({labels[c]})" for c in models)
            untrained = UserError(
                f"Class {class_id} ({labels[class_id]}) has no generator. Train it first, or choose: {ready}."
            )
            raise broken.get(workspace.generator(class_id), untrained)
        return class_id

    if wanted is not None:
        return parse(wanted)
    for error in broken.values():
        console.warn(str(error))
    trained = {class_id: f"generator ready ({spec.source_and_guarantee()})" for class_id, (spec, _) in models.items()}
    console.list_classes(labels, dict.fromkeys(labels, "not trained") | trained)
    return console.ask(f"{question} (number or name)", "--class", parse)

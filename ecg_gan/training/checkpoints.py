"""Unfinished runs on disk. They are kept apart from the weights, which only a finished run replaces."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from glob import escape
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ecg_gan.generators.interface import Weights
from ecg_gan.generators.pretrained.summary import CohortSummary
from ecg_gan.generators.pretrained.weights import shipped_digest
from ecg_gan.io.tables.read import Table, read_table
from ecg_gan.networks.files import decode_torch, encode_torch
from ecg_gan.storage.atomic import back_up, sha256, write_bytes
from ecg_gan.storage.versions import CHECKPOINT_FORMAT, check_version
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter
from ecg_gan.training.plan import TrainingPlan


@dataclass(frozen=True)
class Checkpoint:
    """A run that can be started or resumed.

    Attributes:
        state: the trainer's state dict, or None before the first step.
        parent: the weights that fine-tuning started from.
        noisy_summary: all that a run with differential privacy learns from, if it is drawn already.
    """

    plan: TrainingPlan
    state: dict[str, Any] | None = None
    parent: Weights | None = None
    noisy_summary: CohortSummary | None = None

    @property
    def step(self) -> int:
        return self.state["step"] if self.state else 0

    def save(self, workspace: Workspace) -> None:
        content: dict[str, Any] = {
            "format_version": CHECKPOINT_FORMAT,
            "plan": json.dumps(self.plan.to_json()),
            "state": self.state,
            "parent": self.parent,
        }
        if self.noisy_summary:
            content["noisy_summary"] = self.noisy_summary.tensors
        write_bytes(workspace.checkpoint(self.plan.spec.key), encode_torch(content))


def load_checkpoint(path: Path) -> Checkpoint:
    content = decode_torch(path, "checkpoint")
    if not isinstance(content, dict) or not {"format_version", "plan", "state", "parent"} <= content.keys():
        raise UserError(f"{path} is not a checkpoint of ecg-gan. Delete it, and train again.")
    check_version(content["format_version"], CHECKPOINT_FORMAT, path)
    plan = TrainingPlan.from_json(json.loads(content["plan"]))
    if plan.spec.base_sha256 and plan.spec.base_sha256 != shipped_digest(plan.spec.info):
        return Checkpoint(_with_shipped_base(plan))
    noisy_summary = CohortSummary(content["noisy_summary"]) if "noisy_summary" in content else None
    return Checkpoint(plan, content["state"], content["parent"], noisy_summary)


def _with_shipped_base(plan: TrainingPlan) -> TrainingPlan:
    """A run that began with another release's pretrained generator starts again with this one's, on the same rows."""
    guarantee = plan.spec.guarantee and replace(plan.spec.guarantee, budget_id=None)
    return replace(plan, spec=replace(plan.spec, base_sha256=shipped_digest(plan.spec.info), guarantee=guarantee))


def record_new_run(workspace: Workspace, start: Checkpoint, reporter: Reporter) -> None:
    """Record a new run, so that it can be resumed from its very start."""
    with class_lock(workspace, start.plan):
        backup_folder = back_up([workspace.checkpoint(start.plan.spec.key)])
        if backup_folder:
            reporter.say(f"An unfinished run of this class was set aside in {backup_folder}.")
        start.save(workspace)


@contextmanager
def class_lock(workspace: Workspace, plan: TrainingPlan) -> Iterator[None]:
    """Lock the plan's class, since two runs of one class would overwrite each other's checkpoint."""
    path = workspace.checkpoint(plan.spec.key)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(path.with_name(f".{path.stem}.lock")).acquire(timeout=2)
    except Timeout:
        raise UserError(
            f"Class {plan.spec.key} is being trained in this folder already. "
            f"Wait for that run, or use another {setting('workdir')}."
        ) from None
    with lock:
        yield


def load_training_table(
    workspace: Workspace, plan: TrainingPlan, reporter: Reporter, path: Path | None = None
) -> Table:
    """Read the table that a plan was made for, from `path` if the user names one."""
    source = path or _find_table(workspace, plan)
    if not source.exists():
        raise UserError(f"The training table {source} is gone. Give its new place with {setting('data')}.")
    table = read_table(source, plan.read_options, reporter)
    check_table(plan, table)
    return table


def _find_table(workspace: Workspace, plan: TrainingPlan) -> Path:
    """The table's original path, unless only a backup that preprocessing made still has the plan's hash."""
    original = workspace.from_stored_path(plan.table)
    backups = sorted(original.parent.glob(f"previous/*/{escape(original.name)}"), reverse=True)
    for candidate in [original, *backups]:
        if candidate.is_file() and sha256(candidate) == plan.table_sha256:
            return candidate
    return original


def check_table(plan: TrainingPlan, table: Table) -> None:
    if table.signals.fingerprint() != plan.spec.dataset:
        raise UserError(
            f"{table.path} has changed, or is another table than the one that class {plan.spec.label!r} was "
            f"trained on. Give that one with {setting('data')}, or train again."
        )


def check_resumed_settings(plan: TrainingPlan, row_count: int, request_fields: Mapping[str, Any]) -> None:
    """A resumed run keeps its settings, so those that the user gives again must have the same values."""
    settings = plan.settings
    epochs = math.ceil(settings.steps / plan.recipe.batches_per_epoch(row_count, settings.batch_size))
    planned = plan.to_json()["settings"] | {"epochs": epochs, **settings.options}
    requested = {name: value for name, value in request_fields.items() if name != "options"}
    requested |= request_fields.get("options", {})
    for name, value in requested.items():
        if name in planned and value not in (planned[name], "auto"):
            flag = setting(name)
            raise UserError(
                f"The unfinished run of class {plan.spec.key} has {flag} {planned[name]}, not {value}. "
                f"Leave {flag} out to continue it, or leave {setting('resume')} out to start anew."
            )

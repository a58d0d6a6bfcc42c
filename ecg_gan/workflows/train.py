"""Train in a working folder: record each run, watch it, and save what it ends with."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ecg_gan.evaluation.fidelity.monitor import Quality
from ecg_gan.generators.interface import TrainingRun
from ecg_gan.generators.store import Model, StoredModel
from ecg_gan.io.tables.read import Table
from ecg_gan.plots import training as plots
from ecg_gan.plots.style import png
from ecg_gan.signals.core import Signals
from ecg_gan.storage.atomic import patiently, set_aside, write_bytes
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import Reporter
from ecg_gan.training.checkpoints import Checkpoint, begin, class_lock, load_checkpoint
from ecg_gan.training.fit import finite_weights, fit
from ecg_gan.training.parallel import run_all
from ecg_gan.training.plan import Plan, plan_runs
from ecg_gan.training.settings import Request
from ecg_gan.workflows.results import (
    FIXED_NOISE,
    SHOWN_BEATS,
    TrainingResult,
    finished_model,
    loss_log,
    monitor_of,
    save_figures,
    save_weights,
)
from gan_core import Diverged

_FEWEST_STEPS_BETWEEN_SUMMARIES = 1000


def start_runs(
    workspace: Workspace, table: Table, classes: Sequence[int], request: Request, reporter: Reporter
) -> list[Plan]:
    """Plan and record new runs. `resume` or `resume_all` then trains them."""
    plans = plan_runs(workspace, table, classes, request, reporter)
    for plan in plans:
        begin(workspace, plan, request.parent, reporter)
    return plans


def resume_all(workspace: Workspace, plans: list[Plan], signals: Signals, reporter: Reporter) -> None:
    run_all(partial(resume, workspace), plans, signals, reporter)


def resume(workspace: Workspace, plan: Plan, rows: Signals, reporter: Reporter) -> TrainingResult:
    """Go on from the class's checkpoint. Raises `Stopped`, with the state saved, if the reporter asks."""
    path, snapshots = workspace.checkpoint(plan.spec.key), workspace.class_result("snapshots", plan.spec.key, "")
    with class_lock(workspace, plan):
        start = load_checkpoint(path)
        if start.plan != plan:
            raise UserError(f"Another run of class {plan.spec.key} has replaced this one. Start it again.")
        if not start.step and (kept := set_aside(snapshots)):
            reporter.say(f"The earlier snapshots are kept in {kept}.")
        run = fit(start, rows, reporter, workspace, _Watcher(plan, rows, snapshots, reporter))
        for spec in plan.spec.members:
            save_weights(workspace, replace(plan, spec=spec), rows, run, reporter)
        with suppress(PermissionError):  # resuming it would only give the same weights again
            patiently(path.unlink)
        result, *_ = [save_figures(workspace, replace(plan, spec=s), rows, run, reporter) for s in plan.spec.members]
    return result


class _Watcher:
    """Now and then it says how the run is doing, and draws what it makes."""

    def __init__(self, plan: Plan, rows: Signals, snapshots: Path, reporter: Reporter) -> None:
        self.plan, self.snapshots, self.reporter, self.monitor = plan, snapshots, reporter, monitor_of(plan, rows)
        self.note, self.warned = "", set[str]()

    def __call__(self, run: TrainingRun) -> str:
        step, steps = run.trainer.step, self.plan.settings.steps
        every = (self.plan.recipe.summary_epochs or 0) * run.trainer.batches_per_epoch
        if step % (every or max(math.ceil(steps / 10), _FEWEST_STEPS_BETWEEN_SUMMARIES)) == 0 or step == steps:
            self._summarise(run, step, steps)
        if not self.plan.recipe.fast:  # a picture would take longer than the run
            self.reporter.offer_preview(lambda: plots.live(loss_log(run), self._sample(run, SHOWN_BEATS)))
        return self.note

    def _sample(self, run: TrainingRun, count: int) -> Signals:
        beats = Model.build(self.plan.spec, finite_weights(run)).sample(count, FIXED_NOISE)
        if not np.isfinite(beats.values).all():
            raise Diverged(f"the generated beats are not finite at step {run.trainer.step}")
        return beats

    def _summarise(self, run: TrainingRun, step: int, steps: int) -> None:
        beats = self._sample(run, max(self.monitor.count, SHOWN_BEATS))
        quality = self.monitor.measure(beats) if self.monitor.count else None
        epoch, epochs, self.note = (
            len(run.trainer.losses),
            math.ceil(steps / run.trainer.batches_per_epoch),
            str(quality or ""),
        )
        losses = _describe_losses(run)
        self.reporter.say(f"Epoch {epoch:,}/{epochs:,}: {losses}" + f", {quality}" * bool(quality))
        figure = plots.snapshot(beats.take(slice(SHOWN_BEATS)), epoch)
        write_bytes(self.snapshots / f"epoch_{epoch:0{max(4, len(str(epochs)))}}.png", png(figure))
        if quality and 2 * step >= steps + run.autoencoder_steps:  # early beats are always poor
            for finding in sorted(quality.warnings().keys() - self.warned):
                self.warned.add(finding)
                self.reporter.warn(quality.warnings()[finding])


def _describe_losses(run: TrainingRun) -> str:
    latest = run.trainer.losses[-1]
    if not isinstance(latest, tuple):
        return f"loss {latest:.3f}"
    discriminator_loss, generator_loss = latest
    if run.trainer.step <= run.autoencoder_steps:
        return f"first phase, reconstruction loss {generator_loss:.3f}"
    return f"discriminator loss {discriminator_loss:.3f}, generator loss {generator_loss:.3f}"


def train_in_memory(
    name: Path, table: Table, classes: Sequence[int], request: Request, reporter: Reporter
) -> StoredModel:
    (plan,) = plan_runs(Workspace(), table, classes, request, reporter)
    if plan.spec.joint:
        raise UserError("This model tells the classes apart, so it has no pooled generator. Name one class.")
    rows, parent = plan.training_rows(table.signals), request.parent.weights if request.parent else None
    stored = finished_model(name, plan, rows, fit(Checkpoint(plan, parent=parent), rows, reporter))
    for warning in Quality(**quality).warnings().values() if (quality := stored.metadata["quality"]) else ():
        reporter.warn(warning)
    return stored

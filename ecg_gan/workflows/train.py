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
from ecg_gan.storage.atomic import move_to_backup, retry_while_locked, write_bytes
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import Reporter
from ecg_gan.training.checkpoints import Checkpoint, class_lock, load_checkpoint, record_new_run
from ecg_gan.training.fit import finite_weights, fit
from ecg_gan.training.parallel import run_all
from ecg_gan.training.plan import TrainingPlan, plan_runs
from ecg_gan.training.request import TrainingRequest
from ecg_gan.training.shared_budget import start_from_shared_budget
from ecg_gan.workflows.results import (
    FIXED_NOISE_SEED,
    SHOWN_BEATS,
    TrainingResult,
    finished_model,
    loss_log,
    make_monitor,
    save_figures,
    save_weights,
)
from gan_core import Diverged

_SUMMARIES_PER_RUN = 10
_MIN_STEPS_BETWEEN_SUMMARIES = 1000


def start_runs(
    workspace: Workspace, table: Table, classes: Sequence[int], request: TrainingRequest, reporter: Reporter
) -> list[TrainingPlan]:
    """Plan and record new runs. `resume` or `resume_all` then trains them."""
    plans = plan_runs(workspace, table, classes, request, reporter)
    starts = [_first_checkpoint(plan, table, request, workspace) for plan in plans]
    for start in starts:
        record_new_run(workspace, start, reporter)
    return [start.plan for start in starts]


def _first_checkpoint(
    plan: TrainingPlan, table: Table, request: TrainingRequest, workspace: Workspace | None
) -> Checkpoint:
    if plan.spec.guarantee:
        return start_from_shared_budget(plan, table.signals, workspace)
    return Checkpoint(plan, parent=request.parent.weights if request.parent else None)


def resume_all(workspace: Workspace, plans: list[TrainingPlan], signals: Signals, reporter: Reporter) -> None:
    run_all(partial(resume, workspace), plans, signals, reporter)


def resume(workspace: Workspace, plan: TrainingPlan, rows: Signals, reporter: Reporter) -> TrainingResult:
    """Go on from the class's checkpoint. Raises `Stopped`, with the state saved, if the reporter asks."""
    checkpoint_path = workspace.checkpoint(plan.spec.key)
    snapshot_folder = workspace.class_result("snapshots", plan.spec.key, "")
    with class_lock(workspace, plan):
        start = load_checkpoint(checkpoint_path)
        if start.plan != plan:
            raise UserError(f"Another run of class {plan.spec.key} has replaced this one. Start it again.")
        if start.step == 0:
            backup_folder = move_to_backup(snapshot_folder)
            if backup_folder:
                reporter.say(f"The earlier snapshots are kept in {backup_folder}.")
        run = fit(start, rows, reporter, workspace, on_step=_SummaryCallback(plan, rows, snapshot_folder, reporter))
        class_plans = [replace(plan, spec=spec) for spec in plan.spec.class_specs]
        for class_plan in class_plans:
            save_weights(workspace, class_plan, rows, run, reporter)
        with suppress(PermissionError):  # resuming it would only give the same weights again
            retry_while_locked(checkpoint_path.unlink)
        results = [save_figures(workspace, class_plan, rows, run, reporter) for class_plan in class_plans]
    return results[0]


class _SummaryCallback:
    """Called after each step. At intervals it reports the losses and the quality, and plots a snapshot of samples."""

    def __init__(self, plan: TrainingPlan, rows: Signals, snapshot_folder: Path, reporter: Reporter) -> None:
        self.plan = plan
        self.snapshot_folder = snapshot_folder
        self.reporter = reporter
        self.monitor = make_monitor(plan, plan.class_rows(rows))
        self.progress_note = ""
        self.warned_of = set[str]()

    def __call__(self, run: TrainingRun) -> str:
        step = run.trainer.step
        if step % self._steps_between_summaries(run) == 0 or step == self.plan.settings.steps:
            self._summarise(run)
        if not self.plan.recipe.fast:  # a picture would take longer than the run
            self.reporter.offer_preview(lambda: plots.live_preview(loss_log(run), self._sample(run, SHOWN_BEATS)))
        return self.progress_note

    def _steps_between_summaries(self, run: TrainingRun) -> int:
        summary_epochs = self.plan.recipe.summary_epochs
        if summary_epochs:
            return summary_epochs * run.trainer.batches_per_epoch
        return max(math.ceil(self.plan.settings.steps / _SUMMARIES_PER_RUN), _MIN_STEPS_BETWEEN_SUMMARIES)

    def _sample(self, run: TrainingRun, count: int) -> Signals:
        synthetic = Model.build(self.plan.spec, finite_weights(run)).sample(count, FIXED_NOISE_SEED)
        if not np.isfinite(synthetic.values).all():
            raise Diverged(f"the generated beats are not finite at step {run.trainer.step}")
        return synthetic

    def _summarise(self, run: TrainingRun) -> None:
        synthetic = self._sample(run, max(self.monitor.sample_count, SHOWN_BEATS))
        quality = self.monitor.measure(synthetic) if self.monitor.sample_count else None
        self.progress_note = str(quality) if quality else ""

        total_steps = self.plan.settings.steps
        epoch = len(run.trainer.losses)
        total_epochs = math.ceil(total_steps / run.trainer.batches_per_epoch)
        summary = f"Epoch {epoch:,}/{total_epochs:,}: {_describe_losses(run)}"
        if quality:
            summary += f", {quality}"
        self.reporter.say(summary)

        figure = plots.snapshot(synthetic.take(slice(SHOWN_BEATS)), epoch)
        digits = max(4, len(str(total_epochs)))
        write_bytes(self.snapshot_folder / f"epoch_{epoch:0{digits}}.png", png(figure))

        # Early beats are always poor, so warn only from halfway through the steps that follow any autoencoder phase.
        past_halfway = 2 * run.trainer.step >= total_steps + run.autoencoder_steps
        if quality and past_halfway:
            self._warn_once(quality)

    def _warn_once(self, quality: Quality) -> None:
        warnings = quality.warnings(self.plan.recipe.adapts)
        for finding in sorted(warnings.keys() - self.warned_of):
            self.warned_of.add(finding)
            self.reporter.warn(warnings[finding])


def _describe_losses(run: TrainingRun) -> str:
    latest = run.trainer.losses[-1]
    if not isinstance(latest, tuple):
        return f"loss {latest:.3f}"
    discriminator_loss, generator_loss = latest
    if run.trainer.step <= run.autoencoder_steps:
        return f"first phase, reconstruction loss {generator_loss:.3f}"
    return f"discriminator loss {discriminator_loss:.3f}, generator loss {generator_loss:.3f}"


def train_in_memory(
    path: Path, table: Table, classes: Sequence[int], request: TrainingRequest, reporter: Reporter
) -> StoredModel:
    """Train one generator without writing a file. `path` only names the result."""
    (plan,) = plan_runs(Workspace(), table, classes, request, reporter)
    if plan.spec.joint:
        raise UserError("This model tells the classes apart, so it has no pooled generator. Name one class.")
    rows = plan.training_rows(table.signals)
    start = _first_checkpoint(plan, table, request, None)
    run = fit(start, rows, reporter)
    stored = finished_model(path, start.plan, rows, run)
    quality = stored.metadata["quality"]
    if quality:
        for warning in Quality(**quality).warnings(plan.recipe.adapts).values():
            reporter.warn(warning)
    return stored

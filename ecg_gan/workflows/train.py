"""Run one plan: train, checkpoint and report."""

import math
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ecg_gan.api import TrainingResult
from ecg_gan.errors import Stopped, UserError
from ecg_gan.evaluation.monitor import Quality
from ecg_gan.generators.interface import Run, Weights
from ecg_gan.generators.runtime import choose_device, seeded
from ecg_gan.generators.store import Model, encode_weights
from ecg_gan.plots import training as plots
from ecg_gan.plots.style import png
from ecg_gan.reporting import Reporter, counted, duration
from ecg_gan.signals.core import Signals
from ecg_gan.signals.features import as_beats
from ecg_gan.workflows.checkpoints import Checkpoint, begin, class_lock, load_checkpoint
from ecg_gan.workflows.plan import Plan
from ecg_gan.workflows.results import FIXED_NOISE, SHOWN_BEATS, loss_log, monitor_of, save_run
from ecg_gan.workspace import Workspace, replace_files, set_aside, write_bytes
from gan_core import Diverged

CHECKPOINT_SECONDS = 15.0
_FEWEST_STEPS_BETWEEN_SUMMARIES = 1000
_LONG_RUN_SECONDS = 3600


def train(workspace: Workspace, plan: Plan, rows: Signals, reporter: Reporter) -> TrainingResult:
    """Train from the start. `rows` are the plan's training rows."""
    begin(workspace, plan, reporter)
    return resume(workspace, plan, rows, reporter)


def resume(workspace: Workspace, plan: Plan, rows: Signals, reporter: Reporter) -> TrainingResult:
    """Go on from the class's checkpoint. Raises `Stopped`, with the state saved, if the reporter asks."""
    choose_device(plan.settings.device)
    with class_lock(workspace, plan), seeded(plan.settings.seed, plan.settings.threads):
        checkpoint = load_checkpoint(workspace.checkpoint(plan.card.key))
        if checkpoint.plan != plan:
            raise UserError(f"Another run of class {plan.card.key} has replaced this one. Start it again.")
        run = plan.recipe.method().start(rows, plan.settings, checkpoint.parent)
        if checkpoint.state:
            run.trainer.load_state_dict(checkpoint.state)
        return _Session(workspace, checkpoint, rows, run, reporter).finish()


class _Session:
    """Everything around the training loop that touches files or the user."""

    def __init__(
        self, workspace: Workspace, checkpoint: Checkpoint, rows: Signals, run: Run, reporter: Reporter
    ) -> None:
        self.checkpoint, plan = checkpoint, checkpoint.plan
        self.workspace, self.plan, self.rows, self.run, self.reporter = workspace, plan, rows, run, reporter
        self.trainer, self.card, self.steps = run.trainer, plan.card, plan.settings.steps
        self.epochs = math.ceil(self.steps / self.trainer.batches_per_epoch)
        self.summary_steps = (plan.recipe.summary_epochs or 0) * self.trainer.batches_per_epoch or max(
            math.ceil(self.steps / 10), _FEWEST_STEPS_BETWEEN_SUMMARIES
        )
        self.monitor = monitor_of(plan, rows)
        self.quality: Quality | None = None
        self.warned: set[str] = set()
        self.first_step = self.trainer.step
        self.saved_at = self.started_at = time.monotonic()
        self.pace_told = False
        self.last_good = encode_weights(run.weights(), self.card.members[0]) if self.first_step else None

    def finish(self) -> TrainingResult:
        self._announce()
        try:
            self.trainer.train(self.steps, self._after_step)
            weights = self._finite_weights()
        except Diverged as error:
            raise self._divergence(error) from error
        result, *_ = [
            save_run(self.workspace, self.plan, card, self.rows, self.run, weights, self.reporter)
            for card in self.card.members
        ]
        self.workspace.checkpoint(self.card.key).unlink()
        return result

    def _announce(self) -> None:
        plan = self.plan
        held = f", {len(plan.held_out):,} held out by {plan.split}" if plan.held_out else ""
        self.reporter.say(
            f"Training {self.card.describe()} on {len(self.rows):,} {self.card.form.noun}s{held}: "
            f"{counted(self.steps, 'step')}, {counted(self.epochs, 'epoch')} of "
            f"{counted(self.trainer.batches_per_epoch, 'batch')}, on {plan.settings.device}."
        )
        if self.first_step:
            self.reporter.say(f"Continuing from step {self.first_step:,}.")
        elif kept := set_aside(self._snapshots):
            self.reporter.say(f"The earlier snapshots are kept in {kept}.")

    @property
    def _snapshots(self) -> Path:
        return self.workspace.class_result("snapshots", self.card.key, "")

    def _after_step(self) -> None:
        step, now = self.trainer.step, time.monotonic()
        if step % self.summary_steps == 0 or step == self.steps:
            self._summarise()
        if not self.pace_told and now - self.started_at > 2:
            self._tell_pace(now)
        self.reporter.progress(self.card.task, step, self.steps, str(self.quality or ""))
        self.reporter.offer_preview(self._preview)
        stop = self.reporter.stop_requested() and step < self.steps
        if stop or now - self.saved_at > CHECKPOINT_SECONDS:
            self.last_good = encode_weights(self._finite_weights(), self.card.members[0])
            replace(self.checkpoint, state=self.trainer.state_dict()).save(self.workspace)
            self.saved_at = now
        if stop:
            raise Stopped(f"Stopped class {self.card.key} at step {step:,} of {self.steps:,} and saved it.")

    def _tell_pace(self, now: float) -> None:
        self.pace_told = True
        left = (self.steps - self.trainer.step) * (now - self.started_at) / (self.trainer.step - self.first_step)
        if left > _LONG_RUN_SECONDS:
            self.reporter.warn(
                f"This run will take hours: about {duration(left)} at the present pace. "
                "It can be stopped and resumed at any time; fewer epochs shorten it."
            )

    def _model(self) -> Model:
        return Model.build(self.card, self._finite_weights())

    def _finite_weights(self) -> Weights:
        weights = self.run.weights()
        tensors = [*weights.values(), *self.trainer.discriminator.parameters()]
        if not all(tensor.isfinite().all() for tensor in tensors):
            raise Diverged(f"the weights are not finite at step {self.trainer.step}")
        return weights

    def _summarise(self) -> None:
        model, epoch = self._model(), len(self.trainer.losses)
        beats = model.sample(max(self.monitor.count, SHOWN_BEATS), FIXED_NOISE)
        if not np.isfinite(beats.values).all():
            raise Diverged(f"the generated beats are not finite at step {self.trainer.step}")
        self.quality = self.monitor.measure(as_beats(beats).flat) if self.monitor.count else None
        loss_d, loss_g = self.trainer.losses[-1]
        losses = (
            f"first phase, reconstruction loss {loss_g:.3f}"
            if self.trainer.step <= self.run.first_phase
            else f"discriminator loss {loss_d:.3f}, generator loss {loss_g:.3f}"
        )
        self.reporter.say(f"Epoch {epoch:,}/{self.epochs:,}: {losses}" + (f", {self.quality}" if self.quality else ""))
        figure = plots.snapshot(beats.take(slice(SHOWN_BEATS)), epoch)
        write_bytes(self._snapshots / f"epoch_{epoch:0{max(4, len(str(self.epochs)))}}.png", png(figure))
        if self.quality and 2 * self.trainer.step >= self.steps + self.run.first_phase:  # early beats are always poor
            for finding, text in self.quality.warnings().items():
                if finding not in self.warned:
                    self.warned.add(finding)
                    self.reporter.warn(text)

    def _preview(self) -> Figure:
        return plots.live(loss_log(self.run), self._model().sample(SHOWN_BEATS, FIXED_NOISE))

    def _divergence(self, error: Diverged) -> UserError:
        left = "No saved model was replaced."
        if self.last_good:
            path = self.workspace.last_good_generator(self.card.key)
            replace_files({path: self.last_good})
            left += f" This run's last good generator is {path}."
        return UserError(
            f"Training stopped on a NaN or infinite value: {error}. "
            f"Try a learning rate below {self.plan.settings.lr:g}.\n{left}"
        )

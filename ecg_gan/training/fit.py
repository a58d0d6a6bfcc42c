"""The one way to train a generator. The commands, the page, the studies and the Python calls all come here."""

import math
import shutil
import time
from collections.abc import Callable
from dataclasses import replace

from ecg_gan.generators.interface import TrainingRun, Weights
from ecg_gan.generators.pretrained import method as adaptation
from ecg_gan.generators.runtime import choose_device, seeded
from ecg_gan.generators.store import encode_weights
from ecg_gan.signals.core import Signals
from ecg_gan.storage.atomic import FileLockedError, replace_files
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import Stopped, UserError
from ecg_gan.support.progress import Reporter, format_count, format_duration
from ecg_gan.training.checkpoints import Checkpoint
from gan_core import Diverged

CHECKPOINT_SECONDS = 15.0
_LONG_RUN_SECONDS = 3600
_ESTIMATE_AFTER_SECONDS = 2


def fit(
    start: Checkpoint,
    rows: Signals,
    reporter: Reporter,
    workspace: Workspace | None = None,
    on_step: Callable[[TrainingRun], str] = lambda _: "",
) -> TrainingRun:
    """Train on a plan's training `rows`, from `start` to the end.

    Args:
        workspace: where checkpoints are kept. Without one, no file is written.
        on_step: called after each step. It gives a note for the progress bar, and must not change the run.
    """
    plan = start.plan
    choose_device(plan.settings.device)  # raises if a resumed run's device is missing
    with seeded(plan.settings.seed, plan.settings.threads):
        if plan.recipe.adapts:
            class_id = None if plan.spec.pooled else plan.spec.class_id
            run = adaptation.start(rows, plan.settings, None, class_id, start.noisy_summary)
        else:
            run = plan.recipe.method().start(rows, plan.settings, start.parent)
        if start.state:
            run.trainer.load_state_dict(start.state)
        _Supervisor(start, run, reporter, workspace, on_step).train(rows)
    return run


def finite_weights(run: TrainingRun) -> Weights:
    """The generator's weights. Raises `Diverged` if any of them, or of the discriminator's, is not finite."""
    weights = run.weights()
    tensors = list(weights.values())
    if run.discriminator is not None:
        tensors += run.discriminator.parameters()
    if not all(tensor.isfinite().all() for tensor in tensors):
        raise Diverged(f"the weights are not finite at step {run.trainer.step}")
    return weights


class _Supervisor:
    """Runs a trainer to the end. Between steps it reports progress, saves checkpoints and obeys a request to stop."""

    def __init__(
        self,
        start: Checkpoint,
        run: TrainingRun,
        reporter: Reporter,
        workspace: Workspace | None,
        on_step: Callable[[TrainingRun], str],
    ) -> None:
        self.start = start
        self.plan = start.plan
        self.run = run
        self.reporter = reporter
        self.workspace = workspace
        self.on_step = on_step
        self.last_good_weights: bytes | None = None
        self.duration_estimated = False

    def train(self, rows: Signals) -> None:
        self._announce(rows)
        if self.run.trainer.step:
            self.last_good_weights = encode_weights(self.run.weights(), self.plan.spec.class_specs[0])
        self.started_at = time.monotonic()
        self.saved_at = self.started_at
        try:
            self.run.trainer.train(self.plan.settings.steps, self._after_step)
            finite_weights(self.run)
        except Diverged as error:
            outcome = "No saved model was replaced."
            if self.workspace and self.last_good_weights:
                path = self.workspace.last_good_generator(self.plan.spec.key)
                replace_files({path: self.last_good_weights})
                outcome += f" This run's last good generator is {path}."
            raise UserError(
                f"Training stopped on a NaN or infinite value: {error}. "
                f"Try a learning rate below {self.plan.settings.lr:g}.\n{outcome}"
            ) from error

    def _announce(self, rows: Signals) -> None:
        plan = self.plan
        trainer = self.run.trainer
        row_count = int(plan.spec.class_mask(rows.classes).sum())
        message = f"Training {plan.spec.describe()} on {row_count:,} {plan.spec.info.noun}s"
        if row_count < len(rows):
            message += f" and {len(rows) - row_count:,} of other classes"
        if plan.held_out:
            message += f", {len(plan.held_out):,} held out by {plan.split}"
        message += f": {format_count(plan.settings.steps, 'step')}"
        if not plan.recipe.fast:
            epochs = math.ceil(plan.settings.steps / trainer.batches_per_epoch)
            message += f", {format_count(epochs, 'epoch')} of {format_count(trainer.batches_per_epoch, 'batch')}"
            message += f", on {plan.settings.device}"
        message += "."
        if trainer.step:
            message += f"\nContinuing from step {trainer.step:,}."
        self.reporter.say(message)

    def _after_step(self) -> None:
        spec = self.plan.spec
        step = self.run.trainer.step
        total_steps = self.plan.settings.steps
        now = time.monotonic()
        elapsed_seconds = now - self.started_at
        if not self.duration_estimated and elapsed_seconds > _ESTIMATE_AFTER_SECONDS:
            self.duration_estimated = True
            self._warn_if_long(elapsed_seconds)
        self.reporter.progress(spec.progress_label, step, total_steps, self.on_step(self.run))
        stopping = self.reporter.stop_requested() and step < total_steps
        if self.workspace and (stopping or now - self.saved_at > CHECKPOINT_SECONDS):
            self.saved_at = now
            self._save_checkpoint(self.workspace, stopping)
        if stopping:
            raise Stopped(f"Stopped class {spec.key} at step {step:,} of {total_steps:,} and saved it.")

    def _warn_if_long(self, elapsed_seconds: float) -> None:
        step = self.run.trainer.step
        seconds_left = (self.plan.settings.steps - step) * elapsed_seconds / (step - self.start.step)
        if seconds_left > _LONG_RUN_SECONDS:
            warning = (
                f"This run will take hours: about {format_duration(seconds_left)} at the present pace. "
                "Fewer epochs shorten it."
            )
            if self.workspace:
                warning += " It can be stopped and resumed at any time."
            self.reporter.warn(warning)

    def _save_checkpoint(self, workspace: Workspace, stopping: bool) -> None:
        self.last_good_weights = encode_weights(finite_weights(self.run), self.plan.spec.class_specs[0])
        try:
            replace(self.start, state=self.run.trainer.state_dict()).save(workspace)
        except FileLockedError as error:
            if stopping:
                raise
            shutil.rmtree(error.folder)  # the run goes on, and the next checkpoint will be newer

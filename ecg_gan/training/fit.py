"""The one way to train a generator. The commands, the page, the studies and the Python calls all come here."""

import math
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from ecg_gan.generators.interface import TrainingRun, Weights
from ecg_gan.generators.pretrained.method import shipped_digest
from ecg_gan.generators.runtime import choose_device, seeded
from ecg_gan.generators.store import encode_weights
from ecg_gan.signals.core import Signals
from ecg_gan.storage.atomic import Locked, replace_files
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import Stopped, UserError
from ecg_gan.support.progress import Reporter, counted, duration
from ecg_gan.training.checkpoints import Checkpoint
from gan_core import Diverged

CHECKPOINT_SECONDS = 15.0
_LONG_RUN_SECONDS = 3600


def fit(
    start: Checkpoint,
    rows: Signals,
    reporter: Reporter,
    workspace: Workspace | None = None,
    watch: Callable[[TrainingRun], str] = lambda _: "",
) -> TrainingRun:
    """Train on a plan's training `rows`, from `start` to the end.

    workspace: where checkpoints are kept. Without one, no file is written.
    watch: called after each step. It gives a note for the progress bar, and must not change the run.
    """
    plan = start.plan
    choose_device(plan.settings.device)
    if plan.spec.base and plan.spec.base != shipped_digest(plan.spec.info):
        raise UserError("This run began with another version of the pretrained generator. Start it again.")
    with seeded(plan.settings.seed, plan.settings.threads):
        run = plan.recipe.method().start(rows, plan.settings, start.parent)
        if start.state:
            run.trainer.load_state_dict(start.state)
        _Session(start, run, reporter, workspace, watch).finish(len(rows))
    return run


def finite_weights(run: TrainingRun) -> Weights:
    weights = run.weights()
    tensors = list(weights.values())
    if run.discriminator is not None:
        tensors += run.discriminator.parameters()
    if not all(tensor.isfinite().all() for tensor in tensors):
        raise Diverged(f"the weights are not finite at step {run.trainer.step}")
    return weights


@dataclass
class _Session:
    start: Checkpoint
    run: TrainingRun
    reporter: Reporter
    workspace: Workspace | None
    watch: Callable[[TrainingRun], str]

    def finish(self, rows: int) -> None:
        plan, trainer = self.start.plan, self.run.trainer
        spec, steps, batches = plan.spec, plan.settings.steps, trainer.batches_per_epoch
        held = f", {len(plan.held_out):,} held out by {plan.split}" if plan.held_out else ""
        epochs = f", {counted(math.ceil(steps / batches), 'epoch')} of {counted(batches, 'batch')}"
        self.reporter.say(
            f"Training {spec.describe()} on {rows:,} {spec.info.noun}s{held}: {counted(steps, 'step')}"
            + ("." if plan.recipe.fast else f"{epochs}, on {plan.settings.device}.")
            + f"\nContinuing from step {trainer.step:,}." * bool(trainer.step)
        )
        self.last_good = encode_weights(self.run.weights(), spec.members[0]) if trainer.step else None
        self.saved_at = self.started_at = time.monotonic()
        try:
            trainer.train(steps, self._after_step)
            finite_weights(self.run)
        except Diverged as error:
            left = "No saved model was replaced."
            if self.workspace and self.last_good:
                replace_files({(path := self.workspace.last_good_generator(spec.key)): self.last_good})
                left += f" This run's last good generator is {path}."
            raise UserError(
                f"Training stopped on a NaN or infinite value: {error}. "
                f"Try a learning rate below {plan.settings.lr:g}.\n{left}"
            ) from error

    def _after_step(self) -> None:
        spec, steps = self.start.plan.spec, self.start.plan.settings.steps
        step, now = self.run.trainer.step, time.monotonic()
        if now - self.started_at > 2:
            left, self.started_at = (steps - step) * (now - self.started_at) / (step - self.start.step), math.inf
            if left > _LONG_RUN_SECONDS:
                self.reporter.warn(
                    f"This run will take hours: about {duration(left)} at the present pace. Fewer epochs shorten it."
                    + " It can be stopped and resumed at any time." * bool(self.workspace)
                )
        self.reporter.progress(spec.task, step, steps, self.watch(self.run))
        stop = self.reporter.stop_requested() and step < steps
        if self.workspace and (stop or now - self.saved_at > CHECKPOINT_SECONDS):
            self.last_good, self.saved_at = encode_weights(finite_weights(self.run), spec.members[0]), now
            try:
                replace(self.start, state=self.run.trainer.state_dict()).save(self.workspace)
            except Locked as error:
                if stop:
                    raise
                shutil.rmtree(error.folder)  # the run goes on, and the next checkpoint will be newer
        if stop:
            raise Stopped(f"Stopped class {spec.key} at step {step:,} of {steps:,} and saved it.")

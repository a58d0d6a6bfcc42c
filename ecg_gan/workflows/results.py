"""What a finished run leaves for each class: weights, their JSON, and figures."""

import hashlib
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from ecg_gan import sidecar
from ecg_gan.api import TrainingResult
from ecg_gan.evaluation.monitor import Monitor
from ecg_gan.generators.card import Card
from ecg_gan.generators.interface import Run, Weights
from ecg_gan.generators.store import Model, encode_weights
from ecg_gan.plots import training as plots
from ecg_gan.plots.style import png
from ecg_gan.reporting import Reporter
from ecg_gan.signals.core import Signals
from ecg_gan.signals.features import as_beats
from ecg_gan.signals.splits import patient_groups
from ecg_gan.signals.tables.write import frame_csv
from ecg_gan.workflows.plan import Plan
from ecg_gan.workspace import Workspace, replace_files

FIXED_NOISE = 0
SHOWN_BEATS = 8


def monitor_of(plan: Plan, rows: Signals) -> Monitor:
    return Monitor(as_beats(rows).flat, patient_groups(rows) if plan.split == "patient" else None)


def loss_log(run: Run) -> pd.DataFrame:
    """The mean losses of each epoch. The epoch in which a first phase ends mixes two kinds, and is left empty."""
    log = pd.DataFrame(run.trainer.losses, columns=["discriminator_loss", "generator_loss"])
    log.insert(0, "epoch", np.arange(len(log)) + 1)
    if run.first_phase:
        switch = run.first_phase / run.trainer.batches_per_epoch
        log["reconstruction_loss"] = log["generator_loss"].where(log["epoch"] <= switch)
        log.loc[log["epoch"] - 1 < switch, ["discriminator_loss", "generator_loss"]] = np.nan
    return log


def save_run(
    workspace: Workspace, plan: Plan, card: Card, rows: Signals, run: Run, weights: Weights, reporter: Reporter
) -> TrainingResult:
    """Save the class that `card` names. `rows` are all that the run has seen."""
    key, own, model = card.key, rows.take(card.makes(rows.classes)), Model.build(card, weights)
    monitor = monitor_of(plan, own)
    quality = monitor.measure(as_beats(model.sample(monitor.count, FIXED_NOISE)).flat) if monitor.count else None
    path, content = workspace.generator(key), encode_weights(weights, card)
    inherited = plan.parent.patients if plan.parent else []
    described = replace(plan, card=card).to_json() | {
        "table_labels": dict(rows.labels),
        "training_rows": len(own),
        "training_patients": None if rows.patients is None else sorted({*rows.patients, *inherited}),
        "quality": asdict(quality) if quality else None,
    }
    kept = replace_files(
        {
            path: content,
            sidecar.path_for(path): sidecar.encode(path, hashlib.sha256(content).hexdigest(), described),
            workspace.discriminator(key): encode_weights(run.trainer.discriminator.state_dict()),
        }
    )
    reporter.say(f"Saved {path}." + (f" The model it replaces is kept in {kept}." if kept else ""))

    log, shown = loss_log(run), own.sample(SHOWN_BEATS, np.random.default_rng(plan.settings.seed))
    comparison = plots.comparison(shown, model.sample(len(shown), plan.settings.seed))
    result = TrainingResult(plots.losses(log, card.label, rows.simulated), comparison, path)
    kept = replace_files(
        {
            workspace.class_result("losses", key, ".csv"): frame_csv(log),
            workspace.class_result("losses", key): png(result.loss_figure),
            workspace.class_result("comparison", key): png(comparison),
        }
    )
    reporter.say(f"Figures are in {workspace.results}." + (f" The earlier ones are kept in {kept}." if kept else ""))
    return result

"""What a finished run leaves for each class: weights, their JSON, and figures."""

import hashlib
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ecg_gan.evaluation.fidelity.monitor import Monitor
from ecg_gan.generators.interface import TrainingRun
from ecg_gan.generators.store import Model, StoredModel, encode_weights, private_name
from ecg_gan.io.tables.write import frame_csv
from ecg_gan.plots import training as plots
from ecg_gan.plots.style import png
from ecg_gan.signals.core import Signals
from ecg_gan.storage import sidecar
from ecg_gan.storage.atomic import kept_note, patiently, replace_files
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.progress import Reporter
from ecg_gan.training.fine_tuning import patient_marks, training_sets
from ecg_gan.training.plan import Plan
from ecg_gan.workflows.sharing import guarantee_of, weights_warning

FIXED_NOISE = 0
SHOWN_BEATS = 8


class TrainingResult(NamedTuple):
    loss_figure: Figure
    comparison_figure: Figure
    generator_path: Path


def monitor_of(plan: Plan, rows: Signals) -> Monitor:
    return Monitor(rows, plan.split == "patient")


def loss_log(run: TrainingRun) -> pd.DataFrame:
    """The mean losses of each epoch. The epoch in which a first phase ends mixes two kinds, and is left empty."""
    columns = ["generator_loss"] if run.discriminator is None else ["discriminator_loss", "generator_loss"]
    log = pd.DataFrame(run.trainer.losses, columns=columns)
    log.insert(0, "epoch", np.arange(len(log)) + 1)
    if run.autoencoder_steps:
        switch = run.autoencoder_steps / run.trainer.batches_per_epoch
        log["reconstruction_loss"] = log["generator_loss"].where(log["epoch"] <= switch)
        log.loc[log["epoch"] - 1 < switch, ["discriminator_loss", "generator_loss"]] = np.nan
    return log


def finished_model(path: Path, plan: Plan, rows: Signals, run: TrainingRun) -> StoredModel:
    """The generator of the plan's class, with what its JSON says. `rows` are all that the run has seen."""
    weights, own = run.weights(), rows.take(plan.spec.makes(rows.classes))
    model, monitor = Model.build(plan.spec, weights), monitor_of(plan, own)
    quality = monitor.measure(model.sample(monitor.count, FIXED_NOISE)) if monitor.count else None
    inherited, sets = (plan.parent.patients, plan.parent.sets) if plan.parent else ([], None)
    metadata = plan.to_json() | {
        "table_labels": dict(rows.labels),
        "training_rows": len(own),
        "training_patients": None if rows.patients is None else sorted({*rows.patients, *inherited}),
        "training_sets": None if rows.patients is None else [*training_sets(inherited, sets), patient_marks(rows)],
        "quality": asdict(quality) if quality else None,
    }
    return StoredModel(path, hashlib.sha256(encode_weights(weights, plan.spec)).hexdigest(), model, weights, metadata)


def save_weights(workspace: Workspace, plan: Plan, rows: Signals, run: TrainingRun, reporter: Reporter) -> None:
    path = workspace.generator(plan.spec.key)
    stored = finished_model(path, plan, rows, run)
    files = stored.files()
    discriminator_file = {}
    if run.discriminator is not None:
        discriminator_file[workspace.discriminator(plan.spec.key)] = encode_weights(run.discriminator.state_dict())
    kept = replace_files(files | discriminator_file)
    if kept and (private := sidecar.path_for(private_name(path))).exists() and private not in files:
        patiently(private.rename, kept / private.name)  # it belongs to the generator that was replaced
    reporter.say(f"Saved {path}." + kept_note(kept))
    if guarantee := guarantee_of(stored):
        reporter.say(
            f"That file and the ECGs that it makes have {guarantee.statement()}. The label, the class's number and "
            f"the table's leads, rate and length count as public. It does not cover {list(files)[-1].name}, the "
            "figures or a report. Each further run on the same patients that you share adds to epsilon."
        )
    elif warning := weights_warning(stored):
        reporter.say(warning)


def save_figures(
    workspace: Workspace, plan: Plan, rows: Signals, run: TrainingRun, reporter: Reporter
) -> TrainingResult:
    spec, seed, log = plan.spec, plan.settings.seed, loss_log(run)
    shown = rows.take(spec.makes(rows.classes)).sample(SHOWN_BEATS, np.random.default_rng(seed))
    losses = plots.losses(log, spec.label, rows.simulated)
    comparison = plots.comparison(shown, Model.build(spec, run.weights()).sample(len(shown), seed))
    files = {
        ("losses", ".csv"): frame_csv(log),
        ("losses", ".png"): png(losses),
        ("comparison", ".png"): png(comparison),
    }
    kept = replace_files({workspace.class_result(kind, spec.key, end): data for (kind, end), data in files.items()})
    reporter.say(f"Figures are in {workspace.results}." + kept_note(kept))
    return TrainingResult(losses, comparison, workspace.generator(spec.key))

"""Fidelity reports and wave measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ecg_gan.errors import UserError
from ecg_gan.evaluation.fidelity import PAPER_ROWS, assess
from ecg_gan.evaluation.fidelity_report import fidelity_report
from ecg_gan.evaluation.report import Report
from ecg_gan.evaluation.samples import choose_samples
from ecg_gan.generators.store import StoredModel
from ecg_gan.reporting import Reporter
from ecg_gan.signals import features
from ecg_gan.signals.core import Signals
from ecg_gan.signals.tables.read import Table
from ecg_gan.signals.tables.write import frame_csv
from ecg_gan.workflows.checkpoints import check_table
from ecg_gan.workflows.plan import Plan, held_out_mask
from ecg_gan.workspace import replace_files

_FEWEST_GENERATED = 1000


@dataclass(frozen=True)
class Comparison:
    """
    teaching: real rows of every class, from which a classifier may learn.
    inputs: the 'file' and 'sha256' of each source by its role.
    """

    real: Signals
    synthetic: Signals
    train: Signals | None
    teaching: Signals
    by_patient: bool
    inputs: dict[str, dict[str, str]]
    warnings: list[str]


def compare_model(stored: StoredModel, table: Table, seed: int, most_rows: int | None = None) -> Comparison:
    """Fresh beats against the generator's held-out rows or, if there are none, its training rows."""
    if not stored.described:
        raise UserError(
            f"{stored.path} has no JSON beside it that names its held-out rows. "
            "Export beats from it, and compare the two tables instead."
        )
    plan = Plan.from_json(stored.described)
    check_table(plan, table)
    train = plan.training_rows(table.signals)
    held = table.signals.take(np.array(plan.held_out, int))
    real = held.take(plan.card.makes(held.classes)) or train
    count = most_rows or min(max(len(real), _FEWEST_GENERATED), PAPER_ROWS)
    synthetic = stored.model.sample(count, seed)
    if plan.card.pooled:
        real, train = (
            replace(side, classes=np.full(len(side), plan.card.class_id), labels=synthetic.labels)
            for side in (real, train)
        )
    inputs = {"table": source_of(table.path, table.sha256), "generator": source_of(stored.path, stored.sha256)}
    warnings = [
        "This generator was fine-tuned. The privacy check covers its own training rows, not the other patients that "
        "its parent saw, so evaluate the parent too."
    ]
    teaching = table.signals.take(~held_out_mask(table.signals, plan.holdout, plan.split, plan.settings.seed))
    by_patient = plan.split == "patient"
    return Comparison(real, synthetic, train, teaching, by_patient, inputs, warnings if plan.parent else [])


def compare_tables(real: Table, synthetic: Table, train: Table | None) -> Comparison:
    tables = {"real": real, "synthetic": synthetic, "training": train}
    inputs = {role: source_of(table.path, table.sha256) for role, table in tables.items() if table}
    by_patient = real.signals.patients is not None and not real.patients_in_json_only
    warnings = []
    if train and by_patient and train.signals.patients is not None and real.sha256 != train.sha256:
        patients = set(real.signals.columns["patient"]) - {""}
        if shared := patients & set(train.signals.patients):
            by_patient = False
            warnings.append(
                f"{len(shared)} of the {len(patients)} real patients are in the training table too. "
                "So beats are the unit here, and the report cannot say whether a patient is recognisable."
            )
    training = train.signals if train else None
    teaching = training if training and len(training.counts()) > 1 else real.signals
    return Comparison(real.signals, synthetic.signals, training, teaching, by_patient, inputs, warnings)


def report_fidelity(
    comparison: Comparison,
    folder: Path,
    reporter: Reporter,
    *,
    seed: int,
    most_rows: int | None = None,
    subgroups: Sequence[str] = (),
) -> None:
    """Write report.html and report.json to `folder`."""
    folder.mkdir(parents=True, exist_ok=True)  # a bad --out should fail before the work, not after it
    rng = np.random.default_rng(seed)
    samples = choose_samples(comparison.real, comparison.synthetic, comparison.train, comparison.by_patient, rng)
    samples.warnings.extend(comparison.warnings)
    for warning in samples.warnings:
        reporter.warn(warning)
    result = assess(samples, comparison.teaching, rng, reporter, most_rows, subgroups)
    save_report(fidelity_report(result, seed), folder, comparison.inputs, seed, reporter)


def save_report(report: Report, folder: Path, inputs: dict[str, dict[str, str]], seed: int, reporter: Reporter) -> None:
    verdict, files = report.verdict, report.files(inputs, seed)
    kept = replace_files({folder / name: content for name, content in files.items()})
    reporter.say("\n".join([verdict.headline, *(f"  {answer.question} {answer.text}" for answer in verdict.answers)]))
    reporter.say(
        f"The report is {folder / 'report.html'}." + (f" The one it replaces is kept in {kept}." if kept else "")
    )


def export_features(table: Table, out: Path, reporter: Reporter) -> None:
    """Write one row of measurements for each beat, with its labels and other columns."""
    signals = table.signals
    if not features.can_measure(signals.form):
        raise UserError(
            f"Measuring the waves of {table.path} needs its sampling rate, 60 Hz or more. Give it with --rate HZ."
        )
    if out.suffix.lower() != ".csv" or out.resolve() == table.path.resolve():
        raise UserError(f"Cannot write the measurements to {out}. Give --out a new file name that ends in .csv.")
    measured = features.measure(signals, lambda done: reporter.progress("Measuring beats", done, len(signals)))
    facts = {"class": signals.classes, "label": [signals.labels[class_id] for class_id in signals.classes]}
    facts |= {f"source_{name}" if name in measured else name: column for name, column in signals.columns.items()}
    kept = replace_files({out: frame_csv(pd.concat([pd.DataFrame(facts), measured], axis=1))})
    missing = ", ".join(
        f"{name} in {count:,}" for name, count in measured.isna().sum().items() if count and name in features.FEATURES
    )
    reporter.say(
        f"Saved the measurements of {len(signals):,} {signals.form.noun}s to {out}."
        + (f" The file it replaces is kept in {kept}." if kept else "")
    )
    if missing:
        reporter.say(f"Left empty where they could not be measured: {missing}.")
    if features.row_kind(signals) == "kaggle":
        reporter.say("These rows start at an R peak, so pr_ms, qrs_ms and qrs_area are those of the next beat.")


def source_of(path: Path, digest: str) -> dict[str, str]:
    return {"file": path.name, "sha256": digest}

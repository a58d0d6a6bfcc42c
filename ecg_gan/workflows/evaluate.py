"""Fidelity reports and wave measurements."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ecg_gan.evaluation.fidelity.assess import PAPER_ROWS, assess
from ecg_gan.evaluation.fidelity.samples import choose_samples, common_patients, numbered
from ecg_gan.evaluation.reports.fidelity import fidelity_report
from ecg_gan.evaluation.reports.report import SHAREABLE, Report
from ecg_gan.generators.guarantee import Guarantee
from ecg_gan.generators.store import StoredModel
from ecg_gan.io.tables.read import Table
from ecg_gan.io.tables.write import frame_csv
from ecg_gan.plots.reports import render
from ecg_gan.processing import features
from ecg_gan.signals.core import Signals
from ecg_gan.storage.atomic import kept_note, replace_files
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter
from ecg_gan.training.checkpoints import check_table
from ecg_gan.training.plan import Plan, held_out_mask
from ecg_gan.workflows.folds import Retraining, plan_folds, train_folds
from ecg_gan.workflows.sharing import REPORT_WARNING, generators_behind, guarantee_of

_FEWEST_GENERATED = 1000
_INVENTED_IDS = (
    "The table may hold one person under several ids. If so, the answers are too sure, and the privacy check holds "
    "for single ECGs only."
)
_FINE_TUNED = (
    "This generator was fine-tuned. The attacks cover its own training rows, not the other patients that its parent "
    "saw, so evaluate the parent too."
)


@dataclass(frozen=True)
class Comparison:
    """
    classifier_rows: real rows of every class, from which a classifier may learn.
    inputs: the 'file' and 'sha256' of each source by its role.
    retraining: how to train the generator again, if `real` is to be cross-validated.
    table: the generator's whole table, with its rows numbered. Copies are sought in all of it.
    """

    real: Signals
    synthetic: Signals
    train: Signals | None
    classifier_rows: Signals
    by_patient: bool
    inputs: dict[str, dict[str, str]]
    warnings: list[str]
    retraining: Retraining | None = None
    guarantee: Guarantee | None = None
    table: Signals | None = None
    fine_tuned: bool = False
    ids_in_doubt: bool = False


def compare_model(
    stored: StoredModel,
    table: Table,
    seed: int,
    most_rows: int | None = None,
    synthetic: Signals | None = None,
    folds: int | None = None,
) -> Comparison:
    """Fresh beats against the generator's held-out rows or, if there are none, its training rows.

    folds: cross-validate instead, in so many; 1 for never. None does if nothing is held out and training is quick.
    """
    if not stored.metadata:
        raise UserError(
            f"{stored.path} has no JSON beside it that names its held-out rows. "
            "Export beats from it, and compare the two tables instead."
        )
    plan = Plan.from_json(stored.metadata)
    check_table(plan, table)
    rows = numbered(table.signals)
    train, held = plan.training_rows(rows), rows.take(np.array(plan.held_out, int))
    retraining = plan_folds(plan, rows, folds)
    real = retraining.rows if retraining else held.take(plan.spec.makes(held.classes)) or train
    count = most_rows or min(max(len(real), _FEWEST_GENERATED), PAPER_ROWS)
    synthetic = synthetic or stored.model.sample(count, seed)
    if plan.spec.pooled:
        real, train = (
            replace(side, classes=np.full(len(side), plan.spec.class_id), labels=synthetic.labels)
            for side in (real, train)
        )
    inputs = {"table": source_of(table.path, table.sha256), "generator": source_of(stored.path, stored.sha256)}
    unseen = held_out_mask(plan.spec, table.signals, plan.holdout, plan.split, plan.settings.seed)
    return Comparison(
        real,
        synthetic,
        train,
        classifier_rows=table.signals.take(~unseen),
        by_patient=plan.split == "patient",
        inputs=inputs,
        warnings=[_FINE_TUNED] if plan.parent else [],
        retraining=retraining,
        guarantee=guarantee_of(stored),
        table=rows,
        fine_tuned=bool(plan.parent),
        ids_in_doubt=table.ids_in_doubt,
    )


def compare_tables(real: Table, synthetic: Table, train: Table | None) -> Comparison:
    tables = {"real": real, "synthetic": synthetic, "training": train}
    inputs = {role: source_of(table.path, table.sha256) for role, table in tables.items() if table}
    if made_by := generators_behind(synthetic.metadata):
        inputs["synthetic"]["generators"] = " ".join(made_by)
    by_patient = real.signals.patients is not None and not real.patients_in_json_only
    warnings = []
    # One table in both roles gets the warning that nothing was held out.
    if train and by_patient and real.signals.fingerprint() != train.signals.fingerprint():
        patients = set(real.signals.columns["patient"]) - {""}
        if shared := common_patients(real.signals, train.signals):
            by_patient = False
            warnings.append(
                f"{len(shared)} of the {len(patients)} real patients are in the training table too. "
                "So beats are the unit here, and the report cannot say whether a patient is recognisable."
            )
    training = train.signals if train else None
    classifier_rows = training if training and len(training.counts()) > 1 else real.signals
    sides = real.signals, synthetic.signals, training
    in_doubt = real.ids_in_doubt or bool(train and train.ids_in_doubt)
    return Comparison(*sides, classifier_rows, by_patient, inputs, warnings, ids_in_doubt=in_doubt)


def assess_fidelity(
    comparison: Comparison, reporter: Reporter, seed: int, most_rows: int | None = None, subgroups: Sequence[str] = ()
) -> Report:
    rng = np.random.default_rng(seed)
    folds = train_folds(comparison.retraining, seed, reporter) if comparison.retraining else []
    sides = comparison.real, comparison.synthetic, comparison.train
    samples = choose_samples(*sides, comparison.by_patient, rng, folds, comparison.table, bool(comparison.guarantee))
    if comparison.fine_tuned:
        samples = replace(samples, blind_spot="The patients that its parent saw were not tested.")
    if comparison.ids_in_doubt:
        samples = replace(samples, invented_ids=True)
    if samples.unit == "ECG":
        samples.warnings.append(_INVENTED_IDS)
    samples.warnings.extend(comparison.warnings)
    for warning in samples.warnings:
        reporter.warn(warning)
    result = assess(samples, comparison.classifier_rows, rng, reporter, most_rows, subgroups)
    return replace(fidelity_report(result, seed, comparison.guarantee), inputs=comparison.inputs, seed=seed)


def save_report(report: Report, folder: Path, reporter: Reporter) -> None:
    files = {"report.html": render(report), "report.json": json.dumps(report.to_json(), indent=1)}
    if report.kind == "fidelity":
        files[SHAREABLE] = render(report, shareable=True)
    kept = replace_files({folder / name: text.encode() for name, text in files.items()})
    beside = f" Beside it, {SHAREABLE} shows no real ECG or patient." * (SHAREABLE in files)
    if report.content.get("guarantee"):
        beside += f" {REPORT_WARNING}"
    reporter.say(f"{report.verdict}\nThe report is {folder / 'report.html'}.{beside}" + kept_note(kept))


def report_folder(workspace: Workspace, stored: StoredModel) -> Path:
    """One that no other generator's report takes."""
    return workspace.report("fidelity", f"{stored.spec.label[:40]} {stored.sha256[:6]}")


def check_folder(folder: Path) -> None:
    """Fail before the work, not after it, and leave no empty report behind if the work is stopped."""
    if not folder.is_dir():
        folder.mkdir(parents=True)
        folder.rmdir()


def export_features(table: Table, out: Path, reporter: Reporter) -> None:
    """Write one row of measurements for each beat, with its labels and other columns."""
    signals = table.signals
    if not features.can_measure(signals.info):
        raise UserError(
            f"Measuring the waves of {table.path} needs its rate, 60 Hz or more. Give it with {setting('rate')}."
        )
    if out.suffix.lower() != ".csv" or out.resolve() == table.path.resolve():
        raise UserError(
            f"Cannot write the measurements to {out}. Give {setting('out')} a new file name that ends in .csv."
        )
    measured = features.measure(signals, lambda done: reporter.progress("Measuring beats", done, len(signals)))
    facts = {"class": signals.classes, "label": [signals.labels[class_id] for class_id in signals.classes]}
    facts |= {f"source_{name}" if name in measured else name: column for name, column in signals.columns.items()}
    kept = replace_files({out: frame_csv(pd.concat([pd.DataFrame(facts), measured], axis=1))})
    missing = ", ".join(
        f"{name} in {count:,}" for name, count in measured.isna().sum().items() if count and name in features.FEATURES
    )
    reporter.say(f"Saved the measurements of {len(signals):,} {signals.info.noun}s to {out}." + kept_note(kept))
    if missing:
        reporter.say(f"Left empty where they could not be measured: {missing}.")
    if features.row_kind(signals) == "kaggle":
        reporter.say("These rows start at an R peak, so pr_ms, qrs_ms and qrs_area are those of the next beat.")


def source_of(path: Path, digest: str) -> dict[str, str]:
    return {"file": path.name, "sha256": digest}

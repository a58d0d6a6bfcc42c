"""The learning curve. Its many generators stay in memory, and are never saved."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ecg_gan.evaluation.reports.curve import curve_report
from ecg_gan.evaluation.studies.curve import DEFAULT_SIZES, LearningCurve, learning_curve
from ecg_gan.evaluation.studies.partition import relabel_for_task, select_rows
from ecg_gan.evaluation.studies.regimes import Generate
from ecg_gan.generators import PRETRAINED
from ecg_gan.generators.pretrained.tables import incompatibility
from ecg_gan.generators.runtime import one_thread
from ecg_gan.generators.store import Model
from ecg_gan.signals.core import Signals
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import SILENT, Reporter
from ecg_gan.training.checkpoints import Checkpoint
from ecg_gan.training.fit import fit
from ecg_gan.training.plan import plan_runs
from ecg_gan.training.shared_budget import start_from_shared_budget
from ecg_gan.workflows.reports import check_report_folder
from ecg_gan.workflows.studies.augmentation import Study, derive_seeds, save_study

_DRAWS = 10
_QUICK_DRAWS = 3
_CLASSIFIER_STEPS = 300


def report_curve(study: Study, folder: Path, reporter: Reporter, *, sizes: Sequence[int] = ()) -> LearningCurve:
    """Run the study for these numbers of training cases, and write its report to `folder`.

    It uses the pretrained generator, since no other is quick enough to train fifty times.
    """
    rows, by_patient, warnings = select_rows(study.table.signals, study.question)
    if study.question.positive is None or not by_patient:
        raise UserError("A learning curve needs a class to detect, and a table with a 'patient' column.")
    reason = incompatibility(rows)
    if reason:
        raise UserError(f"A learning curve uses the pretrained generator, which cannot serve this table: {reason}")
    check_report_folder(folder)
    n_draws = study.seeds or (_QUICK_DRAWS if study.quick else _DRAWS)
    with one_thread():
        curve = learning_curve(
            relabel_for_task(rows, study.question.positive),
            partial(_adapt_generators, study),
            reporter,
            sizes=sizes or DEFAULT_SIZES,
            seeds=derive_seeds(study.request.seed, n_draws),
            steps=study.classifier_steps or _CLASSIFIER_STEPS,
        )
    save_study(study, curve_report(curve, warnings), folder, reporter)
    return curve


def _adapt_generators(study: Study, train: Signals) -> Generate:
    """Adapt the pretrained generator to each class of a training set."""
    request = replace(study.request, model=PRETRAINED.model, holdout=0)
    table = replace(study.table, signals=train)
    models = {}
    for plan in plan_runs(Workspace(), table, list(train.labels), request, SILENT):
        start = start_from_shared_budget(plan, train, None) if plan.spec.guarantee else Checkpoint(plan)
        weights = fit(start, plan.training_rows(train), SILENT).weights()
        models[plan.spec.class_id] = Model.build(plan.spec, weights)
    return lambda class_id, count, seed: models[class_id].sample(count, [seed, class_id]).values

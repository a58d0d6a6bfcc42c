"""The learning curve. Its many generators stay in memory, and are never saved."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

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
from ecg_gan.workflows.evaluate import check_report_folder
from ecg_gan.workflows.studies.augmentation import Study, derive_seeds, save_study

_DRAWS = 10
_QUICK_DRAWS = 3
_CLASSIFIER_STEPS = 300

# sample(count, seed) gives rows of one class, (count, leads, samples).
_Sampler = Callable[[int, int], np.ndarray]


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
            _CachedGenerators(study),
            reporter,
            sizes=sizes or DEFAULT_SIZES,
            seeds=derive_seeds(study.request.seed, n_draws),
            steps=study.classifier_steps or _CLASSIFIER_STEPS,
        )
    save_study(study, curve_report(curve, warnings), folder, reporter)
    return curve


class _CachedGenerators:
    """Adapts the pretrained generator to each class of a training set.

    The controls are the same at every size of a draw, so a class whose rows are those of the previous call reuses
    its generator and its samples.
    """

    def __init__(self, study: Study) -> None:
        self.table = study.table
        self.request = replace(study.request, model=PRETRAINED.model, holdout=0)
        self.samplers: dict[str, _Sampler] = {}  # by the fingerprint of the class's training rows

    def __call__(self, train: Signals) -> Generate:
        fingerprints = {class_id: train.of_class(class_id).fingerprint() for class_id in train.labels}
        self.samplers = {
            fingerprint: self.samplers.get(fingerprint) or self._adapt(train, class_id)
            for class_id, fingerprint in fingerprints.items()
        }
        return lambda class_id, count, seed: self.samplers[fingerprints[class_id]](count, seed)

    def _adapt(self, train: Signals, class_id: int) -> _Sampler:
        (plan,) = plan_runs(Workspace(), replace(self.table, signals=train), [class_id], self.request, SILENT)
        weights = fit(Checkpoint(plan), plan.training_rows(train), SILENT).weights()
        model = Model.build(plan.spec, weights)
        return cache(lambda count, seed: model.sample(count, [seed, class_id]).values)

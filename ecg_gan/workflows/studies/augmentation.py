"""The studies of whether synthetic rows help: utility and clusters."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from ecg_gan.encoder.tables import check_readable
from ecg_gan.evaluation.fidelity.monitor import Quality
from ecg_gan.evaluation.metrics.classifier import BATCH_SIZE
from ecg_gan.evaluation.reports.clusters import clusters_report
from ecg_gan.evaluation.reports.report import Report
from ecg_gan.evaluation.reports.utility import utility_report
from ecg_gan.evaluation.studies.clusters import choose_target, compare_clusters
from ecg_gan.evaluation.studies.partition import Partition, Question, partition_folds, partition_rows
from ecg_gan.evaluation.studies.regimes import Generate, default_fill_to
from ecg_gan.evaluation.studies.utility import compare_regimes
from ecg_gan.generators import Recipe, find_recipe
from ecg_gan.generators.runtime import one_thread
from ecg_gan.generators.store import StoredModel
from ecg_gan.io.tables import options
from ecg_gan.io.tables.read import Table
from ecg_gan.signals.core import concatenate
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter
from ecg_gan.training.plan import recipe_warnings
from ecg_gan.training.request import TrainingRequest
from ecg_gan.workflows.folds import DEFAULT_FOLDS
from ecg_gan.workflows.reports import check_report_folder, input_entry, save_report
from ecg_gan.workflows.studies.generators import generators_for

QUICK_RUN_WARNING = (
    "This is a quick run with short training, so its answer is rough. Run it in full before you rely on it."
)
_CLASSIFIER_EPOCHS = 3
_MAX_SMALL_COHORT_PATIENTS = 100  # in the smallest class


@dataclass(frozen=True)
class _Effort:
    """How much a study computes, where the user does not say.

    Attributes:
        min_steps, max_steps: the bounds on a classifier's _CLASSIFIER_EPOCHS over the real training rows.
        refits: the bootstrap resamples for the stability of clusters.
        generator_steps: None leaves them to the recipe.
    """

    seeds: int
    min_steps: int
    max_steps: int
    refits: int
    generator_steps: int | None


_FULL = _Effort(seeds=5, min_steps=1000, max_steps=4000, refits=20, generator_steps=None)
_QUICK = _Effort(seeds=3, min_steps=300, max_steps=500, refits=5, generator_steps=2500)
# Cross-validation is for small tables, whose classifiers need few steps, and its folds repeat the training too.
_CROSS_VALIDATED_FULL = _Effort(seeds=3, min_steps=300, max_steps=1000, refits=20, generator_steps=None)
_CROSS_VALIDATED_QUICK = _Effort(seeds=2, min_steps=300, max_steps=300, refits=5, generator_steps=2500)


@dataclass(frozen=True)
class Study:
    """What the user asks of a study. A number that is None gets a default, which may depend on `quick`.

    Attributes:
        request: how to train the generators. Its seed is that of the whole study.
        seeds: how many times to repeat the experiment.
        fill_to: the number of rows that each class is brought to.
    """

    table: Table
    question: Question = field(default_factory=Question)
    request: TrainingRequest = field(default_factory=TrainingRequest)
    quick: bool = False
    seeds: int | None = None
    classifier_steps: int | None = None
    fill_to: int | None = None

    @property
    def recipe(self) -> Recipe:
        return find_recipe(self.request.model, self.request.recipe)

    def partition(self) -> Partition:
        return partition_rows(self.table.signals, self.question, self.request.seed)


def report_utility(
    workspace: Workspace,
    study: Study,
    folder: Path,
    reporter: Reporter,
    *,
    balanced_test: bool = False,
    folds: int | None = None,
) -> None:
    """Run the utility study, and write its report to `folder`.

    Args:
        folds: 1 for a single split. None cross-validates a small cohort, if its generators are quick to train.
    """
    partition = study.partition()
    n_folds = folds or _default_folds(study, partition)
    if n_folds > 1:
        partition, fold_partitions = partition_folds(study.table.signals, study.question, n_folds, study.request.seed)
    else:
        fold_partitions = [partition]
    run = _StudyRun(workspace, study, partition, folder, reporter)
    folds_with_generators = [(fold, run.train_generators(fold)) for fold in fold_partitions]
    with one_thread():
        result = compare_regimes(
            partition,
            folds_with_generators,
            reporter,
            fill_to=run.fill_to,
            seeds=run.seeds,
            steps=run.classifier_steps,
            balanced_test=balanced_test,
        )
    report = utility_report(result)
    run.save(replace(report, content=report.content | {"folds": [fold.patients() for fold in fold_partitions]}))


def report_clusters(
    workspace: Workspace,
    study: Study,
    folder: Path,
    reporter: Reporter,
    *,
    embedding: str = "classifier",
    against: str = "label",
    clusters: int | None = None,
) -> None:
    """Run the clustering study, and write its report to `folder`.

    Args:
        embedding: 'classifier', 'autoencoder', or 'encoder' for the pretrained one.
        against: the column that the clusters should match.
        clusters: how many to seek; None for as many as that column has values.
    """
    partition = study.partition()
    if embedding == "encoder":
        check_readable(partition.train)
    target = choose_target(partition, against, clusters, study.request.seed)
    run = _StudyRun(workspace, study, partition, folder, reporter)
    generate = run.train_generators(partition)
    with one_thread():
        result = compare_clusters(
            partition,
            target,
            generate,
            reporter,
            fill_to=run.fill_to,
            seeds=run.seeds,
            steps=run.classifier_steps,
            embedding=embedding,
            refits=run.effort.refits,
        )
    run.save(clusters_report(result))


def save_study(study: Study, report: Report, folder: Path, reporter: Reporter) -> None:
    """Write any study's report, with its table and seed. That of a quick run is marked as rough."""
    report = replace(
        report, inputs={"table": input_entry(study.table.path, study.table.sha256)}, seed=study.request.seed
    )
    if study.quick:
        verdict = replace(report.verdict, headline=f"Rough answer. {report.verdict.headline}")
        report = replace(report, verdict=verdict, warnings=[*report.warnings, QUICK_RUN_WARNING])
    save_report(report, folder, reporter)


def derive_seeds(seed: int, count: int) -> list[int]:
    return np.random.SeedSequence(seed).generate_state(count).tolist()


def _default_folds(study: Study, partition: Partition) -> int:
    all_rows = concatenate([partition.train, partition.held_out])
    is_small = min(partition.units_per_class(all_rows)) <= _MAX_SMALL_COHORT_PATIENTS
    return DEFAULT_FOLDS if is_small and partition.by_patient and study.recipe.fast else 1


def _default_effort(study: Study, partition: Partition) -> _Effort:
    if partition.folds > 1:
        return _CROSS_VALIDATED_QUICK if study.quick else _CROSS_VALIDATED_FULL
    return _QUICK if study.quick else _FULL


def _default_classifier_steps(partition: Partition, effort: _Effort) -> int:
    steps = round(_CLASSIFIER_EPOCHS * len(partition.train) / BATCH_SIZE, -2)
    return int(np.clip(steps, effort.min_steps, effort.max_steps))


class _StudyRun:
    """The steps that the utility and clustering studies share: checks, training the generators, and saving."""

    def __init__(
        self, workspace: Workspace, study: Study, partition: Partition, folder: Path, reporter: Reporter
    ) -> None:
        self.workspace = workspace
        self.study = study
        self.partition = partition
        self.folder = folder
        self.reporter = reporter
        self.effort = _default_effort(study, partition)
        self.seeds = derive_seeds(study.request.seed, study.seeds or self.effort.seeds)
        self.classifier_steps = study.classifier_steps or _default_classifier_steps(partition, self.effort)
        self.fill_to = study.fill_to or default_fill_to(partition.train, study.recipe.adapts)
        self.first_fold_models: list[StoredModel] = []
        self.generator_warnings: list[str] = []

        self._check_fill_to()
        check_report_folder(folder)
        partition.warnings.extend(recipe_warnings(study.recipe, partition.train))
        for warning in partition.warnings:
            reporter.warn(warning)
        if study.quick:
            reporter.warn(QUICK_RUN_WARNING)
        reporter.say(partition.describe())

    def train_generators(self, fold: Partition) -> Generate:
        """Train a generator for each class. The report describes the first fold's, and gives the warnings of all."""
        default_steps = None if self.study.recipe.fast else self.effort.generator_steps
        request = replace(self.study.request, steps=self.study.request.steps or default_steps)
        models = generators_for(self.workspace, self.study.table, fold, request, self.reporter)
        if not self.first_fold_models:
            self.first_fold_models = models
        for stored in models:
            self._warn_of_quality(stored)
        return lambda class_id, count, seed: models[class_id].model.sample(count, [seed, class_id]).values

    def save(self, report: Report) -> None:
        """Add the split, the generators and the effort to the report, and write it."""
        study = self.study
        partition = self.partition
        generators = {
            stored.spec.label: {
                "model": stored.spec.model,
                "recipe": stored.spec.recipe,
                "steps": stored.metadata["settings"]["steps"],
                "quality": stored.metadata["quality"],
                "sha256": stored.sha256,
            }
            for stored in self.first_fold_models
        }
        effort = {
            "quick": study.quick,
            "seeds": len(self.seeds),
            "steps": self.classifier_steps,
            "fill_to": self.fill_to,
        }
        shared = {"sizes": partition.sizes(), "generators": generators, "effort": effort}
        content = {"split": partition.unit, "question": asdict(study.question), "patients": partition.patients()}
        page = {"partition": partition, "subtitle": f"{study.table.path.name}: {partition.describe()}"}
        report = replace(
            report,
            warnings=report.warnings + self.generator_warnings,
            content=report.content | shared | content,
            page=report.page | shared | page,
        )
        save_study(study, report, self.folder, self.reporter)

    def _check_fill_to(self) -> None:
        train = self.partition.train
        min_rows = min(train.counts().values()) + 1
        max_rows = options.MAX_VALUES // (len(train.labels) * train.values[0].size)
        if not min_rows <= self.fill_to <= max_rows:
            raise UserError(
                f"The classes cannot be brought to {self.fill_to:,} rows each. "
                f"Give {setting('fill_to')} a number from {min_rows:,} to {max_rows:,}."
            )

    def _warn_of_quality(self, stored: StoredModel) -> None:
        quality = stored.metadata["quality"]
        if not quality:
            return
        for text in Quality(**quality).warnings(self.study.recipe.adapts).values():
            warning = f"Generator of {stored.spec.label}: {text}"
            self.generator_warnings.append(warning)
            self.reporter.warn(warning)

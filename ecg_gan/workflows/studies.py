"""The studies of whether synthetic rows help: utility and clusters."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from ecg_gan.errors import UserError
from ecg_gan.evaluation.classifier import BATCH_SIZE
from ecg_gan.evaluation.monitor import Quality
from ecg_gan.evaluation.report import Report
from ecg_gan.evaluation.studies.clusters import choose_target, compare_clusters
from ecg_gan.evaluation.studies.clusters_report import clusters_report
from ecg_gan.evaluation.studies.regimes import default_fill
from ecg_gan.evaluation.studies.sides import Question, Sides, split_sides
from ecg_gan.evaluation.studies.utility import compare_regimes
from ecg_gan.evaluation.studies.utility_report import utility_report
from ecg_gan.generators import find_recipe
from ecg_gan.generators.runtime import one_thread
from ecg_gan.reporting import Reporter
from ecg_gan.signals.tables import options
from ecg_gan.signals.tables.read import Table
from ecg_gan.workflows.evaluate import save_report, source_of
from ecg_gan.workflows.plan import Request, misfit
from ecg_gan.workflows.study_generators import generators_for
from ecg_gan.workspace import Workspace

ROUGH = "This is a quick run with short training, so its answer is rough. Run it in full before you rely on it."


@dataclass(frozen=True)
class _Effort:
    """A classifier makes _PASSES over the real training rows, within the range of `steps`."""

    seeds: int
    steps: tuple[int, int]
    refits: int
    generator_steps: int | None


_FULL, _QUICK = _Effort(5, (1000, 4000), 20, None), _Effort(3, (300, 500), 5, 2500)
_PASSES = 3


@dataclass(frozen=True)
class Study:
    """`request` is for the generators, and its seed for everything. None leaves a number to `quick`."""

    table: Table
    question: Question = field(default_factory=Question)
    request: Request = field(default_factory=Request)
    quick: bool = False
    seeds: int | None = None
    classifier_steps: int | None = None
    fill_to: int | None = None

    def sides(self) -> Sides:
        return split_sides(self.table.signals, self.question, self.request.seed)


def report_utility(
    workspace: Workspace, study: Study, folder: Path, reporter: Reporter, *, balanced_test: bool = False
) -> None:
    run = _Run(workspace, study, study.sides(), folder, reporter)
    with one_thread():
        result = compare_regimes(
            run.sides,
            run.generate,
            reporter,
            fill_to=run.fill_to,
            seeds=run.seeds,
            steps=run.steps,
            balanced_test=balanced_test,
        )
    run.save(utility_report(result))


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
    sides = study.sides()
    target = choose_target(sides, against, clusters, study.request.seed)
    run = _Run(workspace, study, sides, folder, reporter)
    with one_thread():
        result = compare_clusters(
            sides,
            target,
            run.generate,
            reporter,
            fill_to=run.fill_to,
            seeds=run.seeds,
            steps=run.steps,
            embedding=embedding,
            refits=run.effort.refits,
        )
    run.save(clusters_report(result))


def mark_rough(report: Report) -> Report:
    verdict = replace(report.verdict, headline=f"Rough answer. {report.verdict.headline}")
    return replace(report, verdict=verdict, warnings=[*report.warnings, ROUGH])


def check_folder(folder: Path) -> None:
    """Fail before the work, not after it, and leave no empty report behind if the work is stopped."""
    if not folder.is_dir():
        folder.mkdir(parents=True)
        folder.rmdir()


def seeds_from(seed: int, count: int) -> list[int]:
    return np.random.SeedSequence(seed).generate_state(count).tolist()


class _Run:
    """What both studies begin and end with. Making one trains its generators."""

    def __init__(self, workspace: Workspace, study: Study, sides: Sides, folder: Path, reporter: Reporter) -> None:
        self.study, self.sides, self.folder, self.reporter = study, sides, folder, reporter
        self.effort, request = _QUICK if study.quick else _FULL, study.request
        self.seeds = seeds_from(request.seed, study.seeds or self.effort.seeds)
        self.steps = study.classifier_steps or int(
            np.clip(round(_PASSES * len(sides.train) / BATCH_SIZE, -2), *self.effort.steps)
        )
        self.fill_to = study.fill_to or default_fill(sides.train)
        self._check_fill()
        check_folder(folder)
        sides.warnings.extend(misfit(find_recipe(request.model, request.recipe), sides.train))
        for warning in sides.warnings + [ROUGH] * study.quick:
            reporter.warn(warning)
        reporter.say(sides.describe())
        request = replace(request, steps=request.steps or self.effort.generator_steps)
        self.models = generators_for(workspace, study.table, sides, request, reporter)
        self.faults = [
            f"Generator of {stored.card.label}: {text}"
            for stored in self.models
            if stored.described["quality"]
            for text in Quality(**stored.described["quality"]).warnings().values()
        ]
        for fault in self.faults:
            reporter.warn(fault)

    def _check_fill(self) -> None:
        train = self.sides.train
        least, most = min(train.counts().values()), options.MAX_VALUES // (len(train.labels) * train.values[0].size)
        if not least < self.fill_to <= most:
            raise UserError(
                f"The classes cannot be brought to {self.fill_to:,} rows each. "
                f"Give --fill-to a number from {least + 1:,} to {most:,}."
            )

    def generate(self, class_id: int, count: int, seed: int) -> np.ndarray:
        return self.models[class_id].model.sample(count, [seed, class_id]).values

    def save(self, report: Report) -> None:
        study, sides = self.study, self.sides
        generators = {
            stored.card.label: {
                "model": stored.card.model,
                "recipe": stored.card.recipe,
                "steps": stored.described["settings"]["steps"],
                "quality": stored.described["quality"],
                "sha256": stored.sha256,
            }
            for stored in self.models
        }
        effort = {"quick": study.quick, "seeds": len(self.seeds), "steps": self.steps, "fill_to": self.fill_to}
        shared = {"sizes": sides.sizes(), "generators": generators, "effort": effort}
        content = {"split": sides.unit, "question": asdict(study.question), "patients": sides.patients()}
        page = {"sides": sides, "subtitle": f"{study.table.path.name}: {sides.describe()}"}
        report = replace(
            report,
            warnings=report.warnings + self.faults,
            content=report.content | shared | content,
            page=report.page | shared | page,
        )
        inputs = {"table": source_of(study.table.path, study.table.sha256)}
        save_report(
            mark_rough(report) if study.quick else report, self.folder, inputs, study.request.seed, self.reporter
        )

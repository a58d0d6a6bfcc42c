"""The generators of a study. They get its training side and nothing else, and are kept for the next run."""

import hashlib
import json
from dataclasses import asdict, replace
from pathlib import Path

from ecg_gan.errors import UserError
from ecg_gan.evaluation.studies.sides import Sides
from ecg_gan.generators.store import StoredModel, load_model
from ecg_gan.reporting import Reporter
from ecg_gan.signals.tables.read import Table
from ecg_gan.workflows.checkpoints import begin, load_checkpoint
from ecg_gan.workflows.plan import Plan, Request, plan_classes
from ecg_gan.workflows.train_many import resume_many
from ecg_gan.workspace import Workspace


class _Quiet(Reporter):
    """Passes on progress alone. The study's report says how each generator did."""

    def __init__(self, outer: Reporter) -> None:
        self.outer = outer

    def progress(self, task: str, done: float, total: float, note: str = "") -> None:
        self.outer.progress(f"Generators, {task.lower()}", done, total, note)

    def stop_requested(self) -> bool:
        return self.outer.stop_requested()


def generators_for(
    workspace: Workspace, table: Table, sides: Sides, request: Request, reporter: Reporter
) -> list[StoredModel]:
    """A generator for each class of `sides`, in the order of their ids."""
    training = replace(table, signals=sides.train)
    request, quiet = replace(request, holdout=0, split=sides.unit), _Quiet(reporter)
    plans = plan_classes(workspace, training, list(sides.train.labels), request, quiet)
    cache = workspace.study_cache(_key(plans, sides))
    unfinished = []
    for plan in plans:
        checkpoint = cache.checkpoint(plan.card.key)
        if checkpoint.exists():
            unfinished.append(load_checkpoint(checkpoint).plan)  # its own, as the table may have moved since
        elif not all(_is_whole(cache.generator(card.key)) for card in plan.card.members):
            begin(cache, plan, quiet)
            unfinished.append(plan)
    reporter.say(
        f"Training {len(unfinished)} of {len(plans)} generators on the training side. They are kept in {cache.root}."
        if unfinished
        else f"Using the generators kept in {cache.root}."
    )
    resume_many(cache, unfinished, sides.train, quiet)
    return [load_model(cache.generator(class_id), reporter) for class_id in sides.train.labels]


def _is_whole(path: Path) -> bool:
    try:
        return bool(load_model(path).described)
    except UserError:
        return False


def _key(plans: list[Plan], sides: Sides) -> str:
    """Differs if the rows, their patients or any setting differ."""
    digest = hashlib.sha256(sides.groups(sides.train).astype("<i8").tobytes())
    for plan in plans:
        settings = {name: value for name, value in asdict(plan.settings).items() if value and name != "threads"}
        digest.update(json.dumps([plan.card.dataset, plan.card.form.to_json(), settings]).encode())
    return digest.hexdigest()[:12]

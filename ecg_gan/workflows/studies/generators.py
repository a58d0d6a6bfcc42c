"""The generators of a study. They get its training set and nothing else, and are kept for the next run."""

import hashlib
import json
from dataclasses import asdict, replace
from pathlib import Path

from ecg_gan.evaluation.studies.partition import Partition
from ecg_gan.generators.store import StoredModel, load_model
from ecg_gan.io.tables.read import Table
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import Reporter, SubtaskReporter
from ecg_gan.training.checkpoints import Checkpoint, load_checkpoint, record_new_run
from ecg_gan.training.plan import TrainingPlan, plan_runs
from ecg_gan.training.request import TrainingRequest
from ecg_gan.training.shared_budget import start_from_shared_budget
from ecg_gan.workflows.train import resume_all


def generators_for(
    workspace: Workspace, table: Table, partition: Partition, request: TrainingRequest, reporter: Reporter
) -> list[StoredModel]:
    """A generator for each class of `partition`, in the order of their ids. Each is cached, resumed or trained."""
    training_table = replace(table, signals=partition.train)
    request = replace(request, holdout=0, split=partition.unit)
    quiet = SubtaskReporter(reporter, "Generators")
    plans = plan_runs(workspace, training_table, list(partition.train.labels), request, quiet)
    plans = [_void_privacy_guarantee(plan) for plan in plans]
    cache = workspace.study_cache(_cache_key(plans, partition))
    unfinished = []
    for plan in plans:
        checkpoint = cache.checkpoint(plan.spec.key)
        if checkpoint.exists():
            # Resume with the checkpoint's plan, as the table may have moved since.
            unfinished.append(load_checkpoint(checkpoint).plan)
        elif not all(_is_intact(cache.generator(spec.key)) for spec in plan.spec.class_specs):
            start = Checkpoint(plan)
            if plan.spec.guarantee:
                start = start_from_shared_budget(plan, partition.train, cache)
            record_new_run(cache, start, quiet)
            unfinished.append(start.plan)
    reporter.say(
        f"Training {len(unfinished)} of {len(plans)} generators on the training set. They are kept in {cache.root}."
        if unfinished
        else f"Using the generators kept in {cache.root}."
    )
    resume_all(cache, unfinished, partition.train, quiet)
    return [load_model(cache.generator(class_id), reporter) for class_id in partition.train.labels]


def _void_privacy_guarantee(plan: TrainingPlan) -> TrainingPlan:
    """Void any guarantee of differential privacy.

    One patient more would change who else is in the training set, so the noise no longer bounds their influence.
    """
    guarantee = plan.spec.guarantee and replace(plan.spec.guarantee, void=True)
    return replace(plan, spec=replace(plan.spec, guarantee=guarantee))


def _is_intact(path: Path) -> bool:
    try:
        return bool(load_model(path).metadata)
    except UserError:
        return False


def _cache_key(plans: list[TrainingPlan], partition: Partition) -> str:
    """A hash that differs if the rows, their patients, any setting or the pretrained generator differ."""
    digest = hashlib.sha256(partition.groups(partition.train).astype("<i8").tobytes())
    for plan in plans:
        settings = {name: value for name, value in asdict(plan.settings).items() if value and name != "threads"}
        digest.update(json.dumps([plan.spec.dataset, plan.spec.info.to_json(), settings]).encode())
        digest.update((plan.spec.base_sha256 or "").encode())
    return digest.hexdigest()[:12]

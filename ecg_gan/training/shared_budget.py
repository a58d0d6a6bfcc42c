"""One privacy budget for a table: the generators of its classes are all adapted from the same noisy sums.

The first run draws them, and they are kept for the others: in the working folder, or without one in memory. A class
that is trained a second time draws new ones, which spend epsilon again.
"""

import hashlib
import json
from dataclasses import replace
from typing import Any

from ecg_gan.generators.pretrained.method import draw_noisy_summary
from ecg_gan.generators.pretrained.summary import CohortSummary
from ecg_gan.generators.runtime import seeded
from ecg_gan.networks.files import decode_torch, encode_torch
from ecg_gan.signals.core import Signals
from ecg_gan.storage.atomic import write_bytes
from ecg_gan.storage.versions import CHECKPOINT_FORMAT, check_version
from ecg_gan.storage.workspace import Workspace
from ecg_gan.training.checkpoints import Checkpoint
from ecg_gan.training.plan import TrainingPlan

# The noisy 'summary', and the 'classes' that were adapted from it.
_Budget = dict[str, Any]
_budgets_in_memory: dict[str, _Budget] = {}


def start_from_shared_budget(plan: TrainingPlan, table: Signals, workspace: Workspace | None) -> Checkpoint:
    """The first checkpoint of a run with differential privacy. Its guarantee names the sums that it holds."""
    assert plan.spec.guarantee
    rows = plan.training_rows(table)
    key = _budget_key(plan, rows)
    budget = _load(key, workspace)
    if budget is None or plan.spec.key in budget["classes"]:
        with seeded(plan.settings.seed):
            summary = draw_noisy_summary(rows, plan.settings)
        budget = {"format_version": CHECKPOINT_FORMAT, "summary": summary.tensors, "classes": []}
    budget["classes"].append(plan.spec.key)
    if workspace:
        write_bytes(workspace.noisy_summary(key), encode_torch(budget))
    else:
        _budgets_in_memory[key] = budget

    summary = CohortSummary(budget["summary"])
    guarantee = replace(plan.spec.guarantee, budget_id=summary.digest())
    return Checkpoint(replace(plan, spec=replace(plan.spec, guarantee=guarantee)), noisy_summary=summary)


def _budget_key(plan: TrainingPlan, rows: Signals) -> str:
    """A hash of all that the sums and their guarantee depend on."""
    spec = plan.spec
    assert spec.guarantee
    facts = [spec.dataset, plan.held_out, rows.columns["patient"].tolist(), spec.info.to_json(), spec.base_sha256]
    return hashlib.sha256(json.dumps([*facts, spec.guarantee.to_json()]).encode()).hexdigest()[:24]


def _load(key: str, workspace: Workspace | None) -> _Budget | None:
    if workspace is None:
        return _budgets_in_memory.get(key)
    path = workspace.noisy_summary(key)
    if not path.exists():
        return None
    budget = decode_torch(path, "privacy budget")
    check_version(budget["format_version"], CHECKPOINT_FORMAT, path)
    return budget

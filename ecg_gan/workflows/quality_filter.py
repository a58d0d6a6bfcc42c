"""Keep only the synthetic strips that resemble a real one (Liu et al. 2025)."""

from collections.abc import Iterator

import numpy as np

from ecg_gan.evaluation.metrics.similarity import MAX_STRIPS, THRESHOLDS, similarity
from ecg_gan.generators.store import StoredModel
from ecg_gan.io.tables.read import Table
from ecg_gan.processing.features import row_kind
from ecg_gan.signals.core import Signals
from ecg_gan.support.errors import UserError
from ecg_gan.training.plan import TrainingPlan

# Well under the few per cent that the default recipe passes, so that bad luck does not end an export.
_MIN_PASS_RATE = 0.005
_MIN_DRAWS_BEFORE_GIVING_UP = 1000
_UNLIMITED = 2**62


class QualityFilter:
    """Rejection sampling from a generator of strips.

    It compares with training rows only, so the held-out ones can still judge what it keeps.

    Attributes:
        statistics: the 'quality_filter' entry of the export's JSON. It is updated in place as the strips are drawn,
            which is before that JSON is written.
    """

    def __init__(self, stored: StoredModel, table: Table) -> None:
        if row_kind(table.signals) != "strip":
            raise UserError("The quality filter is for strips, and this generator makes beats. Leave it off.")
        if not stored.metadata:
            raise UserError(f"{stored.path} has no JSON beside it that names its training rows. Leave the filter off.")
        plan = TrainingPlan.from_json(stored.metadata)
        training_rows = plan.class_rows(plan.training_rows(table.signals))
        self.model = stored.model
        self.real_strips = training_rows.sample(MAX_STRIPS, np.random.default_rng(0)).values
        self.statistics: dict = {"thresholds": THRESHOLDS, "drawn": 0, "share_kept": 0.0}

    def batches(self, count: int, seed: int) -> Iterator[Signals]:
        """Draw until `count` strips have passed, and yield those."""
        drawn = 0
        passed = 0
        for batch in self.model.batches(_UNLIMITED, seed):
            still_needed = count - passed
            accepted = batch.take(similarity(batch.values, self.real_strips, batch.info.rate).passes)
            drawn += len(batch)
            passed += len(accepted)
            self.statistics.update(drawn=drawn, share_kept=passed / drawn)
            if len(accepted):
                yield accepted.take(slice(still_needed))
            if passed >= count:
                return
            if drawn >= _MIN_DRAWS_BEFORE_GIVING_UP and passed < _MIN_PASS_RATE * drawn:
                raise UserError(f"Only {passed} of {drawn:,} strips pass the quality filter. Leave the filter off.")

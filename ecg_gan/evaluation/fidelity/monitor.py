"""A cheap look at quality during training. It uses training rows only, and it steers nothing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecg_gan.evaluation.fidelity.copies import CopySearch
from ecg_gan.evaluation.metrics.neighbours import coverage_and_precision
from ecg_gan.processing.features import to_median_beats
from ecg_gan.signals.core import Signals
from ecg_gan.training.splits import patient_groups

_MAX_ROWS = 400
_MIN_GROUPS = 20
_COLLAPSE_BELOW = 0.6
_COPYING_ABOVE = 0.25  # a quick warning, without the significance test of the report


@dataclass(frozen=True)
class Quality:
    """The field names are stored keys.

    Attributes:
        coverage: near 0.97 for a second real sample.
        copies: the near-copy rate, near 0.05 for a second real sample.
    """

    coverage: float
    copies: float

    def __str__(self) -> str:
        return f"coverage {self.coverage:.0%}, near-copies {self.copies:.0%}"

    def warnings(self, is_adapted: bool = False) -> dict[str, str]:
        """Messages, by the name of the finding."""
        warnings = {}
        copying = self.copies > _COPYING_ABOVE
        if self.coverage < _COLLAPSE_BELOW:
            remedy = "Train longer, or with another recipe."
            if is_adapted:
                remedy = "Add patients or, if there is a privacy guarantee, choose a larger epsilon."
            elif copying:  # longer training would only make it copy more
                remedy = "Add rows, or try another recipe."
            warnings["collapsed"] = (
                f"The synthetic beats resemble only {self.coverage:.0%} of the training beats: the generator has "
                f"collapsed onto a few shapes or has not learnt enough. {remedy}"
            )
        if copying:
            warnings["copied"] = (
                f"{self.copies:.0%} of the synthetic beats are near-copies of training beats, where 5% is normal. "
                "Treat them as patient data, and train with fewer steps or more rows."
            )
        return warnings


class Monitor:
    """Measures coverage and near-copies against the training `rows`.

    Attributes:
        sample_count: how many synthetic rows `measure` wants; 0 if there are too few training rows to judge.
    """

    def __init__(self, rows: Signals, by_patient: bool) -> None:
        self._beats = to_median_beats(rows)
        self._groups = patient_groups(rows, by_patient)
        self._subsample = np.random.default_rng(0).permutation(len(rows))[:_MAX_ROWS]
        self.sample_count = len(self._subsample) if len(np.unique(self._groups)) >= _MIN_GROUPS else 0

    @cached_property
    def _copy_search(self) -> CopySearch:
        return CopySearch(self._beats, self._groups)

    def measure(self, synthetic: Signals) -> Quality:
        """`synthetic` has the leads, the length and the unit of the training rows."""
        beats = to_median_beats(synthetic)
        coverage = coverage_and_precision(
            self._beats.flat[self._subsample], beats.flat, self._groups[self._subsample]
        ).coverage
        near_copy_rate = float(self._copy_search.run(beats).is_near_copy.mean())
        return Quality(coverage, near_copy_rate)

"""How adaptation reads a cohort: as means over patients, to which each patient gives one vector."""

import secrets
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.interface import Settings
from ecg_gan.generators.options import EPSILON
from ecg_gan.generators.pretrained.budget import GaussianMechanism
from ecg_gan.signals.core import Signals

_MAX_PATIENTS = 2000


class Query(NamedTuple):
    """The arguments of one `GaussianMechanism.noisy_sum`. Without differential privacy they have no effect."""

    clip_norm: float
    budget_fraction: float


@dataclass(frozen=True)
class CohortMeans:
    """Estimates means over the patients, through the Gaussian mechanism.

    Attributes:
        rows_per_patient: how many consecutive rows belong to each patient.
        patient_count: the divisor of every sum. Under differential privacy it is a noisy count.
    """

    mechanism: GaussianMechanism
    rows_per_patient: list[int]
    patient_count: float

    def difference(self, features: Tensor, reference: Tensor, query: Query) -> Tensor:
        """The cohort's mean of `features` (rows, features), minus `reference` (features,).

        The reference holds no patient's data. It is subtracted before clipping, so a small norm loses little.
        """
        per_patient = torch.stack([rows.mean(0) for rows in features.split(self.rows_per_patient)])
        total = self.mechanism.noisy_sum(per_patient - reference, query.clip_norm, query.budget_fraction)
        return total / self.patient_count

    def privacy_variance(self, query: Query) -> float:
        """The variance that the mechanism adds to each entry of a `difference`."""
        return (self.mechanism.noise_std(query.clip_norm, query.budget_fraction) / self.patient_count) ** 2


def rows_by_patient(signals: Signals, settings: Settings, max_rows: int) -> list[np.ndarray]:
    """For each patient, the numbers of up to `max_rows` random rows. A row without an id is a patient of its own."""
    is_private = bool(settings.options.get(EPSILON.name))
    # Under a known seed, which rows stand for a patient would depend on who else is in the table.
    rng = np.random.default_rng(secrets.randbits(128) if is_private else settings.seed)
    rows_of: dict[object, list[int]] = {}
    for row in rng.permutation(len(signals)).tolist():
        patient = None if signals.patients is None else signals.patients[row]
        rows_of.setdefault(patient or row, []).append(row)
    chosen = [np.array(rows[:max_rows]) for rows in rows_of.values()]
    return chosen if is_private else chosen[:_MAX_PATIENTS]

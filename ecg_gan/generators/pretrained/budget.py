"""Differential privacy for each patient: sums of clipped vectors, with Gaussian noise.

Gaussian mechanisms compose exactly into one (Dong, Roth and Su 2022), whose epsilon and delta have a closed form
(Balle and Wang 2018). No patients are subsampled, so nothing is approximated.
"""

import math
import random
from dataclasses import dataclass
from typing import Self

import torch
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr
from torch import Tensor

DELTA = 1e-5


def calibrate_noise(epsilon: float, delta: float = DELTA) -> float:
    """The noise multiplier that makes one query of L2 sensitivity 1 (epsilon, delta)-differentially private."""

    def excess_delta(sigma: float) -> float:
        centre = -epsilon * sigma
        half_width = 0.5 / sigma
        return ndtr(centre + half_width) - math.exp(epsilon + log_ndtr(centre - half_width)) - delta

    # Rounded up, so that the root finder's error is on the safe side.
    return brentq(excess_delta, 1e-3, 1e6, xtol=1e-12) * (1 + 1e-9)


def max_membership_auc(epsilon: float) -> float:
    """The highest AUC of membership inference, even for an attacker who knows all other patients."""
    return float(ndtr(1 / (calibrate_noise(epsilon) * math.sqrt(2))))


@dataclass(frozen=True)
class GaussianMechanism:
    """A privacy budget, to be split among several sums.

    Attributes:
        noise_multiplier: the noise's standard deviation over the clipping norm, if one sum spent the whole budget.
            With 0 there is no privacy, and sums are exact.
    """

    noise_multiplier: float

    @classmethod
    def for_epsilon(cls, epsilon: float | None) -> Self:
        return cls(calibrate_noise(epsilon) if epsilon else 0)

    def part(self, budget_fraction: float) -> Self:
        """The mechanism that spends this part of the budget. The inverse squares of the multipliers add up."""
        return type(self)(self.noise_multiplier / math.sqrt(budget_fraction))

    def noise_std(self, clip_norm: float, budget_fraction: float) -> float:
        """The standard deviation of the noise in each entry of a `noisy_sum`."""
        return clip_norm * self.part(budget_fraction).noise_multiplier

    def noisy_sum(self, per_patient: Tensor, clip_norm: float, budget_fraction: float) -> Tensor:
        """Sum the rows with the Gaussian mechanism.

        Args:
            per_patient: (patients, features). Each row is clipped to an L2 norm of `clip_norm`.
            budget_fraction: the part of this mechanism's budget spent here. In a run, the fractions of all its sums
                and of all that is handed on by `part` must add up to 1.

        Returns:
            (features,). Without privacy, nothing is clipped and no noise is added.
        """
        per_patient = per_patient.double().nan_to_num(0, 0, 0)  # one overflow would show through any noise
        if not self.noise_multiplier:
            return per_patient.sum(0).float()
        norms = per_patient.norm(dim=1, keepdim=True)
        clipped = per_patient * clip_norm / norms.clamp(min=clip_norm)
        noise_std = self.noise_std(clip_norm, budget_fraction)
        system_rng = random.SystemRandom()  # seeded noise could be subtracted again
        return torch.tensor([system_rng.gauss(total, noise_std) for total in clipped.sum(0).tolist()])

"""The training loop of the shipped networks, and the batches of those that are conditioned on a record's facts."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ecg_gan.generators.optimisation import ScheduledAdamW
from ecg_gan.generators.pretrained import conditions
from ecg_gan.generators.pretrained.diagnoses import DIAGNOSES
from ecg_gan.support.progress import Reporter

BATCH_SIZE = 256


@dataclass(frozen=True)
class BatchSampler:
    """
    Attributes:
        conditions: (examples, conditions.SIZE), with all that is known of each.
        weights: (examples,), in proportion to which they are sampled.
    """

    conditions: Tensor
    weights: Tensor

    def sample(self) -> tuple[Tensor, Tensor]:
        """The numbers of a batch of examples, and their conditions with a random part dropped.

        Condition dropout lets one network serve any subset of diagnoses, age and sex, or none.
        """
        rows = weighted_rows(self.weights, BATCH_SIZE)
        batch = self.conditions[rows]
        has_diagnosis = _bernoulli(0.55)
        statement_probability = 0.3 + torch.rand(BATCH_SIZE, 1)
        batch[:, conditions.HAS_DIAGNOSIS] = has_diagnosis[:, 0]
        batch[:, conditions.DIAGNOSIS_WEIGHTS] *= has_diagnosis & _bernoulli(statement_probability, len(DIAGNOSES))
        batch[:, conditions.AGE] *= _bernoulli(0.35)
        batch[:, conditions.SEX] *= _bernoulli(0.35)[:, 0]
        return rows, batch


def weighted_rows(weights: Tensor, count: int) -> Tensor:
    """The numbers of `count` examples, drawn with replacement in proportion to their `weights`."""
    quantiles = torch.rand(count) * weights.sum()
    return torch.searchsorted(weights.cumsum(0), quantiles).clamp(max=len(weights) - 1)


def _bernoulli(probability: float | Tensor, columns: int = 1) -> Tensor:
    return torch.rand(BATCH_SIZE, columns) < probability


def train_network(
    network: nn.Module, batch_loss: Callable[[], Tensor], steps: int, lr: float, task: str, reporter: Reporter
) -> None:
    optimizer = ScheduledAdamW(network, lr, steps)
    network.train()
    for step in range(steps):
        loss = optimizer.minimise(batch_loss(), step)
        reporter.progress(task, step + 1, steps, f"loss {loss:.3f}")
    network.eval()

"""Train the networks of the shipped generator."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ecg_gan.generators.optimisation import ScheduledAdamW
from ecg_gan.generators.pretrained import conditions as c
from ecg_gan.support.progress import Reporter

BATCH = 256


@dataclass(frozen=True)
class Lessons:
    """One row for each example. `facts` are its conditions; `weights` say how often it is drawn."""

    codes: Tensor
    extras: Tensor
    facts: Tensor
    weights: Tensor

    def draw(self, count: int = BATCH) -> tuple[Tensor, Tensor]:
        """Rows, each with a random part of what is known about it."""
        rows = torch.searchsorted(self.weights.cumsum(0), torch.rand(count) * self.weights.sum()).clamp(
            max=len(self.weights) - 1
        )
        told = self.facts[rows]

        def chance(share: float | Tensor, columns: int = 1) -> Tensor:
            return torch.rand(count, columns) < share

        diagnosed = chance(0.55)
        told[:, c.DIAGNOSED] = diagnosed[:, 0]
        told[:, c.CODES] *= diagnosed & chance(0.3 + torch.rand(count, 1), c.CODES.stop - c.CODES.start)
        told[:, c.AGE] *= chance(0.35)
        told[:, c.SEX] *= chance(0.35)[:, 0]
        return rows, told


def optimise(
    network: nn.Module, loss: Callable[[], Tensor], steps: int, lr: float, task: str, reporter: Reporter
) -> None:
    optimizer = ScheduledAdamW(network, lr, steps)
    network.train()
    for step in range(steps):
        reporter.progress(task, step + 1, steps, f"loss {optimizer.minimise(loss(), step):.3f}")
    network.eval()

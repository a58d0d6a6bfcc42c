"""Learning-rate schedules and optimiser steps that several networks share.

A schedule maps the progress of a run, from 0 to 1, to the factor on its peak learning rate.
"""

import math

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

_WARM_UP_STEPS = 200


def cosine_decay(progress: float) -> float:
    return (1 + math.cos(math.pi * progress)) / 2


def late_linear_decay(progress: float) -> float:
    """Constant for the first half, then falling to a fiftieth."""
    return min(1, 2 * (1 - progress) + 0.02)


def set_learning_rate(optimizer: Optimizer, lr: float) -> None:
    for group in optimizer.param_groups:
        group["lr"] = lr


def optimizer_step(optimizer: Optimizer, loss: Tensor) -> float:
    """One step, with gradients for the optimiser's own parameters only. Returns the loss."""
    optimizer.zero_grad()
    loss.backward(inputs=optimizer.param_groups[0]["params"])
    optimizer.step()
    return loss.item()


class ScheduledAdamW(torch.optim.AdamW):
    """AdamW with a linear warm-up, a cosine decay and gradient clipping, as every flow is trained."""

    def __init__(self, network: nn.Module, peak_lr: float, total_steps: int) -> None:
        super().__init__(network.parameters(), betas=(0.9, 0.99), weight_decay=0.1, fused=True)
        self.peak_lr = peak_lr
        self.total_steps = total_steps

    def minimise(self, loss: Tensor, step: int) -> float:
        """Take the step of this number, counted from 0. Returns the loss."""
        warm_up = min(1, (step + 1) / _WARM_UP_STEPS)
        set_learning_rate(self, self.peak_lr * warm_up * cosine_decay(step / self.total_steps))
        self.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(self.param_groups[0]["params"], 1.0, foreach=loss.is_cpu or None)
        self.step()
        return loss.item()


@torch.no_grad()
def update_ema(average: nn.Module, current: nn.Module, step: int, rate: float) -> None:
    """Update an exponential moving average of the weights.

    Early steps use more than `rate`, so that the initial weights are soon forgotten.
    """
    weight = max(rate, 10 / (max(step, 0) + 11))
    for averaged, latest in zip(average.parameters(), current.parameters(), strict=True):
        averaged.lerp_(latest, weight)

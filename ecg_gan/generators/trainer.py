"""The training loop of the models that are not GANs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import torch

from gan_core import Diverged


class SingleLossTrainer(ABC):
    """An `interface.Trainer` with one loss. A subclass gives the step, and the parts that a checkpoint must hold."""

    def __init__(self, batches_per_epoch: int, device: str = "cpu") -> None:
        self.batches_per_epoch = batches_per_epoch
        self.device = torch.device(device)
        self.step = 0
        self.losses: list[float] = []

    @abstractmethod
    def update(self) -> float:
        """Take one step, and return its loss."""

    @abstractmethod
    def parts(self) -> dict[str, Any]:
        """Everything with a state dict that a resumed run needs, by its key in a checkpoint."""

    def train(self, steps: int, after_step: Callable[[], None] = lambda: None) -> None:
        while self.step < steps:
            loss = self.update()
            if not math.isfinite(loss):
                raise Diverged(f"the loss is {loss} at step {self.step + 1}")
            self._log(loss)
            self.step += 1
            after_step()

    def _log(self, loss: float) -> None:
        """Update the running mean of the current epoch."""
        batch = self.step % self.batches_per_epoch
        if batch == 0:
            self.losses.append(0.0)
        self.losses[-1] += (loss - self.losses[-1]) / (batch + 1)

    def state_dict(self) -> dict[str, Any]:
        state = {name: part.state_dict() for name, part in self.parts().items()}
        state["step"] = self.step
        # The checkpoint format has a GAN's layout for every model: two columns of losses, and an order of the rows.
        state["losses"] = torch.tensor([(0.0, loss) for loss in self.losses], dtype=torch.float64)
        state["order"] = torch.zeros(0)
        state["random"] = torch.get_rng_state()
        state["device_random"] = None
        if self.device.type != "cpu":
            state["device_random"] = torch.get_device_module(self.device).get_rng_state(self.device)
        return state

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name, part in self.parts().items():
            part.load_state_dict(state[name])
        self.step = state["step"]
        self.losses = [loss for _, loss in state["losses"].tolist()]
        torch.set_rng_state(state["random"])
        if state["device_random"] is not None and self.device.type != "cpu":
            torch.get_device_module(self.device).set_rng_state(state["device_random"], self.device)

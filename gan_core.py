"""The BiLSTM GAN of Speziale et al. (2026): networks, dataset and training loop.

This module takes arrays, reports through a callback and knows nothing of files or front ends.
docs/paper.md lists where the paper is silent and what was chosen there.
"""

import math
import platform
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch.utils.data import Dataset

SAMPLES = 187
BATCH_SIZE = 96
EPOCHS = 3000
LEARNING_RATE = 2e-4
SEED = 2021
SUMMARY_EVERY = 300
DROPOUT = 0.2


class Generator(nn.Module):
    """From noise (batch, 1, noise_size) to beats (batch, 1, samples)."""

    def __init__(self, samples: int = SAMPLES, noise_size: int | None = None, dropout: float = DROPOUT) -> None:
        super().__init__()
        self.noise_size = noise_size or samples
        self.dropout = dropout
        self.rnn_layer = OneStepBiLSTM(self.noise_size, 128)
        self.fc1 = Linear(256, 256)
        self.fc2 = Linear(256, 256)
        self.fc3 = Linear(256, samples)

    def forward(self, noise: Tensor) -> Tensor:
        x = self.rnn_layer(noise)
        x = F.leaky_relu(self.fc1(x))
        x = F.leaky_relu(self.fc2(x))
        x = _dropout(x, self.dropout, self.training)
        return self.fc3(x).unsqueeze(1)


class Discriminator(nn.Module):
    """From beats (batch, 1, samples) to the probability (batch, 1) that each is real."""

    def __init__(self, samples: int = SAMPLES, dropout: float = DROPOUT) -> None:
        super().__init__()
        self.dropout = dropout
        self.rnn_layer = OneStepBiLSTM(samples, 256)
        self.fc1 = Linear(512, 512)
        self.fc2 = Linear(512, 256)
        self.fc3 = Linear(256, 1)

    def logits(self, beats: Tensor) -> Tensor:
        x = self.rnn_layer(beats)
        x = F.leaky_relu(self.fc1(x))
        x = F.leaky_relu(self.fc2(x))
        x = _dropout(x, self.dropout, self.training)
        return self.fc3(x)

    def forward(self, beats: Tensor) -> Tensor:
        return torch.sigmoid(self.logits(beats))


class ECGDataset(Dataset[tuple[Tensor, int]]):
    """The beats of one class, each as a tensor (1, samples) with the class id as its target."""

    def __init__(self, beats: np.ndarray, class_id: int = 0) -> None:
        self.beats = torch.tensor(beats, dtype=torch.float32).reshape(len(beats), 1, -1)
        self.class_id = class_id

    def __len__(self) -> int:
        return len(self.beats)

    def __getitem__(self, index: int) -> tuple[Tensor, int]:
        return self.beats[index], self.class_id


class Diverged(ArithmeticError):
    """A loss is no longer a finite number."""


class Trainer:
    """The paper's training. Another recipe overrides `next_batch` and `update`, and keeps the loop.

    All randomness comes from torch's global generator: seed it before building the networks.
    """

    def __init__(
        self,
        generator: nn.Module,
        discriminator: nn.Module,
        dataset: ECGDataset,
        batch_size: int = BATCH_SIZE,
        lr: float = LEARNING_RATE,
        device: str = "cpu",
        betas: tuple[float, float] = (0.9, 0.999),
    ) -> None:
        self.generator: Any = generator.to(device)
        self.discriminator: Any = discriminator.to(device)
        self.generator_optimizer: Any = torch.optim.Adam(generator.parameters(), lr, betas, fused=True)
        self.discriminator_optimizer: Any = torch.optim.Adam(discriminator.parameters(), lr, betas, fused=True)
        self.beats = dataset.beats.to(device)
        self.batch_size = batch_size
        self.batches_per_epoch = math.ceil(len(dataset) / batch_size)
        self.step = 0
        self.losses: list[tuple[float, float]] = []  # the discriminator's and the generator's mean, by epoch
        self._order = torch.arange(len(dataset))

    def train(self, steps: int, after_step: Callable[[], None] = lambda: None) -> None:
        """Train until `steps` batches are done. `after_step` may save the state, or raise to stop."""
        while self.step < steps:
            batch = self.step % self.batches_per_epoch
            loss_d, loss_g = self.update(self.next_batch(batch))
            if not math.isfinite(loss_d + loss_g):
                raise Diverged(f"the losses are {loss_d} and {loss_g} at step {self.step + 1}")
            mean_d, mean_g = self.losses.pop() if batch else (0.0, 0.0)
            mean_d += (loss_d - mean_d) / (batch + 1)
            mean_g += (loss_g - mean_g) / (batch + 1)
            self.losses.append((mean_d, mean_g))
            self.step += 1
            after_step()

    def next_batch(self, batch: int) -> Tensor:
        """Shuffled batches as a DataLoader gives them, but sliced from one tensor."""
        if batch == 0:
            self._order = torch.randperm(len(self.beats))
        return self.beats[self._order[batch * self.batch_size : (batch + 1) * self.batch_size]]

    def update(self, real: Tensor) -> tuple[float, float]:
        """One step for the discriminator, then one for the generator. Returns their losses."""
        noise = torch.randn(len(real), 1, self.generator.noise_size, device=real.device)
        fake = self.generator(noise)
        ones = real.new_ones(len(real), 1)

        # Real beats have target 1 and generated ones 0. Twice the mean over both is the sum of their means.
        logits = self.discriminator.logits(torch.cat([real, fake.detach()]))
        loss_d = 2 * F.binary_cross_entropy_with_logits(logits, torch.cat([ones, 0 * ones]))
        self.discriminator_optimizer.zero_grad()
        loss_d.backward()
        self.discriminator_optimizer.step()

        # The generator wants target 1. The discriminator's own gradients are not needed for that.
        self.discriminator.requires_grad_(False)
        loss_g = F.binary_cross_entropy_with_logits(self.discriminator.logits(fake), ones)
        self.generator_optimizer.zero_grad()
        loss_g.backward()
        self.generator_optimizer.step()
        self.discriminator.requires_grad_(True)
        return loss_d.item(), loss_g.item()

    def parts(self) -> dict[str, Any]:
        """Everything with a state dict that a resumed run needs."""
        names = "generator", "discriminator", "generator_optimizer", "discriminator_optimizer"
        return {name: getattr(self, name) for name in names}

    def state_dict(self) -> dict[str, Any]:
        """What `load_state_dict` needs to go on exactly as an unbroken run would."""
        device = self.beats.device
        return {name: part.state_dict() for name, part in self.parts().items()} | {
            "step": self.step,
            "losses": torch.tensor(self.losses, dtype=torch.float64),
            "order": self._order,
            "random": torch.get_rng_state(),
            "device_random": None if self.beats.is_cpu else torch.get_device_module(device).get_rng_state(device),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name, part in self.parts().items():
            part.load_state_dict(state[name])
        self.step = state["step"]
        self._order = state["order"]
        self.losses = [(loss_d, loss_g) for loss_d, loss_g in state["losses"].tolist()]
        torch.set_rng_state(state["random"])
        if state["device_random"] is not None and not self.beats.is_cpu:
            torch.get_device_module(self.beats.device).set_rng_state(state["device_random"], self.beats.device)


# What follows only makes the networks above faster. Their results are those of the stock torch modules.

_ONEDNN = platform.machine().lower() in ("x86_64", "amd64") and hasattr(torch.ops.mkldnn, "_linear_pointwise")


class OneStepBiLSTM(nn.Module):
    """A bidirectional `nn.LSTM` for sequences of one step, which is how the paper feeds it a beat.

    From a zero state the forget gate and the recurrent matrices multiply zeros and get no gradient.
    What remains is one matrix product, for the gates i, g and o of both directions. The idle weights
    are only kept, so that the state dict is exactly that of `nn.LSTM`.
    """

    def __init__(self, input_size: int, hidden_size: int) -> None:
        super().__init__()
        self._stock = dict(nn.LSTM(input_size, hidden_size, bidirectional=True, batch_first=True).state_dict())
        self.weight_ih = nn.Parameter(self._pack(self._stock, "weight_ih"))
        # Two biases, as in nn.LSTM: Adam moves each, so a single one would learn half as fast.
        self.bias_ih = nn.Parameter(self._pack(self._stock, "bias_ih"))
        self.bias_hh = nn.Parameter(self._pack(self._stock, "bias_hh"))

    def forward(self, x: Tensor) -> Tensor:
        """From (batch, 1, input_size) to (batch, 2 * hidden_size), the forward direction first."""
        gates = _Affine.apply(x.flatten(1), self.weight_ih, self.bias_ih + self.bias_hh)
        i, g, o = gates.chunk(3, dim=1)
        return torch.sigmoid(o) * _tanh(torch.sigmoid(i) * _tanh(g))

    @staticmethod
    def _pack(stock: dict[str, Tensor], name: str) -> Tensor:
        directions = stock[f"{name}_l0"].chunk(4), stock[f"{name}_l0_reverse"].chunk(4)
        return torch.cat([gates[gate] for gate in (0, 2, 3) for gates in directions])

    def _save_to_state_dict(self, destination: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        stock = {key: tensor.clone() for key, tensor in self._stock.items()}
        for name, packed in self.named_parameters():
            blocks = iter(packed.detach().chunk(6))
            for gate in (0, 2, 3):
                for direction in ("l0", "l0_reverse"):
                    stock[f"{name}_{direction}"].chunk(4)[gate].copy_(next(blocks))
        destination.update({prefix + key: tensor for key, tensor in stock.items()})

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *_: Any) -> None:
        for key, tensor in self._stock.items():
            if prefix + key not in state_dict or state_dict[prefix + key].shape != tensor.shape:
                raise RuntimeError(f"{prefix + key} is missing or does not have the shape {tuple(tensor.shape)}")
            tensor.copy_(state_dict[prefix + key])
        with torch.no_grad():
            for name, packed in self.named_parameters():
                packed.copy_(self._pack(self._stock, name))


class Linear(nn.Linear):
    """`nn.Linear` on the faster product."""

    def forward(self, x: Tensor) -> Tensor:
        return _Affine.apply(x, self.weight, self.bias)


def product(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """`x @ weight.T + bias`, outside autograd.

    By default torch multiplies float32 with MKL, which leaves AVX-512 unused on AMD processors.
    oneDNN, which torch also ships, is over twice as fast there.
    """
    if _ONEDNN and x.is_cpu and x.dtype == torch.float32 and min(*x.shape, *weight.shape) > 1:
        return torch.ops.mkldnn._linear_pointwise(x, weight, bias, "none", [], "")
    return F.linear(x, weight, bias)


class _Affine(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        ctx.save_for_backward(x, weight)
        return product(x, weight, bias)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        x, weight = ctx.saved_tensors
        x_needs_grad, weight_needs_grad, bias_needs_grad = ctx.needs_input_grad
        return (
            product(grad, weight.T) if x_needs_grad else None,
            product(grad.T, x.T) if weight_needs_grad else None,
            grad.sum(0) if bias_needs_grad else None,
        )


def _tanh(x: Tensor) -> Tensor:
    """Equal to `torch.tanh`, whose CPU kernel is several times slower than the sigmoid's."""
    return 2 * torch.sigmoid(2 * x) - 1


def _dropout(x: Tensor, probability: float, training: bool) -> Tensor:
    """Equal in distribution to `F.dropout`, which draws its mask slowly on a CPU."""
    if not training or not probability:
        return x
    scaled_mask = torch.rand_like(x).ge_(probability).div_(1 - probability)
    return x * scaled_mask

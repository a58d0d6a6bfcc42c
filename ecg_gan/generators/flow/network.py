"""Conditional flow matching (Lipman et al. 2023) for vectors: straight paths from noise at time 0 to data at 1."""

import math
from collections.abc import Mapping
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg_gan.generators.stored_names import StoredModule
from gan_core import Linear

_TIME_FREQUENCIES = 16
_SOLVER_STEPS = 12
# Without guidance, a small sign such as a long PR interval appears in too few of the rows that should have it.
_GUIDANCE_SCALE = 2.0


class Flow(StoredModule):
    """A velocity field: a residual MLP, added to the closed-form flow to a Gaussian with the data's variances.

    So the untrained network already samples that Gaussian, and learns only how the data differ from it.

    Attributes:
        data_std: (size,), the standard deviation of each coordinate of the data. Set it before training.
    """

    data_std: Tensor

    def __init__(
        self, size: int, condition_size: int, width: int, blocks: int, dropout: float = 0, context_size: int = 128
    ) -> None:
        super().__init__()
        self.size = size
        self.condition_size = condition_size
        self.register_buffer("data_std", torch.ones(size))
        self.time_embedding = Linear(2 * _TIME_FREQUENCIES, context_size)
        self.condition_embedding = Linear(condition_size, context_size)
        self.context = Linear(context_size, context_size)
        self.input_layer = Linear(size + condition_size, width)
        self.output_layer = Linear(width, 2 * size)
        self.blocks = nn.ModuleList(FiLMBlock(width, context_size, dropout) for _ in range(blocks))
        nn.init.zeros_(self.output_layer.weight)
        nn.init.zeros_(self.output_layer.bias)

    @classmethod
    def shaped_like(cls, weights: Mapping[str, Tensor], prefix: str) -> Self:
        """An untrained flow with the sizes of the one that is stored under `prefix`."""

        def shape_of(attribute: str) -> torch.Size:
            return weights[f"{prefix}.{cls.stored_key(attribute)}"].shape

        blocks = sum(key.startswith(f"{prefix}.blocks.") and key.endswith("inner.bias") for key in weights)
        context_size, condition_size = shape_of("condition_embedding.weight")
        (size,) = shape_of("data_std")
        (width,) = shape_of("input_layer.bias")
        return cls(size, condition_size, width, blocks, context_size=context_size)

    def forward(self, x: Tensor, time: Tensor, condition: Tensor) -> Tensor:
        """The velocity at `x` (rows, size), for `time` (rows, 1) and `condition` (rows, condition_size)."""
        # The gate lets a narrow network shrink or widen every coordinate, as a quiet or a noisy record needs.
        shift, gate = self.output_layer(self.features(x, time, condition)).chunk(2, 1)
        path_std = self._path_std(time)
        standardised = x / path_std
        gaussian_part = (time * self.data_std**2 - (1 - time)) * standardised
        learnt_part = self.data_std * (shift + gate * standardised)
        return (gaussian_part + learnt_part) / path_std

    def features(self, x: Tensor, time: Tensor, condition: Tensor) -> Tensor:
        """The last hidden layer, (rows, width)."""
        angles = time * torch.logspace(0, math.log10(60), _TIME_FREQUENCIES, device=time.device)
        fourier_features = torch.cat([angles.sin(), angles.cos()], 1)
        context = self.time_embedding(fourier_features) + self.condition_embedding(condition)
        context = F.silu(self.context(F.silu(context)))
        hidden = self.input_layer(torch.cat([x / self._path_std(time), condition], 1))
        for block in self.blocks:
            hidden = block(hidden, context)
        return F.layer_norm(hidden, hidden.shape[1:])

    def _path_std(self, time: Tensor) -> Tensor:
        """The standard deviation of each coordinate at this time on the paths."""
        return ((1 - time) ** 2 + (time * self.data_std) ** 2).sqrt()

    def losses(self, data: Tensor, condition: Tensor) -> Tensor:
        """Each row's flow-matching loss (rows,), for fresh noise and a logit-normal time."""
        noise = torch.randn_like(data)
        time = torch.sigmoid(1.2 * torch.randn_like(data[:, :1]))
        velocity = self(torch.lerp(noise, data, time), time, condition)
        error = velocity - (data - noise)
        return (error**2 / self.data_std).sum(1)

    @torch.no_grad()
    def sample(self, noise: Tensor, condition: Tensor, unconditional: Tensor | None = None) -> Tensor:
        """Integrate from `noise` (rows, size) to data, by the two-step Adams-Bashforth method.

        Args:
            unconditional: `condition` with a part masked out. If given, classifier-free guidance strengthens that
                part (Ho and Salimans 2022).
        """
        x = noise
        previous_velocity = None
        for step in range(_SOLVER_STEPS):
            time = torch.full((len(x), 1), step / _SOLVER_STEPS)
            velocity = self(x, time, condition)
            if unconditional is not None:
                velocity = torch.lerp(self(x, time, unconditional), velocity, _GUIDANCE_SCALE)
            slope = velocity if previous_velocity is None else 1.5 * velocity - 0.5 * previous_velocity
            x = x + slope / _SOLVER_STEPS
            previous_velocity = velocity
        return x


class FiLMBlock(StoredModule):
    """A residual block whose layer norm is scaled and shifted by the context: feature-wise linear modulation."""

    def __init__(self, width: int, context_size: int, dropout: float) -> None:
        super().__init__()
        self.film = Linear(context_size, 2 * width)
        self.inner = Linear(width, width)
        self.outer = Linear(width, width)
        self.dropout = dropout

    def forward(self, hidden: Tensor, context: Tensor) -> Tensor:
        scale, shift = self.film(context).chunk(2, 1)
        modulated = torch.addcmul(shift, F.layer_norm(hidden, hidden.shape[1:]), 1 + scale)
        inner = F.silu(self.inner(modulated))
        if self.training and self.dropout:  # several times as fast as torch's own dropout on a CPU
            inner = inner * ((torch.rand_like(inner) >= self.dropout) / (1 - self.dropout))
        return hidden + self.outer(inner)

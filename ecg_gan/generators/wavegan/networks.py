"""The networks of WaveGAN (Donahue et al. 2019) and of CAE-WaveGAN (Liu et al. 2025).

CAE stands for convolutional autoencoder. Rows are images one pixel high, (batch, leads, 1, samples), in units of
each lead's standard deviation. A feature map is known by its downsampling factor: how much shorter it is than a row.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg_gan.networks.layers import as_image, convolution, upsampling

CAE_KERNEL_SIZE = 9
_KERNEL_SIZE = 25
_STRIDE = 4
_NOISE_SIZE = 100
_MAX_PHASE_SHIFT = 2
_TARGET_CODE_LENGTH = 16
_NEGATIVE_SLOPE = 0.2


@dataclass(frozen=True)
class WaveGANConfig:
    """The sizes of WaveGAN's networks.

    Attributes:
        width: WaveGAN's d, the channels of the feature map next to the signal.
        cae_layers: the layers of the autoencoder's encoder; 0 for plain WaveGAN.
        skip_connections: whether the encoder's feature maps are added to the upsampled maps of the same length.
    """

    leads: int
    samples: int
    width: int
    cae_layers: int
    skip_connections: bool

    @property
    def factors(self) -> list[int]:
        """The downsampling factors of WaveGAN's feature maps, from the signal's 1 to the code's."""
        levels = max(1, round(math.log(self.samples / _TARGET_CODE_LENGTH, _STRIDE)))
        return [_STRIDE**level for level in range(levels + 1)]

    @property
    def cae_factors(self) -> list[int]:
        """The same for the autoencoder, which spreads the same total downsampling over its layers in powers of 2."""
        halvings = 2 * (len(self.factors) - 1)
        return [2 ** math.ceil(halvings * layer / self.cae_layers) for layer in range(self.cae_layers + 1)]

    @property
    def code_length(self) -> int:
        return math.ceil(self.samples / self.factors[-1])

    @property
    def code_size(self) -> int:
        """The number of values in the shortest feature map."""
        return self.channels(self.factors[-1]) * self.code_length

    @property
    def padded_samples(self) -> int:
        """A row's length, rounded up to a multiple of the largest downsampling factor."""
        return self.code_length * self.factors[-1]

    def channels(self, factor: int) -> int:
        """A feature map's channels. They double with each stride of four, so maps of one length can be added."""
        return self.leads if factor == 1 else max(1, round(self.width * math.sqrt(factor / _STRIDE)))


class WaveGANEncoder(nn.Module):
    """Strided convolutions and no pooling. It gives its feature maps by factor; the shortest is the code."""

    def __init__(self, config: WaveGANConfig) -> None:
        super().__init__()
        self.config = config
        self.layers = nn.ModuleList()
        for in_factor, out_factor in pairwise(config.cae_factors):
            stride = out_factor // in_factor
            kernel = max(CAE_KERNEL_SIZE, 2 * stride + 1)
            self.layers.append(convolution(config.channels(in_factor), config.channels(out_factor), kernel, stride))
        for layer in self.layers:  # torch's default initialisation lets the signal fade through eight layers
            nn.init.kaiming_normal_(layer.weight, _NEGATIVE_SLOPE)  # type: ignore[arg-type]

    def forward(self, x: Tensor) -> dict[int, Tensor]:
        x = F.pad(x, (0, self.config.padded_samples - x.shape[3]))
        feature_maps = {}
        for layer, factor in zip(self.layers, self.config.cae_factors[1:], strict=True):
            x = F.leaky_relu(layer(x), _NEGATIVE_SLOPE)
            feature_maps[factor] = x
        return feature_maps


class WaveGANDecoder(nn.Module):
    """Transposed convolutions from the code to the signal. `factors` are in ascending order, so the code's is last."""

    def __init__(self, config: WaveGANConfig, factors: list[int], min_kernel: int) -> None:
        super().__init__()
        self.config = config
        self.factors = factors[::-1]
        self.layers = nn.ModuleList()
        for in_factor, out_factor in pairwise(self.factors):
            stride = in_factor // out_factor
            kernel = max(min_kernel, 2 * stride + 1)
            self.layers.append(upsampling(config.channels(in_factor), config.channels(out_factor), kernel, stride))

    def forward(self, feature_maps: Mapping[int, Tensor]) -> Tensor:
        x = feature_maps[self.factors[0]]
        for layer, factor in zip(self.layers, self.factors[1:], strict=True):
            x = layer(x)
            if factor > 1:
                if self.config.skip_connections and factor in feature_maps:
                    x = x + feature_maps[factor]
                x = F.relu(x)
        return x[..., : self.config.samples]


class WaveGANGenerator(nn.Module):
    """From noise to rows.

    Attributes:
        source: maps noise to the code. It is the autoencoder's encoder or, in plain WaveGAN, a dense layer.
        wave: WaveGAN's upsampling layers, from the code to the signal.
        limit: (leads, 1, 1), the bound on each lead's absolute value.
    """

    limit: Tensor

    def __init__(self, config: WaveGANConfig) -> None:
        super().__init__()
        self.config = config
        self.source: Any = WaveGANEncoder(config) if config.cae_layers else nn.Linear(_NOISE_SIZE, config.code_size)
        self.wave = WaveGANDecoder(config, config.factors, _KERNEL_SIZE)
        self.register_buffer("limit", torch.ones(config.leads, 1, 1))

    def noise_shape(self, count: int) -> tuple[int, ...]:
        if self.config.cae_layers:
            return (count, self.config.leads, self.config.padded_samples)
        return (count, _NOISE_SIZE)

    def decode(self, feature_maps: Mapping[int, Tensor]) -> Tensor:
        """Decode feature maps to rows. WaveGAN's last tanh is scaled to each lead's range: limit * tanh(x / limit)."""
        return self.limit * (2 * torch.sigmoid(self.wave(feature_maps) * (2 / self.limit)) - 1)

    def forward(self, noise: Tensor) -> Tensor:
        if self.config.cae_layers:
            return self.decode(self.source(as_image(noise)))
        code = F.relu(self.source(noise)).view(len(noise), -1, self.config.code_length)
        return self.decode({self.config.factors[-1]: as_image(code)})


class WaveGANCritic(nn.Module):
    """From rows to scores (batch,), higher for rows that look real."""

    def __init__(self, config: WaveGANConfig) -> None:
        super().__init__()
        self.layers = nn.ModuleList(
            convolution(config.channels(in_factor), config.channels(out_factor), _KERNEL_SIZE, _STRIDE)
            for in_factor, out_factor in pairwise(config.factors)
        )
        self.score = nn.Linear(config.code_size, 1)

    def forward(self, x: Tensor) -> Tensor:
        for index, layer in enumerate(self.layers):
            if index > 0:
                shift = int(torch.randint(-_MAX_PHASE_SHIFT, _MAX_PHASE_SHIFT + 1, ()))
                x = phase_shuffle(x, shift)
            x = F.leaky_relu(layer(x), _NEGATIVE_SLOPE)
        return self.score(x.flatten(1))[:, 0]


def phase_shuffle(x: Tensor, shift: int) -> Tensor:
    """Delay the feature maps by `shift` samples and fill the gap by reflection.

    Otherwise the critic would recognise generated rows by the phase of the ripple that upsampling leaves.
    """
    if shift > 0:
        return torch.cat([x[..., 1 : shift + 1].flip(3), x[..., :-shift]], 3)
    if shift < 0:
        return torch.cat([x[..., -shift:], x[..., shift - 1 : -1].flip(3)], 3)
    return x

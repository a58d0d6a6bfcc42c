"""A residual CNN that reads one beat in any of the 12 leads."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg_gan.networks.files import shipped
from ecg_gan.networks.layers import as_image, convolution
from ecg_gan.networks.resampling import PTBXL_TRANSITION, resampling_matrix
from ecg_gan.signals.core import SignalInfo
from ecg_gan.signals.leads import STANDARD_LEADS, lead_derivation_matrix

SHIPPED_ENCODER = Path(__file__).with_name("encoder.pt")
RATE_HZ = 100
EMBEDDING_SIZE = 64
_LEADS = len(STANDARD_LEADS)
_MAP_CHANNELS = 96
_MAP_LENGTH = 13  # of a beat of 100 samples, halved three times
_WIDTH = 384
_SMALL_WAVE_MV = 0.05
_ROWS_AT_ONCE = 256


class Encoder(nn.Module):
    """Predicts a beat's statements, age, sex, intervals, wave amplitudes and the recorder's filters.

    Attributes:
        loadings: (targets, EMBEDDING_SIZE), how far each weighted prediction moves with each principal component.
        mean, projection: take the predictions to those components, each with mean 0 and variance 1 in PTB-XL.
    """

    mean: Tensor
    projection: Tensor
    loadings: Tensor

    def __init__(self, targets: int) -> None:
        super().__init__()
        self.body = nn.Sequential(
            _ResidualBlock(3 * _LEADS, 48, kernel=5),
            _ResidualBlock(48, 80, kernel=3),
            _ResidualBlock(80, _MAP_CHANNELS, kernel=3),
            nn.Flatten(),
            nn.Dropout(0.1),
            nn.Linear(_MAP_CHANNELS * _MAP_LENGTH, _WIDTH),
            nn.SiLU(),
        )
        self.mlp = nn.Sequential(nn.LayerNorm(_WIDTH), nn.Linear(_WIDTH, _WIDTH), nn.SiLU(), nn.Linear(_WIDTH, _WIDTH))
        self.head = nn.Linear(_WIDTH, targets)
        self.register_buffer("mean", torch.zeros(targets))
        self.register_buffer("projection", torch.zeros(targets, EMBEDDING_SIZE))
        self.register_buffer("loadings", torch.zeros(targets, EMBEDDING_SIZE))

    @classmethod
    def from_weights(cls, weights: Mapping[str, Tensor]) -> Self:
        with torch.random.fork_rng(devices=[]):  # building a network must not disturb a run in progress
            encoder = cls(len(weights["mean"]))
        encoder.load_state_dict(weights)
        return encoder.eval().requires_grad_(False)

    @property
    def component_stds(self) -> Tensor:
        """The standard deviation of each principal component before whitening, relative to their mean."""
        stds = self.loadings.norm(dim=0)
        return stds / stds.mean()

    def forward(self, beats: Tensor, is_present: Tensor) -> Tensor:
        """The predictions (rows, targets).

        Args:
            beats: (rows, 12, samples) in mV, at 100 Hz.
            is_present: (rows, 12, 1), False for a missing lead, whose values are ignored.
        """
        levelled = (beats - beats.median(2, keepdim=True).values) * is_present
        # The compressed copy lets a P wave count as much as a QRS.
        compressed = torch.asinh(levelled / _SMALL_WAVE_MV) / 2
        channels = torch.cat([2 * levelled, compressed, is_present.expand_as(beats)], 1)
        hidden = self.body(as_image(channels))
        return self.head(hidden + self.mlp(hidden))

    @torch.no_grad()
    def predict(self, beats: Tensor, info: SignalInfo, is_shown: Tensor | None = None) -> Tensor:
        """The predictions for a table's `beats` (rows, leads, samples) in mV, at any rate and in any of the leads.

        Args:
            is_shown: (12,), False for the standard leads to ignore.
        """
        to_standard_leads, is_present = _standard_leads(info.leads)
        if is_shown is not None:
            is_present &= is_shown
        predictions = []
        for batch in beats.split(_ROWS_AT_ONCE):
            predictions.append(self(to_standard_leads @ at_encoder_rate(batch, info), is_present[None, :, None]))
        return torch.cat(predictions)

    def embed(self, beats: Tensor, info: SignalInfo) -> Tensor:
        """The whitened embeddings (rows, EMBEDDING_SIZE), for the arguments of `predict`."""
        return self.project(self.predict(beats, info))

    def project(self, predictions: Tensor) -> Tensor:
        """The whitened embeddings of these predictions."""
        return (predictions - self.mean) @ self.projection


class _ResidualBlock(nn.Module):
    """Halves the length, then adds two convolutions to the result."""

    def __init__(self, in_channels: int, channels: int, kernel: int) -> None:
        super().__init__()
        self.downsample = nn.Sequential(
            convolution(in_channels, channels, kernel + 2, stride=2, bias=False), nn.BatchNorm2d(channels)
        )
        self.residual = nn.Sequential()
        for _ in range(2):
            self.residual.append(nn.SiLU())
            self.residual.append(convolution(channels, channels, kernel, bias=False))
            self.residual.append(nn.BatchNorm2d(channels))

    def forward(self, maps: Tensor) -> Tensor:
        maps = self.downsample(maps)
        return F.silu(maps + self.residual(maps))


@cache
def shipped_encoder() -> Encoder:
    return Encoder.from_weights(shipped(SHIPPED_ENCODER).weights)


def at_encoder_rate(beats: Tensor, info: SignalInfo) -> Tensor:
    """Resample a table's beats to 100 Hz, with the filter that PTB-XL's own records went through."""
    if info.rate and info.rate != RATE_HZ:
        return beats @ resampling_matrix(info.rate, RATE_HZ, PTBXL_TRANSITION)
    return beats


def present_leads(leads: tuple[str, ...]) -> Tensor:
    """A mask (12,) of the standard leads that are among these, or follow from them."""
    return _standard_leads(leads)[1]


def _standard_leads(leads: tuple[str, ...]) -> tuple[Tensor, Tensor]:
    """The matrix (12, leads) that derives the standard leads from these, and a mask (12,) of those that it can."""
    standard = torch.tensor(lead_derivation_matrix(STANDARD_LEADS))
    given = torch.tensor(lead_derivation_matrix(leads))
    matrix = standard @ torch.linalg.pinv(given)
    is_present = (matrix @ given - standard).abs().amax(1) < 1e-6
    return matrix.float(), is_present

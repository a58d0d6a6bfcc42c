"""The networks of ECGAN. Rows are (batch, leads, samples), standardised lead by lead."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional as F

CODE_SIZE = 32
WEIGHT_CLIP = 0.001  # the bound on the critic's weights, as in a Wasserstein GAN
_KERNEL_SIZE = 6
_POSITIONAL_CHANNELS = 12
# RMSProp moves every weight at the same rate, and a label embedding's few weights have far to go.
_LABEL_GAIN = 5


@dataclass(frozen=True)
class ECGANConfig:
    """The sizes of ECGAN's networks.

    Attributes:
        width: the units of each LSTM, and the channels of the critic's first block.
        layers: the layers of the generator's LSTM.
        samples_per_step: the samples of each lead that one recurrent step reads or generates.
        tuned: whether the label also shifts the noise, and the critic has a stride and a positional encoding.
    """

    leads: int
    samples: int
    classes: int
    width: int
    layers: int
    samples_per_step: int
    tuned: bool

    @property
    def steps(self) -> int:
        """The recurrent steps of one row."""
        return math.ceil(self.samples / self.samples_per_step)


class ECGANGenerator(nn.Module):
    """The projection H and the decoder G: from codes or noise (batch, CODE_SIZE) to rows.

    Attributes:
        label_state: an embedding of each class, which sets the LSTM's initial state.
        label_shift: an embedding of each class, which the tuned recipe adds to the noise.
    """

    def __init__(self, config: ECGANConfig) -> None:
        super().__init__()
        self.config = config
        self.projection = nn.Linear(CODE_SIZE, config.width * config.steps)
        # Zeros, because the first phase has no labels and the second must begin where it ended.
        self.label_state = nn.Parameter(torch.zeros(config.classes, config.layers, config.width))
        self.label_shift = nn.Parameter(torch.zeros(config.classes, CODE_SIZE))
        self.lstm = nn.LSTM(config.width, config.width, config.layers, batch_first=True)
        self.output = nn.Linear(config.width, config.samples_per_step * config.leads)

    def forward(self, code: Tensor, labels: Tensor | None = None) -> Tensor:
        config = self.config
        initial_state = None
        if labels is not None:
            cell = _LABEL_GAIN * self.label_state[labels].transpose(0, 1).contiguous()
            initial_state = (torch.tanh(cell), cell)
            if config.tuned:
                code = code + _LABEL_GAIN * self.label_shift[labels]
        batch = len(code)
        hidden, _ = self.lstm(self.projection(code).view(batch, config.steps, config.width), initial_state)
        rows = self.output(hidden).view(batch, -1, config.leads)
        return rows[:, : config.samples].transpose(1, 2)


class LSTMEncoder(nn.Module):
    """From rows to codes (batch, CODE_SIZE), standardised over the batch to match the generator's noise."""

    def __init__(self, config: ECGANConfig) -> None:
        super().__init__()
        self.config = config
        self.lstm = nn.LSTM(config.samples_per_step * config.leads, config.width, batch_first=True)
        self.code = nn.Linear(config.width * config.steps, CODE_SIZE)

    def forward(self, rows: Tensor) -> Tensor:
        padding = -self.config.samples % self.config.samples_per_step
        sequence = F.pad(rows, (0, padding)).transpose(1, 2).reshape(len(rows), self.config.steps, -1)
        hidden, _ = self.lstm(sequence)
        code = self.code(hidden.flatten(1))
        return (code - code.mean(0)) / (code.var(0, correction=0) + 1e-6).sqrt()


class ECGANCritic(nn.Module):
    """Three blocks of convolution, instance normalisation and ReLU, a mean over time, and a score.

    Such a critic cannot tell where in the row a wave lies, unless a positional encoding is among its inputs.

    Attributes:
        positional_encoding: cosines of the time, (channels, samples). It has no channels in the paper's recipe.
        score: the weights of the pooled features.
        label: an embedding of each class, which is added to those weights.
    """

    positional_encoding: Tensor

    def __init__(self, config: ECGANConfig) -> None:
        super().__init__()
        positional_channels = _POSITIONAL_CHANNELS if config.tuned else 0
        angles = torch.arange(1, positional_channels + 1)[:, None] * torch.linspace(0, math.pi, config.samples)
        self.register_buffer("positional_encoding", torch.cos(angles), persistent=False)

        stride = 2 if config.tuned else 1
        layers: list[nn.Module] = []
        channels = config.leads + positional_channels
        for out_channels in (config.width, config.width // 2, config.width // 4):
            layers += [
                nn.Conv1d(channels, out_channels, _KERNEL_SIZE, stride, padding=_KERNEL_SIZE // 2, bias=False),
                # One group for each channel is instance normalisation. Its usual epsilon would drown clipped weights.
                nn.GroupNorm(out_channels, out_channels, eps=1e-12, affine=False),
                nn.ReLU(),
            ]
            channels = out_channels
        self.blocks = nn.Sequential(*layers)
        self.score = nn.Parameter(torch.empty(channels))
        self.label = nn.Parameter(torch.empty(config.classes, channels))
        for weight in self.parameters():
            nn.init.uniform_(weight, -WEIGHT_CLIP, WEIGHT_CLIP)

    def forward(self, rows: Tensor, labels: Tensor) -> Tensor:
        """Scores (batch,), in units of the clipping limit so that the losses can be read."""
        inputs = torch.cat([rows, self.positional_encoding.expand(len(rows), -1, -1)], 1)
        features = self.blocks(inputs).mean(2)
        return ((self.score + self.label[labels]) * features).sum(1) / WEIGHT_CLIP

    @torch.no_grad()
    def clip_weights(self) -> None:
        for weight in self.parameters():
            weight.clamp_(-WEIGHT_CLIP, WEIGHT_CLIP)

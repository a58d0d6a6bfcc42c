"""The networks of ECGAN. Rows are (batch, leads, samples), standardised lead by lead."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional as F

CODE_SIZE = 32
CLIP = 0.001
_KERNEL = 6
_CLOCKS = 12
# RMSProp moves every weight at one pace, and a label's few weights have far to go.
_LABEL_GAIN = 5


@dataclass(frozen=True)
class Shape:
    """
    patch: the samples of each lead that one recurrent step reads or draws.
    tuned: whether the label also shifts the noise, and the critic strides and is told the time.
    """

    leads: int
    samples: int
    classes: int
    width: int
    layers: int
    patch: int
    tuned: bool

    @property
    def steps(self) -> int:
        return math.ceil(self.samples / self.patch)


class Generator(nn.Module):
    """The projection H and the decoder G: from codes or noise (batch, CODE_SIZE) to rows."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape = shape
        self.projection = nn.Linear(CODE_SIZE, shape.width * shape.steps)
        # Zeros, because the first phase has no labels and the second must begin where it ended.
        self.label_state = nn.Parameter(torch.zeros(shape.classes, shape.layers, shape.width))
        self.label_shift = nn.Parameter(torch.zeros(shape.classes, CODE_SIZE))
        self.lstm = nn.LSTM(shape.width, shape.width, shape.layers, batch_first=True)
        self.output = nn.Linear(shape.width, shape.patch * shape.leads)

    def forward(self, code: Tensor, labels: Tensor | None = None) -> Tensor:
        shape, state = self.shape, None
        if labels is not None:
            cell = _LABEL_GAIN * self.label_state[labels].transpose(0, 1).contiguous()
            state = torch.tanh(cell), cell
            code = code + _LABEL_GAIN * self.label_shift[labels] if shape.tuned else code
        hidden, _ = self.lstm(self.projection(code).view(len(code), shape.steps, shape.width), state)
        return self.output(hidden).view(len(code), -1, shape.leads)[:, : shape.samples].transpose(1, 2)


class Encoder(nn.Module):
    """From rows to codes that have, over a batch, the mean and the deviation of the generator's noise."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape = shape
        self.lstm = nn.LSTM(shape.patch * shape.leads, shape.width, batch_first=True)
        self.code = nn.Linear(shape.width * shape.steps, CODE_SIZE)

    def forward(self, rows: Tensor) -> Tensor:
        padded = F.pad(rows, (0, -self.shape.samples % self.shape.patch))
        hidden, _ = self.lstm(padded.transpose(1, 2).reshape(len(rows), self.shape.steps, -1))
        code = self.code(hidden.flatten(1))
        return (code - code.mean(0)) / (code.var(0, correction=0) + 1e-6).sqrt()


class Critic(nn.Module):
    """Three blocks of convolution, instance normalisation and ReLU, a mean over time, and a score.

    Such a critic cannot tell where in the row a wave lies, unless cosines of the time are among its inputs.
    """

    clocks: Tensor

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        angles = torch.arange(1, _CLOCKS * shape.tuned + 1)[:, None] * torch.linspace(0, math.pi, shape.samples)
        self.register_buffer("clocks", torch.cos(angles), persistent=False)
        blocks, channels = list[nn.Module](), shape.leads + len(self.clocks)
        for size in (shape.width, shape.width // 2, shape.width // 4):
            convolution = nn.Conv1d(channels, size, _KERNEL, 1 + shape.tuned, _KERNEL // 2, bias=False)
            # One group for each channel is instance normalisation. Its usual epsilon would drown clipped weights.
            blocks += [convolution, nn.GroupNorm(size, size, eps=1e-12, affine=False), nn.ReLU()]
            channels = size
        self.blocks = nn.Sequential(*blocks)
        self.score = nn.Parameter(torch.empty(channels))
        self.label = nn.Parameter(torch.empty(shape.classes, channels))
        for weight in self.parameters():
            nn.init.uniform_(weight, -CLIP, CLIP)

    def forward(self, rows: Tensor, labels: Tensor) -> Tensor:
        """Scores (batch,), in units of the clipping limit so that the losses can be read."""
        features = self.blocks(torch.cat([rows, self.clocks.expand(len(rows), -1, -1)], 1)).mean(2)
        return ((self.score + self.label[labels]) * features).sum(1) / CLIP

    @torch.no_grad()
    def clip(self) -> None:
        for weight in self.parameters():
            weight.clamp_(-CLIP, CLIP)

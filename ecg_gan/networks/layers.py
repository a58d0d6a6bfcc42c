"""Layers that several networks share.

Convolutions treat a row as an image one pixel high with its channels last, which a CPU runs faster.
"""

from torch import Tensor, channels_last, nn


def as_image(rows: Tensor) -> Tensor:
    """From (batch, channels, samples) to what the layers below take: (batch, channels, 1, samples)."""
    return rows[:, :, None].contiguous(memory_format=channels_last)


def convolution(in_channels: int, out_channels: int, kernel: int, stride: int = 1, bias: bool = True) -> nn.Module:
    """A convolution over time. With an odd kernel it divides the length by `stride`, rounding up."""
    layer = nn.Conv2d(in_channels, out_channels, (1, kernel), stride=(1, stride), padding=(0, kernel // 2), bias=bias)
    return layer.to(memory_format=channels_last)  # type: ignore[call-overload]


def upsampling(in_channels: int, out_channels: int, kernel: int, stride: int) -> nn.Module:
    """A transposed convolution with an odd kernel. It multiplies the length by `stride`."""
    layer = nn.ConvTranspose2d(
        in_channels,
        out_channels,
        (1, kernel),
        stride=(1, stride),
        padding=(0, kernel // 2),
        output_padding=(0, stride - 1),
    )
    return layer.to(memory_format=channels_last)  # type: ignore[call-overload]


def lead_scaling(values: Tensor) -> dict[str, Tensor]:
    """The mean ('centre') and the standard deviation ('scale') of each lead of (rows, leads, samples).

    Both are (leads, 1). Their names are keys of weights files.
    """
    mean = values.mean(dim=(0, 2))
    std = values.std(dim=(0, 2)).clamp(min=1e-12)
    return {"centre": mean[:, None], "scale": std[:, None]}

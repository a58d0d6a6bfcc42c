"""Data augmentation: training rows that belong to no single patient."""

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.codec.codes import Codec
from ecg_gan.generators.interface import Settings
from gan_core import product

_BANDWIDTH_EXPONENT = -1 / 5  # of the number of patients, as for the bandwidth of a kernel density estimate


class Blend:
    """Makes each training row from four, because a network memorises a hundred patients.

    It is a smoothed bootstrap. The QRS and T of one row are perturbed by the difference between two others, and
    shrunk towards the mean just enough to keep the variance. The P wave comes whole from the fourth row: blended,
    it would show twice.
    """

    def __init__(self, codec: Codec, codes: np.ndarray, settings: Settings) -> None:
        self.bandwidth = settings.units**_BANDWIDTH_EXPONENT
        self.mean = torch.from_numpy(codes.mean(axis=0)).to(settings.device)
        self.p_wave_projection = torch.from_numpy(codec.p_wave_projection()).to(settings.device)

    def __call__(self, rows: Tensor) -> Tensor:
        """From four batches of codes, (4, batch, 1, size), to one, (batch, 1, size)."""
        base, added, subtracted, p_wave_source = rows
        shrunk = self.mean + (1 - self.bandwidth**2) ** 0.5 * (base - self.mean)
        perturbed = shrunk + self.bandwidth * (added - subtracted) / 2**0.5
        p_wave_change = product((p_wave_source - perturbed)[:, 0], self.p_wave_projection.T)
        return perturbed + p_wave_change[:, None]

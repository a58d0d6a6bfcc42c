"""A beat of eight leads at 100 Hz, as a short latent vector and a residual.

The latent vector holds the log RMS of the limb leads and of the chest leads, then principal components of the beat at
unit RMS. The residual is sampled from a Gaussian at the right level, so no real ECG is kept to lend its detail.
"""

import torch
from torch import Tensor

from ecg_gan.generators.pca import HalfWhitenedPCA, principal_axes
from ecg_gan.generators.stored_names import StoredModule
from ecg_gan.processing.cutting import beat_window

RATE_HZ = 100
LEADS = 8
R_INDEX, SAMPLES = beat_window(RATE_HZ)
# The limb leads I and II, and the six chest leads.
_LEAD_GROUPS = 2
_GROUP_OF_LEAD = torch.tensor([0, 0, 1, 1, 1, 1, 1, 1])
RESIDUAL_LEVELS = LEADS + _LEAD_GROUPS
_IN_QRS = (torch.arange(SAMPLES) - R_INDEX).abs() <= 7
_LOG_RMS_WEIGHT = 6.0
_FLOOR_MV = 2e-4


class BeatCodec(StoredModule):
    """From beats (rows, 8, SAMPLES) in mV to latent vectors (rows, latent_size), and back.

    Attributes:
        mean_log_rms: (2,), the population's, for the limb and the chest leads.
        residual_basis: (directions, 8 * SAMPLES), a root of the covariance of the residual at level 0.
    """

    mean_log_rms: Tensor
    residual_basis: Tensor

    def __init__(self, latent_size: int) -> None:
        super().__init__()
        beat_size = LEADS * SAMPLES
        components = latent_size - _LEAD_GROUPS
        self.pca = HalfWhitenedPCA(beat_size, components)
        self.register_buffer("mean_log_rms", torch.zeros(_LEAD_GROUPS))
        self.register_buffer("residual_basis", torch.zeros(beat_size - components, beat_size))

    def fit(self, beats: Tensor) -> None:
        log_rms = _log_rms(beats)
        self.mean_log_rms = log_rms.mean(0)
        self.pca.fit((beats / _lead_gains(log_rms)).flatten(1))
        residual = self._residual(beats) / _residual_scale(self.residual_levels(beats))
        stds, axes = principal_axes(residual.flatten(1), len(self.residual_basis))
        self.residual_basis = axes * stds[:, None]

    def encode(self, beats: Tensor) -> Tensor:
        log_rms = _log_rms(beats)
        scores = self.pca.encode((beats / _lead_gains(log_rms)).flatten(1))
        return torch.cat([(log_rms - self.mean_log_rms) * _LOG_RMS_WEIGHT, scores], 1)

    def decode(self, latents: Tensor) -> Tensor:
        log_rms = latents[:, :_LEAD_GROUPS] / _LOG_RMS_WEIGHT + self.mean_log_rms
        unit_beats = self.pca.decode(latents[:, _LEAD_GROUPS:]).view(-1, LEADS, SAMPLES)
        return unit_beats * _lead_gains(log_rms)

    def residual_levels(self, beats: Tensor) -> Tensor:
        """The log RMS of the residual, (rows, RESIDUAL_LEVELS).

        First that of each lead outside the QRS. Then how much larger it is within the QRS, for limb and chest leads.
        """
        power = self._residual(beats) ** 2 + _FLOOR_MV**2
        outside_qrs = power[:, :, ~_IN_QRS].mean(2)
        qrs_ratio = _group_means(power[:, :, _IN_QRS].mean(2) / outside_qrs)
        return torch.cat([outside_qrs, qrs_ratio], 1).log() / 2

    def sample_residual(self, noise: Tensor, levels: Tensor) -> Tensor:
        """From standard normal `noise` (rows, directions) to a residual with these `residual_levels`."""
        return (noise @ self.residual_basis).view(-1, LEADS, SAMPLES) * _residual_scale(levels)

    def _residual(self, beats: Tensor) -> Tensor:
        return beats - self.decode(self.encode(beats))


def _group_means(by_lead: Tensor) -> Tensor:
    return torch.stack([by_lead[:, :2].mean(1), by_lead[:, 2:].mean(1)], 1)


def _log_rms(beats: Tensor) -> Tensor:
    return (_group_means((beats**2).mean(2)) + 0.01**2).log() / 2


def _lead_gains(log_rms: Tensor) -> Tensor:
    return log_rms.exp()[:, _GROUP_OF_LEAD, None]


def _residual_scale(levels: Tensor) -> Tensor:
    """The residual's RMS at each sample, (rows, 8, SAMPLES)."""
    return (levels[:, :LEADS, None] + levels[:, LEADS + _GROUP_OF_LEAD, None] * _IN_QRS).exp()

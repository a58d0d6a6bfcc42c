"""The features whose means adapting matches, and a linear model of how the sampling parameters move those means."""

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.pretrained import conditions
from ecg_gan.generators.pretrained.beat_codec import RATE_HZ, BeatCodec
from ecg_gan.generators.stored_names import StoredModule
from ecg_gan.processing.cutting import beat_info
from ecg_gan.processing.features import measure
from ecg_gan.signals.core import Signals
from ecg_gan.signals.leads import STANDARD_LEADS, lead_derivation_matrix

_CLINICAL_FEATURES = 9
_LEADING_LATENTS = 32
# Where each group of principal components begins in a latent vector.
LATENT_GROUP_STARTS = (2, 10, 30, 80, 150)
FEATURE_COUNT = _CLINICAL_FEATURES + _LEADING_LATENTS + len(LATENT_GROUP_STARTS)
# The variance of the error in a mean feature that the solution may leave.
_RIDGE = 0.03


def raw_features(beats: Tensor, codec: BeatCodec) -> Tensor:
    """Clinical features, the leading latents, and the log norm of each group of latents.

    Args:
        beats: (rows, 8, samples) in mV, at 100 Hz.

    Returns:
        (rows, FEATURE_COUNT), with NaN for what cannot be measured.
    """
    latents = codec.encode(beats)
    groups = latents.tensor_split(LATENT_GROUP_STARTS, 1)[1:]
    group_log_norms = [group.norm(dim=1, keepdim=True).log() for group in groups]
    return torch.cat([_clinical_features(beats), latents[:, :_LEADING_LATENTS], *group_log_norms], 1)


def _clinical_features(beats: Tensor) -> Tensor:
    twelve_leads = (lead_derivation_matrix(STANDARD_LEADS) @ beats.numpy()).astype(np.float32)
    info = beat_info(STANDARD_LEADS, RATE_HZ, "mV")
    measured = measure(Signals(twelve_leads, np.zeros(len(beats), np.int64), {0: ""}, info))
    axis = np.radians(measured["qrs_axis_deg"])
    columns = [
        measured[["pr_ms", "qrs_ms", "qt_ms"]],
        np.log(measured["limb_voltage_mv"] + 0.05),
        measured[["st_level", "t_amplitude"]],
        np.cos(axis),
        np.sin(axis),
        measured["pr_ms"].isna(),  # no P wave
    ]
    return torch.tensor(np.column_stack(columns), dtype=torch.float32)


class MomentModel(StoredModule):
    """
    Attributes:
        mean, std: (features,), of the population's `raw_features`.
        correlation: (features, features), in the population.
        jacobian: (features, params), the slope of each mean feature in each sampling parameter.
        prior_std: (params,), of a Gaussian prior at zero. A parameter with 0 is not adapted.
    """

    mean: Tensor
    std: Tensor
    correlation: Tensor
    jacobian: Tensor
    prior_std: Tensor

    def __init__(self, param_count: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(FEATURE_COUNT))
        self.register_buffer("std", torch.ones(FEATURE_COUNT))
        self.register_buffer("correlation", torch.eye(FEATURE_COUNT))
        self.register_buffer("jacobian", torch.zeros(FEATURE_COUNT, param_count))
        self.register_buffer("prior_std", torch.zeros(param_count))

    def features(self, beats: Tensor, codec: BeatCodec) -> Tensor:
        """The `raw_features` as z-scores. One that cannot be measured is imputed with the mean."""
        return ((raw_features(beats, codec) - self.mean) / self.std).nan_to_num(0).clamp(-4, 4)

    def solve(self, params: Tensor, residual: Tensor) -> Tensor:
        """The sampling parameters that would move the mean features by about `residual`, from those at `params`.

        This is ridge regression on the Jacobian: the most probable parameters under the prior. A filter or a
        diagnosis has a weight from 0 to 1. So each that comes out negative is fixed at 0, and the rest solved again.
        """
        is_weight = torch.zeros(len(params), dtype=torch.bool)
        is_weight[conditions.FILTERS] = True
        is_weight[conditions.DIAGNOSIS_WEIGHTS] = True
        target = residual + self.jacobian @ params
        error_covariance = _RIDGE * (self.correlation + 0.3 * torch.eye(FEATURE_COUNT))
        prior_std = self.prior_std.clone()
        while True:
            cross_covariance = self.jacobian * prior_std**2
            feature_covariance = cross_covariance @ self.jacobian.T + error_covariance
            solution = cross_covariance.T @ torch.linalg.solve(feature_covariance, target)
            negative = is_weight & (solution < 0)
            if not negative.any():
                break
            prior_std[negative] = 0
        solution = torch.where(is_weight, solution.clamp(max=1), solution)
        return torch.where(self.prior_std > 0, solution, params)

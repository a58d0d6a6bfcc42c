"""Fit the moment model: the population's features, and their Jacobian in the sampling parameters."""

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.pretrained import conditions
from ecg_gan.generators.pretrained.base import BeatGenerator
from ecg_gan.generators.pretrained.moments import LATENT_GROUP_STARTS, raw_features
from ecg_gan.support.progress import Reporter

_FINITE_DIFFERENCE_STEP = 0.6
# Prior standard deviations: of a filter's or a statement's weight, and of the source's mean and log std.
_WEIGHT_PRIOR_STD = 0.3
_SOURCE_MEAN_PRIOR_STD = 1.0
_SOURCE_LOG_STD_PRIOR_STD = 0.7


def fit_moment_model(base: BeatGenerator, median_beats: Tensor, rows: int, reporter: Reporter) -> None:
    """`rows` beats are sampled for each entry of the condition, and fifty times as many for the source."""
    model = base.moment_model
    population = raw_features(median_beats, base.codec).numpy()
    model.mean = torch.tensor(np.nanmean(population, 0))
    model.std = torch.tensor(np.nanstd(population, 0) + 1e-6)
    model.correlation = model.features(median_beats, base.codec).T.cov()

    def sample_features(noise: Tensor, condition: Tensor) -> Tensor:
        latents = base.latent_flow.sample(noise, condition.expand(len(noise), -1))
        return model.features(base.codec.decode(latents), base.codec)

    size = base.latent_flow.size
    noise = torch.randn(50 * rows, size)
    features = sample_features(noise, torch.zeros(conditions.SIZE))

    # The condition's slopes are finite differences, with common random numbers.
    condition_prior_std = torch.zeros(conditions.SIZE)
    condition_prior_std[conditions.FILTERS] = _WEIGHT_PRIOR_STD
    condition_prior_std[conditions.DIAGNOSIS_WEIGHTS] = _WEIGHT_PRIOR_STD
    condition_slopes = torch.zeros(conditions.SIZE, features.shape[1])
    for entry in condition_prior_std.nonzero()[:, 0].tolist():
        moved = sample_features(noise[:rows], _FINITE_DIFFERENCE_STEP * torch.eye(conditions.SIZE)[entry])
        condition_slopes[entry] = (moved - features[:rows]).mean(0) / _FINITE_DIFFERENCE_STEP
        reporter.progress("Jacobian", entry + 1, conditions.SIZE)

    model.jacobian = torch.cat([condition_slopes, *_source_slopes(noise, features)]).T.contiguous()
    model.prior_std = torch.cat(
        [
            condition_prior_std,
            torch.full((size,), _SOURCE_MEAN_PRIOR_STD),
            torch.full((size,), _SOURCE_LOG_STD_PRIOR_STD),
        ]
    )


def _source_slopes(noise: Tensor, features: Tensor) -> tuple[Tensor, Tensor]:
    """The slopes (latents, features) of the mean features in the source distribution's mean, and in its log std.

    By Stein's lemma, these are the coefficients of a regression on the noise and on its square. The latents of a
    group share one coefficient for the square.
    """
    groups = noise.tensor_split(LATENT_GROUP_STARTS, 1)
    group_squares = [group.square().mean(1, keepdim=True) / 2 for group in groups]
    predictors = torch.cat([noise, *group_squares], 1)
    coefficients = torch.linalg.pinv(predictors - predictors.mean(0)) @ (features - features.mean(0))
    mean_slopes, group_slopes = coefficients.split([noise.shape[1], len(groups)])
    group_sizes = torch.tensor([group.shape[1] for group in groups])
    return mean_slopes, (group_slopes / group_sizes[:, None]).repeat_interleave(group_sizes, 0)

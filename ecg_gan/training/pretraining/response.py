"""Measure how the generator's controls move the measures that adapting matches."""

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.pretrained import conditions as c
from ecg_gan.generators.pretrained.base import Base
from ecg_gan.generators.pretrained.profile import GROUPS, raw_measures
from ecg_gan.support.progress import Reporter

_NUDGE = 0.6


def learn_profile(base: Base, medians: Tensor, rows: int, reporter: Reporter) -> None:
    """`rows` are drawn for each part of the condition, and fifty times as many for the starting noise."""
    profile, raw = base.profile, raw_measures(medians, base.codes).numpy()
    profile.centre, profile.scale = torch.tensor(np.nanmean(raw, 0)), torch.tensor(np.nanstd(raw, 0) + 1e-6)
    profile.correlation = profile(medians, base.codes).T.cov()

    def measures(noise: Tensor, condition: Tensor) -> Tensor:
        return profile(base.codes.decode(base.shapes.sample(noise, condition.expand(len(noise), -1))), base.codes)

    noise = torch.randn(50 * rows, len(base.shapes.data_std))
    usual = measures(noise, torch.zeros(c.SIZE))
    # By Stein's lemma, the slope of a regression on Gaussian noise is the response to shifting that noise.
    groups = [part.square().mean(1, keepdim=True) / 2 for part in noise.tensor_split(GROUPS, 1)]
    inputs = torch.cat([noise, *groups], 1)
    slopes = torch.linalg.pinv(inputs - inputs.mean(0)) @ (usual - usual.mean(0))
    sizes = torch.tensor([part.shape[1] for part in noise.tensor_split(GROUPS, 1)])
    by_stretch = (slopes[noise.shape[1] :] / sizes[:, None]).repeat_interleave(sizes, 0)

    freedom, by_condition = torch.zeros(c.SIZE), torch.zeros(c.SIZE, usual.shape[1])
    freedom[c.RECORDER], freedom[c.CODES] = 0.3, 0.3
    for part in freedom.nonzero()[:, 0].tolist():
        by_condition[part] = (measures(noise[:rows], _NUDGE * torch.eye(c.SIZE)[part]) - usual[:rows]).mean(0) / _NUDGE
        reporter.progress("Responses", part + 1, c.SIZE)
    profile.response = torch.cat([by_condition, slopes[: noise.shape[1]], by_stretch]).T.contiguous()
    profile.freedom = torch.cat([freedom, torch.ones(noise.shape[1]), torch.full(noise.shape[1:], 0.7)])

"""The base model that ships: its networks, and how it samples a beat."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.flow.network import Flow
from ecg_gan.generators.pretrained import conditions
from ecg_gan.generators.pretrained.beat_codec import LEADS, RATE_HZ, RESIDUAL_LEVELS, BeatCodec
from ecg_gan.generators.pretrained.moments import MomentModel
from ecg_gan.generators.pretrained.resampling import qrs_mask, resampling_matrix
from ecg_gan.generators.pretrained.upsampler import HIGH_RATE_HZ, HIGH_RATE_SAMPLES, Upsampler
from ecg_gan.generators.runtime import standard_normal
from ecg_gan.generators.stored_names import StoredModule

_SUBSAMPLE_SHIFTS = (-0.4, -0.2, 0.0, 0.2, 0.4)
_LEADING_LATENTS = 64
_LATENT_GROUPS = 8
# The auxiliary variables are the log RR intervals before and after the beat, then the levels of its residual.
AUXILIARY_SIZE = 2 + RESIDUAL_LEVELS
AUXILIARY_CONDITION_SIZE = _LEADING_LATENTS + _LATENT_GROUPS + LEADS + conditions.FILTERS.stop
DESCRIPTOR_SIZE = AUXILIARY_CONDITION_SIZE + AUXILIARY_SIZE


class SampledBeats(NamedTuple):
    """
    Attributes:
        clean, noise: (rows, 8, samples) in mV, which add up to the beats.
        rr_intervals: (rows, 2), to the beat before and to the next, in seconds.
        descriptors: (rows, DESCRIPTOR_SIZE), on which the rest of a strip is conditioned.
    """

    clean: Tensor
    noise: Tensor
    rr_intervals: Tensor
    descriptors: Tensor


class BeatGenerator(StoredModule):
    """A latent flow model of one beat in the eight independent leads.

    Attributes:
        latent_flow: samples a beat's latent vector, given a condition.
        auxiliary_flow: samples the standardised auxiliary variables, given that latent vector.
        moment_model: what adapting measures in a cohort, and how the sampling parameters move that.
    """

    auxiliary_mean: Tensor
    auxiliary_std: Tensor

    def __init__(self, latent_flow: Flow, auxiliary_flow: Flow) -> None:
        super().__init__()
        self.latent_flow = latent_flow
        self.auxiliary_flow = auxiliary_flow
        self.codec = BeatCodec(latent_flow.size)
        self.upsampler = Upsampler()
        self.moment_model = MomentModel(latent_flow.condition_size + 2 * latent_flow.size)
        self.register_buffer("auxiliary_mean", torch.zeros(auxiliary_flow.size))
        self.register_buffer("auxiliary_std", torch.ones(auxiliary_flow.size))

    @classmethod
    def from_weights(cls, weights: Mapping[str, Tensor]) -> Self:
        """Sizes come from the weights, so that an older base still opens."""
        latent_flow = Flow.shaped_like(weights, cls.stored_key("latent_flow"))
        auxiliary_flow = Flow.shaped_like(weights, cls.stored_key("auxiliary_flow"))
        base = cls(latent_flow, auxiliary_flow)
        # Sampling needs no moment model, so an adapted file does not carry one, and a later one may differ.
        unfitted_moment_model = base.moment_model.state_dict(prefix=f"{cls.stored_key('moment_model')}.")
        base.load_state_dict(unfitted_moment_model | dict(weights))
        return base.eval().requires_grad_(False)

    def sampling_params(self, condition: Tensor) -> Tensor:
        """The unadapted sampling parameters for a `condition` (conditions.SIZE,).

        They decide what is sampled, as one vector: the condition, then the mean and the log standard deviation of
        the flow's Gaussian source distribution. Any point of it leads to a plausible beat, so moving it changes the
        mix of beats and not what a beat is.
        """
        return torch.cat([condition, torch.zeros(2 * self.latent_flow.size)])

    def auxiliary_condition(self, latents: Tensor, condition: Tensor) -> Tensor:
        """What the auxiliary flow is conditioned on, (rows, AUXILIARY_CONDITION_SIZE)."""
        standardised = latents / self.latent_flow.data_std
        leading = standardised[:, :_LEADING_LATENTS].clamp(-5, 5)
        # The RMS of each group of latents, above all of the minor components, says how noisy the record is.
        groups = standardised.tensor_split(_LATENT_GROUPS, 1)
        group_log_rms = [(group**2).mean(1, keepdim=True).log() / 2 for group in groups]
        roughness = self.codec.decode(latents).diff(2).abs().median(2).values
        log_roughness = (roughness + 1e-4).log() + 5
        return torch.cat([leading, *group_log_rms, log_roughness, condition[:, : conditions.FILTERS.stop]], 1)

    def descriptors(self, latents: Tensor, auxiliary: Tensor, condition: Tensor) -> Tensor:
        """Each beat as one vector, (rows, DESCRIPTOR_SIZE)."""
        standardised = (auxiliary - self.auxiliary_mean) / self.auxiliary_std
        return torch.cat([self.auxiliary_condition(latents, condition), standardised], 1)

    @torch.no_grad()
    def sample(
        self, params: Tensor, count: int, rate: float, rng: np.random.Generator, antithetic: bool = False
    ) -> SampledBeats:
        """Sample `count` beats at `rate` Hz.

        Args:
            params: see `sampling_params`.
            antithetic: give pairs of rows opposite random numbers, which lowers the variance of their mean.
        """

        def normal(*shape: int) -> Tensor:
            noise = standard_normal(rng, count, *shape)
            return torch.cat([noise[::2], -noise[::2]])[:count] if antithetic else noise

        size = self.latent_flow.size
        condition, source_mean, source_log_std = params.split([self.latent_flow.condition_size, size, size])
        row_conditions = condition.expand(count, -1)
        unconditional = None
        if condition[conditions.HAS_DIAGNOSIS]:
            unconditional = without_diagnoses(row_conditions)
        source_samples = source_mean + normal(size) * source_log_std.exp()
        latents = self.latent_flow.sample(source_samples, row_conditions, unconditional)

        auxiliary_condition = self.auxiliary_condition(latents, row_conditions)
        auxiliary = self.auxiliary_flow.sample(normal(self.auxiliary_flow.size), auxiliary_condition)
        auxiliary = auxiliary.clamp(-4, 4) * self.auxiliary_std + self.auxiliary_mean
        log_rr_intervals, residual_levels = auxiliary.split([2, RESIDUAL_LEVELS], 1)

        clean = self.codec.decode(latents)
        noisy = clean + self.codec.sample_residual(normal(len(self.codec.residual_basis)), residual_levels)
        source_rate = RATE_HZ
        if rate > RATE_HZ:
            source_rate = HIGH_RATE_HZ
            clean, _ = self.upsampler(clean)
            noisy, noise_scale = self.upsampler(noisy)
            noisy += self.upsampler.sample_noise(normal(LEADS, HIGH_RATE_SAMPLES + 1), noise_scale)
        # Within the QRS the residual is the heart's own notching, and no noise.
        clean = clean.lerp(noisy, qrs_mask(source_rate))

        # A single beat is cut at a whole sample, so its R lies up to half a sample off. A median beat is aligned.
        shifts = torch.tensor(rng.choice(_SUBSAMPLE_SHIFTS, count))
        if not condition[conditions.SINGLE_BEAT]:
            shifts.zero_()
        resampled = _resample(torch.cat([clean, noisy - clean], 1), source_rate, rate, shifts)
        return SampledBeats(
            clean=resampled[:, :LEADS],
            noise=resampled[:, LEADS:],
            rr_intervals=log_rr_intervals.exp(),
            descriptors=self.descriptors(latents, auxiliary, row_conditions),
        )


def without_diagnoses(condition: Tensor) -> Tensor:
    """Zero the entries of a `condition` (..., size) from HAS_DIAGNOSIS on, which are all that concern diagnoses."""
    return condition * (torch.arange(condition.shape[-1]) < conditions.HAS_DIAGNOSIS)


def _resample(beats: Tensor, rate: float, new_rate: float, shifts: Tensor) -> Tensor:
    """`shifts` (rows,) move each row by a part of a new sample."""
    resampled = beats.new_empty(*beats.shape[:2], resampling_matrix(rate, new_rate).shape[1])
    for shift in shifts.unique().tolist():
        rows = shifts == shift
        resampled[rows] = beats[rows] @ resampling_matrix(rate, new_rate, shift=shift)
    return resampled

"""The base model that ships: its networks, and how it samples a beat."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_gan.generators.flow.network import Flow
from ecg_gan.generators.pretrained import conditions
from ecg_gan.generators.pretrained.beat_codec import LEADS, RATE_HZ, RESIDUAL_LEVELS, BeatCodec
from ecg_gan.generators.pretrained.mixture import GaussianMixture
from ecg_gan.generators.pretrained.upsampler import HIGH_RATE_HZ, HIGH_RATE_SAMPLES, Upsampler
from ecg_gan.generators.runtime import standard_normal
from ecg_gan.generators.stored_names import StoredModule
from ecg_gan.networks.resampling import qrs_mask, resampling_matrix

_SUBSAMPLE_SHIFTS = (-0.4, -0.2, 0.0, 0.2, 0.4)
_LEADING_LATENTS = 64
_LATENT_GROUPS = 8
# The auxiliary variables are the log RR intervals before and after the beat, then the levels of its residual.
AUXILIARY_SIZE = 2 + RESIDUAL_LEVELS
AUXILIARY_CONDITION_SIZE = _LEADING_LATENTS + _LATENT_GROUPS + LEADS + conditions.FILTERS.stop
DESCRIPTOR_SIZE = AUXILIARY_CONDITION_SIZE + AUXILIARY_SIZE


@dataclass(frozen=True)
class SamplingParams:
    """What to sample.

    Attributes:
        condition: (conditions.SIZE,).
        mixture: the distribution of an adapted generator's embeddings.
        source_mean, source_std: of the flow's Gaussian source distribution. Only files of format version 1 move them.
    """

    condition: Tensor
    mixture: GaussianMixture | None = None
    source_mean: Tensor | float = 0.0
    source_std: Tensor | float = 1.0


class SampledBeats(NamedTuple):
    """
    Attributes:
        clean, noise: (rows, 8, samples) in mV, which add up to the beats.
        rr_intervals: (rows, 2), to the beat before and to the next, in seconds.
        descriptors: (rows, DESCRIPTOR_SIZE), on which the rest of a strip is conditioned.
        embeddings: (rows, EMBEDDING_SIZE), if the beats were sampled for some.
    """

    clean: Tensor
    noise: Tensor
    rr_intervals: Tensor
    descriptors: Tensor
    embeddings: Tensor | None

    def first(self, count: int) -> "SampledBeats":
        return SampledBeats(
            self.clean[:count],
            self.noise[:count],
            self.rr_intervals[:count],
            self.descriptors[:count],
            None if self.embeddings is None else self.embeddings[:count],
        )


class BeatGenerator(StoredModule):
    """A latent flow model of one beat in the eight independent leads.

    Attributes:
        latent_flow: samples a beat's latent vector, given a condition or the encoder's embedding of a beat.
        auxiliary_flow: samples the standardised auxiliary variables, given that latent vector.
    """

    auxiliary_mean: Tensor
    auxiliary_std: Tensor

    def __init__(self, latent_flow: Flow, auxiliary_flow: Flow) -> None:
        super().__init__()
        self.latent_flow = latent_flow
        self.auxiliary_flow = auxiliary_flow
        self.codec = BeatCodec(latent_flow.size)
        self.upsampler = Upsampler()
        self.register_buffer("auxiliary_mean", torch.zeros(auxiliary_flow.size))
        self.register_buffer("auxiliary_std", torch.ones(auxiliary_flow.size))

    @classmethod
    def from_weights(cls, weights: Mapping[str, Tensor]) -> Self:
        """Sizes come from the weights, so that an older base still opens."""
        latent_flow = Flow.shaped_like(weights, cls.stored_key("latent_flow"))
        auxiliary_flow = Flow.shaped_like(weights, cls.stored_key("auxiliary_flow"))
        base = cls(latent_flow, auxiliary_flow)
        base.load_state_dict(weights)
        return base.eval().requires_grad_(False)

    def flow_condition(self, condition: Tensor, embeddings: Tensor | None = None) -> Tensor:
        """What the latent flow is given: `condition` (rows, conditions.SIZE), then a 1 and the embeddings, or zeros."""
        if embeddings is None:
            return pad(condition, (0, self.latent_flow.condition_size - conditions.SIZE))
        return torch.cat([condition, torch.ones(len(condition), 1), embeddings], 1)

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
    def sample(self, params: SamplingParams, count: int, rate: float, rng: np.random.Generator) -> SampledBeats:
        """Sample `count` beats at `rate` Hz."""

        def normal(*shape: int) -> Tensor:
            return standard_normal(rng, count, *shape)

        condition = params.condition
        row_conditions = condition.expand(count, -1)
        embeddings = params.mixture.sample(count, rng) if params.mixture else None
        flow_condition = self.flow_condition(row_conditions, embeddings)
        unconditional = None
        if condition[conditions.HAS_DIAGNOSIS]:
            unconditional = without_diagnoses(flow_condition)
        source_samples = params.source_mean + normal(self.latent_flow.size) * params.source_std
        latents = self.latent_flow.sample(source_samples, flow_condition, unconditional)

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
            embeddings=embeddings,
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

"""Train the beat generator: its codec, its two flows and its upsampler, and the population's mixture of embeddings."""

import torch
from sklearn import mixture
from torch import Tensor

from ecg_gan.encoder.network import EMBEDDING_SIZE, Encoder
from ecg_gan.generators.flow.network import Flow
from ecg_gan.generators.pretrained import conditions
from ecg_gan.generators.pretrained.base import AUXILIARY_CONDITION_SIZE, AUXILIARY_SIZE, BeatGenerator
from ecg_gan.generators.pretrained.beat_codec import RATE_HZ
from ecg_gan.generators.pretrained.mixture import GaussianMixture
from ecg_gan.generators.pretrained.upsampler import HIGH_RATE_HZ, Upsampler
from ecg_gan.networks.resampling import PTBXL_TRANSITION, resampling_matrix
from ecg_gan.support.progress import Reporter
from pretraining.beat_examples import EXAMPLE_INFO, BeatExamples
from pretraining.training import BATCH_SIZE, BatchSampler, train_network

_LATENT_SIZE = 224
# Of the unfiltered examples. A filtered one always has its embedding, or the population's beats would be filtered too.
_SHARE_WITH_EMBEDDING = 0.3
# Without noise, each embedding would identify its patient.
_EMBEDDING_NOISE_STD = 0.15
_MIXTURE_COMPONENTS = 48


def build_beat_generator(examples: BeatExamples, encoder: Encoder, steps: int, reporter: Reporter) -> BeatGenerator:
    """`steps` is the length for the latent flow. The two small networks take a part of that."""
    beats = examples.beats
    base = BeatGenerator(
        Flow(_LATENT_SIZE, conditions.SIZE + 1 + EMBEDDING_SIZE, width=512, blocks=4, dropout=0.1),
        Flow(AUXILIARY_SIZE, AUXILIARY_CONDITION_SIZE, width=128, blocks=3),
    )
    # The codec is fitted to each record's own median beat, and a quarter of the other examples.
    base.codec.fit(beats[examples.is_original_median | (torch.rand(len(beats)) < 0.25)])
    latents = base.codec.encode(beats)
    _train_latent_flow(base, latents, encoder.embed(beats, EXAMPLE_INFO), examples, steps, reporter)

    # A neighbour that is further than a second away leaves no trace in the row.
    auxiliary = torch.cat([examples.rr_intervals.clamp(0.3, 1).log(), base.codec.residual_levels(beats)], 1)
    auxiliary_conditions = base.auxiliary_condition(latents, examples.conditions)
    _train_auxiliary_flow(base, auxiliary, auxiliary_conditions, 1 + steps // 4, reporter)
    _train_upsampler(base.upsampler, examples.high_rate_beats, 1 + steps // 6, reporter)
    return base


def fit_population(examples: BeatExamples, encoder: Encoder) -> GaussianMixture:
    """The mixture that adapting starts from. It covers the simulated recorders too."""
    embeddings = encoder.embed(examples.typical_medians(), EXAMPLE_INFO).double().numpy()
    fitted = mixture.GaussianMixture(_MIXTURE_COMPONENTS, reg_covar=0.03, tol=0.02, random_state=0).fit(embeddings)
    return GaussianMixture(
        log_weights=torch.tensor(fitted.weights_).log(),
        means=torch.tensor(fitted.means_),
        covariance_roots=torch.linalg.cholesky(torch.tensor(fitted.covariances_)),
    )


def _train_latent_flow(
    base: BeatGenerator, latents: Tensor, embeddings: Tensor, examples: BeatExamples, steps: int, reporter: Reporter
) -> None:
    """An example comes either with its embedding, or with a random part of its record's statements, age and sex."""
    flow = base.latent_flow
    flow.data_std = latents.std(0)
    batches = BatchSampler(examples.conditions, examples.weights)
    is_filtered = examples.is_filtered
    is_cut = torch.arange(conditions.SIZE) == conditions.SINGLE_BEAT

    def batch_loss() -> Tensor:
        rows, batch_conditions = batches.sample()
        noisy_embeddings = embeddings[rows] + _EMBEDDING_NOISE_STD * torch.randn(BATCH_SIZE, EMBEDDING_SIZE)
        has_embedding = is_filtered[rows] | (torch.rand(BATCH_SIZE) < _SHARE_WITH_EMBEDDING)
        condition = torch.where(
            has_embedding[:, None],
            base.flow_condition(batch_conditions * is_cut, noisy_embeddings),
            base.flow_condition(batch_conditions),
        )
        return flow.losses(latents[rows], condition).mean() / flow.size

    train_network(flow, batch_loss, steps, 1.5e-3, "Beats", reporter)


def _train_auxiliary_flow(
    base: BeatGenerator, auxiliary: Tensor, auxiliary_conditions: Tensor, steps: int, reporter: Reporter
) -> None:
    base.auxiliary_mean = auxiliary.mean(0)
    base.auxiliary_std = auxiliary.std(0)
    standardised = (auxiliary - base.auxiliary_mean) / base.auxiliary_std

    def batch_loss() -> Tensor:
        rows = torch.randint(len(standardised), (BATCH_SIZE,))
        return base.auxiliary_flow.losses(standardised[rows], auxiliary_conditions[rows]).mean()

    train_network(base.auxiliary_flow, batch_loss, steps, 3e-3, "Intervals and noise", reporter)


def _train_upsampler(upsampler: Upsampler, targets: Tensor, steps: int, reporter: Reporter) -> None:
    """Its inputs at 100 Hz are made in both ways that the training records were, in about their proportion."""
    by_ptbxl = targets @ resampling_matrix(HIGH_RATE_HZ, RATE_HZ, PTBXL_TRANSITION)
    by_default = targets @ resampling_matrix(HIGH_RATE_HZ, RATE_HZ)
    inputs = torch.where(torch.rand(len(targets), 1, 1) < 0.85, by_ptbxl, by_default)

    def batch_loss() -> Tensor:
        rows = torch.randint(len(targets), (12,))
        return upsampler.loss(inputs[rows], targets[rows])

    train_network(upsampler, batch_loss, steps, 5e-3, "Upsampling", reporter)
    upsampler.fit_noise(inputs[:2000], targets[:2000])

"""Train the encoder, and fit the principal components of its predictions."""

import torch
from torch import Tensor
from torch.nn import functional as F

from ecg_gan.encoder.network import EMBEDDING_SIZE, Encoder
from ecg_gan.generators.pca import principal_axes
from ecg_gan.signals.leads import LIMB_LEADS
from ecg_gan.support.progress import Reporter
from pretraining.beat_examples import EXAMPLE_INFO, BeatExamples, to_standard_leads
from pretraining.encoder_targets import TargetGroup, target_groups
from pretraining.training import train_network, weighted_rows

_BATCH_SIZE = 128
_MAX_NOISE_MV = 0.02
_SHARE_WITH_MISSING_LEADS = 0.2


def build_encoder(examples: BeatExamples, steps: int, reporter: Reporter) -> Encoder:
    groups = target_groups(examples)
    group_sizes = [group.values.shape[1] for group in groups]
    encoder = Encoder(sum(group_sizes))
    # Most statements are rare, so their logits start at their prevalence.
    for bias, group in zip(encoder.head.bias.data.split(group_sizes), groups, strict=True):
        if group.is_binary:
            bias.copy_(group.values.mean(0).logit(1e-3))

    def batch_loss() -> Tensor:
        rows = weighted_rows(examples.weights, _BATCH_SIZE)
        beats = examples.beats[rows]
        noise_levels = _MAX_NOISE_MV * torch.rand(_BATCH_SIZE, 1, 1) ** 3
        noisy = to_standard_leads(beats + noise_levels * torch.randn_like(beats))
        predictions = encoder(noisy, _random_leads(noisy.shape[1])).split(group_sizes, 1)
        losses = [_group_loss(group, rows, predicted) for group, predicted in zip(groups, predictions, strict=True)]
        return torch.stack(losses).sum()

    train_network(encoder, batch_loss, steps, 3e-3, "Encoder", reporter)
    weights = torch.tensor([float(group.embedding_weight) for group in groups])
    _fit_components(encoder, examples.typical_medians(), weights.repeat_interleave(torch.tensor(group_sizes)))
    return encoder


def _random_leads(lead_count: int) -> Tensor:
    """A mask (batch, leads, 1) of the leads to show. Any two limb leads give the other four."""
    is_present = torch.rand(_BATCH_SIZE, lead_count) < torch.rand(_BATCH_SIZE, 1)
    is_present |= torch.rand(_BATCH_SIZE, 1) > _SHARE_WITH_MISSING_LEADS
    is_present[torch.arange(_BATCH_SIZE), torch.randint(lead_count, (_BATCH_SIZE,))] = True
    limb_leads = is_present[:, : len(LIMB_LEADS)]
    limb_leads |= limb_leads.sum(1, keepdim=True) > 1
    return is_present[:, :, None]


def _group_loss(group: TargetGroup, rows: Tensor, predicted: Tensor) -> Tensor:
    values = group.values[rows]
    loss_function = F.binary_cross_entropy_with_logits if group.is_binary else F.smooth_l1_loss
    losses = loss_function(predicted, values.nan_to_num(0), reduction="none") * ~values.isnan()
    return group.loss_weight * losses.sum(1).mean()


def _fit_components(encoder: Encoder, beats: Tensor, weights: Tensor) -> None:
    predictions = encoder.predict(beats, EXAMPLE_INFO)
    encoder.mean = predictions.mean(0)
    stds, axes = principal_axes((predictions - encoder.mean) * weights, EMBEDDING_SIZE)
    encoder.projection = weights[:, None] * axes.T / stds
    encoder.loadings = axes.T * stds

"""An autoregressive model of a rhythm: a GRU samples the next beat's type, and then the RR interval before it."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg_gan.generators.pretrained.strips.placement import TEMPLATE_AFTER_R, TEMPLATE_BEFORE_R
from ecg_gan.generators.pretrained.strips.rhythms import BIGEMINY, FLAG_COUNT, HAS_PACS, HAS_PVCS, SINUS
from ecg_gan.generators.pretrained.strips.segmentation import MEDIAN_RR, RR_STATISTIC_COUNT, RR_STD
from ecg_gan.generators.pretrained.strips.timing import DOMINANT, PAC, PADDING, PVC, WFDB_SYMBOLS, BeatTiming
from ecg_gan.generators.stored_names import StoredModule

_BEAT_TYPES = len(WFDB_SYMBOLS)
_WIDTH = 64
_MIXTURE_COMPONENTS = 4
# No ventricle beats again sooner.
MIN_RR_SECONDS = 0.28
# Over the median RR. A longer pause in the training records was a beat that had been missed.
MAX_RR_RATIO = 2.1
# At 60 beats a minute. Like QT, it follows the square root of RR.
_REFRACTORY_SECONDS = 0.42
_MAX_ATTEMPTS = 12
# These centre and scale the network's condition.
_TYPICAL_RR_STATISTICS = torch.tensor([-0.2, -3.7, -3.7])
_RR_STATISTIC_GAINS = torch.tensor([5, 1, 1])


class RRModel(StoredModule):
    """A mixture density network for the log RR ratio: the log of an RR interval over the strip's median one.

    Throughout, `rr_statistics` is (rows, 3), `rhythm_flags` is (rows, FLAG_COUNT), and `beat_types` and
    `log_rr_ratios` are (rows, beats).
    """

    def __init__(self) -> None:
        super().__init__()
        condition_size = RR_STATISTIC_COUNT + FLAG_COUNT
        self.gru = nn.GRU(condition_size + _BEAT_TYPES + 2, _WIDTH, batch_first=True)
        self.head = nn.Sequential(
            nn.Linear(_WIDTH + condition_size, _WIDTH),
            nn.SiLU(),
            nn.Linear(_WIDTH, _BEAT_TYPES * (1 + 3 * _MIXTURE_COMPONENTS)),
        )

    def forward(
        self,
        rr_statistics: Tensor,
        rhythm_flags: Tensor,
        beat_types: Tensor,
        log_rr_ratios: Tensor,
        state: Tensor | None = None,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Predict the beat after each of these.

        Returns:
            The logits of its type, (rows, beats, types). For each type the Gaussian mixture of its log RR ratio, as
            logits, means and standard deviations: (rows, beats, types, 3, components). And the GRU's last state.
        """
        standardised = (rr_statistics - _TYPICAL_RR_STATISTICS) * _RR_STATISTIC_GAINS
        condition = torch.cat([standardised, rhythm_flags], 1)[:, None].expand(-1, beat_types.shape[1], -1)
        one_hot_types = (beat_types[:, :, None] == torch.arange(_BEAT_TYPES)).float()
        # Each ratio is given on two scales: that of a premature beat, and that of this strip's own variability.
        ratios = log_rr_ratios[:, :, None]
        rr_std = rr_statistics[:, RR_STD, None, None].exp()
        inputs = torch.cat([condition, one_hot_types, 4 * ratios, (ratios / rr_std).asinh()], 2)
        hidden, state_after = self.gru(inputs, state)
        outputs = self.head(torch.cat([hidden, condition], 2)).unflatten(2, (_BEAT_TYPES, -1))

        possible_types = torch.cat([torch.ones(len(rhythm_flags), 1), rhythm_flags[:, [HAS_PACS, HAS_PVCS]]], 1)
        type_logits = outputs[..., 0] - 50 * (1 - possible_types[:, None])
        mixture_logits, means, log_stds = outputs[..., 1:].chunk(3, 3)
        # Two components are as narrow as this strip's sinus rhythm, and two wide enough for an early beat or a pause.
        scales = torch.where(torch.arange(_MIXTURE_COMPONENTS) < 2, rr_std[..., None], 0.25)
        stds = (log_stds - 1).clamp(max=1).exp() * scales + 1e-3
        mixtures = torch.stack([mixture_logits, means * scales, stds], 3)
        return type_logits, mixtures, state_after

    def loss(self, rr_statistics: Tensor, rhythm_flags: Tensor, beat_types: Tensor, log_rr_ratios: Tensor) -> Tensor:
        """The negative log-likelihood of each beat but the first, given those before it."""
        type_logits, mixtures, _ = self(rr_statistics, rhythm_flags, beat_types[:, :-1], log_rr_ratios[:, :-1])
        is_beat = beat_types[:, 1:] != PADDING
        next_types = beat_types[:, 1:][is_beat]
        next_ratios = log_rr_ratios[:, 1:][is_beat][:, None]
        mixture_logits, means, stds = mixtures[is_beat][torch.arange(len(next_types)), next_types].unbind(1)
        log_densities = mixture_logits.log_softmax(1) - ((next_ratios - means) / stds) ** 2 / 2 - stds.log()
        return F.cross_entropy(type_logits[is_beat], next_types) - log_densities.logsumexp(1).mean()

    @torch.no_grad()
    def sample(
        self, rr_statistics: Tensor, rhythm_flags: Tensor, seconds: float, rng: np.random.Generator
    ) -> BeatTiming:
        """Beats that cover `seconds`.

        A row is sampled again, up to a limit, while a premature beat that its flags call for is missing from that span.
        """
        rows = len(rr_statistics)
        shortest_mean_rr = max(MIN_RR_SECONDS, 0.75 * rr_statistics[:, MEDIAN_RR].min().exp().item())
        beats = math.ceil((seconds + TEMPLATE_BEFORE_R + TEMPLATE_AFTER_R + 2) / shortest_mean_rr) + 2
        times = torch.zeros(rows, beats)
        beat_types = torch.zeros(rows, beats, dtype=torch.long)
        pending = torch.arange(rows)
        for _ in range(_MAX_ATTEMPTS):
            flags = rhythm_flags[pending]
            times[pending], beat_types[pending] = self._sample_once(rr_statistics[pending], flags, beats, rng)
            visible = (times[pending] - seconds / 2).abs() < seconds / 2 - 0.3
            visible_types = torch.where(visible, beat_types[pending], PADDING)
            counts = torch.stack([(visible_types == PAC).sum(1), (visible_types == PVC).sum(1)], 1)
            lacking = (counts < flags[:, [HAS_PACS, HAS_PVCS]]).any(1) & (flags[:, BIGEMINY] == 0)
            pending = pending[lacking]
            if not len(pending):
                break
        needed = int((times < seconds + TEMPLATE_BEFORE_R).sum(1).max())
        return BeatTiming(
            times[:, :needed], beat_types[:, :needed], rr_statistics[:, MEDIAN_RR].exp(), rhythm_flags[:, SINUS] > 0
        )

    def _sample_once(
        self, rr_statistics: Tensor, rhythm_flags: Tensor, beats: int, rng: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        """Times in seconds and beat types. Categories are sampled by the Gumbel-max trick."""
        rows = len(rr_statistics)
        each_row = torch.arange(rows)
        gumbel = torch.tensor(rng.gumbel(size=(beats, rows, _BEAT_TYPES + _MIXTURE_COMPONENTS))).float()
        normal = torch.tensor(rng.standard_normal((beats, rows))).float().clamp(-3.2, 3.2)
        median_rr = rr_statistics[:, MEDIAN_RR].exp()
        refractory_ratio = (_REFRACTORY_SECONDS * median_rr.sqrt()).clamp(min=MIN_RR_SECONDS) / median_rr
        max_nn_ratio = (4.5 * rr_statistics[:, RR_STD].exp()).exp()
        in_bigeminy = rhythm_flags[:, BIGEMINY] != 0
        premature_type = torch.where(rhythm_flags[:, HAS_PVCS] > 0, PVC, PAC)

        beat_types = [torch.full((rows,), DOMINANT)]
        log_rr_ratios = [torch.zeros(rows)]
        state = None
        for beat in range(beats - 1):
            previous_type = beat_types[-1]
            type_logits, mixtures, state = self(
                rr_statistics, rhythm_flags, previous_type[:, None], log_rr_ratios[-1][:, None], state
            )
            sampled_type = (type_logits[:, 0] + gumbel[beat, :, :_BEAT_TYPES]).argmax(1)
            alternating_type = torch.where(previous_type == DOMINANT, premature_type, DOMINANT)
            beat_type = torch.where(in_bigeminy, alternating_type, sampled_type)

            mixture_logits, means, stds = mixtures[each_row, 0, beat_type].unbind(1)
            component = (mixture_logits + gumbel[beat, :, _BEAT_TYPES:]).argmax(1)
            ratio = (means[each_row, component] + stds[each_row, component] * normal[beat]).exp()
            # The annotation must be true: a PAC is premature, and two dominant beats keep their rhythm.
            ratio = torch.where(beat_type == PAC, ratio.clamp(0.5, 0.9), ratio).clamp(0.38, MAX_RR_RATIO)
            is_nn_interval = (beat_type == DOMINANT) & (previous_type == DOMINANT)
            ratio = torch.where(is_nn_interval, ratio.clamp(1 / max_nn_ratio, max_nn_ratio), ratio)
            beat_types.append(beat_type)
            log_rr_ratios.append(ratio.clamp(min=refractory_ratio).log())

        times = (torch.stack(log_rr_ratios, 1).exp() * median_rr[:, None]).cumsum(1)
        # The strip begins at a random phase, once the first beat is over.
        strip_start = times[:, :1] + TEMPLATE_AFTER_R + 2 * torch.tensor(rng.random((rows, 1))).float()
        return times - strip_start, torch.stack(beat_types, 1)

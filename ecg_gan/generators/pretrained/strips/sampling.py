"""Sample strips from the shipped networks, with what adapting has fitted."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.pretrained import conditions
from ecg_gan.generators.pretrained.base import BeatGenerator
from ecg_gan.generators.pretrained.beat_codec import RATE_HZ
from ecg_gan.generators.pretrained.diagnoses import DIAGNOSES
from ecg_gan.generators.pretrained.recorder import apply_gains
from ecg_gan.generators.pretrained.resampling import resampling_matrix
from ecg_gan.generators.pretrained.strips.composer import Composer, StripAdaptation
from ecg_gan.generators.pretrained.strips.rhythms import requested_diagnoses
from ecg_gan.generators.pretrained.strips.timing import BeatTiming

# A median beat in flutter holds flutter waves, and one in bigeminy is cut short by the premature beat. The composer
# adds both itself, so the beat is sampled for another diagnosis.
_BEAT_DIAGNOSIS = {"AFLT": "AFIB", "BIGU": "PVC"}


@dataclass(frozen=True)
class StripGenerator:
    base: BeatGenerator
    composer: Composer
    sampling_params: Tensor
    gains: Tensor
    strip_adaptation: StripAdaptation

    def sample(self, count: int, samples: int, rate: float, rng: np.random.Generator) -> tuple[Tensor, BeatTiming]:
        """Strips (count, 8, samples) in mV, and where their beats lie."""
        condition = self.sampling_params[: conditions.SIZE]
        beat_params = self.sampling_params.clone()
        for code in requested_diagnoses(condition) & _BEAT_DIAGNOSIS.keys():
            beat_params[_diagnosis_index(code)] = 0
            beat_params[_diagnosis_index(_BEAT_DIAGNOSIS[code])] = 1
        beats = self.base.sample(beat_params, count, rate, rng)
        plan = self.composer.plan(beats.descriptors, condition, self.strip_adaptation, samples / rate, rng)

        # A beat's own noise is left out: it would return with every beat.
        median_beats = self._filter(beats.clean, rate)
        plan = replace(plan, pvc_beats=self._filter(plan.pvc_beats @ resampling_matrix(RATE_HZ, rate), rate))
        return self.composer.compose(median_beats, plan, self.strip_adaptation, samples, rate, rng), plan.timing

    def _filter(self, beats: Tensor, rate: float) -> Tensor:
        return apply_gains(beats, torch.zeros_like(beats), self.gains, rate)


def _diagnosis_index(code: str) -> int:
    return conditions.DIAGNOSIS_WEIGHTS.start + list(DIAGNOSES).index(code)

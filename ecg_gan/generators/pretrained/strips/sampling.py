"""Sample strips from the shipped networks, with what adapting has fitted."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.pretrained import conditions
from ecg_gan.generators.pretrained.beat_codec import RATE_HZ
from ecg_gan.generators.pretrained.diagnoses import DIAGNOSES
from ecg_gan.generators.pretrained.recorder import apply_gains
from ecg_gan.generators.pretrained.strips.rhythms import requested_diagnoses
from ecg_gan.generators.pretrained.strips.timing import BeatTiming
from ecg_gan.generators.pretrained.weights import GeneratorParts
from ecg_gan.networks.resampling import resampling_matrix

# A median beat in flutter holds flutter waves, and one in bigeminy is cut short by the premature beat. The composer
# adds both itself, so the beat is sampled for another diagnosis.
_BEAT_DIAGNOSIS = {"AFLT": "AFIB", "BIGU": "PVC"}


def sample_strips(
    generator: GeneratorParts, count: int, samples: int, rate: float, rng: np.random.Generator
) -> tuple[Tensor, BeatTiming]:
    """Strips (count, 8, samples) in mV, and where their beats lie."""
    composer = generator.composer
    if composer is None:
        raise ValueError("a generator of beats")
    condition = generator.params.condition
    beat_condition = condition.clone()
    for code in requested_diagnoses(condition) & _BEAT_DIAGNOSIS.keys():
        beat_condition[_diagnosis_index(code)] = 0
        beat_condition[_diagnosis_index(_BEAT_DIAGNOSIS[code])] = 1
    beats = generator.base.sample(replace(generator.params, condition=beat_condition), count, rate, rng)
    plan = composer.plan(beats.descriptors, condition, generator.strip_adaptation, samples / rate, rng)

    def filtered(clean: Tensor) -> Tensor:
        """A beat's own noise is left out: it would return with every beat."""
        return apply_gains(clean, torch.zeros_like(clean), generator.gains, rate)

    plan = replace(plan, pvc_beats=filtered(plan.pvc_beats @ resampling_matrix(RATE_HZ, rate)))
    return composer.compose(filtered(beats.clean), plan, generator.strip_adaptation, samples, rate, rng), plan.timing


def _diagnosis_index(code: str) -> int:
    return conditions.DIAGNOSIS_WEIGHTS.start + list(DIAGNOSES).index(code)

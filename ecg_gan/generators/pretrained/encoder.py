"""The shipped generator as an encoder: its flow's last hidden layer, early on the path from noise to a beat."""

import numpy as np
import torch

from ecg_gan.generators.pretrained import conditions
from ecg_gan.generators.pretrained.base import BeatGenerator
from ecg_gan.generators.pretrained.beat_codec import RATE_HZ
from ecg_gan.generators.pretrained.method import shipped
from ecg_gan.generators.pretrained.tables import to_independent_leads
from ecg_gan.processing.features import to_median_beats
from ecg_gan.signals.core import Signals
from ecg_gan.signals.units import millivolts_per

_FLOW_TIME = 0.3
_IMPUTATION_BEATS = 256


def embed(signals: Signals) -> np.ndarray:
    """Features (rows, 512) of rows that the generator can serve. A strip counts by its median beat."""
    with torch.random.fork_rng(devices=[]):  # building a network must not disturb a run in progress
        base = BeatGenerator.from_weights(shipped().weights)
    unconditional = torch.zeros(conditions.SIZE)

    def imputation_beats() -> torch.Tensor:
        params = base.sampling_params(unconditional)
        return base.sample(params, _IMPUTATION_BEATS, RATE_HZ, np.random.default_rng(0)).clean

    beats = to_median_beats(signals)
    millivolts = torch.tensor(beats.values * (millivolts_per(beats.info.unit) or 1)).float()
    latents = base.codec.encode(to_independent_leads(millivolts, beats.info, imputation_beats))
    time = torch.full((len(latents), 1), _FLOW_TIME)
    return base.latent_flow.features(_FLOW_TIME * latents, time, unconditional.expand(len(latents), -1)).numpy()

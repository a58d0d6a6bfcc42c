"""Atrial flutter: a steady sawtooth, of which every second, third or later wave is conducted."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.pretrained.strips.timing import BeatTiming

HARMONICS = 4
# In seconds. The limits are 315 and 215 waves a minute.
_TYPICAL_PERIOD = 0.23
_PERIOD_LIMITS = (0.19, 0.28)
# The part of a beat's distance from its flutter wave that stays, since AV conduction does not always take as long.
_CONDUCTION_JITTER = 0.12


def lock_to_flutter_waves(timing: BeatTiming, in_flutter: Tensor) -> tuple[BeatTiming, Tensor]:
    """Round each RR interval of the rows `in_flutter` to two or more flutter periods.

    Returns:
        The new timing, and each row's flutter period (rows, 1) in seconds.
    """
    conduction_ratio = (timing.median_rr / _TYPICAL_PERIOD).round().clamp(min=2)
    period = (timing.median_rr / conduction_ratio).clamp(*_PERIOD_LIMITS)[:, None]
    waves_per_beat = timing.times.diff() / period
    first_beat = torch.zeros_like(period)
    wave_numbers = torch.cat([first_beat, waves_per_beat.round().clamp(min=2).cumsum(1)], 1)
    jitter = torch.cat([first_beat, _CONDUCTION_JITTER * (waves_per_beat - waves_per_beat.round())], 1)
    locked_times = timing.times[:, :1] + (wave_numbers + jitter) * period
    return replace(timing, times=torch.where(in_flutter[:, None], locked_times, timing.times)), period


def sample_flutter_waves(
    coefficients: Tensor, period: Tensor, first_beat: Tensor, seconds: Tensor, rng: np.random.Generator
) -> Tensor:
    """Flutter waves (rows, leads, samples) in mV, with a random amplitude and phase.

    Args:
        coefficients: (leads, 2 * HARMONICS) in mV, of the mean wave in `fourier_basis`.
        period, first_beat: (rows, 1), in seconds.
        seconds: (samples,), the time of each sample.
    """
    rows = len(period)
    strip_log_gains = rng.normal(0, 0.25, (rows, 1, 1))
    lead_log_gains = rng.normal(0, 0.15, (rows, len(coefficients), 1))
    gains = torch.tensor(np.exp(strip_log_gains + lead_log_gains)).float()
    # Phase 0 is the crest in lead II. So each QRS falls near a trough, about one cycle after the one before.
    phase = torch.tensor(rng.normal(0.5, 0.12, (rows, 1))).float()
    return gains * coefficients @ fourier_basis((seconds - first_beat) / period + phase)


def fourier_basis(cycles: Tensor) -> Tensor:
    """Cosines, then sines: from a phase in cycles (..., samples) to (..., 2 * HARMONICS, samples)."""
    angles = 2 * math.pi * cycles[..., None, :] * torch.arange(1, HARMONICS + 1)[:, None]
    return torch.cat([angles.cos(), angles.sin()], -2)

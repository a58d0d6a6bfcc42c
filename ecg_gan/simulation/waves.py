"""Heartbeats as sums of Gaussian P, Q, R, S and T waves, after Nonaka and Seita (2026).

Heights are in mV as lead II shows them, and times in seconds from the R peak.
"""

from dataclasses import dataclass, replace

import numpy as np

# A beat is drawn this far to either side of its R peak.
_HALF_WINDOW_SECONDS = 0.9


@dataclass(frozen=True)
class Wave:
    """A Gaussian. `width` is its standard deviation."""

    height: float
    centre: float
    width: float

    def scaled(self, gain: float) -> "Wave":
        return replace(self, height=self.height * gain)

    def jittered(self, rng: np.random.Generator, log_std: float) -> "Wave":
        height_factor, centre_factor, width_factor = np.exp(log_std * rng.standard_normal(3) * [1, 0.3, 0.5])
        return Wave(self.height * height_factor, self.centre * centre_factor, self.width * width_factor)


Beat = dict[str, Wave]

SINUS: Beat = {
    "P": Wave(0.14, -0.155, 0.021),
    "Q": Wave(-0.08, -0.026, 0.007),
    "R": Wave(1.10, 0.0, 0.011),
    "S": Wave(-0.22, 0.027, 0.009),
    "T": Wave(0.28, 0.27, 0.045),
}
VENTRICULAR: Beat = {"R": Wave(1.40, 0.0, 0.027), "S": Wave(-0.45, 0.060, 0.022), "T": Wave(-0.45, 0.29, 0.060)}
PACED: Beat = {
    "spike": Wave(0.50, -0.045, 0.003),
    "R": Wave(0.70, 0.0, 0.020),
    "S": Wave(-1.00, 0.070, 0.030),
    "T": Wave(0.45, 0.32, 0.060),
}


def jitter(beat: Beat, rng: np.random.Generator, log_std: float) -> Beat:
    """Vary each wave by log-normal factors.

    Args:
        log_std: the standard deviation of each wave's log height. Its width and timing vary less.
    """
    return {name: wave.jittered(rng, log_std) for name, wave in beat.items()}


def fusion_beat(first: Beat, second: Beat, second_weight: float) -> Beat:
    """Two wavefronts that meet, as a weighted average of their beats."""
    first_waves = {f"{name}0": wave.scaled(1 - second_weight) for name, wave in first.items()}
    second_waves = {f"{name}1": wave.scaled(second_weight) for name, wave in second.items()}
    return first_waves | second_waves


def render(beats: list[tuple[float, Beat]], samples: int, rate: float) -> np.ndarray:
    """Sum beats into a signal of shape (samples,), in mV.

    Args:
        beats: each with the time of its R peak, in seconds from the first sample.
        rate: in Hz.
    """
    signal = np.zeros(samples)
    for r_time, beat in beats:
        window = [int((r_time - _HALF_WINDOW_SECONDS) * rate), int((r_time + _HALF_WINDOW_SECONDS) * rate)]
        start, stop = np.clip(window, 0, samples)
        offsets = np.arange(start, stop) / rate - r_time
        for wave in beat.values():
            signal[start:stop] += wave.height * np.exp(-0.5 * ((offsets - wave.centre) / wave.width) ** 2)
    return signal


def noise_and_wander(samples: int, rate: float, rng: np.random.Generator) -> np.ndarray:
    """White noise plus three sinusoids of baseline wander, as (samples,) in mV, at levels drawn for one recording."""
    seconds = np.arange(samples) / rate
    wander = np.zeros(samples)
    for _ in range(3):
        amplitude = rng.uniform(0, 0.06)
        frequency_hz = rng.uniform(0.05, 0.4)
        wander += amplitude * np.sin(2 * np.pi * (frequency_hz * seconds + rng.random()))
    noise_std = rng.uniform(0.005, 0.025)
    return wander + noise_std * rng.standard_normal(samples)

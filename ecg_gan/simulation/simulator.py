"""Lead II strips from medical knowledge alone, after Nonaka and Seita (2026). docs/simulator.md gives the ranges.

Times and intervals are in seconds, and voltages in mV.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecg_gan.processing.filters import resample
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.simulation import waves
from ecg_gan.simulation.rhythms import MODIFIERS, RATE_HZ, RHYTHMS, STRIP_SECONDS
from ecg_gan.simulation.waves import Beat, Wave
from ecg_gan.support.errors import UserError

STANDARDISED = "standardised"
_MIN_RATE_HZ = 50
_SAMPLES = round(RATE_HZ * STRIP_SECONDS)
_SAMPLE_TIMES = np.arange(_SAMPLES) / RATE_HZ
_BATCH_ROWS = 200
# Standard deviations of the waves' log heights.
_RECORD_JITTER = 0.25
_BEAT_JITTER = 0.04
# So many RR intervals are drawn, and the strip is a window into them.
_RR_COUNT = 64
_MIN_RR_SECONDS = 0.3
# The RR interval at which a template's T wave is used unchanged.
_TEMPLATE_RR_SECONDS = 0.9
# A Gaussian wave shows from about this many standard deviations before its peak.
_ONSET_STDS = 2.2


class _Rhythm(NamedTuple):
    """The times of the R peaks, and the fibrillation or flutter waves that the atria add to each sample."""

    r_times: np.ndarray
    atrial_waves: np.ndarray


def simulate(
    rhythm: str,
    count: int,
    seed: int | list[int],
    modifiers: Collection[str] = (),
    rate: float = RATE_HZ,
    standardise: bool = False,
) -> Iterator[Signals]:
    """Yield `count` strips in batches of shape (rows, 1, samples). Each strip is a patient of its own.

    Args:
        rhythm: a key of `RHYTHMS`.
        modifiers: keys of `MODIFIERS`.
        rate: in Hz. For one below `RATE_HZ`, the strips are low-pass filtered and resampled.
        standardise: give z-scores in place of mV.
    """
    check_options(rhythm, modifiers, rate)
    rng = np.random.default_rng(seed)
    class_id = list(RHYTHMS).index(rhythm)
    label = class_label(rhythm, modifiers)
    unit = STANDARDISED if standardise else "mV"
    for start in range(0, count, _BATCH_ROWS):
        numbers = range(start + 1, min(start + _BATCH_ROWS, count) + 1)
        values, _ = resample(np.array([_simulate_strip(rhythm, modifiers, rng) for _ in numbers]), RATE_HZ, rate)
        if standardise:
            values = z_score(values)
        yield Signals(
            values=values[:, None].round(4).astype(np.float32),
            classes=np.full(len(values), class_id),
            labels={class_id: label},
            info=SignalInfo(values.shape[1], leads=("II",), rate=rate, unit=unit, cut="strip"),
            origin="simulated",
            columns={"patient": np.array([f"simulated-{rhythm}-{number}" for number in numbers], object)},
        )


def class_label(rhythm: str, modifiers: Collection[str]) -> str:
    """The class label, such as 'Atrial fibrillation, Q waves'."""
    return ", ".join([RHYTHMS[rhythm], *(title for name, title in MODIFIERS.items() if name in modifiers)])


def check_options(rhythm: str, modifiers: Collection[str], rate: float) -> None:
    """Refuse options that cannot be simulated. `rate` is in Hz."""
    if "long_pr" in modifiers and rhythm not in ("normal", "pvc"):
        conflict = "a short PR interval" if rhythm == "wpw" else "no P waves"
        raise UserError(
            f"{RHYTHMS[rhythm]} has {conflict}, so it cannot have a long PR. Choose normal or pvc for that."
        )
    if not _MIN_RATE_HZ <= rate <= RATE_HZ:
        raise UserError(f"The rate must be from {_MIN_RATE_HZ} to {RATE_HZ:g} Hz, not {rate:g}.")


def z_score(values: np.ndarray) -> np.ndarray:
    """Z-score (..., samples) along the last axis, to a mean of 0 and a standard deviation of 1."""
    return (values - values.mean(axis=-1, keepdims=True)) / values.std(axis=-1, keepdims=True).clip(min=1e-9)


def _simulate_strip(rhythm: str, modifiers: Collection[str], rng: np.random.Generator) -> np.ndarray:
    draw_rhythm = {"af": _atrial_fibrillation, "flutter": _atrial_flutter}.get(rhythm, _sinus_rhythm)
    r_times, atrial_waves = draw_rhythm(rng)
    median_rr = float(np.median(np.diff(r_times)))
    template = _dominant_beat(rhythm, modifiers, median_rr, rng)
    beats = [(r_time, template) for r_time in r_times]
    if rhythm == "pvc":
        _insert_pvcs(beats, r_times, median_rr, rng)
    gain = _low_voltage_gain(template, rng) if "low_voltage" in modifiers else 1.0
    beats = [(r_time, waves.jitter(beat, rng, _BEAT_JITTER)) for r_time, beat in beats]
    clean = waves.render(beats, _SAMPLES, RATE_HZ) + atrial_waves
    return gain * clean + gain**0.5 * waves.noise_and_wander(_SAMPLES, RATE_HZ, rng)


def _insert_pvcs(beats: list[tuple[float, Beat]], r_times: np.ndarray, rr: float, rng: np.random.Generator) -> None:
    """Replace up to three beats, no two of them adjacent, by premature ventricular contractions.

    The sinus node keeps its pace, so a full compensatory pause follows each.
    """
    pvc = _ventricular_beat(rr, rng)
    inner_beats = np.flatnonzero((r_times > 1.5) & (r_times < STRIP_SECONDS - 1))
    alternate_beats = inner_beats[rng.integers(2) :: 2]
    coupling_interval = rng.uniform(0.55, 0.75) * rr
    shuffled = rng.permutation(alternate_beats)
    pvc_count = rng.integers(1, 4)
    for index in shuffled[:pvc_count]:
        beats[index] = (r_times[index - 1] + coupling_interval, pvc)


def _low_voltage_gain(template: Beat, rng: np.random.Generator) -> float:
    """The factor, at most 1, that brings the QRS down to a low peak-to-peak voltage."""
    target_mv = rng.uniform(0.25, 0.42)
    qrs = waves.render([(0.06, template)], round(0.12 * RATE_HZ), RATE_HZ)  # the 120 ms around the R peak
    return min(target_mv / np.ptp(qrs), 1)


def _dominant_beat(rhythm: str, modifiers: Collection[str], rr: float, rng: np.random.Generator) -> Beat:
    """The template of a strip's conducted beats."""
    beat = waves.jitter(waves.SINUS, rng, _RECORD_JITTER)
    gain = rng.uniform(0.55, 1.15)
    for name in ("Q", "R", "T"):
        beat[name] = beat[name].scaled(gain)
    beat["S"] = beat["S"].scaled(rng.uniform(0, 1.6))
    beat["T"] = _adapt_t_wave(beat["T"], rr)
    r_height = beat["R"].height
    pr_interval = rng.uniform(0.22, 0.3) if "long_pr" in modifiers else rng.uniform(0.13, 0.19)
    if rhythm == "wpw":
        del beat["Q"]
        beat["delta"] = Wave(
            height=r_height * rng.uniform(0.25, 0.45),
            centre=-rng.uniform(0.028, 0.04),
            width=rng.uniform(0.014, 0.02),
        )
        beat["T"] = beat["T"].scaled(rng.uniform(-0.6, 1))
        pr_interval = rng.uniform(0.08, 0.11)
    if "q_waves" in modifiers:
        beat["Q"] = Wave(
            height=-max(0.25, r_height * rng.uniform(0.35, 0.7)),
            centre=-0.036 + (beat["delta"].centre if "delta" in beat else 0),
            width=rng.uniform(0.011, 0.014),
        )
    p_wave = beat.pop("P")
    if rhythm in ("af", "flutter"):
        return beat
    qrs_onset = min(wave.centre - _ONSET_STDS * wave.width for wave in beat.values())
    p_onset = qrs_onset - pr_interval
    return beat | {"P": replace(p_wave, centre=p_onset + _ONSET_STDS * p_wave.width)}


def _ventricular_beat(rr: float, rng: np.random.Generator) -> Beat:
    beat = waves.jitter(waves.VENTRICULAR, rng, _RECORD_JITTER)
    gain = rng.uniform(0.6, 1.2)
    polarity = rng.choice([-1, 1])
    beat["T"] = _adapt_t_wave(beat["T"], rr)
    return {name: wave.scaled(gain * polarity) for name, wave in beat.items()}


def _adapt_t_wave(t_wave: Wave, rr: float) -> Wave:
    """Scale the T wave in time, since repolarisation lasts as the square root of the RR interval (Bazett 1920)."""
    factor = np.sqrt(rr / _TEMPLATE_RR_SECONDS)
    return Wave(t_wave.height, t_wave.centre * factor, t_wave.width * factor)


def _r_times(rr_intervals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """R peaks at a random offset, from before the strip's start to past its end."""
    times = rr_intervals.cumsum() - 2 - rng.uniform(0, 2)
    return times[(times > -1) & (times < STRIP_SECONDS + 1)]


def _sinus_rhythm(rng: np.random.Generator) -> _Rhythm:
    """RR intervals with respiratory sinus arrhythmia and a little noise."""
    mean_rr = 60 / rng.uniform(55, 100)
    respiration_hz = rng.uniform(0.15, 0.35)
    respiration = np.sin(2 * np.pi * (respiration_hz * mean_rr * np.arange(_RR_COUNT) + rng.random()))
    modulation_depth = rng.uniform(0, 0.05)
    rr_intervals = mean_rr * (1 + modulation_depth * respiration + rng.normal(0, 0.01, _RR_COUNT))
    return _Rhythm(_r_times(rr_intervals, rng), np.zeros(_SAMPLES))


def _atrial_fibrillation(rng: np.random.Generator) -> _Rhythm:
    """Independent log-normal RR intervals. The f waves are three sinusoids whose phases drift as random walks."""
    median_rr = 60 / rng.uniform(65, 140)
    log_rr_std = rng.uniform(0.16, 0.3)
    rr_intervals = median_rr * np.exp(log_rr_std * rng.standard_normal(_RR_COUNT))
    dominant_hz = rng.uniform(5, 9)
    component_hz = dominant_hz * rng.uniform(0.85, 1.15, (3, 1))
    instantaneous_hz = component_hz + rng.normal(0, 12, (3, _SAMPLES))
    cycles = instantaneous_hz.cumsum(axis=1) / RATE_HZ + rng.random((3, 1))
    f_waves = np.sin(2 * np.pi * cycles).sum(axis=0)
    r_times = _r_times(rr_intervals.clip(min=_MIN_RR_SECONDS), rng)
    return _Rhythm(r_times, rng.uniform(0.008, 0.035) * f_waves)


def _atrial_flutter(rng: np.random.Generator) -> _Rhythm:
    """A sawtooth of four harmonics, conducted at a fixed ratio."""
    cycle_length = 60 / rng.uniform(240, 340)
    conduction_ratio = rng.choice([2, 3, 4], p=[0.5, 0.2, 0.3])
    r_times = _r_times(np.full(_RR_COUNT, cycle_length * conduction_ratio), rng)
    phase = 2 * np.pi * ((_SAMPLE_TIMES - r_times[0]) / cycle_length + rng.random())
    sawtooth = np.sum([np.sin(harmonic * phase) / harmonic**1.3 for harmonic in range(1, 5)], axis=0)
    return _Rhythm(r_times, rng.uniform(0.04, 0.15) * sawtooth)

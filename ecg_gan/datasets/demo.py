"""A simulated stand-in for MIT-BIH that needs no download."""

from typing import NamedTuple

import numpy as np

from ecg_gan.processing.mitbih_cutting import cut_annotated
from ecg_gan.signals.core import Annotations, Recording, Signals, concatenate
from ecg_gan.simulation import waves

_PATIENT_COUNT = 40
_RECORD_SECONDS = 120
_RATE_HZ = 360.0
# Standard deviations of the waves' log heights.
_PATIENT_JITTER = 0.2
_BEAT_JITTER = 0.05


class _BeatType(NamedTuple):
    """The two factors multiply the patient's usual RR interval, before and after such a beat."""

    probability: float
    rr_factor: float
    pause_factor: float = 1.0


# By WFDB annotation symbol.
_BEAT_TYPES = {
    "N": _BeatType(probability=0.66, rr_factor=1.0),  # normal
    "A": _BeatType(probability=0.07, rr_factor=0.7, pause_factor=1.1),  # premature atrial
    "V": _BeatType(probability=0.13, rr_factor=0.65, pause_factor=1.35),  # premature ventricular
    "F": _BeatType(probability=0.05, rr_factor=0.95),  # fusion of ventricular and normal
    "f": _BeatType(probability=0.09, rr_factor=1.0),  # fusion of paced and normal
}


def demo_beats(seed: int) -> Signals:
    """Beats of five unbalanced classes, cut from simulated records in the same way as from MIT-BIH's."""
    rng = np.random.default_rng(seed)
    patient_beats = []
    for number in range(1, _PATIENT_COUNT + 1):
        recording, annotations = _simulate_record(rng)
        patient_beats.append(cut_annotated(recording, annotations, f"simulated-{number:02}", origin="simulated")[0])
    return concatenate(patient_beats)


def _simulate_record(rng: np.random.Generator) -> tuple[Recording, Annotations]:
    templates = _patient_templates(rng)
    usual_rr = rng.uniform(0.65, 1.05)
    beats = []
    symbols = []
    previous_symbol = "N"
    time = 0.0
    while time < _RECORD_SECONDS:
        symbol = _next_symbol(previous_symbol, rng)
        rr = usual_rr * _BEAT_TYPES[symbol].rr_factor * _BEAT_TYPES[previous_symbol].pause_factor
        time += rr * rng.normal(1, 0.03)
        beats.append((time, waves.jitter(templates[symbol], rng, _BEAT_JITTER)))
        symbols.append(symbol)
        previous_symbol = symbol
    samples = int((time + 2) * _RATE_HZ)
    signal = waves.render(beats, samples, _RATE_HZ) + waves.noise_and_wander(samples, _RATE_HZ, rng)
    r_times = np.array([r_time for r_time, _ in beats])
    return Recording(signal[None], _RATE_HZ, leads=("II",), units=("mV",)), Annotations(r_times, symbols)


def _patient_templates(rng: np.random.Generator) -> dict[str, waves.Beat]:
    """One patient's morphology for each beat type."""
    sinus = waves.jitter(waves.SINUS, rng, _PATIENT_JITTER)
    ventricular = waves.jitter(waves.VENTRICULAR, rng, _PATIENT_JITTER)
    paced = waves.jitter(waves.PACED, rng, _PATIENT_JITTER)
    return {
        "N": sinus,
        "A": sinus | {"P": sinus["P"].scaled(-0.7)},
        "V": ventricular,
        "F": waves.fusion_beat(sinus, ventricular, rng.uniform(0.35, 0.6)),
        "f": waves.fusion_beat(sinus, paced, rng.uniform(0.6, 0.9)),
    }


def _next_symbol(previous_symbol: str, rng: np.random.Generator) -> str:
    """A normal beat follows each premature one."""
    if previous_symbol in ("A", "V"):
        return "N"
    probabilities = [beat_type.probability for beat_type in _BEAT_TYPES.values()]
    return str(rng.choice(list(_BEAT_TYPES), p=probabilities))

"""Beat-to-beat modulation: amplitude and axis follow respiration, and QT follows the last RR interval."""

import math

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.pretrained.strips.placement import QRS_HALF_WIDTH, Component, smooth_step, template_times
from ecg_gan.generators.pretrained.strips.timing import PAC, BeatTiming

_RESPIRATORY_RATES_HZ = (0.17, 0.37)
# The weights of what drives the modulation: the sine and the cosine of the respiratory phase, the last RR interval,
# and two white noises.
_DRIVER_WEIGHTS = torch.tensor([0.62, 0.36, 0.3, 0.46, 0.42])
# From one beat to the next, QT follows this power of RR. Its slower adaptation is in the median beat already.
_QT_EXPONENT = 0.05


def measure_modulation(residual: Tensor, repeated: Tensor, timing: BeatTiming, rate: float) -> Tensor:
    """How much each lead's QRS changes from beat to beat, relative to its amplitude.

    Args:
        residual: (rows, leads, samples), the strips minus `repeated`.
        repeated: their median beats, as `repeat_beats` gives them.

    Returns:
        (rows, 2, leads): the log of the change in amplitude, and that of the change in shape.
    """
    _, leads, samples = residual.shape
    half_width = int(QRS_HALF_WIDTH * rate + 1e-4)
    peaks = (timing.times * rate).round().long()
    windows = (peaks[:, :, None] + torch.arange(-half_width, half_width + 1)).clamp(0, samples - 1)

    def qrs_windows(strips: Tensor) -> Tensor:
        indices = windows.flatten(1)[:, None].expand(-1, leads, -1)
        return _detrend(strips.gather(2, indices).unflatten(2, windows.shape[1:]))

    counted = timing.conducted & (timing.times > QRS_HALF_WIDTH) & (timing.times < samples / rate - QRS_HALF_WIDTH)
    weights = (counted / counted.sum(1, keepdim=True).clamp(min=1))[:, None, :, None]

    def mean_over_beats(by_beat: Tensor) -> Tensor:
        return (by_beat * weights).sum(2)

    # The projection of a change on the QRS is one of amplitude, and what is orthogonal to it one of shape.
    change = qrs_windows(residual)
    qrs = qrs_windows(repeated)
    projection = (change * qrs).mean(3, keepdim=True) / _rms(qrs)
    amplitude_change = (projection - mean_over_beats(projection)[:, :, None]).abs()
    shape_change = _rms(change - projection * qrs / _rms(qrs))
    changes = torch.stack([mean_over_beats(amplitude_change), mean_over_beats(shape_change)], 1)[..., 0]
    return (changes / _lead_amplitudes(mean_over_beats(_rms(qrs))).mT + 1e-3).log()


def modulate(
    templates: Tensor,
    modulation: Tensor,
    correlation_root: Tensor,
    timing: BeatTiming,
    rate: float,
    rng: np.random.Generator,
) -> list[Component]:
    """The templates, and the first-order changes to them that differ in each beat, for `place_beats`.

    Args:
        templates: (rows, leads, samples), over `template_times`.
        modulation: (rows, 2, leads), as `measure_modulation` gives it.
        correlation_root: (leads, leads), a root of the correlation between the leads' changes in amplitude.
    """
    rows, leads, _ = templates.shape
    beats = timing.times.shape[1]
    seconds = template_times(rate)
    conducted = timing.conducted[:, None]

    def normal(*shape: int) -> Tensor:
        return torch.from_numpy(rng.standard_normal((rows, *shape), np.float32))

    respiratory_rate = torch.tensor(rng.uniform(*_RESPIRATORY_RATES_HZ, (rows, 1))).float()
    phase = 2 * math.pi * respiratory_rate * timing.times + 9 * normal(1)
    phase = phase + 0.25 * normal(beats).cumsum(1)  # breathing is not quite regular
    drivers = torch.cat([torch.stack([phase.sin(), phase.cos(), timing.log_rr_ratios], 1), normal(2, beats)], 1)
    drivers = _standardise(drivers, conducted) * _DRIVER_WEIGHTS[:, None]

    qrs = _qrs(templates, rate)
    amplitudes = _lead_amplitudes(qrs)
    amplitude_change, shape_change = (modulation.exp()[..., None] * amplitudes[:, None]).unbind(1)
    damped = templates * (1 - 0.4 * smooth_step(seconds, 0.1))  # the T wave is modulated less than the QRS
    slopes = torch.gradient(templates, spacing=1 / rate, dim=2)[0]

    depth = (1.25 * amplitude_change / _rms(qrs)).clamp(max=0.25)
    amplitude_weights = depth * _standardise(
        correlation_root @ normal(leads, len(_DRIVER_WEIGHTS)) @ drivers, conducted
    )

    # A PAC comes from elsewhere in the atria, and has a P wave of its own.
    p_wave_weights = 0.05 * normal(1, beats) + 0.04 * normal(leads, beats)
    ectopic_p_wave = 0.6 * correlation_root @ normal(leads, 1) - 0.6
    p_wave_weights = p_wave_weights + (timing.beat_types == PAC)[:, None] * ectopic_p_wave
    p_waves = templates * smooth_step(-seconds, 0.1, 0.02)

    # To first order, a stretch in time adds the slope times the time from R.
    qt_stretch = slopes * seconds * smooth_step(seconds, 0.1)
    qt_weights = -_QT_EXPONENT * timing.log_rr_ratios[:, None]

    components = [
        Component(templates, conducted),
        Component(damped, amplitude_weights),
        Component(p_waves, p_wave_weights * conducted),
        Component(qt_stretch, qt_weights * conducted),
    ]
    # A rotation of the heart's axis lets each lead see a little of the others, and of itself a moment earlier.
    normalised = damped / amplitudes
    for _ in range(2):
        crosstalk = correlation_root @ normal(leads, leads) @ normalised / leads**0.5
        delay = 0.004 * correlation_root @ normal(leads, 1) * slopes / amplitudes
        rotation = crosstalk + delay
        # Its projection on the QRS would be a second change in amplitude.
        rotation = rotation - damped * (_qrs(rotation, rate) * qrs).mean(2, keepdim=True) / amplitudes**2
        weights = _standardise(normal(1, len(_DRIVER_WEIGHTS)) @ drivers, conducted) * 0.8 * shape_change
        components.append(Component(rotation / (_rms(_qrs(rotation, rate)) + 0.05), weights))
    return components


def _standardise(series: Tensor, mask: Tensor) -> Tensor:
    """Z-scores of `series` (rows, series, beats) over the beats in `mask`, and 0 for the others."""
    weights = mask / mask.sum(2, keepdim=True).clamp(min=1)
    centred = series - (series * weights).sum(2, keepdim=True)
    std = (centred.square() * weights).sum(2, keepdim=True).sqrt()
    return (centred / (std + 1e-6)).clamp(-3, 3) * mask


def _detrend(windows: Tensor) -> Tensor:
    """Remove the mean and the linear trend, which are baseline wander."""
    line = torch.linspace(-1, 1, windows.shape[-1])
    return windows - windows.mean(-1, keepdim=True) - (windows @ line / (line @ line))[..., None] * line


def _qrs(templates: Tensor, rate: float) -> Tensor:
    return _detrend(templates[..., template_times(rate).abs() <= QRS_HALF_WIDTH + 1e-6])


def _rms(windows: Tensor) -> Tensor:
    return (windows.square().mean(-1, keepdim=True) + 1e-10).sqrt()


def _lead_amplitudes(qrs: Tensor) -> Tensor:
    """Each lead's RMS, with a floor that follows the other leads, so that a flat lead divides nothing by zero."""
    return _rms(qrs) + 0.07 * _rms(qrs).mean(1, keepdim=True)

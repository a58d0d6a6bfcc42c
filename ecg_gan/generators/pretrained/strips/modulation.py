"""Beat-to-beat modulation: amplitude and axis follow respiration, and QT follows the last RR interval."""

import math

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.pretrained.strips.placement import QRS_HALF_WIDTH, Component, smooth_step, template_times
from ecg_gan.generators.pretrained.strips.timing import PAC, BeatTiming
from ecg_gan.generators.runtime import standard_normal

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
    conducted = timing.conducted[:, None]
    sampler = _ModulationSampler(templates, correlation_root, timing, rate, rng)
    amplitude_change, shape_change = (modulation.exp()[..., None] * sampler.amplitudes[:, None]).unbind(1)
    return [
        Component(templates, conducted),
        sampler.amplitude(amplitude_change),
        sampler.p_wave(),
        sampler.qt_interval(),
        sampler.axis_rotation(shape_change),
        sampler.axis_rotation(shape_change),
    ]


class _ModulationSampler:
    """Samples each kind of change as a `Component`. Its arguments are those of `modulate`."""

    def __init__(
        self, templates: Tensor, correlation_root: Tensor, timing: BeatTiming, rate: float, rng: np.random.Generator
    ) -> None:
        self.templates = templates
        self.correlation_root = correlation_root
        self.timing = timing
        self.rate = rate
        self.rng = rng
        self.rows, self.leads, _ = templates.shape
        self.beats = timing.times.shape[1]
        self.seconds = template_times(rate)
        self.conducted = timing.conducted[:, None]
        self.qrs = _qrs(templates, rate)
        self.amplitudes = _lead_amplitudes(self.qrs)
        self.slopes = torch.gradient(templates, spacing=1 / rate, dim=2)[0]
        # The T wave is modulated less than the QRS.
        self.damped = templates * (1 - 0.4 * smooth_step(self.seconds, 0.1))
        self.drivers = self._sample_drivers()

    def amplitude(self, change: Tensor) -> Component:
        """`change` is (rows, leads, 1), the mean absolute change of the QRS's RMS in mV."""
        depth = (1.25 * change / _rms(self.qrs)).clamp(max=0.25)
        loadings = self.correlation_root @ self._normal(self.leads, len(_DRIVER_WEIGHTS))
        return Component(self.damped, depth * _standardise(loadings @ self.drivers, self.conducted))

    def p_wave(self) -> Component:
        """Each P wave varies a little in amplitude. That of a PAC has another origin, and differs more."""
        weights = 0.05 * self._normal(1, self.beats) + 0.04 * self._normal(self.leads, self.beats)
        ectopic_change = 0.6 * self.correlation_root @ self._normal(self.leads, 1) - 0.6
        weights = weights + (self.timing.beat_types == PAC)[:, None] * ectopic_change
        return Component(self.templates * smooth_step(-self.seconds, 0.1, 0.02), weights * self.conducted)

    def qt_interval(self) -> Component:
        """To first order, a stretch in time adds the slope times the time from R."""
        stretch = self.slopes * self.seconds * smooth_step(self.seconds, 0.1)
        return Component(stretch, -_QT_EXPONENT * self.timing.log_rr_ratios[:, None] * self.conducted)

    def axis_rotation(self, change: Tensor) -> Component:
        """A rotation of the heart lets each lead see a little of the others, and of itself a moment earlier.

        Args:
            change: (rows, leads, 1), the RMS in mV of the change in the QRS's shape.
        """
        lead_mixing = self.correlation_root @ self._normal(self.leads, self.leads)
        crosstalk = lead_mixing @ (self.damped / self.amplitudes) / self.leads**0.5
        delay_seconds = 0.004 * self.correlation_root @ self._normal(self.leads, 1)
        rotation = crosstalk + delay_seconds * self.slopes / self.amplitudes
        # Its projection on the QRS would be a second change in amplitude.
        covariance = (_qrs(rotation, self.rate) * self.qrs).mean(2, keepdim=True)
        rotation = rotation - self.damped * covariance / self.amplitudes**2
        loadings = self._normal(1, len(_DRIVER_WEIGHTS))
        weights = _standardise(loadings @ self.drivers, self.conducted) * 0.8 * change
        return Component(rotation / (_rms(_qrs(rotation, self.rate)) + 0.05), weights)

    def _sample_drivers(self) -> Tensor:
        """(rows, drivers, beats), the value of each at each beat."""
        respiratory_rate = torch.tensor(self.rng.uniform(*_RESPIRATORY_RATES_HZ, (self.rows, 1))).float()
        phase = 2 * math.pi * respiratory_rate * self.timing.times + 9 * self._normal(1)
        phase = phase + 0.25 * self._normal(self.beats).cumsum(1)  # breathing is not quite regular
        physiological = torch.stack([phase.sin(), phase.cos(), self.timing.log_rr_ratios], 1)
        drivers = torch.cat([physiological, self._normal(2, self.beats)], 1)
        return _standardise(drivers, self.conducted) * _DRIVER_WEIGHTS[:, None]

    def _normal(self, *shape: int) -> Tensor:
        return standard_normal(self.rng, self.rows, *shape)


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

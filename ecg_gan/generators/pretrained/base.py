"""The generator that ships: what it is made of, and how it draws a beat."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from ecg_gan.generators.flow.network import Flow
from ecg_gan.generators.pretrained.codes import LEADS, LEVELS, RATE, BeatCodes
from ecg_gan.generators.pretrained.conditions import DIAGNOSED, SINGLE
from ecg_gan.generators.pretrained.detail import FINE_RATE, FINE_SAMPLES, Detail
from ecg_gan.generators.pretrained.profile import Profile
from ecg_gan.generators.pretrained.rates import converter, in_qrs

_SHIFTS = (-0.4, -0.2, 0.0, 0.2, 0.4)


EXTRAS_CONDITIONS = 64 + 8 + LEADS + 5
SUMMARY = EXTRAS_CONDITIONS + 2 + LEVELS


class Beats(NamedTuple):
    """
    shape, noise: (rows, 8, samples) in mV, which add up to the beats.
    intervals: for `held`.
    summary: what else in the record may depend on, as `Base.summary` gives it.
    """

    shape: Tensor
    noise: Tensor
    intervals: Tensor
    summary: Tensor


class Base(nn.Module):
    """
    shapes: draws a beat's code.
    extras: given that, draws the log intervals to its neighbours and the levels of its texture.
    profile: what adapting measures in a cohort, and how the condition moves that.
    """

    extras_centre: Tensor
    extras_scale: Tensor

    def __init__(self, shapes: Flow, extras: Flow) -> None:
        super().__init__()
        self.shapes, self.extras = shapes, extras
        self.codes, self.detail = BeatCodes(len(shapes.data_std) - 2), Detail()
        self.profile = Profile(len(self.controls(torch.zeros(shapes.condition_size))))
        self.register_buffer("extras_centre", torch.zeros_like(extras.data_std))
        self.register_buffer("extras_scale", torch.ones_like(extras.data_std))

    @classmethod
    def from_weights(cls, weights: Mapping[str, Tensor]) -> Self:
        """Sizes come from the weights, so that an older base still opens."""
        base = cls(Flow.shaped_like(weights, "shapes"), Flow.shaped_like(weights, "extras"))
        # Sampling needs no profile, so an adapted file does not carry one, and a later profile may differ.
        base.load_state_dict(base.profile.state_dict(prefix="profile.") | dict(weights))
        return base.eval().requires_grad_(False)

    def controls(self, condition: Tensor) -> Tensor:
        """All that decides what is drawn: a condition, then a shift and a log stretch of the flow's starting noise.

        Any starting noise leads to a plausible beat, so moving it changes the mix of beats and not what a beat is.
        """
        return torch.cat([condition, torch.zeros(2 * len(self.shapes.data_std))])

    def split(self, controls: Tensor) -> tuple[Tensor, ...]:
        return controls.split([self.shapes.condition_size, *[len(self.shapes.data_std)] * 2])

    def extras_condition(self, codes: Tensor, condition: Tensor) -> Tensor:
        """A code's small components say how noisy the record is, by their size and not by their sign."""
        scaled = codes / self.shapes.data_std
        sizes = [(part**2).mean(1, keepdim=True).log() / 2 for part in scaled.tensor_split(8, 1)]
        quiet = self.codes.decode(codes).diff(2).abs().median(2).values
        return torch.cat([scaled[:, :64].clamp(-5, 5), *sizes, (quiet + 1e-4).log() + 5, condition[:, :5]], 1)

    def summary(self, codes: Tensor, extras: Tensor, condition: Tensor) -> Tensor:
        return torch.cat(
            [self.extras_condition(codes, condition), (extras - self.extras_centre) / self.extras_scale], 1
        )

    @torch.no_grad()
    def draw(
        self, controls: Tensor, count: int, rate: float, rng: np.random.Generator, mirrored: bool = False
    ) -> Beats:
        """mirrored: pairs of rows have opposite noise, which makes their mean far more exact."""

        def noise(*shape: int) -> Tensor:
            drawn = torch.from_numpy(rng.standard_normal((count, *shape), np.float32))
            return torch.cat([drawn[::2], -drawn[::2]])[:count] if mirrored else drawn

        condition, shift, stretch = self.split(controls)
        told = condition.expand(count, -1)
        against = told * (torch.arange(len(condition)) < DIAGNOSED) if condition[DIAGNOSED] else None
        codes = self.shapes.sample(shift + noise(len(shift)) * stretch.exp(), told, against)
        extras = self.extras.sample(noise(len(self.extras.data_std)), self.extras_condition(codes, told))
        extras = extras.clamp(-4, 4) * self.extras_scale + self.extras_centre
        shape, own_rate = self.codes.decode(codes), RATE
        whole = shape + self.codes.draw_texture(noise(len(self.codes.texture)), extras[:, 2:])
        if rate > RATE:
            (whole, deviation), shape, own_rate = self.detail(whole), self.detail(shape)[0], FINE_RATE
            whole += self.detail.draw_noise(noise(LEADS, FINE_SAMPLES + 1), deviation)
        # A single beat is cut at a whole sample, so its R lies up to half a sample off. A median is aligned.
        shifts = torch.tensor(rng.choice(_SHIFTS, count) * bool(condition[SINGLE]))
        shape = shape.lerp(whole, in_qrs(own_rate))  # there the texture is the heart's, and no noise
        parts = torch.cat([shape, whole - shape], 1)
        moved = parts.new_empty(count, 2 * LEADS, converter(own_rate, rate).shape[1])
        for shift in shifts.unique().tolist():
            moved[shifts == shift] = parts[shifts == shift] @ converter(own_rate, rate, shift=shift)
        return Beats(moved[:, :LEADS], moved[:, LEADS:], extras[:, :2].exp(), self.summary(codes, extras, told))

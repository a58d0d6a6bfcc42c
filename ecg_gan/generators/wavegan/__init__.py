"""CAE-WaveGAN (Liu et al. 2025), and plain WaveGAN as its special case without an autoencoder.

docs/families.md lists what was chosen where the paper is silent.
"""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ecg_gan.generators.interface import Sampler, Settings, TrainingRun, Weights
from ecg_gan.generators.layers import as_image, lead_scaling
from ecg_gan.generators.optimisation import late_linear_decay, optimizer_step, set_learning_rate, update_ema
from ecg_gan.generators.spec import GeneratorSpec
from ecg_gan.generators.wavegan.networks import CAE_KERNEL, Critic, Decoder, Generator, Shape
from ecg_gan.processing.features import row_kind
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.signals.leads import derivation
from gan_core import ECGDataset, Trainer

_BETAS = 0.5, 0.9
_PENALTY = 10
_FIRST_PHASE_LR = 2e-3
_AVERAGE_RATE = 0.01
_RANGE_PERCENTILE = 99.99


class WaveGANTrainer(Trainer):
    """The autoencoder first, then Algorithm 1 of the paper, with WaveGAN's gradient penalty.

    With `rotate`, the critic sees real and generated rows rotated in time at random. It would otherwise learn
    a few hundred strips by where their beats lie.
    """

    def __init__(self, generator: Generator, values: np.ndarray, settings: Settings, rotate: bool) -> None:
        shape, dataset = generator.shape, ECGDataset(values)
        super().__init__(generator, Critic(shape), dataset, settings.batch_size, settings.lr, settings.device, _BETAS)
        self.beats = as_image(self.beats.view(values.shape))
        self.average, self.rotate = copy.deepcopy(generator), rotate
        self.settings, self.first_phase = settings, round(settings.steps * settings.options.get("first_phase", 0))
        self.autoencoder: dict[str, Any] = {}
        if self.first_phase:
            decoder = Decoder(shape, shape.cae_factors, CAE_KERNEL).to(settings.device)
            optimizer = torch.optim.Adam([*generator.parameters(), *decoder.parameters()], _FIRST_PHASE_LR)
            self.autoencoder = {"decoder": decoder, "autoencoder_optimizer": optimizer}

    def next_batch(self, batch: int) -> Tensor:
        return self.beats[torch.randint(len(self.beats), (self.batch_size,))]

    def update(self, real: Tensor) -> tuple[float, float]:
        losses = (0.0, self._reconstruct(real)) if self.step < self.first_phase else self._compete(real)
        update_ema(self.average, self.generator, self.step - self.first_phase, _AVERAGE_RATE)
        return losses

    def _reconstruct(self, real: Tensor) -> float:
        """The autoencoder's own decoder and WaveGAN's layers both learn to draw a strip from its code."""
        maps = self.generator.source(real)
        loss = (F.mse_loss(self.autoencoder["decoder"](maps), real) + F.mse_loss(self.generator.draw(maps), real)) / 2
        return optimizer_step(self.autoencoder["autoencoder_optimizer"], loss)

    def _compete(self, real: Tensor) -> tuple[float, float]:
        critic, turns = self.discriminator, int(self.settings.options["critic_steps"])
        done = (self.step - self.first_phase) / (self.settings.steps - self.first_phase)
        for optimizer in (self.generator_optimizer, self.discriminator_optimizer):
            set_learning_rate(optimizer, self.settings.lr * late_linear_decay(done))
        for turn in range(turns):
            real = self.next_batch(0) if turn else real
            with torch.set_grad_enabled(turn == turns - 1):  # the last batch serves the generator's step too
                fake = self.generator(torch.randn(self.generator.noise_shape(len(real)), device=real.device))
            if self.rotate:
                shift = int(torch.randint(real.shape[3], ()))
                real, fake = (as_image(rows[:, :, 0].roll(shift, 2)) for rows in (real, fake))
            real_scores, fake_scores = critic(torch.cat([real, fake.detach()])).chunk(2)
            loss_d = fake_scores.mean() - real_scores.mean()
            optimizer_step(
                self.discriminator_optimizer, loss_d + _PENALTY * gradient_penalty(critic, real, fake.detach())
            )
        return loss_d.item(), optimizer_step(self.generator_optimizer, -critic(fake).mean())

    def parts(self) -> dict[str, Any]:
        return super().parts() | self.autoencoder | {"average": self.average}


def gradient_penalty(critic: torch.nn.Module, real: Tensor, fake: Tensor) -> Tensor:
    """The mean of (|gradient| - 1)² between real and generated rows (Gulrajani et al. 2017).

    A quarter of the batch stands for all of it, because the second backward pass is the dearest part of a step.
    """
    rows = -(-len(real) // 4)
    between = torch.lerp(real[:rows], fake[:rows], torch.rand(rows, 1, 1, 1, device=real.device)).requires_grad_()
    (gradient,) = torch.autograd.grad(critic(between).sum(), between, create_graph=True)
    return (gradient.flatten(1).norm(dim=1) - 1).square().mean()


def start(signals: Signals, settings: Settings, parent: Weights | None) -> TrainingRun:
    """Only independent leads are learnt. Each has one scale for the whole table, so the output is in its unit."""
    scaling = {name: parent[name] for name in ("leads", "mixing", "centre", "scale")} if parent else _scaling(signals)
    values = ((torch.from_numpy(signals.values)[:, scaling["leads"]] - scaling["centre"]) / scaling["scale"]).numpy()
    generator = Generator(_shape(signals.info, values.shape[1], settings.options))
    if parent:
        generator.load_state_dict({name: parent[name] for name in generator.state_dict()})
    else:
        limit = np.percentile(np.abs(values), _RANGE_PERCENTILE, axis=(0, 2)).clip(min=1)
        generator.limit.copy_(torch.from_numpy(limit)[:, None, None])
    trainer = WaveGANTrainer(generator, values, settings, settings.recipe != "paper" and row_kind(signals) == "strip")
    return TrainingRun(
        trainer, lambda: trainer.average.state_dict() | scaling, trainer.discriminator, trainer.first_phase
    )


def sampler(weights: Weights, spec: GeneratorSpec) -> Sampler:
    network = Generator(_shape(spec.info, len(weights["leads"]), dict(spec.shape)))
    network.load_state_dict({name: weights[name] for name in network.state_dict()})
    mixing, centre, scale = weights["mixing"], weights["centre"], weights["scale"]

    @torch.no_grad()
    def sample(count: int, rng: np.random.Generator) -> np.ndarray:
        noise = torch.from_numpy(rng.standard_normal(network.noise_shape(count), np.float32))
        return (mixing @ (network(noise)[:, :, 0] * scale + centre)).numpy()

    return sample


def _scaling(signals: Signals) -> Weights:
    leads, mixing = derivation(signals.values, signals.info.leads)
    derived = {"leads": torch.from_numpy(leads), "mixing": torch.from_numpy(mixing).float()}
    return derived | lead_scaling(torch.from_numpy(signals.values[:, leads]))


def _shape(info: SignalInfo, leads: int, options: Mapping[str, float]) -> Shape:
    layers, skips = int(options.get("cae_layers", 0)), bool(options.get("skip_connections"))
    return Shape(leads, info.samples, int(options["width"]), layers, skips)

"""The tuned recipe: the paper's generator, trained on a description of each beat. See docs/tuned.md."""

import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.bilstm import bilstm_sampler
from ecg_gan.generators.bilstm.critic import Critic
from ecg_gan.generators.codec.blend import Blend
from ecg_gan.generators.codec.stored import codec_of, encode_rows, network_of, weights_of
from ecg_gan.generators.interface import Sampler, Settings, TrainingRun, Weights
from ecg_gan.generators.optimisation import late_linear_decay, set_learning_rate, update_ema
from ecg_gan.generators.spec import GeneratorSpec
from ecg_gan.signals.core import Signals
from gan_core import ECGDataset, Generator, Trainer

_NOISE_SIZE = 64
# A heavy penalty finds all the modes, and a light one sharpens them. With few rows a light one lets the
# generator learn them by heart, so the final weight is _PENALTY_ROWS over their number.
_FIRST_PENALTY = 4.0
_LIGHTEST_PENALTY = 0.02
_PENALTY_ROWS = 400
_AVERAGE_RATE = 0.002


class TunedTrainer(Trainer):
    """Relativistic loss with a gradient penalty, a falling learning rate and an averaged generator."""

    def __init__(self, generator: Generator, codes: np.ndarray, settings: Settings, blend: Blend | None) -> None:
        critic, dataset = Critic(codes.shape[1]), ECGDataset(codes)
        super().__init__(generator, critic, dataset, settings.batch_size, settings.lr, settings.device, (0.0, 0.99))
        self.average = copy.deepcopy(generator)
        self.settings, self.blend = settings, blend
        self.last_penalty = min(max(_PENALTY_ROWS / len(codes), _LIGHTEST_PENALTY), _FIRST_PENALTY)

    def next_batch(self, batch: int) -> Tensor:
        # Drawn with replacement, so that a small class gets full batches too.
        if self.blend is None:
            return self.beats[torch.randint(len(self.beats), (self.batch_size,))]
        return self.blend(self.beats[torch.randint(len(self.beats), (4, self.batch_size))])

    def update(self, real: Tensor) -> tuple[float, float]:
        done = self.step / self.settings.steps
        penalty = _FIRST_PENALTY * (self.last_penalty / _FIRST_PENALTY) ** min(1, 1.5 * done)
        for optimizer in (self.generator_optimizer, self.discriminator_optimizer):
            set_learning_rate(optimizer, self.settings.lr * late_linear_decay(done))

        fake = self.generator(torch.randn(len(real), 1, self.generator.noise_size, device=real.device))[:, 0]
        loss_d, real_scores = self.discriminator.backward_own_loss(real[:, 0], fake.detach(), penalty)
        self.discriminator_optimizer.step()

        loss_g, gradient = self.discriminator.generator_loss(real_scores, fake.detach())
        self.generator_optimizer.zero_grad()
        fake.backward(gradient)
        self.generator_optimizer.step()

        update_ema(self.average, self.generator, self.step, _AVERAGE_RATE)
        return loss_d, loss_g

    def parts(self) -> dict[str, Any]:
        return super().parts() | {"average": self.average}


def start(signals: Signals, settings: Settings, parent: Weights | None) -> TrainingRun:
    codec, codes = encode_rows(signals, settings.seed, parent)
    generator = Generator(codec.size, _NOISE_SIZE, dropout=0)
    if parent:
        generator.load_state_dict(network_of(parent))
    few_patients = settings.units < len(codes) and codec.in_qrs.any()
    trainer = TunedTrainer(generator, codes, settings, Blend(codec, codes, settings) if few_patients else None)
    stored = weights_of(codec)
    return TrainingRun(trainer, lambda: trainer.average.state_dict() | stored, trainer.discriminator)


def sampler(weights: Weights, spec: GeneratorSpec) -> Sampler:
    codec, sample = codec_of(weights), bilstm_sampler(network_of(weights))
    return lambda count, rng: codec.decode(sample(count, rng), rng)

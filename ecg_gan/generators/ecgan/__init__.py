"""ECGAN (Simone and Bacciu 2023): a recurrent autoencoder whose decoder then learns as a conditional WGAN.

docs/families.md lists what was chosen where the paper is silent.
"""

import copy
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ecg_gan.generators.ecgan.networks import CODE_SIZE, Critic, Encoder, Generator, Shape
from ecg_gan.generators.interface import Sampler, Settings, TrainingRun, Weights
from ecg_gan.generators.layers import lead_scaling
from ecg_gan.generators.optimisation import late_linear_decay, optimizer_step, set_learning_rate, update_ema
from ecg_gan.generators.spec import GeneratorSpec
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.signals.labels import label_key
from gan_core import ECGDataset, Trainer

_FIRST_PHASE_LR = 4e-3
# The critic's weights are tiny, so at the generator's rate it would outrun it.
_TUNED_CRITIC_PACE = 0.02
# Noise on the code teaches the decoder to make sense of the space between the training rows.
_CODE_NOISE = 0.5
_AVERAGE_RATE = 0.005
_VALUES_AT_ONCE = 4_000_000


class ECGANTrainer(Trainer):
    """Algorithm 1 of the paper. `labels` run from 0, and each is drawn equally often."""

    def __init__(self, generator: Generator, values: np.ndarray, labels: np.ndarray, settings: Settings) -> None:
        critic, dataset = Critic(generator.shape), ECGDataset(values)
        super().__init__(generator, critic, dataset, settings.batch_size, settings.lr, settings.device)
        self.beats, self.labels = self.beats.view(values.shape), torch.from_numpy(labels).to(settings.device)
        self.chances = torch.from_numpy(1 / np.bincount(labels)[labels]).cumsum(0)
        self.encoder, self.average = Encoder(generator.shape).to(settings.device), copy.deepcopy(generator)
        self.settings, self.first_phase = settings, round(settings.steps * settings.options["first_phase"])
        self.autoencoder_optimizer = torch.optim.Adam([*self.encoder.parameters(), *generator.parameters()])
        self.generator_optimizer = torch.optim.RMSprop(generator.parameters())
        self.discriminator_optimizer = torch.optim.RMSprop(critic.parameters())

    def next_batch(self, batch: int) -> Tensor:
        """Row numbers, so that `update` can look up the labels too."""
        return torch.searchsorted(self.chances, torch.rand(self.batch_size, dtype=torch.float64) * self.chances[-1])

    def update(self, real: Tensor) -> tuple[float, float]:
        rows, labels = self.beats[real], self.labels[real]
        losses = (0.0, self._reconstruct(rows)) if self.step < self.first_phase else self._compete(rows, labels)
        update_ema(self.average, self.generator, self.step - self.first_phase, _AVERAGE_RATE)
        return losses

    def _reconstruct(self, rows: Tensor) -> float:
        set_learning_rate(self.autoencoder_optimizer, _FIRST_PHASE_LR * late_linear_decay(self.step / self.first_phase))
        code = self.encoder(rows + self.settings.options["denoise"] * torch.randn_like(rows))
        blurred = math.sqrt(1 - _CODE_NOISE**2) * code + _CODE_NOISE * torch.randn_like(code)
        return optimizer_step(self.autoencoder_optimizer, F.l1_loss(self.generator(blurred), rows))

    def _compete(self, rows: Tensor, labels: Tensor) -> tuple[float, float]:
        critic, lr = self.discriminator, self.settings.lr
        done = (self.step - self.first_phase) / (self.settings.steps - self.first_phase)
        set_learning_rate(self.generator_optimizer, lr * late_linear_decay(done))
        set_learning_rate(
            self.discriminator_optimizer,
            lr * (_TUNED_CRITIC_PACE if self.generator.shape.tuned else 1) * late_linear_decay(done),
        )
        fake = self.generator(torch.randn(len(rows), CODE_SIZE, device=rows.device), labels)
        real_scores, fake_scores = critic(torch.cat([rows, fake.detach()]), labels.repeat(2)).chunk(2)
        loss_d = optimizer_step(self.discriminator_optimizer, fake_scores.mean() - real_scores.mean())
        critic.clip()
        return loss_d, optimizer_step(self.generator_optimizer, -critic(fake, labels).mean())

    def parts(self) -> dict[str, Any]:
        return super().parts() | {name: getattr(self, name) for name in ("encoder", "autoencoder_optimizer", "average")}


def start(signals: Signals, settings: Settings, parent: Weights | None) -> TrainingRun:
    ids, labels = np.unique(signals.classes, return_inverse=True)
    generator = Generator(_shape(signals.info, len(ids), settings.options, settings.recipe))
    values = torch.from_numpy(signals.values)
    scaling = lead_scaling(values)
    names = torch.tensor([zlib.crc32(label_key(signals.labels[class_id]).encode()) for class_id in ids])
    if parent:
        scaling = {name: parent[name] for name in scaling}
        # A class that the parent served keeps what it learnt of it. Any other starts from no label.
        inherited = (names[:, None] == parent["label_names"]).float()
        generator.load_state_dict(
            {
                name: torch.tensordot(inherited, parent[name], 1) if name.startswith("label_") else parent[name]
                for name in generator.state_dict()
            }
        )
    trainer = ECGANTrainer(generator, ((values - scaling["centre"]) / scaling["scale"]).numpy(), labels, settings)
    return TrainingRun(
        trainer,
        lambda: trainer.average.state_dict() | scaling | {"label_names": names},
        trainer.discriminator,
        trainer.first_phase,
    )


def sampler(weights: Weights, spec: GeneratorSpec) -> Sampler:
    ids = [class_id for class_id, _ in spec.serves]
    shape, wanted = _shape(spec.info, len(ids), dict(spec.shape), spec.recipe), spec.members
    network = Generator(shape)
    network.load_state_dict({name: weights[name] for name in network.state_dict()})
    places, centre, scale = [ids.index(member.class_id) for member in wanted], weights["centre"], weights["scale"]

    @torch.no_grad()
    def sample(count: int, rng: np.random.Generator) -> np.ndarray:
        noise = torch.from_numpy(rng.standard_normal((count, CODE_SIZE), np.float32))
        labels, part = (
            torch.from_numpy(np.resize(places, count)),
            max(1, _VALUES_AT_ONCE // (shape.steps * shape.width)),
        )
        return (
            (torch.cat(list(map(network, noise.split(part), labels.split(part)))) * scale + centre).contiguous().numpy()
        )

    return sample


def _shape(info: SignalInfo, classes: int, options: Mapping[str, float], recipe: str) -> Shape:
    width, layers, patch = (int(options[name]) for name in ("width", "lstm_layers", "samples_per_step"))
    return Shape(len(info.leads), info.samples, classes, width, layers, patch, tuned=recipe != "paper")

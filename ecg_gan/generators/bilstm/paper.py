"""The recipe of Speziale et al. (2026), which is `gan_core` as it stands."""

from ecg_gan.generators.bilstm import bilstm_sampler
from ecg_gan.generators.interface import Sampler, Settings, TrainingRun, Weights
from ecg_gan.generators.spec import GeneratorSpec
from ecg_gan.signals.core import Signals
from gan_core import Discriminator, ECGDataset, Generator, Trainer


def start(signals: Signals, settings: Settings, parent: Weights | None) -> TrainingRun:
    values_per_row = signals.flat.shape[1]
    generator = Generator(values_per_row)
    discriminator = Discriminator(values_per_row)
    if parent:
        generator.load_state_dict(parent)
    dataset = ECGDataset(signals.flat, int(signals.classes[0]))
    trainer = Trainer(generator, discriminator, dataset, settings.batch_size, settings.lr, settings.device)
    return TrainingRun(trainer, generator.state_dict, discriminator)


def sampler(weights: Weights, spec: GeneratorSpec) -> Sampler:
    sample = bilstm_sampler(weights)
    return lambda count, rng: sample(count, rng).reshape(count, len(spec.info.leads), spec.info.samples)

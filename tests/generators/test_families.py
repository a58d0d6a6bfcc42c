from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import bump_cohort, twelve_leads

from ecg_gan.generators import find_recipe
from ecg_gan.generators.ecgan.networks import WEIGHT_CLIP
from ecg_gan.generators.runtime import seeded
from ecg_gan.generators.spec import GeneratorSpec
from ecg_gan.generators.store import Model
from ecg_gan.generators.wavegan import gradient_penalty
from ecg_gan.generators.wavegan.networks import (
    WaveGANConfig,
    WaveGANCritic,
    WaveGANEncoder,
    WaveGANGenerator,
    phase_shuffle,
)
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.signals.leads import STANDARD_LEADS
from ecg_gan.training.request import TrainingRequest


def started(model, rows, steps, recipe=None, **options):
    settings = TrainingRequest(model, recipe, steps=steps, batch_size=16, options=options).settings(len(rows))
    return find_recipe(model, recipe).method().start(rows, settings, None), settings


def sampled(run, settings, rows, class_id=0):
    spec = GeneratorSpec(
        model=settings.model,
        recipe=settings.recipe,
        class_id=class_id,
        label=rows.labels[class_id],
        info=rows.info,
        conditional_classes=tuple(rows.labels.items()),
        architecture=tuple(settings.options.items()),
    )
    return Model.build(spec, run.weights()).sample(200, 0).values


def test_one_ecgan_learns_to_draw_the_class_that_it_is_asked_for():
    rows = bump_cohort((300, 30), beats=1, gap=3)
    with seeded(0):
        run, settings = started("ecgan", rows, 600, width=16, lstm_layers=1, first_phase=0.3)
        run.trainer.train(600)
    for class_id, peak_index in ((0, 6), (1, 15)):
        assert np.mean(np.abs(sampled(run, settings, rows, class_id)[:, 0].argmax(axis=1) - peak_index) <= 3) > 0.8
    child = find_recipe("ecgan", None).method().start(rows.of_class(1), settings, run.weights())
    assert np.array_equal(
        sampled(child, settings, replace(rows, labels={1: "ATTR"}), 1), sampled(run, settings, rows, 1)
    )


def test_ecgan_reconstructs_without_labels_and_then_trains_a_clipped_critic():
    rows = bump_cohort(gap=3)
    with seeded(0):
        trainer = started("ecgan", rows, 80, width=16, first_phase=0.75, denoise=0.2)[0].trainer
        before = [weight.clone() for weight in trainer.discriminator.parameters()]
        trainer.train(60)
        assert all(map(torch.equal, before, trainer.discriminator.parameters()))
        assert not trainer.generator.label_state.any() and trainer.losses[-1][1] < 0.9 * trainer.losses[0][1]
        trainer.train(80)
    assert trainer.generator.label_state.any() and isinstance(trainer.generator_optimizer, torch.optim.RMSprop)
    assert max(weight.abs().max().item() for weight in trainer.discriminator.parameters()) == pytest.approx(WEIGHT_CLIP)


def test_the_published_ecgan_has_the_layers_of_its_table():
    with seeded(0):
        trainer = started("ecgan", bump_cohort(), 2, "paper")[0].trainer
        trainer.train(2)
    lstm = trainer.generator.lstm
    convolutions = trainer.discriminator.blocks[::3]
    assert (lstm.num_layers, lstm.hidden_size, trainer.generator.output.out_features) == (5, 128, 1)
    assert [tuple(layer.weight.shape) for layer in convolutions] == [(128, 1, 6), (64, 128, 6), (32, 64, 6)]


@pytest.mark.parametrize("shift", range(-2, 3))
def test_phase_shuffle_is_a_shift_with_reflection(shift):
    values = np.arange(7.0)
    expected = np.pad(values, 2, mode="reflect")[2 - shift : 9 - shift]
    assert phase_shuffle(torch.tensor(values).view(1, 1, 1, 7), shift).flatten().tolist() == expected.tolist()


def test_the_gradient_penalty_of_a_linear_critic():
    penalty = gradient_penalty(lambda x: x.flatten(1) @ torch.tensor([3.0, 4.0]), *torch.randn(2, 8, 1, 1, 2))
    assert penalty.item() == pytest.approx((5 - 1) ** 2)


@pytest.mark.parametrize("layers", [0, *range(2, 9)])
@pytest.mark.parametrize("samples", [4, 187, 1000, 2500])
def test_any_depth_fits_any_length(layers, samples):
    shape = WaveGANConfig(3, samples, 4, layers, skip_connections=layers % 2 == 0)
    generator = WaveGANGenerator(shape)
    rows = generator(torch.randn(generator.noise_shape(2)))
    assert rows.shape == (2, 3, 1, samples) and WaveGANCritic(shape)(rows).shape == (2,)
    assert {(layer.kernel_size[1], layer.stride[1]) for layer in generator.wave.layers} == {(25, 4)}
    assert not layers or len(WaveGANEncoder(shape).layers) == layers


def test_skip_connections_change_what_is_drawn():
    shape = WaveGANConfig(1, 256, 4, 4, False)
    noise = torch.randn(2, 1, 256)
    plain = WaveGANGenerator(shape)
    skipping = WaveGANGenerator(replace(shape, skip_connections=True))
    skipping.load_state_dict(plain.state_dict())
    assert not torch.allclose(plain(noise), skipping(noise))


@pytest.mark.parametrize("recipe", ["tuned", "plain"])
def test_wavegan_gives_its_output_in_the_table_s_unit_with_einthoven_s_law(recipe):
    strips = np.array(
        [twelve_leads(row[0], 20 + 5 * n) for n, row in enumerate(bump_cohort().values[::16])], np.float32
    )
    synthetic = {}
    for unit, factor in (("mV", 1), ("uV", 1024)):
        rows = Signals(strips * factor, np.zeros(15, int), {0: "x"}, SignalInfo(32, STANDARD_LEADS, 100, unit, "strip"))
        with seeded(0):
            run, settings = started("cae-wavegan", rows, 20, recipe, width=8)
            run.trainer.train(20)
        synthetic[unit] = sampled(run, settings, rows)
    assert np.allclose(synthetic["uV"], 1024 * synthetic["mV"], atol=0.1)
    assert np.abs(synthetic["mV"]).max() < 2 * strips.max()
    assert np.allclose(synthetic["mV"][:, 2], synthetic["mV"][:, 1] - synthetic["mV"][:, 0], atol=1e-5)
    assert synthetic["mV"].std() > 0.01

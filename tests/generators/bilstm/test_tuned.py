from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.nn import functional as F

from ecg_gan.evaluation.fidelity.monitor import Monitor
from ecg_gan.evaluation.metrics.detector import detection_auc
from ecg_gan.generators.bilstm import tuned
from ecg_gan.generators.bilstm.critic import MLPCritic
from ecg_gan.generators.codec import texture
from ecg_gan.generators.codec.codes import Codec
from ecg_gan.generators.codec.warp import Warp
from ecg_gan.generators.runtime import seeded
from ecg_gan.generators.spec import GeneratorSpec
from ecg_gan.generators.store import Model
from ecg_gan.training.request import TrainingRequest


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def round_trip(values, rng, leads=("",)):
    codec = Codec.from_arrays(Codec.fit(values, leads, rng).to_arrays())
    return codec, codec.decode(codec.encode(values, rng), rng)


def test_the_critic_s_closed_form_gradients_equal_autograd():
    torch.manual_seed(0)
    critic = MLPCritic(7, 16)
    rows = torch.randn(10, 7, requires_grad=True)
    scores = critic(rows)
    (score_gradients,) = torch.autograd.grad(scores.sum(), rows, create_graph=True)
    loss = F.softplus(scores[5:] - scores[:5]).mean()
    expected = torch.autograd.grad(
        loss + 3 * score_gradients.square().sum(1).mean(), list(critic.parameters()), retain_graph=True
    )
    closed_form_loss, real_scores = critic.compute_gradients(rows[:5], rows[5:], penalty_weight=3)
    assert closed_form_loss == pytest.approx(loss.item())
    torch.testing.assert_close([parameter.grad for parameter in critic.parameters()], list(expected))
    (row_gradients,) = torch.autograd.grad(F.softplus(scores[:5] - scores[5:]).mean(), rows)
    torch.testing.assert_close(critic.generator_loss(real_scores, rows[5:])[1], row_gradients[5:])


@pytest.mark.parametrize("landmark", [50, 90, 140])
def test_warping_moves_the_complex_whole_and_can_be_undone(landmark):
    time = np.arange(187)
    beat = (np.exp(-(((time - landmark) / 1.5) ** 2)) + 0.3 * np.exp(-(((time - 25) / 8) ** 2)))[None, None]
    warp = Warp(187, 110, 250)
    landmarks = np.array([landmark])
    aligned = warp.align(beat, landmarks)
    np.testing.assert_allclose(aligned[0, 0, 105:116], beat[0, 0, landmark - 5 : landmark + 6], atol=0.01)
    np.testing.assert_allclose(warp.unalign(aligned, landmarks), beat, atol=0.005)


def test_a_hum_is_found_and_measured_and_none_is_found_in_noise(rng):
    noise = rng.normal(0, 0.01, (300, 1, 150))
    lengths = np.full(300, 150)
    hummed = noise + 0.03 * np.cos(2 * np.pi * (0.2 * np.arange(150) + rng.random((300, 1, 1))))
    assert not len(texture.find_tones(noise, lengths))
    tones = texture.find_tones(hummed, lengths)
    np.testing.assert_allclose(tones, [0.2], atol=0.001)
    assert np.median(texture.split_tones(hummed, lengths, tones)[1]) == pytest.approx(0.03, rel=0.05)
    np.testing.assert_allclose(texture.band_levels(noise, lengths).mean(axis=0), 0.01, rtol=0.05)


def test_padding_and_range_are_found_from_the_data_and_restored_exactly(demo, rng):
    values = demo.of_class(0).values[:600]
    codec, decoded = round_trip(values, rng)
    assert codec.frame.padded and codec.frame.stretched and codec.warp
    assert decoded.min() == 0 and np.all(decoded.max(axis=2) == 1)
    assert not decoded[np.cumsum(values[:, :, ::-1], axis=2)[:, :, ::-1] == 0].any()
    assert np.median(np.abs(decoded - values)) < 0.01


@pytest.mark.parametrize("scale", [1e-3, 1e3])
@pytest.mark.parametrize("samples", [6, 60])
def test_any_length_and_unit_keeps_its_size(demo, rng, scale, samples):
    values = (demo.of_class(0).values[:300, :, :samples] - 0.4) * np.float32(scale)
    codec, decoded = round_trip(values, rng)
    assert not (codec.frame.padded or codec.frame.stretched or codec.frame.bounded)
    assert np.abs(decoded - values).mean() < 0.01 * scale


@pytest.mark.parametrize("obeys", [True, False])
def test_limb_leads_are_derived_only_where_the_data_obey_the_identities(rng, obeys):
    lead_i, lead_ii, unrelated = rng.standard_normal((3, 60, 30))
    lead_iii = lead_ii - lead_i if obeys else unrelated
    values = np.stack([lead_i, lead_ii, lead_iii, -(lead_i + lead_ii) / 2], axis=1).astype(np.float32)
    codec, decoded = round_trip(values, rng, ("I", "II", "III", "aVR"))
    assert codec.frame.learnt.tolist() == ([0, 1] if obeys else [0, 1, 2])
    assert np.allclose(decoded[:, 2], decoded[:, 1] - decoded[:, 0], atol=1e-5) == obeys


def test_real_beats_with_redrawn_texture_still_pass_for_real(mitbih, rng):
    beats = mitbih.signals.of_class(2).sample(2500, rng).values
    assert detection_auc(beats[2000:], round_trip(beats[:2000], rng)[1][:500]) < 0.65


def test_a_short_run_on_real_beats_covers_the_class_without_copying(mitbih, rng):
    beats = mitbih.signals.of_class(3)
    settings = TrainingRequest(steps=2000).settings(len(beats))
    monitor = Monitor(beats, False)
    with seeded(settings.seed):
        run = tuned.start(beats, settings, None)
        run.trainer.train(settings.steps)
    quality = monitor.measure(
        Model.build(GeneratorSpec("bilstm", "tuned", 0, "", beats.info), run.weights()).sample(monitor.sample_count, 0)
    )
    assert quality.coverage > 0.75 and not quality.warnings()


def test_the_length_is_in_steps_whatever_the_class_size_unless_epochs_are_given():
    assert TrainingRequest().settings(100).steps == TrainingRequest().settings(100_000).steps
    assert replace(TrainingRequest(), epochs=3, batch_size=10).settings(95).steps == 30


def test_the_monitor_warns_of_collapse_and_of_copying(demo):
    beats = demo.of_class(0).sample(1000, np.random.default_rng(0))
    monitor = Monitor(beats.take(slice(600)), False)
    assert not monitor.measure(beats.take(slice(600, None))).warnings()
    assert list(monitor.measure(beats.take(np.full(400, 600))).warnings()) == ["collapsed"]
    assert list(monitor.measure(beats.take(slice(400))).warnings()) == ["copied"]
    both = monitor.measure(beats.take(np.full(400, 0))).warnings()
    assert list(both) == ["collapsed", "copied"] and "longer" not in both["collapsed"]
    adapted = monitor.measure(beats.take(np.full(400, 600))).warnings(is_adapted=True)
    assert "larger epsilon" in adapted["collapsed"] and "longer" not in adapted["collapsed"]

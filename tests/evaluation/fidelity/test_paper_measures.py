import numpy as np
import pandas as pd
import pytest
import wfdb
from helpers import bump_cohort
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from ecg_gan.evaluation.fidelity import inception
from ecg_gan.evaluation.fidelity.samples import choose_samples
from ecg_gan.evaluation.metrics.similarity import best_matches, similarity, ssim
from ecg_gan.simulation.simulator import simulate


def test_fid_equals_the_textbook_formula():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(200, 5)), rng.normal(1, 2, (150, 5)) @ rng.normal(size=(5, 5))
    first, second = np.cov(a.T), np.cov(b.T)
    expected = np.sum((a.mean(0) - b.mean(0)) ** 2) + np.trace(first + second - 2 * linalg.sqrtm(first @ second).real)
    assert inception.fid(a, b) == pytest.approx(expected)
    assert inception.fid(a[:3], a[:3] + 2) == pytest.approx(5 * 2**2)


def test_the_inception_score_counts_the_classes_that_are_told_apart():
    assert inception.inception_score(np.log(np.eye(3).repeat(4, axis=0).clip(min=1e-12))) == pytest.approx(3)
    assert inception.inception_score(np.log(np.tile([0.7, 0.2, 0.1], (5, 1)))) == pytest.approx(1)


def test_rows_of_the_wrong_class_score_badly_and_compared_patients_teach_nothing(monkeypatch):
    table = bump_cohort((80, 80), gap=2)
    rng = np.random.default_rng(0)
    trained_on = []
    train = inception.train_classifier
    monkeypatch.setattr(
        inception, "train_classifier", lambda values, *a: trained_on.append(values) or train(values, *a)
    )
    right, wrong = table.of_class(0), table.of_class(1)
    samples = choose_samples(right.take(slice(0, 160, 2)), wrong, right.take(slice(160, None)), True, rng)
    result = inception.inception_measures(samples, table, rng)
    for name in ("feature_fid", "mmd_linear", "mmd_rbf"):
        assert getattr(result["synthetic"], name) > 10 * getattr(result["real"], name)
    assert not {row.tobytes() for row in trained_on[0]} & {row.tobytes() for row in right.values[:160]}
    assert inception.inception_measures(samples, right, rng) == {}


@given(st.integers(0, 10**6), st.integers(8, 21))
def test_best_matches_and_ssim_equal_brute_force(seed, samples):
    rng = np.random.default_rng(seed)
    strip, real = rng.normal(size=(2, samples)), rng.normal(size=(3, 2, samples))
    rolled = [np.roll(row, shift, axis=1) for row in real for shift in range(samples)]
    best = max(rolled, key=lambda row: sum(np.corrcoef(a, b)[0, 1] for a, b in zip(strip, row, strict=True)))
    assert np.array_equal(best_matches(strip[None], real)[0], best)
    windows = []
    for a, b in zip(*(np.lib.stride_tricks.sliding_window_view(x, 7) for x in strip), strict=True):
        (var_a, both), (_, var_b) = np.cov(a, b)
        level = (2 * a.mean() * b.mean() + 0.02**2) / (a.mean() ** 2 + b.mean() ** 2 + 0.02**2)
        windows.append(level * (2 * both + 0.06**2) / (var_a + var_b + 0.06**2))
    assert ssim(*strip, np.array(2.0)) == pytest.approx(np.mean(windows))


def test_a_shifted_copy_passes_the_filter_and_noise_does_not():
    real = next(simulate("normal", 10, 0, rate=100)).values
    halves_swapped = np.roll(real, 500, axis=2).reshape(10, 1, 2, 500)
    raised = np.roll(halves_swapped, 123, axis=3) + 0.1 * np.ptp(halves_swapped, axis=3, keepdims=True)
    result = similarity(raised.reshape(real.shape), real, 100)
    assert np.allclose([result.psnr / 20, result.morphological, result.spectral], 1, atol=1e-4)
    assert similarity(np.roll(real, 5, axis=2), real, 100).passes.all()
    assert not similarity(np.random.default_rng(0).normal(0, 0.2, real.shape), real, 100).passes.any()


def test_the_filter_passes_most_real_strips_of_other_patients_and_few_of_another_class(real_data):
    listed = pd.read_csv(real_data / "ptbxl/cohort.csv").drop_duplicates("patient")
    normal, lbbb = (
        np.array(
            [wfdb.rdsamp(real_data / "ptbxl" / name)[0].T for name in listed[listed.label == label].record[:count]]
        )
        for label, count in (("normal", 340), ("LBBB", 20))
    )
    assert similarity(normal[300:], normal[:300], 100).passes.mean() > 0.5  # unfiltered, so with their wander
    assert similarity(lbbb, normal[:300], 100).passes.mean() < 0.2

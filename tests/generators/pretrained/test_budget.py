import dp_accounting
import numpy as np
import pytest
import torch
from scipy import stats

import ecg_gan
from ecg_gan.generators.pretrained import adapting
from ecg_gan.generators.pretrained.base import BeatGenerator
from ecg_gan.generators.pretrained.budget import DELTA, GaussianMechanism, calibrate_noise
from ecg_gan.generators.pretrained.method import shipped
from ecg_gan.training.request import TrainingRequest


@pytest.fixture(scope="module")
def cohort():
    beats = ecg_gan.pretrained().sample(12, 0)
    return lambda values=beats.values, patients=range(12): ecg_gan.from_arrays(
        values, "ATTR", 100, unit="mV", leads=beats.info.leads, patients=list(patients)
    )


def releases(signals, epsilon, monkeypatch):
    """What a whole run reads from the cohort: for each sum, its value without noise, its limit and its share."""
    sums, noisy_sum = [], GaussianMechanism.noisy_sum

    def spy(mechanism, vectors, clip_norm, budget_fraction):
        exact = noisy_sum(GaussianMechanism(1e-12), vectors, clip_norm, budget_fraction)
        sums.append((exact, clip_norm, budget_fraction))
        # A later sum depends on the earlier answers, so its sensitivity can only be compared where those agree.
        return exact

    settings = TrainingRequest("pretrained", steps=2, batch_size=8, options={"epsilon": epsilon}).settings(len(signals))
    with monkeypatch.context() as patch:
        patch.setattr(GaussianMechanism, "noisy_sum", spy)
        trainer = adapting.BeatMomentMatcher(BeatGenerator.from_weights(shipped().weights), signals, settings)
        trainer.train(1)
        trainer.real_beats = trainer.real_beats * np.nan  # after its first step it may not look at the cohort again
        trainer.train(2)
    assert all(tensor.isfinite().all() for tensor in trainer.beat_adaptation.state_dict().values())
    return sums, trainer.mechanism


@pytest.mark.parametrize("epsilon", [0.5, 4, 10])
def test_a_run_spends_what_dp_accounting_says(cohort, epsilon, monkeypatch):
    sums, mechanism = releases(cohort(), epsilon, monkeypatch)
    accountant = dp_accounting.pld.PLDAccountant(value_discretization_interval=1e-3)
    for *_, budget_fraction in sums:
        accountant.compose(dp_accounting.GaussianDpEvent(mechanism.part(budget_fraction).noise_multiplier))
    assert accountant.get_epsilon(DELTA) == pytest.approx(epsilon, rel=0.003)


def test_a_planted_patient_with_many_wild_rows_moves_each_sum_by_its_limit_at_most(cohort, monkeypatch):
    honest = cohort()
    wild = np.random.default_rng(0).normal(0, 50, (40, *honest.values.shape[1:]))
    planted = cohort(np.concatenate([honest.values, wild]), [*range(12), *[99] * 40])
    without, among = (releases(rows, 4, monkeypatch)[0] for rows in (honest, planted))
    assert [(a[0] - b[0]).norm().item() / a[1] for a, b in zip(without, among, strict=True)] == pytest.approx(
        [1] * 3, abs=1e-3
    )


def test_the_best_attack_on_a_planted_patient_does_no_better_than_the_guarantee_allows():
    mechanism, planted = GaussianMechanism(calibrate_noise(4)), torch.full((1, 4), 1e6)
    inside, outside = (
        [mechanism.noisy_sum(rows, 3, 1).sum().item() for _ in range(3000)] for rows in (planted, planted[:0])
    )
    auc = stats.mannwhitneyu(inside, outside).statistic / 3000**2
    assert auc == pytest.approx(stats.norm.cdf(1 / mechanism.noise_multiplier / np.sqrt(2)), abs=0.04)


def test_the_noise_does_not_come_from_the_seed(cohort):
    def run(**more):
        return ecg_gan.fit(cohort(), model="pretrained", seed=1, steps=1, batch_size=8, **more).sample(2, 0).values

    assert np.array_equal(run(), run()) and not np.array_equal(run(epsilon=4), run(epsilon=4))


@pytest.mark.usefixtures("coarse_strip_adaptation")
def test_one_budget_covers_the_beat_the_rhythm_and_the_noise_of_strips(monkeypatch):
    rows, noisy_sum = ecg_gan.pretrained(cut="strip").sample(9, 0), GaussianMechanism.noisy_sum
    rows.values[8] += np.random.default_rng(0).normal(0, 0.05, rows.values.shape[1:])
    # For so few patients, shrinkage would set every difference to zero, and a leak with it.
    for module in ("recorder", "strips.adapting"):
        monkeypatch.setattr(f"ecg_gan.generators.pretrained.{module}.james_stein", lambda difference, _: difference)

    def run(patients):
        sums = []

        def spy(mechanism, vectors, clip_norm, budget_fraction):
            sums.append(
                (
                    noisy_sum(GaussianMechanism(1e-12), vectors, clip_norm, budget_fraction),
                    clip_norm,
                    mechanism.part(budget_fraction).noise_multiplier,
                )
            )
            # Every run is given the same answers, so what follows may differ only by what it reads.
            return torch.zeros(vectors.shape[1])

        monkeypatch.setattr(GaussianMechanism, "noisy_sum", spy)
        table = ecg_gan.from_arrays(
            rows.values[:patients, :, :500], "ATTR", 100, unit="mV", leads=rows.info.leads, patients=range(patients)
        )
        return sums, ecg_gan.fit(table, model="pretrained", epsilon=4, steps=1, batch_size=8).sample(2, 0).values

    (without, first), (among, second) = run(8), run(9)
    accountant = dp_accounting.pld.PLDAccountant(value_discretization_interval=1e-3)
    for *_, multiplier in among:
        accountant.compose(dp_accounting.GaussianDpEvent(multiplier))
    assert len(among) == 5 and accountant.get_epsilon(DELTA) == pytest.approx(4, rel=0.003)
    assert all(0 < (a[0] - b[0]).norm() <= 1.001 * a[1] for a, b in zip(without, among, strict=True))
    assert np.array_equal(first, second)

"""Differential privacy: what a run reads from the patients, and what that spends."""

import dp_accounting
import numpy as np
import pytest
import torch
from scipy import stats

import ecg_gan
from ecg_gan.generators.pretrained.budget import DELTA, GaussianMechanism, calibrate_noise
from ecg_gan.generators.pretrained.method import draw_noisy_summary
from ecg_gan.storage.workspace import Workspace
from ecg_gan.training.request import TrainingRequest

QUICK = {"model": "pretrained", "steps": 1, "batch_size": 8}
FLAGS = "--model", "pretrained", "--steps", 1, "--batch-size", 8
NOISY_SUM = GaussianMechanism.noisy_sum
SUM_COUNTS = {"median": 3, "strip": 5}

pytestmark = pytest.mark.usefixtures("coarse_strip_adaptation")


def draw(count, *diagnoses, cut="median"):
    return ecg_gan.pretrained(*diagnoses, cut=cut).sample(count, 0).values[:, :, :500]


def table_of(values, patients=None):
    """Its rows are of two classes in turn."""
    labels = np.resize(["ATTR", "control"], len(values))
    patients = range(len(values)) if patients is None else patients
    leads = ecg_gan.pretrained().sample(1, 0).info.leads
    return ecg_gan.from_arrays(values, labels, 100, unit="mV", leads=leads, patients=list(patients))


@pytest.fixture
def sums(monkeypatch):
    """Every sum that is read, as its clipped value, its clipping norm and its noise multiplier. It gets no noise."""
    recorded = []

    def spy(mechanism, vectors, clip_norm, budget_fraction):
        clipped = NOISY_SUM(GaussianMechanism(1e-12), vectors, clip_norm, budget_fraction)
        recorded.append((clipped, clip_norm, mechanism.part(budget_fraction).noise_multiplier))
        return clipped

    monkeypatch.setattr(GaussianMechanism, "noisy_sum", spy)
    return recorded


def read(table, epsilon):
    draw_noisy_summary(table, TrainingRequest("pretrained", options={"epsilon": epsilon}).settings(len(table)))


@pytest.mark.parametrize(("cut", "epsilon"), [("median", 0.5), ("median", 4), ("median", 10), ("strip", 4)])
def test_a_table_spends_what_dp_accounting_says(sums, cut, epsilon):
    read(table_of(draw(8, cut=cut)), epsilon)
    accountant = dp_accounting.pld.PLDAccountant(value_discretization_interval=1e-3)
    for *_, multiplier in sums:
        accountant.compose(dp_accounting.GaussianDpEvent(multiplier))
    assert len(sums) == SUM_COUNTS[cut] and accountant.get_epsilon(DELTA) == pytest.approx(epsilon, rel=0.003)


@pytest.mark.parametrize("cut", SUM_COUNTS)
def test_a_patient_with_many_wild_rows_in_both_classes_moves_each_sum_by_its_clipping_norm_at_most(sums, cut):
    honest = draw(12, cut=cut)
    wild = 2 * draw(10, "CLBBB", cut=cut)
    wild += np.random.default_rng(0).normal(0, 0.04, wild.shape)
    read(table_of(honest), 4)
    read(table_of(np.concatenate([honest, wild]), [*range(12), *[99] * 10]), 4)
    without, among = sums[: SUM_COUNTS[cut]], sums[SUM_COUNTS[cut] :]
    moves = [(a[0] - b[0]).norm().item() / a[1] for a, b in zip(without, among, strict=True)]
    assert moves[:3] == pytest.approx([1] * 3, abs=1e-3) and all(0 < move < 1.001 for move in moves)


@pytest.mark.parametrize("cut", SUM_COUNTS)
def test_given_the_same_noisy_sums_unlike_cohorts_give_the_same_weights(sums, monkeypatch, cut):
    """The cohorts differ in all that is read, and by far, since shrinkage would hide a small leak."""
    for module in ("recorder", "strips.adapting"):
        monkeypatch.setattr(f"ecg_gan.generators.pretrained.{module}.james_stein", lambda difference, _: difference)
    first = draw(16, cut=cut)
    second = 0.5 * draw(140 if cut == "median" else 24, "CLBBB", "AFIB", cut=cut)
    second += np.random.default_rng(0).normal(0, 0.02, second.shape)
    read(table_of(first), 100)
    answers = [20 * clipped for clipped, *_ in sums]  # as of a large cohort, of which little is shrunk

    def weights(table):
        remaining = iter(answers)
        monkeypatch.setattr(GaussianMechanism, "noisy_sum", lambda *_: next(remaining))
        return ecg_gan.fit(table, "ATTR", epsilon=100, **QUICK)._stored.weights

    many_rows_each = table_of(first, np.arange(16) // 8)
    a, b = weights(many_rows_each), weights(table_of(second))
    assert [name for name in a if not torch.equal(a[name], b[name])] == []


@pytest.mark.usefixtures("undrawn")
def test_the_classes_of_a_table_share_one_budget_until_one_is_trained_again(sums, cli, tmp_path):
    table_of(draw(10)).save(Workspace(tmp_path / "work").cohort_table)
    sum_counts = []
    for label, epsilon in (("ATTR", 4), ("control", 4), ("ATTR", 4), ("control", 2)):
        cli("train", "--class", label, "--epsilon", epsilon, *FLAGS)
        sum_counts.append(len(sums))
    assert sum_counts == [3, 3, 6, 9]


def test_the_best_attack_on_a_planted_patient_does_no_better_than_the_guarantee_allows():
    mechanism, planted = GaussianMechanism(calibrate_noise(4)), torch.full((1, 4), 1e6)
    inside, outside = (
        [mechanism.noisy_sum(rows, 3, 1).sum().item() for _ in range(3000)] for rows in (planted, planted[:0])
    )
    auc = stats.mannwhitneyu(inside, outside).statistic / 3000**2
    assert auc == pytest.approx(stats.norm.cdf(1 / mechanism.noise_multiplier / np.sqrt(2)), abs=0.04)


def test_the_noise_does_not_come_from_the_seed():
    table = table_of(draw(12))

    def run(**more):
        return ecg_gan.fit(table, "ATTR", seed=1, **QUICK, **more).sample(2, 0).values

    assert np.array_equal(run(), run()) and not np.array_equal(run(epsilon=4), run(epsilon=4))

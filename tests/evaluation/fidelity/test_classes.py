"""Tables of several classes: whether their difference survives, and whether another class's patients are given away."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import bump_cohort, judge
from scipy.stats import norm

from ecg_gan.evaluation.fidelity.class_difference import compare_classes
from ecg_gan.evaluation.fidelity.samples import Fold, choose_samples, with_row_numbers
from ecg_gan.signals.core import concatenate

PRIVATE, CLASSES = 3, 4
QUESTION = "Does the difference between the classes survive?"


def verdict_on(real, synthetic, train=None):
    return judge(real, replace(synthetic, columns={}), train).verdict


def answer_on(real, synthetic):
    verdict = verdict_on(real, synthetic)
    assert verdict.answers[CLASSES].question == QUESTION and "private" in verdict.answers[PRIVATE].question
    assert ("indistinct" in verdict.findings) == (verdict.answers[CLASSES].tone == "bad")
    return verdict.answers[CLASSES]


def patients(sizes, seed, gap=0.4):
    rows = bump_cohort(sizes, beats=1, gap=gap, seed=seed)
    return replace(rows, columns={"patient": rows.patients + f" of {seed}"})


def with_share_of_controls(share):
    """Synthetic cases from a perfect generator, but this share of them are controls."""
    rows = patients((300, 300), seed=1)
    values = np.where(np.arange(300)[:, None, None] < share * 300, rows.of_class(0).values, rows.of_class(1).values)
    return replace(rows.of_class(1), values=values)


@pytest.mark.parametrize(("share", "tone"), [(0, "good"), (0.35, "mixed"), (0.8, "bad")])
def test_cases_that_are_controls_lose_their_share_of_the_difference(share, tone):
    real = patients((200, 200), seed=0)
    synthetic = replace(with_share_of_controls(share), columns={})
    rng = np.random.default_rng(0)
    (difference,) = compare_classes(choose_samples(real, synthetic, None, True, rng), rng)
    best_auc = norm.cdf(np.linalg.norm(0.4 * np.diff(bump_shapes(), axis=0)) / np.hypot(0.3, 0.05) / np.sqrt(2))
    assert difference.real.value == pytest.approx(best_auc, abs=0.02)
    assert difference.retained.value == pytest.approx(1 - share, abs=0.06)
    assert answer_on(real, synthetic).tone == tone


def bump_shapes():
    return np.exp(-0.5 * ((np.arange(32) - np.c_[[6, 15]]) / 2) ** 2)


def test_an_exaggerated_difference_is_a_reservation():
    answer = answer_on(patients((200, 200), 0, gap=0.12), patients((10, 300), 1, gap=0.6).of_class(1))
    assert answer.tone == "mixed" and "exaggerated" in answer.text


def test_the_worst_class_of_another_tool_s_table_answers_however_it_numbers_them():
    real = patients((100, 100), seed=0)
    synthetic = patients((200, 200), seed=1)
    renumbered = replace(synthetic, classes=1 - synthetic.classes, labels={0: "attr", 1: "Control"})
    assert answer_on(real, renumbered).tone == "good"
    controls_are_cases = replace(renumbered, values=patients((0, 400), seed=1).values)
    answer = answer_on(real, controls_are_cases)
    assert answer.tone == "bad" and "one ECG of control" in answer.text


def test_it_is_not_asked_of_one_class_and_not_answered_without_a_real_difference_or_enough_patients():
    synthetic = patients((10, 100), seed=1).of_class(1)
    assert len(verdict_on(patients((40, 40), 0).of_class(1), synthetic).answers) == 4
    assert "hardly tells" in answer_on(patients((60, 60), 0, gap=0), synthetic).text
    assert "at least 12 real patients" in answer_on(patients((60, 8), 0), synthetic).text


def test_a_generator_gets_no_credit_for_the_chance_features_of_its_patients():
    """The classes do not differ, and each fold's generator copies its training cases."""
    real = with_row_numbers(patients((24, 24), seed=0, gap=0))
    fold_of_row = np.arange(48) % 4
    folds = [Fold(real.take(fold_of_row == fold), real.take(fold_of_row != fold).of_class(1)) for fold in range(4)]
    rng = np.random.default_rng(0)
    samples = choose_samples(real, replace(real.of_class(1), columns={}), real, True, rng, folds, real)
    (difference,) = compare_classes(samples, rng)
    assert difference.synthetic.value == pytest.approx(difference.real.value) and difference.real.value < 0.65


def test_rows_that_give_away_another_class_s_patients_fail_the_privacy_check(unseen):
    """The synthetic cases are other people, moved by the chance part of the training controls' mean."""
    rows = replace(unseen, classes=np.arange(len(unseen)) % 2, labels={0: "control", 1: "ATTR"})
    real = rows.take(slice(160))
    train = concatenate([rows.take(slice(160, 240, 2)), rows.take(slice(241, 400, 2))])
    honest = replace(rows.take(slice(400, 1000)), classes=np.ones(600, np.int64))
    offset = train.of_class(0).values.mean(axis=0) - honest.values.mean(axis=0)

    assert "copied" not in verdict_on(real, honest, train).findings
    verdict = verdict_on(real, replace(honest, values=honest.values + offset), train)
    assert "copied" in verdict.findings and "For the other classes" in verdict.answers[PRIVATE].text
    untested = verdict_on(real.of_class(1), honest, train).answers[PRIVATE]
    assert untested.tone == "unknown" and "other classes of the training table have no unseen rows" in untested.text

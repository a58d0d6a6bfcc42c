from dataclasses import replace

import numpy as np
import pytest
from helpers import bump_cohort
from hypothesis import given, settings
from hypothesis import strategies as st

from ecg_gan.evaluation.metrics.baselines import augmented
from ecg_gan.evaluation.reports.clusters import clusters_report
from ecg_gan.evaluation.reports.curve import curve_report
from ecg_gan.evaluation.studies import baselines, utility
from ecg_gan.evaluation.studies.clusters import choose_target, compare_clusters
from ecg_gan.evaluation.studies.curve import learning_curve
from ecg_gan.evaluation.studies.partition import Question, partition_folds, partition_rows, relabel_for_task
from ecg_gan.evaluation.studies.regimes import Regimes, default_fill_to
from ecg_gan.support.progress import SILENT
from ecg_gan.training.splits import TEST, train_validation_test_split


def perfect_generator(sizes=(600, 600), swap=False, **cohort_options):
    """A perfect generator: new patients from the same population."""
    pool = bump_cohort(sizes, beats=1, seed=99, **cohort_options)
    return lambda c, count, seed: np.resize(pool.of_class(1 - c if swap else c).values, (count, 1, 32))


def run_utility(partition, generate, fill_to=400, steps=50, seeds=(1, 2, 3)):
    effort = {"fill_to": fill_to, "seeds": list(seeds), "steps": steps, "balanced_test": False}
    return utility.compare_regimes(partition, [(partition, generate)], SILENT, **effort)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_no_patient_is_on_two_sides_even_with_beats_of_several_classes(seed):
    rng = np.random.default_rng(seed)
    groups = rng.integers(25, size=300)
    classes = rng.integers(3, size=300)
    partition = train_validation_test_split(classes, groups, seed)
    assert all(len(set(partition[groups == group])) == 1 for group in set(groups))
    assert len(set(zip(classes, partition, strict=True))) == 9


def test_a_class_whose_beats_come_from_few_patients_still_gets_a_test_side():
    groups = np.repeat(np.arange(12), [300, 300, 300, 300, *[1] * 8])
    assert all(0.2 < np.mean(train_validation_test_split(0 * groups, groups, seed) == TEST) < 0.3 for seed in range(3))


def test_scarcity_thins_the_training_side_alone():
    table = bump_cohort((40, 20, 20))
    whole = partition_rows(table, Question("AL"), 0)
    few = partition_rows(table, Question("AL", positive_patients=3), 0)
    assert few.labels == ["control or ATTR", "AL"] and few.units_per_class(few.train) == [
        whole.units_per_class(whole.train)[0],
        3,
    ]
    scarce = partition_rows(table, Question("AL", per_class=10), 0)
    assert scarce.train.counts() == {0: 10, 1: 10}
    assert whole.test.fingerprint() == few.test.fingerprint() == scarce.test.fingerprint()
    assert partition_rows(table, Question("AL", ("attr",)), 0).labels == ["ATTR", "AL"]


def test_a_table_that_was_oversampled_before_is_warned_of():
    doubled = bump_cohort().take(np.arange(240).repeat(2))
    assert "exact copies" in partition_rows(doubled, Question(split="row"), 0).warnings[-1]
    assert not partition_rows(doubled, Question(), 0).warnings


def test_each_regime_holds_what_its_name_says():
    train = bump_cohort((10, 3))
    regimes = Regimes(
        train, lambda c, count, seed: np.full((count, 1, 32), 7 + c, np.float32), default_fill_to(train), 0
    )
    real = {row.tobytes() for row in train.values}
    for name, (counts, real_rows) in {
        "original": ([40, 12], 52),
        "class_weights": ([40, 12], 52),
        "oversampled": ([40, 40], 80),
        "smote": ([40, 40], 52),
        "gan": ([40, 40], 52),
        "augmented": ([40, 40], 52),
        "gan_augmented": ([40, 40], 52),
        "synthetic_controls": ([40, 40], 52),
        "synthetic_only": ([40, 40], 0),
    }.items():
        rows = regimes[name]
        assert np.bincount(rows.classes).tolist() == counts
        assert sum(row.tobytes() in real for row in rows.values) == real_rows
        assert np.allclose(rows.class_priors, 0.5) == (name != "original")
    assert (regimes["gan"].values[52:] == 8).all()
    assert default_fill_to(bump_cohort((10, 10))) > 80


def test_the_regimes_of_a_seed_share_one_draw_of_each_class():
    asked = []

    def generate(class_id, count, seed):
        asked.append(class_id)
        return np.zeros((count, 1, 32), np.float32)

    regimes = Regimes(bump_cohort((3, 3)), generate, 40, 0)
    for name in ("gan", "synthetic_only", "gan_augmented", "synthetic_controls"):
        assert len(regimes[name].values) == 80
    assert asked == [0, 1]


def test_a_perfect_generator_helps_and_one_with_swapped_labels_hurts():
    partition = partition_rows(bump_cohort((600, 600), beats=1, gap=0.4), Question("ATTR", per_class=6), 0)
    assert run_utility(partition, perfect_generator(gap=0.4)).outcome == "helps"
    assert run_utility(partition, perfect_generator(gap=0.4, swap=True)).outcome == "hurts"
    assert "one seed" in run_utility(partition, perfect_generator(gap=0.4), steps=1, seeds=[1]).no_verdict_reasons[0]


def test_two_test_patients_decide_nothing():
    partition = partition_rows(bump_cohort((40, 8)), Question("ATTR"), 0)
    result = run_utility(partition, perfect_generator(swap=True), steps=30)
    assert result.difference("gan_augmented", "augmented").high < 0 and result.outcome == "no clear difference"


def test_the_test_rows_change_no_classifier_threshold_or_best_baseline(monkeypatch):
    partition = partition_rows(bump_cohort(gap=0.3), Question(), 0)
    steps_taken = []
    train = baselines.train_classifier
    monkeypatch.setattr(baselines, "train_classifier", lambda *args: steps_taken.append(args[3]) or train(*args))
    spoilt = partition.test.values.copy()
    spoilt[10:] += 50
    other = replace(partition, test=replace(partition.test, values=spoilt, classes=1 - partition.test.classes))
    first = run_utility(partition, perfect_generator(), steps=5)
    second = run_utility(other, perfect_generator(), steps=5)
    assert first.best_baseline == second.best_baseline and steps_taken == [5] * 48
    for name in first.regimes:
        for a, b in zip(first.regimes[name].predictions, second.regimes[name].predictions, strict=True):
            assert (
                np.allclose(a.corrected[:10], b.corrected[:10])
                and (a.predicted_class[:10] == b.predicted_class[:10]).all()
            )


def test_each_patient_is_tested_in_one_fold_and_is_then_in_no_other_set():
    table = bump_cohort((21, 10))
    whole, folds = partition_folds(table, Question("ATTR"), 4, 0)
    assert sorted(whole.test.patients) == sorted(table.patients)
    for sets in (fold.patients() for fold in folds):
        assert sum(map(len, sets.values())) == len(set().union(*sets.values())) == 31
    assert {fold.units_per_class(fold.test)[1] for fold in folds} == {2, 3}
    effort = {"fill_to": 100, "seeds": [1, 2], "steps": 40, "balanced_test": False}
    result = utility.compare_regimes(whole, [(fold, perfect_generator()) for fold in folds], SILENT, **effort)
    assert result.score("original").mean > 0.85


def test_augmented_rows_stay_near_their_originals_and_synthetic_ones_are_augmented_too():
    train = bump_cohort((1, 1), beats=1, gap=9)
    copies = augmented(train.of_class(1), 50, np.random.default_rng(0)).flat
    assert 0.9 < np.corrcoef(train.flat[1], copies)[0, 1:].mean() < 0.999 and copies.max(axis=1).std() > 0.05
    regimes = Regimes(train, lambda c, count, _: np.full((count, 1, 32), 1e4, np.float32), 21, 0)
    for name, classes in (("synthetic_controls", [0] * 10), ("gan_augmented", [0] * 10 + [1] * 10)):
        rows = regimes[name]
        is_synthetic = rows.values.min(axis=(1, 2)) > 1e3
        assert rows.classes[is_synthetic].tolist() == classes and rows.values[is_synthetic].std() > 500


def test_a_learning_curve_draws_new_patients_and_tests_on_none_of_them(monkeypatch):
    table = relabel_for_task(bump_cohort((300, 300), beats=1, gap=0.4), "ATTR")
    training_cases = []
    fit_predict = baselines.Classifiers.fit_predict

    def watched(self, name, regimes, scored):
        assert not set(regimes.train.patients) & set(scored[0].patients)
        return fit_predict(self, name, regimes, scored)

    def generators(rows):
        training_cases.append(frozenset(rows.of_class(1).patients))
        return perfect_generator(gap=0.4)

    monkeypatch.setattr(baselines.Classifiers, "fit_predict", watched)
    curve = learning_curve(table, generators, SILENT, sizes=[4, 200, 295], seeds=range(5), steps=40)
    assert [len(cases) for cases in training_cases] == [4, 200] * 5 and len(set(training_cases)) == 10
    assert curve.score("original", 4).mean < curve.score("original", 200).mean
    assert "with 4 patients. From 200 on, no gain is clear" in curve_report(curve, []).verdict.headline


def run_clusters(table, generate, embedding="classifier", fill_to=200):
    partition = partition_rows(table, Question(), 0)
    effort = {"fill_to": fill_to, "seeds": [1, 2], "steps": 60, "embedding": embedding, "refits": 4}
    return compare_clusters(partition, choose_target(partition, "label", None, 0), generate, SILENT, **effort)


@pytest.mark.parametrize("embedding", ["classifier", "autoencoder"])
def test_plain_groups_are_found_and_steady(embedding):
    result = run_clusters(bump_cohort((40, 20, 20), gap=3), perfect_generator((200, 200, 200), gap=3), embedding)
    for methods in result.scores.values():
        assert methods["kmeans"]["ari"][:, 0].min() > 0.95 and methods["kmeans"]["jaccard"].min() > 0.95
    assert result.outcome == "no clear difference"


def test_tight_blobs_of_added_rows_cannot_flatter_the_scores():
    result = run_clusters(
        bump_cohort((60, 60), gap=0), lambda c, n, _: np.full((n, 1, 32), c - 0.5, np.float32), fill_to=900
    )
    scores = result.scores["gan"]["kmeans"]
    assert abs(scores["ari"][:, 0].mean()) < 0.1 and not scores["silhouette"].mean() > 0.6
    assert len(result.embedded) == len(result.partition.held_out) and result.outcome != "helps"


def test_junk_that_takes_a_cluster_for_itself_does_not_steady_the_rest():
    junk = np.random.default_rng(0).normal(100, 1, (200, 1, 32)).astype(np.float32)
    result = run_clusters(bump_cohort((120, 120), beats=1, gap=0), lambda c, count, _: junk[:count], "autoencoder")
    assert result.scores["gan"]["kmeans"]["jaccard"].mean() <= 0.5 and result.outcome != "helps"


def test_a_loss_under_one_method_alone_is_named_but_decides_nothing():
    result = run_clusters(bump_cohort((120, 120), beats=1, gap=2), lambda c, count, _: np.zeros((count, 1, 32), "f"))
    for name, methods in result.scores.items():
        for method, scores in methods.items():
            scores["ari"][:] = 0.4 if (name, method) == ("gan", "gaussian_mixture") else 0.8
    assert result.outcome_of("ari") == "no clear difference"
    assert "By Gaussian mixture alone" in clusters_report(result).verdict.answers[0].text


def test_rows_without_a_patient_are_warned_of():
    table = bump_cohort()
    some = replace(table, columns={"patient": np.where(np.arange(240) < 100, "", table.patients)})
    assert "100 of 240 rows name no patient" in partition_rows(some, Question(), 0).warnings[0]
    assert not partition_rows(replace(table, columns={"patient": np.full(240, "", object)}), Question(), 0).by_patient

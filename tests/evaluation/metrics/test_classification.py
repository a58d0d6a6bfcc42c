import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import log_softmax
from sklearn import metrics as sk
from sklearn.linear_model import LogisticRegression

from ecg_gan.evaluation.metrics import classification, curves
from ecg_gan.evaluation.metrics.classification import Predictions
from ecg_gan.evaluation.metrics.clustering import adjusted_rand_index, jaccard_stability
from ecg_gan.evaluation.metrics.intervals import bootstrap_weights, class_balanced, confidence_interval


def predictions(risks):
    logs = np.log(risks)
    return Predictions(logs, logs, logs.argmax(axis=1))


def two_columns(risk):
    return np.c_[1 - np.array(risk), risk]


def measured(predicted, truth, binary, weight=None):
    weights = np.ones((len(truth), 1)) if weight is None else weight[:, None]
    return {
        k: classification.macro_average(v)[0]
        for k, v in classification.all_measures(predicted, np.array(truth), weights, binary).items()
    }


@given(st.integers(0, 10**6), st.integers(2, 4))
def test_every_measure_equals_scikit_learn_with_ties_and_weights(seed, classes):
    rng = np.random.default_rng(seed)
    truth = np.r_[np.arange(classes), rng.integers(classes, size=40)]
    risks = rng.dirichlet(np.ones(classes), 9)[rng.integers(9, size=len(truth))]
    weight, predicted = rng.integers(1, 4, len(truth)).astype(float), predictions(risks)
    result, scored = measured(predicted, truth, classes == 2, weight), [1] if classes == 2 else list(range(classes))

    def mean(score, values):
        return np.mean([score(truth == c, values(c), sample_weight=weight) for c in scored])

    def at_90(actual, scores, sample_weight):
        false, true, _ = sk.roc_curve(actual, scores, sample_weight=sample_weight, drop_intermediate=False)
        return true[false <= 0.1 + 1e-9].max()

    def specificity(actual, called, sample_weight):
        return sk.recall_score(~actual, ~called, sample_weight=sample_weight)

    expected = {"accuracy": sk.accuracy_score(truth, predicted.predicted_class, sample_weight=weight)}
    for name, score in (("sensitivity", sk.recall_score), ("specificity", specificity), ("f1", sk.f1_score)):
        expected[name] = mean(score, lambda c: predicted.predicted_class == c)
    for name, score in (
        ("auroc", sk.roc_auc_score),
        ("auprc", sk.average_precision_score),
        ("brier", sk.brier_score_loss),
        ("sensitivity_at_90_specificity", at_90),
    ):
        expected[name] = mean(score, lambda c: risks[:, c])
    assert {name: result[name] for name in expected} == pytest.approx(expected)


def test_ece_and_the_calibration_curve_by_hand():
    risk, truth = [0.15] * 5 + [0.85] * 15, np.array([1, 1, 0, 0, 0] + [1] * 12 + [0] * 3)
    assert measured(predictions(two_columns(risk)), truth, True)["ece"] == pytest.approx(0.25 * 0.25 + 0.75 * 0.05)
    assert np.allclose(curves.calibration(np.array([risk]), truth == 1, np.ones(20)), [[0.15, 0.85], [0.4, 0.8]])


def test_net_benefit_by_hand():
    result = curves.net_benefit(np.array([0.9, 0.3, 0.25, 0.1]), np.array([True, False, True, False]), np.ones(4))
    at = dict(zip(curves.THRESHOLDS, result, strict=True))
    assert (at[0.2], at[0.5]) == pytest.approx((2 / 4 - 1 / 4 * 0.25, 1 / 4))


def test_the_curves_enclose_the_areas_that_are_reported():
    rng = np.random.default_rng(0)
    truth = rng.random(3000) < 0.3
    predicted = predictions(two_columns(stats.norm.cdf(rng.normal(truth - 0.5))))
    result, lines = measured(predicted, truth, True), curves.class_curves([predicted], truth, np.ones(3000), 1)
    assert np.trapezoid(lines["roc"].y, lines["roc"].x) == pytest.approx(result["auroc"], abs=0.005)
    assert lines["precision_recall"].y.mean() == pytest.approx(result["auprc"], abs=0.005)


def test_correcting_for_prevalence_gives_the_posterior_of_the_true_population():
    likelihood = stats.norm.logpdf(np.linspace(-2, 3, 7)[:, None], [0, 1])
    level, rare = np.array([0.5, 0.5]), np.array([0.95, 0.05])
    corrected = classification.correct_prevalence(log_softmax(likelihood, axis=1), level, rare)
    assert np.allclose(corrected, log_softmax(likelihood + np.log(rare), axis=1))


def test_thresholds_undo_a_bias():
    truth, logs = np.array([0, 0, 0, 1, 1]), np.log(two_columns([0.01, 0.02, 0.03, 0.05, 0.2]))
    assert ((logs + classification.choose_offsets(logs, truth, np.ones(5), True)).argmax(axis=1) == truth).all()
    truth = np.arange(30) % 3
    logs = log_softmax(np.eye(3)[truth] + [0, -1.5, 0], axis=1)
    assert ((logs + classification.choose_offsets(logs, truth, np.ones(30), False)).argmax(axis=1) == truth).all()
    assert not classification.choose_offsets(np.eye(3)[truth], truth, np.ones(30), False).any()


def test_a_balanced_test_scores_as_a_table_with_level_classes():
    rng = np.random.default_rng(0)
    truth, risks = np.repeat([0, 1, 2], [12, 6, 4]), rng.dirichlet(np.ones(3), 22)
    level = np.repeat(np.arange(22), 12 // np.bincount(truth)[truth])
    weighted = measured(predictions(risks), truth, False, class_balanced(np.ones((22, 1)), truth)[:, 0])
    assert weighted == pytest.approx(measured(predictions(risks[level]), truth[level], False))


def test_a_resample_without_a_class_leaves_it_out():
    truth, weight = np.array([0, 0, 1, 1, 2]), np.array([1.0, 1, 1, 1, 0])
    result = measured(predictions(0.1 + 0.7 * np.eye(3)[truth]), truth, False, weight)
    assert result["f1"] == result["auroc"] == result["sensitivity"] == 1


def test_intervals_cover_the_truth_although_each_patient_has_many_beats():
    rng, patients, covered = np.random.default_rng(0), np.arange(40).repeat(10), []
    weights = bootstrap_weights(patients, rng, 300)
    for _ in range(300):
        gains = rng.normal(size=40)[patients] + rng.normal(0, 0.1, (5, 1))
        result = confidence_interval(gains @ weights / weights.sum(axis=0))
        covered.append(result.low < 0 < result.high)
    assert 0.9 < np.mean(covered) < 0.98


def test_over_seeds_alone_the_interval_is_student_s():
    values = np.array([0.1, 0.4, 0.2, 0.5])
    result = confidence_interval(values[:, None])
    assert (result.low, result.high) == pytest.approx(tuple(stats.ttest_1samp(values, 0).confidence_interval()))


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.integers(1, 3)), min_size=2, max_size=30))
def test_the_rand_index_equals_scikit_learn_and_jaccard_equals_sets(rows):
    first, second, times = np.array(rows).T
    expected = sk.adjusted_rand_score(first.repeat(times), second.repeat(times))
    assert adjusted_rand_index(first, second, times[:, None])[0] == pytest.approx(expected)
    first_clusters, second_clusters = ([set(np.flatnonzero(side == c)) for c in set(side)] for side in (first, second))
    assert jaccard_stability(0 * first, 0 * first, 2) == 0.5
    assert jaccard_stability(first, second, len(first_clusters)) == pytest.approx(
        np.mean([max(len(a & b) / len(a | b) for b in second_clusters) for a in first_clusters])
    )


@pytest.mark.parametrize(("rows", "tolerance"), [(100, 1e-3), (5000, 0.02)])
@pytest.mark.parametrize("factor", [0.5, 8])
def test_the_calibration_slope_equals_a_logistic_regression(rows, tolerance, factor):
    rng = np.random.default_rng(0)
    true = rng.normal(-1, 1.5, rows)
    truth, weight = rng.logistic(size=rows) < true, rng.integers(3, size=rows).astype(float)
    expected = LogisticRegression(C=1e9, tol=1e-9).fit(factor * true[:, None], truth, weight).coef_[0, 0]
    assert classification.calibration_slope(factor * true, truth, weight[:, None]) == pytest.approx(expected, tolerance)


def test_classes_that_do_not_overlap_have_no_calibration_slope():
    assert np.isnan(classification.calibration_slope(np.arange(9.0), np.arange(9) > 4, np.ones((9, 1))))

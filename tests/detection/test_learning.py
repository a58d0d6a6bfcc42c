import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import as_patients, random_signals, stand_ins
from scipy.special import expit
from sklearn.calibration import _sigmoid_calibration
from sklearn.metrics import roc_auc_score

import ecg_gan
from ecg_gan import UserError
from ecg_gan.detection import training
from ecg_gan.detection.learn import learn_detector
from ecg_gan.detection.performance import Outcomes, predictive_values
from ecg_gan.detection.training import Examples, TrainingSet, patient_weights, platt_scaling
from ecg_gan.evaluation.metrics.intervals import Interval
from ecg_gan.io.tables.labels import UNLABELLED
from ecg_gan.support.progress import SILENT


def labels_of(rows):
    return np.array([rows.labels[class_id] for class_id in rows.classes], object)


def test_calibration_is_platts_and_never_reverses_the_ranking():
    rng = np.random.default_rng(0)
    is_case = np.arange(80) < 15
    scores = rng.normal(1.5 * is_case)
    expected = -np.array(_sigmoid_calibration(scores, is_case))
    assert platt_scaling(scores, is_case, np.ones(80)) == pytest.approx(expected, abs=1e-3)
    slope, intercept = platt_scaling(-scores, is_case, np.ones(80))
    assert slope > 0 and expit(intercept - slope * scores).mean() == pytest.approx(15 / 80, abs=0.01)


def test_nothing_of_a_test_fold_reaches_its_model_calibration_or_threshold():
    rng = np.random.default_rng(0)
    is_case = np.arange(60) < 20
    examples = Examples(rng.normal(is_case[:, None], 1, (60, 10)), is_case, np.ones(60))
    training_set = TrainingSet(examples, np.arange(60), np.ones(10))
    folds = training_set.folds(5, seed=0)
    witness, *others = np.flatnonzero(folds == 0)
    is_changed = np.isin(np.arange(60), others)
    changed = Examples(examples.features + 50 * is_changed[:, None], is_case | is_changed, examples.weights)
    first, second = (replace(training_set, local=rows).cross_validate(folds, 0, SILENT) for rows in (examples, changed))
    assert [values[witness] for values in first] == [values[witness] for values in second]
    assert (first.risks != second.risks)[folds != 0].all()


def test_with_shuffled_labels_and_repeated_ecgs_the_interval_covers_chance():
    covered = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        patients = np.arange(40).repeat(3)
        is_case = patients < 15
        features = rng.normal(size=(40, 30))[patients] + rng.normal(0, 0.1, (120, 30))
        weights = patient_weights(patients, is_case)
        training_set = TrainingSet(Examples(features, is_case, weights), patients, np.ones(30))
        scores = training_set.out_of_fold_log_odds(training_set.folds(5, seed))
        auroc = Outcomes(is_case, weights, patients, seed).auroc(scores)
        assert auroc.mean == pytest.approx(roc_auc_score(is_case, scores))
        covered.append(auroc.low <= 0.5 <= auroc.high)
    assert sum(covered) >= 36


def test_predictive_values_follow_bayes_rule():
    """Of 1,000 patients 100 are ill. 90 of those are flagged, and 180 of the others."""
    values = predictive_values(Interval(0.9, 0.8, 1.0), Interval(0.8, 0.7, 0.9), prevalence=0.1)
    assert (values.positive.mean, values.negative.mean) == pytest.approx((90 / 270, 720 / 730))
    assert (values.positive.low, values.negative.high) == pytest.approx((80 / 350, 1))


def test_one_persons_ecgs_stay_together_even_under_two_ids(monkeypatch):
    rows = stand_ins("NORM", count=30)
    values = np.concatenate([rows.values, rows.values * 1.01, rows.values])
    patients = [*range(30), *range(30), *range(100, 130)]
    labels = np.tile(["a", "b"], 45)
    sizes = []
    fit_logistic = training.fit_logistic
    monkeypatch.setattr(training, "fit_logistic", lambda *given: sizes.append(len(given[0])) or fit_logistic(*given))
    learnt = learn_detector(as_patients(values, labels, patients=patients), "a", [], 0, SILENT)
    assert (learnt.outcomes.cases, learnt.outcomes.controls) == (15, 15)
    assert all(size % 3 == 0 for size in sizes)
    assert learnt.outcomes.auroc(learnt.predictions.log_odds).low < 0.5


def test_the_report_compares_with_measurements_and_with_age_and_sex():
    rows = stand_ins("CLBBB", "NORM")
    labels = labels_of(rows)
    labels[-3:] = UNLABELLED, "Unknown", "?"
    ages = np.where(labels == "CLBBB", 70, 40) + np.arange(40) % 7
    table = as_patients(rows.values, labels, Age=ages, sex=["F", "M"] * 20)
    report = ecg_gan.fit_detector(table, "clbbb", prevalence=0.02).report
    content = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert (content["cases"], content["controls"]) == (20, 17) and "3 rows without a label" in report.warnings[0]
    assert 0.7 < content["auroc"]["low"] < 0.97 < content["auroc"]["value"] <= content["auroc"]["high"]
    assert content["alternatives"]["age_and_sex"]["auroc"]["value"] == pytest.approx(1)
    assert content["alternatives"]["measurements"]["auroc"]["value"] > 0.95
    assert [values["prevalence"] for values in content["predictive_values"]] == [0.02]
    by_name = {row["name"]: row for part in ("clinical", "ecg") for row in content["characteristics"][part]}
    assert by_name["Age"]["difference"]["mean"] == pytest.approx(30, abs=1)
    assert by_name["qrs_ms"]["difference"]["low"] > 30
    assert "not for diagnosis" in str(report)


def test_doubts_about_who_is_who_are_stated_and_stay_with_the_detector():
    rows = stand_ins("CLBBB", "NORM")
    unnamed = ecg_gan.fit_detector(replace(rows, columns={}), "CLBBB")
    assert "ids were missing" in unnamed.report.headline and "ids were missing" in repr(unnamed)
    assert unnamed.report.to_dict()["verdict"]["tone"] == "mixed"
    twice = as_patients(rows.values, labels_of(rows), patients=np.arange(40) % 36)
    assert "count on each side: 4 of them" in ecg_gan.fit_detector(twice, "CLBBB").report.warnings[0]
    assert ecg_gan.group(twice).to_frame()["label"].value_counts()["CLBBB / NORM"] == 4


def test_whole_ecgs_bring_their_rhythm():
    strips = stand_ins("SR", count=24, cut="strip", resample=100).values.copy()
    strips[:12, :, 500:] = strips[:12, :, 470:970]  # one RR interval is 300 ms longer
    table = as_patients(strips, ["pause"] * 12 + ["regular"] * 12)
    detector = ecg_gan.fit_detector(table, "pause")
    assert detector.report.to_dict()["auroc"]["value"] > 0.85
    with pytest.raises(UserError, match='cut="strip"'):
        detector.score(stand_ins("NORM"))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda rows: ecg_gan.fit_detector(rows, "ATTR"), "no class 'ATTR'"),
        (lambda rows: ecg_gan.fit_detector(rows.take(slice(16, None)), "CLBBB"), "has 4 and 20"),
        (lambda rows: ecg_gan.fit_detector(rows.take(slice(20)), "CLBBB"), "has 20 and 0"),
        (lambda rows: ecg_gan.fit_detector(rows, "CLBBB", prevalence=5), "prevalence="),
        (lambda rows: ecg_gan.fit_detector(rows, "CLBBB", seed=-1), "seed"),
        (lambda rows: ecg_gan.fit_detector(rows, "CLBBB", add=rows.values), "from_arrays"),
        (
            lambda rows: ecg_gan.fit_detector(as_patients(rows.values, labels_of(rows), synthetic=[0, 1] * 20), 0),
            "mixes",
        ),
        (lambda rows: ecg_gan.embed(ecg_gan.from_arrays(rows.values, "a", 100)), "unit="),
        (lambda rows: ecg_gan.group(as_patients(1000 * rows.values, "a")), "which no ECG does"),
        (lambda rows: ecg_gan.embed(as_patients(rows.values[:, :1], "a", leads=["MLII"])), "not MLII"),
        (lambda _: ecg_gan.embed(random_signals()), "from_arrays"),
    ],
)
def test_mistakes(call, words):
    with pytest.raises(UserError, match=words):
        call(stand_ins("CLBBB", "NORM"))


def test_ten_real_cases_give_a_detector_for_new_patients(ptbxl):
    cases, controls = ptbxl("rare", 70, "digitalis effect"), ptbxl("unseen", 250, "abnormal")
    train = as_patients(np.concatenate([cases.values[:10], controls.values[:100]]), ["case"] * 10 + ["other"] * 100)
    detector = ecg_gan.fit_detector(train, "case")
    scores = [detector.score(as_patients(values, "any")) for values in (cases.values[10:], controls.values[100:])]
    assert roc_auc_score(np.repeat([1, 0], list(map(len, scores))), np.concatenate(scores)) > 0.88
    assert np.mean(scores[0] > detector.threshold) > 0.7 and np.mean(scores[1] > detector.threshold) < 0.3


def test_all_of_brugada(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = ecg_gan.read(real_data / "brugada/cohort.csv", cut="median")
    content = ecg_gan.fit_detector(rows, "Brugada").report.to_dict()
    assert content["auroc"]["value"] >= 0.9 and content["findings"] == ["detects"]
    assert content["cases"] + content["controls"] == 363 - 4  # the pairs with identical samples count once
    assert "4 fewer patients" in content["warnings"][0]
    assert 0.75 < content["calibration"]["slope"] < 1.3

import json

import numpy as np
import pytest
from helpers import as_patients, stand_ins
from sklearn.metrics import adjusted_rand_score

import ecg_gan
from ecg_gan import UserError
from ecg_gan.grouping.clusters import find_groups, gaussian_clouds
from ecg_gan.support.progress import SILENT


@pytest.mark.parametrize("shape", [(12, 30), (50, 5)])
def test_reference_clouds_have_the_samples_covariance(shape):
    rng = np.random.default_rng(0)
    sample = rng.exponential(size=shape) @ rng.normal(size=(shape[1], shape[1]))
    (cloud,) = gaussian_clouds(sample, 1, rng)
    assert np.cov(cloud.T) == pytest.approx(np.cov(sample.T))
    assert not np.allclose(np.sort(cloud, axis=0), np.sort(sample - sample.mean(axis=0), axis=0), atol=0.1)


@pytest.mark.parametrize("sizes", [(70, 10), (30, 20, 15, 10)])
def test_the_number_of_clear_groups_is_found_and_the_largest_comes_first(sizes):
    rng = np.random.default_rng(0)
    truth = rng.permutation(np.arange(len(sizes)).repeat(sizes))
    groups = find_groups(rng.normal(size=(len(truth), 16)) + 8 * np.eye(16)[truth], None, 0, SILENT)
    assert groups.group_of_patient.tolist() == truth.tolist() and groups.chosen.agreement.mean() > 0.95


@pytest.mark.parametrize("length", [1, 10])
def test_a_gaussian_cloud_has_no_groups_even_if_it_splits_the_same_way_each_time(length):
    cloud = np.random.default_rng(0).normal(size=(80, 16)) * np.r_[length, np.ones(15)]
    groups = find_groups(cloud, None, 0, SILENT)
    assert groups.chosen is None and not groups.group_of_patient.any()
    assert (groups.tried[0].stability > 0.9) == (length > 1)


def test_no_stable_groups_is_said_also_of_groups_that_were_asked_for():
    beat = stand_ins("NORM").values[0]
    cloud = as_patients(beat + np.random.default_rng(0).normal(0, 0.003, (40, 12, 100)), "any")
    for count in (None, 3):
        found = ecg_gan.group(cloud, groups=count)
        assert found.report.findings == ["no stable groups"] and "no stable groups" in repr(found)
        assert found.to_frame()["group"].nunique() == (count or 1)


def test_patients_are_grouped_by_their_ecgs_and_described_by_their_columns():
    rows = stand_ins("CLBBB", "CRBBB", "NORM", count=15)
    truth = np.arange(45) // 15
    twice = np.r_[:45, :45]
    values = np.concatenate([rows.values, 1.05 * rows.values])
    columns = {"stage": (truth + 1)[twice], "smoker": twice % 2}
    labels = np.where(truth < 2, "block", "normal")[twice]
    table = as_patients(values, labels, patients=rows.patients[twice], **columns)
    found = ecg_gan.group(table, "block", groups=2)
    frame = found.to_frame()
    assert frame["patient"].tolist() == rows.patients[:30].tolist()
    assert adjusted_rand_score(truth[:30], frame["group"]) == 1
    content = json.loads(json.dumps(found.report.to_dict(), allow_nan=False))
    assert content["sizes"] == [15, 15] and content["findings"] == ["stable groups"]
    assert {row["name"]: row["p"] < 0.001 for row in content["characteristics"]["clinical"]} == {
        "stage": True,
        "smoker": False,
    }


def test_groups_that_follow_the_noise_draw_a_warning():
    values = stand_ins("NORM", count=1).values + np.random.default_rng(0).normal(0, 0.002, (30, 12, 100))
    values[:15] += np.random.default_rng(1).normal(0, 0.1, (15, 12, 100))
    assert "noise is" in ecg_gan.group(as_patients(values, "any"), groups=2).report.warnings[0]


@pytest.mark.parametrize(
    ("patients", "count", "words"),
    [(9, None, "at least 10"), (20, 5, "2 to 4"), (20, 1, "not 1"), (20, 2.5, "not 2.5")],
)
def test_mistakes(patients, count, words):
    with pytest.raises(UserError, match=words):
        ecg_gan.group(stand_ins("NORM").take(slice(patients)), groups=count)


def test_three_real_phenotypes(ptbxl):
    parts = {label: ptbxl("rare", 30, label).values for label in ("low voltage", "RVH", "digitalis effect")}
    labels = np.repeat(list(parts), [len(values) for values in parts.values()])
    frame = ecg_gan.group(as_patients(np.concatenate(list(parts.values())), labels)).to_frame()
    assert adjusted_rand_score(labels, frame["group"]) > 0.5

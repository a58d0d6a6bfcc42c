"""Cross-validation of a generator by patient."""

from dataclasses import replace

import numpy as np

import ecg_gan
from ecg_gan.generators.pretrained import method
from ecg_gan.io.tables.read import read_table
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.progress import SILENT
from ecg_gan.training.plan import plan_runs
from ecg_gan.training.request import TrainingRequest
from ecg_gan.workflows.folds import plan_folds, train_folds


def folds_of(rows, patients, folder):
    folder.mkdir()
    replace(rows, columns={"patient": np.array(patients, object)}).save(folder / "t.npz")
    table = read_table(folder / "t.npz")
    request = TrainingRequest("pretrained", steps=1, batch_size=8)
    (plan,) = plan_runs(Workspace(folder), table, [0], request, SILENT)
    return train_folds(plan_folds(plan, table.signals, 2), 0, SILENT)


def test_the_folds_hold_each_patient_once_however_the_ids_sort(tmp_path):
    """Two working folders give one cohort different pseudonyms, and must still test the same patients together."""
    rows = ecg_gan.pretrained().sample(24, 0)
    patients = [f"p{row // 2:02}" for row in range(24)]
    renamed = [f"p{5 * (row // 2) % 12:02}" for row in range(24)]
    first = folds_of(rows, patients, tmp_path / "first")
    second = folds_of(rows, renamed, tmp_path / "second")

    assert sorted(patient for fold in first for patient in set(fold.unseen.patients)) == sorted(set(patients))
    for first_fold, second_fold in zip(first, second, strict=True):
        np.testing.assert_array_equal(first_fold.unseen.values, second_fold.unseen.values)
        np.testing.assert_allclose(first_fold.synthetic.values, second_fold.synthetic.values, atol=1e-4)


def test_a_fold_s_generator_learns_from_every_class_and_from_none_of_the_fold_s_patients(tmp_path, monkeypatch):
    rows = ecg_gan.pretrained().sample(24, 0)
    rows = replace(rows, classes=np.repeat([0, 1], [10, 14]), labels={0: "ATTR", 1: "control"})
    training_sets = []
    start = method.start
    monkeypatch.setattr(method, "start", lambda seen, *more: training_sets.append(seen) or start(seen, *more))
    folds = folds_of(rows, [f"p{row}" for row in range(24)], tmp_path / "work")
    for fold, seen in zip(folds, training_sets, strict=True):
        assert seen.counts() == fold.unseen.counts() == {0: 5, 1: 7}
        assert not set(seen.patients) & set(fold.unseen.patients) and fold.synthetic.counts().keys() == {0}

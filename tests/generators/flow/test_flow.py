import numpy as np
import pytest
import torch
from helpers import bump_cohort

import ecg_gan
from ecg_gan.evaluation.metrics.detector import estimate_detector_auc
from ecg_gan.evaluation.metrics.neighbours import coverage_and_precision
from ecg_gan.generators.flow.clusters import MIN_UNITS, find_centres, nearest_centre
from ecg_gan.generators.flow.method import start
from ecg_gan.training.request import TrainingRequest


def test_far_clusters_are_kept_apart_and_a_lone_row_is_no_centre():
    rng = np.random.default_rng(0)
    codes = np.vstack([rng.normal(0, 1, (100, 4)), rng.normal(50, 1, (100, 4)), np.full((1, 4), -900)])
    centres = find_centres(codes, np.arange(len(codes)), 0)
    groups = nearest_centre(codes, centres)
    assert not set(groups[:100]) & set(groups[100:200]) and len(centres) > 2
    assert np.linalg.norm(centres - codes[-1], axis=1).min() > 1800 * (1 - 1 / MIN_UNITS) - 10


def test_no_centre_is_one_patient_s_mean():
    rng = np.random.default_rng(0)
    patients = np.arange(60).repeat(50)
    own = rng.normal(0, 1, (60, 30)) * np.where(np.arange(60) < 3, 100, 1)[:, None]
    centres = find_centres(own[patients] + rng.normal(0, 0.01, (3000, 30)), patients, 0)
    assert (np.linalg.norm(centres[:, None] - own, axis=2) > 0.5 * np.linalg.norm(own, axis=1)).all()


def test_a_small_class_gets_a_shorter_run_unless_a_length_is_given():
    assert [TrainingRequest("flow").settings(rows).steps for rows in (100, 600, 70_000)] == [800, 2400, 8000]
    assert TrainingRequest("flow", steps=5000).settings(100).steps == 5000


def test_a_few_rows_are_blended_before_they_are_learnt():
    rows = bump_cohort((10,), beats=2)
    assert start(rows, TrainingRequest("flow").settings(len(rows)), None).trainer.blend


def test_a_short_run_on_real_beats_covers_them_and_survives_saving(mitbih, tmp_path):
    beats = mitbih.signals.of_class(2).sample(2400, np.random.default_rng(0))
    train, held = beats.take(slice(2000)), beats.take(slice(2000, None))
    made = ecg_gan.fit(ecg_gan.from_arrays(train.values, "PVC", 125), "PVC", model="flow", steps=500, holdout=0)
    drawn = made.sample(400, 0)
    assert (
        coverage_and_precision(held.flat, drawn.flat).coverage > 0.85
        and estimate_detector_auc(held, drawn, np.random.default_rng(0)).value < 0.85
    )
    assert np.array_equal(ecg_gan.load(made.save(tmp_path / "g.pth")).sample(400, 0).values, drawn.values)


@pytest.mark.usefixtures("undrawn")
def test_fine_tuning_keeps_the_groups_and_draws_them_by_the_new_class(cli, workspace):
    cli("train", "--class", "pooled", "--model", "flow", "--steps", 3)
    cli("train", "--class", 2, "--from", workspace.generator("pooled"), "--steps", 3)
    parent, child = (torch.load(workspace.generator(key)) for key in ("pooled", 2))
    assert torch.equal(parent["centres"], child["centres"]) and parent["shares"].all() and not child["shares"].all()


def test_a_resumed_run_keeps_the_clusters_of_its_checkpoint(demo, monkeypatch):
    rows = demo.of_class(0).take(slice(400))
    settings = TrainingRequest("flow").settings(len(rows))
    second = start(rows, settings, None)
    monkeypatch.setattr("ecg_gan.generators.flow.clusters.UNITS_PER_CLUSTER", 100)
    first = start(rows, settings, None)
    assert len(first.weights()["centres"]) < len(second.weights()["centres"])
    first.trainer.train(2)
    second.trainer.load_state_dict(first.trainer.state_dict())
    assert torch.equal(second.weights()["centres"], first.weights()["centres"])
    distances = torch.cdist(second.trainer.codes.double(), first.weights()["centres"].double())
    assert torch.equal(second.trainer.clusters, distances.argmin(1))

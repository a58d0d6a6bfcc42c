import json
from dataclasses import replace

import pandas as pd
import pytest

from ecg_gan.evaluation.studies import simulator_transfer
from ecg_gan.io.tables.write import write_table
from ecg_gan.signals.core import concatenate
from ecg_gan.simulation.simulator import simulate
from ecg_gan.workflows.studies.simulator_transfer import _QUICK_EFFORT

BRIEF = "--quick", "--seeds", 1, "--classifier-steps", 10


@pytest.fixture
def table(tmp_path):
    rows = concatenate(
        [next(simulate(rhythm, n, 7, rate=125)) for rhythm, n in (("normal", 30), ("af", 30), ("wpw", 2))]
    )
    return write_table(tmp_path / "t.npz", [replace(rows, labels={0: "healthy", 1: "AFib", 4: "WPW"})], {}).path


def test_both_arms_get_the_same_strips_and_no_scored_patient(cli, table, tmp_path, monkeypatch):
    training_sets = []
    fit = simulator_transfer._fit
    monkeypatch.setitem(_QUICK_EFFORT, "simulated_strips", 8)
    monkeypatch.setattr(
        simulator_transfer, "_fit", lambda net, rows, _, lr: training_sets.append(rows) or fit(net, rows, 2, lr)
    )
    output = cli("evaluate", "pretrain", "--data", table, "--label", "normal=healthy", "--sizes", 3, 500, *BRIEF)
    assert "Wolff-Parkinson-White is left out" in output.err and "only 18 training patients" in output.err
    result = json.loads((tmp_path / "work/results/pretrain_t/report.json").read_text())["rhythms"]["af"]
    assert list(result["sizes"]) == ["3", "18"] and len(training_sets[0].counts()) == 5
    assert [rows.counts() for rows in training_sets[1:]] == [{0: 18, 1: 3}] * 2 + [
        {0: 18, 1: 18}
    ] * 2 and training_sets[1] is training_sets[2]
    scored = {*result["patients"]["validation"], *result["patients"]["test"]}
    assert len(scored) == 24 and not any(scored & set(rows.patients) for rows in training_sets[1:])


def test_mistakes(cli, table, workspace):
    assert "--label normal=NAME" in cli("evaluate", "pretrain", "--data", table, status=2).err
    assert "--cut strip" in cli("evaluate", "pretrain", status=2).err
    assert "then =" in cli("evaluate", "pretrain", "--label", "healthy", status=2).err


def test_simulated_strips_alone_find_real_fibrillation(cli, real_data, tmp_path):
    manifest = pd.read_csv(real_data / "ptbxl/cohort.csv")
    manifest = manifest[manifest.label.isin(["normal", "atrial fibrillation"])].groupby("label").head(60)
    manifest.assign(record=f"{real_data}/ptbxl/" + manifest.record, age=70, mass=200, height=170, weight=80).to_csv(
        tmp_path / "m.csv", index=False
    )
    cli("evaluate", "pretrain", "--data", tmp_path / "m.csv", "--sizes", 5, *BRIEF)
    result = json.loads((tmp_path / "work/results/pretrain_m/report.json").read_text())["rhythms"]["af"]
    assert result["simulated_only"]["auroc"]["mean"] > 0.8

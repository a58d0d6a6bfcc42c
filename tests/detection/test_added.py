"""Added rows are trained on and never tested on, and a figure that they may flatter is not given as the detector's."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import as_patients, stand_ins

import ecg_gan
from ecg_gan import UserError
from ecg_gan.generators.store import load_model
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.progress import SILENT
from ecg_gan.workflows.package import write_package

QUICK = "--model", "pretrained", "--steps", 1, "--batch-size", 8


@pytest.fixture(autouse=True)
def in_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")


@pytest.fixture(scope="module")
def local():
    """Its labels are noise, so only a leak could lift the AUROC."""
    return as_patients(stand_ins("NORM", count=24).values, ["case", "control"] * 12)


def learn(local, add):
    return ecg_gan.fit_detector(local, "case", add=add).report.to_dict()


def test_the_shipped_generators_rows_help_a_detector_of_five_cases():
    rows = stand_ins("IMI", "NORM", count=40)
    few = rows.take(np.r_[:5, 40:50])
    shared = [ecg_gan.pretrained(name).sample(100, 7) for name in ("IMI", "NORM")]
    shared = [
        replace(part, labels={int(part.classes[0]): name}) for part, name in zip(shared, ("IMI", "NORM"), strict=True)
    ]
    alone, helped = (ecg_gan.fit_detector(few, "IMI", add=add) for add in (None, shared))
    content = helped.report.to_dict()
    assert (content["cases"], content["controls"]) == (5, 10)
    assert content["added"]["trusted"] and (content["added"]["cases"], content["added"]["controls"]) == (100, 100)
    assert content["auroc"] == content["added"]["auroc_with"]
    assert alone.report.to_dict()["auroc"] == content["added"]["auroc_without"]
    new = rows.take(np.r_[5:40, 50:80])
    briers = [np.mean((detector.score(new) - (np.arange(65) < 35)) ** 2) for detector in (alone, helped)]
    assert briers[1] < briers[0]


def test_rows_of_a_generator_of_the_same_patients_are_not_trusted_however_they_arrive(cli, local, tmp_path):
    honest = learn(local, None)["auroc"]
    cli("train", "--data", local.save("local.csv"), "--class", "case", *QUICK, "--epsilon", 4)
    cli("generate", "--class", "case", "--count", 30, "--out", "private.csv")
    generator = ecg_gan.fit(local, "case", model="pretrained", steps=1, batch_size=8)
    generator.sample(30, 0).save("plain.csv")
    generator.sample(30, 0).to_frame().to_csv("bare.csv", index=False)
    package = write_package(
        Workspace(), [(load_model(tmp_path / "work/models/generator_class_0.pth"), None)], 30, "csv", SILENT
    )
    labels = ["case", "control"] * 12
    blends = replace(
        local, values=(local.values + np.roll(local.values, 2, axis=0)) / 2, origin="generated", columns={}
    )
    subset = local.take(slice(20))
    for table, add, reason in [
        (local, "private.csv", "learnt from patients who are tested"),
        (subset, ecg_gan.read("private.csv"), "learnt from patients who are tested"),
        (local, package, "learnt from patients who are tested"),
        (local, "plain.csv", "learnt from patients who are tested"),
        (subset, generator.sample(30, 0), "learnt from patients who are tested"),
        (local, ecg_gan.read("bare.csv", rate=100, unit="mV"), "no JSON"),
        (local, subset, "copies"),
        (local, as_patients(local.values * 1.001, labels, patients=range(24)), "copies"),
        (local, as_patients(stand_ins("NORM", count=24, seed=1).values, labels), "patient ids"),
        (local, blends, "closer to the patients"),
    ]:
        content = learn(table, add)
        assert not content["added"]["trusted"] and reason in content["warnings"][-1], reason
        assert table is subset or content["auroc"] == honest
        if reason == "copies":
            assert content["added"]["auroc_with"]["value"] > honest["value"] + 0.15


def test_another_hospitals_generator_is_trusted(cli, local):
    theirs = as_patients(stand_ins("NORM", seed=1).values, "case", patients=range(500, 520))
    cli("train", "--data", theirs.save("theirs.csv"), "--class", "case", *QUICK, "--epsilon", 4)
    cli("generate", "--class", "case", "--count", 400, "--out", "shared.csv")
    content = learn(local, "shared.csv")
    assert content["added"]["trusted"] and content["added"]["cases"] == 300
    assert "other patients" in content["verdict"]["answers"][-1]["text"]


def test_cases_under_another_name_do_not_pass_for_controls(local):
    values = stand_ins("NORM", seed=1).values
    with pytest.raises(UserError, match=r"labelled 'ATTR-CM'.*case, control"):
        learn(local, as_patients(values, ["ATTR-CM", "control"] * 10, patients=range(20)))
    content = learn(local, as_patients(values, ["Case", "healthy"] * 10, patients=range(20)))
    assert content["added"]["cases"] == 10 and "no class 'healthy'" in content["warnings"][-1]


def test_a_case_mix_keeps_its_note_under_any_label(local):
    rows = ecg_gan.pretrained("ATTR-like").sample(20, 0)
    content = learn(local, replace(rows, labels={int(rows.classes[0]): "case"}))
    assert "no amyloidosis patient" in content["warnings"][-1]

import json
import re
import shutil

import hospital
import numpy as np
import pandas as pd
import pytest
from helpers import as_patients, stand_ins
from sklearn.metrics import adjusted_rand_score

import ecg_gan
from ecg_gan.storage.workspace import Workspace
from ecg_gan.workflows.library import REPORT, list_items


def write_files(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


@pytest.fixture(scope="module")
def department(tmp_path_factory):
    return write_files(tmp_path_factory.mktemp("department") / "ecgs", hospital.department(14))


@pytest.fixture(scope="module")
def detector(tmp_path_factory):
    return ecg_gan.fit_detector(stand_ins("CLBBB", "NORM"), "CLBBB").save(tmp_path_factory.mktemp("d") / "d.pth")


@pytest.fixture
def work(tmp_path):
    return tmp_path / "work"


@pytest.mark.parametrize("cut", ["median", "beat", "strip"])
@pytest.mark.usefixtures("undrawn")
def test_from_a_zip_to_scores_without_a_name_in_any_file(cli, department, tmp_path, work, cut):
    archive = shutil.make_archive(tmp_path / "ecgs", "zip", department.parent)
    cli("preprocess", archive, "--cut", cut)
    said = cli("detect", answers="block\n").out
    folder = work / "results/detector_block"
    report = json.loads((folder / "report.json").read_text())
    assert report["auroc"]["low"] < report["auroc"]["value"] <= report["auroc"]["high"] and "not for diagnosis" in said
    rows = {row["name"]: row["summaries"][0] for row in report["characteristics"]["ecg"]}
    assert 50 < rows["heart_rate_bpm"]["median"] < 110 and 400 < rows["qtc_bazett_ms"]["median"] < 600

    said = cli("score", folder / "detector.pth", archive).out
    cli("score", folder / "detector.pth", work / "data/cohort.csv")
    of_files, of_table = (pd.read_csv(work / f"results/scores_{name}.csv") for name in ("ecgs", "cohort"))
    assert of_files["above_threshold"].tolist() == [1] * 7 + [0] * 7
    assert of_files["score"].tolist() == pytest.approx(of_table["score"].tolist(), abs=0.02 if cut == "strip" else 1e-4)
    assert of_files[["record", "patient"]].equals(of_table[["record", "patient"]])
    assert re.search(rf"14 +{of_files['score'][13]:.3f} +control/{hospital.NAME} 8", said)
    assert not [path for path in work.rglob("*") if path.is_file() and hospital.planted_in(path.read_bytes())]


def test_every_listed_ecg_keeps_its_row_and_needs_no_label(cli, detector, tmp_path, work):
    files = {
        "=b.xml": hospital.muse(hospital.microvolts(0, "CLBBB"), "PLANTEDID1"),
        "broken.xml": hospital.muse(hospital.microvolts(), "PLANTEDID2")[:3000],
        "a.dcm": hospital.dicom(hospital.microvolts(1), "PLANTEDID3"),
        "large.xml": hospital.muse(5 * hospital.microvolts(1), "PLANTEDID4"),
    }
    write_files(tmp_path / "new", files | {"list.csv": "\n".join(["record", *files, "absent.xml"]).encode()})
    warned = cli("score", detector, tmp_path / "new/list.csv", "--out", work / "s.csv").err
    scores = pd.read_csv(work / "s.csv")
    assert scores["record"].tolist() == ["'=b.xml", "broken.xml", "a.dcm", "large.xml", "absent.xml"]
    assert scores["score"].isna().tolist() == [False, True, False, False, True]
    assert scores["score"][0] > 0.8 > 0.2 > scores["score"][2] and scores["unfamiliar"][[2, 3]].tolist() == [0, 1]
    assert "damaged" in scores["note"][1] and "higher voltage" in scores["note"][3]
    assert set(scores["use"]) == {"For research, not for diagnosis."}
    assert "Not scored: 2 of 5 (broken.xml, absent.xml)" in warned

    cli("score", detector, tmp_path / "new/a.dcm", "--out", work / "one.csv")
    assert pd.read_csv(work / "one.csv")["score"].tolist() == pytest.approx([scores["score"][2]], abs=1e-5)


def test_a_table_without_labels_is_scored_in_its_order(cli, detector, tmp_path, work):
    rows = stand_ins("CLBBB", "NORM", seed=1).take(np.random.default_rng(0).permutation(40))
    rows.to_frame().drop(columns=["class", "label"]).to_csv(tmp_path / "t.csv", index=False)
    assert "--unit mV" in cli("score", detector, tmp_path / "t.csv", status=2).err
    cli("score", detector, tmp_path / "t.csv", "--rate", 100, "--unit", "mV")
    scores = pd.read_csv(work / "results/scores_t.csv")
    assert scores["patient"].tolist() == rows.patients.tolist()
    assert scores["score"].tolist() == pytest.approx(ecg_gan.load_detector(detector).score(rows), abs=1e-5)


@pytest.mark.usefixtures("undrawn")
def test_classes_from_two_recorders_draw_a_warning_and_so_does_a_third(cli, tmp_path, work):
    writers = {"a": hospital.muse, "b": hospital.dicom}
    files = {
        f"{label}/{number}": write(hospital.microvolts(number + 6 * (label == "b")), f"ID{label}{number}")
        for label, write in writers.items()
        for number in range(6)
    }
    warned = cli("detect", "--data", write_files(tmp_path / "ecgs", files), "--positive", "a", "--out", work / "d").err
    assert "device is DICOM in 0% of the cases" in warned
    assert "recorded differently" in json.loads((work / "d/report.json").read_text())["findings"]
    (tmp_path / "new.edf").write_bytes(hospital.edf(hospital.microvolts(), "ID"))
    assert "are from EDF at 250 Hz" in cli("score", work / "d/detector.pth", tmp_path / "new.edf").err


def test_both_pages_keep_a_users_text_as_text(cli, tmp_path, work):
    rows = stand_ins("CLBBB", "NORM")
    label = "<b>$x_{$/..</b>"
    patients = [f"=p{number}" for number in range(40)]
    table = as_patients(rows.values, [label] * 20 + ["<i>"] * 20, patients=patients, **{"<u>": ["<s>", "t"] * 20})
    table.save(work / "data/cohort.csv")
    (work / "data/mitbih_processed.csv").write_text("not the table for a detector")
    cli("detect", "--positive", label, "--prevalence", "2,5%")
    cli("group", "--groups", 2)
    reports = [item for item in list_items([Workspace(work)]) if item.kind == REPORT]
    assert sorted(item.name.partition(":")[0] for item in reports) == ["Detector", "Groups"]
    for report in reports:
        page = report.path.read_text(encoding="utf-8")
        assert not re.search("<[bius]>|regime|rival", re.sub('base64,[^"]*', "", page))
        assert "&lt;u&gt;" in page and "not for diagnosis" in page and page.count("<img") >= 2
        assert report.path.parent.parent == work / "results"
    assert "At a prevalence of 2.5%" in reports[1].path.read_text(encoding="utf-8")
    groups = pd.read_csv(work / "results/groups_cohort/groups.csv")
    assert groups["patient"][0] == "'=p0" and adjusted_rand_score(groups["label"], groups["group"]) > 0.8


def test_mistakes(cli, workspace, detector, tmp_path):
    table = stand_ins("CLBBB", "NORM").save(tmp_path / "t.csv")
    for arguments, words in [
        (("detect", "--positive", 0), "encoder cannot read this table"),
        (("group",), "--cut median"),
        (("score", detector, workspace.demo_table), "cannot read demo_beats.csv"),
        (("detect", "--data", table), "--positive"),
        (("detect", "--data", table, "--positive", 0, "--prevalence", 5), "percent sign"),
        (("detect", "--data", table, "--positive", 0, "--add", workspace.demo_table), "no class of your table"),
        (("detect", "--data", table, "--positive", 0, "--add", tmp_path), "--add takes tables"),
        (("group", "--data", table, "--groups", 9), "--groups is from 2 to 8"),
        (("score", table, table), "not a readable detector"),
        (("score", detector, tmp_path / "absent"), "does not exist"),
        (("score", detector, table, "--out", table), "a new file name"),
    ]:
        assert words in cli(*arguments, status=2).err, arguments
    assert not list(workspace.results.glob("*/*"))

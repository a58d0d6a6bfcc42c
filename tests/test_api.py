import html
import json
import subprocess
import sys
from pathlib import Path

import hospital
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, bump_cohort, random_signals, same_weights

import ecg_gan
from ecg_gan import UserError
from ecg_gan.io.tables.write import write_table


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")


@pytest.fixture
def table(tmp_path):
    return write_table(tmp_path / "t.csv", [bump_cohort()], {}).path


@pytest.mark.usefixtures("undrawn")
def test_every_way_in_gives_the_same_weights_and_rows(cli, table, tmp_path):
    generator = ecg_gan.fit(ecg_gan.read(table), "ATTR", steps=10)
    assert not list(Path().iterdir())
    cli("train", "--data", table, "--class", "ATTR", "--recipe", "tuned", "--steps", 10)
    called = ecg_gan.train_gan_main(table, "ATTR", steps=10, workdir="w").generator_path
    assert all(
        same_weights(generator.save("a.pth"), other)
        for other in (called, tmp_path / "work/models/generator_class_1.pth")
    )
    cli("generate", "--weights", "a.pth", "--count", 5, "--seed", 1, "--out", "made.csv")
    for rows in (ecg_gan.read("made.csv"), ecg_gan.load("a.pth").sample(5, seed=1)):
        assert np.array_equal(rows.values, generator.sample(5, seed=1).values)
    assert not np.array_equal(generator.sample(5).values, generator.sample(5).values)


def test_evaluate_splits_the_fitted_table_again_and_writes_nothing(table):
    beats = ecg_gan.read(table)
    synthetic = ecg_gan.fit(beats, "ATTR", steps=5).sample(60, seed=0)
    report = ecg_gan.evaluate(beats, synthetic)
    content = json.loads(json.dumps(report.to_dict()))
    assert (content["rows"]["real"], content["rows"]["training"], content["held_out"]) == (16, 64, True)
    assert report.findings == content["findings"] and report.headline in repr(report) and not list(Path().iterdir())
    assert report.save("r").read_text() == html.unescape(report._repr_html_().split('"')[1])


def test_arrays_give_what_their_table_gives():
    values = np.random.default_rng(0).normal(size=(4, 2, 9))
    keywords = {"unit": "mv", "leads": ["ii", "V1"], "patients": ["p1", "P1", None, 7]}
    beats = ecg_gan.from_arrays(values, pd.Series(["b", "<i>", "B ", "b"]), 125, **keywords)
    assert beats.labels == {0: "<i>", 1: "b"} and beats.patients.tolist() == ["p1", "p1", "", "7"]
    back = ecg_gan.read(beats.save("t.csv"))
    assert back.info == beats.info and back.to_frame().equals(beats.to_frame()) and back.info.leads == ("II", "V1")
    assert "&lt;i&gt; (1)" in beats._repr_html_() and beats.plot()._repr_png_()[1:4] == b"PNG"
    assert ecg_gan.from_arrays(values[:, 0], [3.0, 1, 3, 1]).counts() == {1: 2, 3: 2}
    assert ecg_gan.read(ecg_gan.from_arrays(values, "x").save("u.csv")).values.shape == (4, 2, 9)


def test_read_takes_records_and_manifests_without_torch(real_data, tmp_path):
    listed = pd.read_csv(real_data / "ptbxl/cohort.csv").head(3)
    listed.assign(record=f"{real_data}/ptbxl/" + listed.record, age=1, mass=2, a=3, b=4).to_csv("m.csv", index=False)
    assert ecg_gan.read("m.csv", cut="strip", leads="II V1").values.shape == (3, 2, 1000)
    assert ecg_gan.read(ecg_gan.read("m.csv").save("beats.csv")).values.shape[1:] == (12, 100)
    code = f"import ecg_gan, sys; print(len(ecg_gan.read({str(real_data / 'mitdb/100')!r})), 'torch' in sys.modules)"
    count, torch_imported = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert 2260 < int(count) < 2280 and torch_imported == "False"


ROWS = random_signals(12).flat


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: ecg_gan.from_arrays(ROWS[0], "a"), r"shape \(20,\)"),
        (lambda _: ecg_gan.from_arrays(np.zeros((3, 1000, 12)), "a"), "samples last"),
        (lambda _: ecg_gan.from_arrays([[1, 2, 3, 4], [1]], "a"), "must be numbers"),
        (lambda _: ecg_gan.from_arrays(np.where(np.eye(12, 20, -3), np.nan, ROWS), "a"), "row 3, sample 0"),
        (lambda _: ecg_gan.from_arrays(ROWS, ["a"] * 11), "12 rows"),
        (lambda _: ecg_gan.from_arrays(ROWS, ["a"] * 11 + [np.nan]), "row 11"),
        (lambda _: ecg_gan.from_arrays(ROWS, "a", rate=0), "rate="),
        (lambda _: ecg_gan.from_arrays(ROWS, "a", leads=["I", "II"]), "leads="),
        (lambda _: ecg_gan.read(ROWS), "from_arrays"),
        (lambda table: ecg_gan.read(table, label_column="x"), "label_column="),
        (lambda table: ecg_gan.read(table, cut="beat"), "manifest"),
        (lambda table: ecg_gan.read(table, sep=";"), "no sep="),
        (lambda _: ecg_gan.fit(ROWS, "a"), "from_arrays"),
        (lambda table: ecg_gan.fit(ecg_gan.read(table)), "control, ATTR"),
        (lambda table: ecg_gan.fit(ecg_gan.read(table), 1, step=3), "no step="),
        (lambda _: ecg_gan.fit(ecg_gan.from_arrays(ROWS[:4], "a")), "holdout=0"),
        (lambda table: ecg_gan.fit(ecg_gan.read(table), 1, steps=1).sample(2.5), "not 2.5"),
        (lambda _: ecg_gan.load("absent.pth"), "no weights file"),
    ],
)
def test_mistakes_name_what_python_can_set(table, call, words):
    with pytest.raises(UserError, match=words) as caught:
        call(table)
    assert "--" not in str(caught.value)


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_a_table_keeps_what_is_known_of_its_recordings_outside_its_columns(suffix):
    for number in range(3):
        Path("ecgs").mkdir(exist_ok=True)
        Path(f"ecgs/{number}").write_bytes(hospital.dicom(hospital.microvolts(number), f"ID{number}"))
    rows = ecg_gan.read("ecgs", cut="median", resample=100)
    back = ecg_gan.read(rows.take(np.array([2, 0])).save(f"t.{suffix}"))
    assert back.acquisitions.tolist() == rows.acquisitions[[2, 0]].tolist() and back.acquisitions[0].rate_hz == 250
    assert set(back.columns) <= {"patient", "record", "age", "sex"}
    if suffix == "csv":
        header, *lines = Path("t.csv").read_text().splitlines()
        Path("t.csv").write_text("\n".join([f"{header},stage", *(f"{line},1" for line in lines[::-1])]))
        assert ecg_gan.read("t.csv").acquisitions.tolist() == back.acquisitions[::-1].tolist()
    features = ecg_gan.embed(back)
    assert (features.dtype, features.shape) == (np.float32, (2, 64))

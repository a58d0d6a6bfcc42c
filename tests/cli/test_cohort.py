import json
import shutil

import numpy as np
import pandas as pd
import pytest
import wfdb
from helpers import same_weights, twelve_leads
from scipy.io import savemat

from ecg_gan.io.tables.read import read_table
from ecg_gan.io.tables.write import write_table
from ecg_gan.signals.leads import STANDARD_LEADS
from ecg_gan.simulation import waves
from ecg_gan.storage.workspace import Workspace


def recording(rate):
    hum = 0.004 * np.sin(np.arange(8 * rate) * 20 / rate)  # a line that is quite still counts as padding
    return twelve_leads(waves.render([(0.8 * n, waves.SINUS) for n in range(1, 10)], 8 * rate, rate) + hum, 45)


def save_csv(path, values, names=STANDARD_LEADS, **style):
    pd.DataFrame(dict(zip(names, values, strict=False))).to_csv(path, index_label="time", **style)


@pytest.fixture
def prepare(cli, tmp_path):
    def run(manifest, *flags, status=0):
        (tmp_path / "cohort.csv").write_text(manifest)
        done = cli("preprocess", "--manifest", tmp_path / "cohort.csv", *flags, status=status)
        done.signals = None if status else read_table(tmp_path / "work/data/cohort.csv").signals
        return done

    return run


@pytest.mark.usefixtures("undrawn")
def test_every_kind_of_record_gives_the_same_beats(prepare, tmp_path):
    names = [lead.lower() for lead in STANDARD_LEADS]
    wfdb.wrsamp("a", 500, ["mV"] * 12, names, recording(500).T, fmt=["16"] * 12, write_dir=str(tmp_path))
    savemat(tmp_path / "b.mat", {"val": np.rint(1000 * recording(500)).astype(np.int16)}, format="4")
    (tmp_path / "b.hea").write_text(
        "b 12 500 4000\n" + "".join(f"b.mat 16+24 1/uV 16 0 0 0 0 {name}\n" for name in names)
    )
    save_csv(
        tmp_path / "c.csv",
        1000 * recording(1000)[::-1],
        [lead.upper() for lead in STANDARD_LEADS[::-1]],
        sep=";",
        decimal=",",
    )
    save_csv(tmp_path / "d.csv", recording(360)[[0, 1, *range(6, 12)]], ["DI", "Lead II (mV)", *STANDARD_LEADS[6:]])
    rows = [
        "Record;Label;Patient;rate;unit;LV mass",
        "a;AL;007;;;210,5",
        "b.mat;al;8;;;",
        "c.csv;ATTR;8;1000 Hz;µV;1",
        "d;ATTR;9;;;2",
    ]
    beats = prepare("\n".join(rows), "--rate", 360, "--unit", "mV").signals
    assert (beats.info.leads, beats.info.rate, beats.info.unit, beats.counts()) == (
        STANDARD_LEADS,
        250,
        "mV",
        {0: 18, 1: 18},
    )
    assert (beats.patients[0], beats.columns["LV mass"][0]) == ("007", "210.5")
    assert set(beats.values[:, 1].argmax(axis=1)) == {beats.info.r_index}
    assert np.abs(beats.values - recording(250)[:, 400 - beats.info.r_index :][:, :250])[:, :, 15:].max() < 0.03


def test_bad_beats_and_records_are_counted_and_the_rest_is_kept(prepare, tmp_path):
    gap = recording(250)
    flat = recording(250)
    gap[3, 990:1000] = np.nan
    flat[8] = 0
    for name, values in {"gap": gap, "flat": flat, "microvolts": 1000 * recording(250), "good": recording(250)}.items():
        save_csv(tmp_path / f"{name}.csv", values)
    manifest = "record,label,patient\n" + "".join(
        f"{name},AL,{name}\n" for name in ("gap", "flat", "microvolts", "absent", "good")
    )
    done = prepare(manifest, "--rate", 250, "--unit", "mV")
    assert len(done.signals) == 8 + 9 and "1 in a gap" in done.out and "9 with a flat lead" in done.out
    assert [line.split()[3] for line in done.err.splitlines()[:3]] == ["flat:", "microvolts:", "absent:"]
    strips = prepare(manifest, "--rate", 250, "--unit", "mV", "--cut", "strip", "--leads", "v1", "ii").signals
    assert strips.values.shape == (3, 2, 2000) and strips.info.leads == ("II", "V1")


@pytest.mark.parametrize(
    ("manifest", "flags", "words"),
    [
        ("record,label\na,AL\n", [], "'patient'"),
        ("file,label\na,AL\n", [], "record, label and patient"),
        ("record,label,patient\na,AL,1\nb,AL,\n", [], "row 3"),
        ("record,label,patient\na,AL,1\na,AL,2\n", [], "row 2 too"),
        ("record,label,patient\na,AL,1\n", [], "--rate"),
        ("record,label,patient\na,AL,1\n", ["--rate", 250, "--unit", "mV", "--leads", "V9"], "V6"),
        ("record,label,patient\na,AL,1\n", ["--cut", "kaggle"], "--cut beat"),
    ],
)
def test_mistakes_get_a_short_message(prepare, tmp_path, manifest, flags, words):
    save_csv(tmp_path / "a.csv", recording(250))
    assert words in prepare(manifest, *flags, status=2).err


@pytest.fixture
def cohort(prepare, real_data, tmp_path):
    """A working folder with beats of 40 PTB-XL records."""
    listed = (
        pd.read_csv(real_data / "ptbxl/cohort.csv")
        .query("label in ['low voltage', 'normal']")
        .groupby("label")
        .head(20)
    )
    listed = listed.assign(
        record=str(real_data) + "/ptbxl/" + listed["record"], stage=["early", "late"] * 20, lv_mass=180
    )
    prepare(listed.to_csv(index=False))
    return Workspace(tmp_path / "work")


def metadata(cohort, key):
    return json.loads(cohort.generator(key).with_suffix(".json").read_text())


def held_out_patients(cohort, key):
    return set(read_table(cohort.cohort_table).signals.patients[metadata(cohort, key)["held_out_rows"]])


def test_from_a_real_cohort_to_records_and_a_report(cli, cohort):
    cli("train", "--class", "low voltage", "--recipe", "tuned", "--steps", 100)
    assert not held_out_patients(cohort, 0) & set(metadata(cohort, 0)["training_patients"])
    for file_format in ("csv", "wfdb", "wfdb"):
        cli("generate", "--class", 0, "--count", 3, "--seed", 1, "--format", file_format)
    beats = read_table(cohort.synthetic_data / "synthetic_low_voltage.csv").signals.values
    np.testing.assert_allclose(beats[:, 2], beats[:, 1] - beats[:, 0], atol=1e-6)
    np.testing.assert_allclose(beats[:, 3:6].sum(axis=1), 0, atol=1e-6)
    record = wfdb.rdrecord(str(cohort.synthetic_data / "synthetic_low_voltage_v2/synthetic_00003"))
    assert (record.fs, record.sig_name, record.units[0]) == (
        100,
        list(STANDARD_LEADS),
        "mV",
    ) and "Synthetic" in record.comments[0]
    np.testing.assert_allclose(record.p_signal.T, beats[2], atol=1e-3)
    manifest = cohort.synthetic_data / "synthetic_low_voltage/manifest.csv"
    assert "replace the manifest" in cli("preprocess", "--manifest", manifest, "--out", manifest, status=2).err
    cli("preprocess", "--manifest", manifest, "--cut", "strip", "--out", cohort.data / "back.csv")
    assert read_table(cohort.data / "back.csv").signals.origin == "generated"

    cli("evaluate", "fidelity", "--class", 0, "--rows", 60)
    report = json.loads((cohort.results / "fidelity_class_0/report.json").read_text())
    groups = {group["value"]: group["real"] for group in report["groups"]}
    assert report["unit"] == "patient" and {"low voltage", "early", "late"} <= set(groups)
    assert groups["low voltage"]["lv_mass_per_voltage"]["real"]["measured"] == len(held_out_patients(cohort, 0))


@pytest.mark.usefixtures("undrawn")
def test_a_fine_tuned_model_s_held_out_patients_are_unseen_by_its_parent(cli, cohort, tmp_path):
    cli("train", "--class", "pooled", "--recipe", "tuned", "--steps", 20, "--seed", 1)
    parent_patients = set(metadata(cohort, "pooled")["training_patients"])
    tune = ("train", "--class", 0, "--steps", 3)
    cli(*tune, "--from", cohort.generator("pooled"), "--seed", 2, "--lr", "1e-30")
    assert held_out_patients(cohort, 0) and not held_out_patients(cohort, 0) & parent_patients
    assert parent_patients <= set(metadata(cohort, 0)["training_patients"])
    assert same_weights(cohort.generator(0), cohort.generator("pooled"))  # it started there, and could not move

    subset = write_table(tmp_path / "subset.csv", [read_table(cohort.cohort_table).signals.of_class(0)], {}).path
    cli(*tune, "--from", cohort.generator("pooled"), "--data", subset, "--split", "row")
    assert not set(read_table(subset).signals.patients[metadata(cohort, 0)["held_out_rows"]]) & parent_patients

    shutil.copy(cohort.generator("pooled"), tmp_path / "alone.pth")
    assert "JSON" in cli(*tune, "--from", tmp_path / "alone.pth", status=2).err
    cli("train", "--class", "pooled", "--recipe", "tuned", "--steps", 1, "--holdout", 0)
    assert "has seen every patient" in cli(*tune, "--from", cohort.generator("pooled"), status=2).err
    cli("preprocess", "--demo")
    assert "other beats" in cli(*tune, "--from", cohort.generator("pooled"), "--data", cohort.demo_table, status=2).err

import json
import zipfile

import numpy as np
import pandas as pd
import pydicom
import pytest
import torch
import wfdb
from helpers import forbid_shipped_weights
from matplotlib.figure import Figure

import ecg_gan
from benchmarks.pretrained import measured_signs
from ecg_gan.generators.pretrained.case_mix import CASE_MIXES, NOTE, CaseMix
from ecg_gan.generators.pretrained.cases import sample_cases
from ecg_gan.generators.pretrained.weights import GeneratorParts
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.progress import SILENT
from ecg_gan.workflows.package import write_package

SHARE_OF_SIGN = {
    "low voltage": "low_voltage",
    "pseudo-infarct": "pseudo_infarct",
    "1AVB": "av_block",
    "AFIB": "atrial_fibrillation",
    "CLBBB": "left_bundle_branch_block",
    "CRBBB": "right_bundle_branch_block",
}


def given(columns, sign):
    return np.array([sign in cell.split("; ") for cell in columns["signs"]])


@pytest.mark.parametrize(
    ("codes", "cut", "rate"),
    [
        (["low voltage"], "median", 100),
        (["pseudo-infarct"], "beat", 250),
        (["low voltage", "pseudo-infarct", "AFIB"], "median", 100),
        (["low voltage", "pseudo-infarct"], "strip", 100),
    ],
)
def test_a_sign_that_is_asked_for_is_measured(codes, cut, rate):
    found = measured_signs(ecg_gan.pretrained(*codes, cut=cut, resample=rate).sample(80, 0))
    assert all(found[code].mean() >= 0.9 for code in codes[:2])


def test_low_voltage_needs_no_delineation_to_be_seen():
    def limb_voltages(*codes):
        return np.ptp(ecg_gan.pretrained(*codes).sample(100, 0).values[:, :6, 39:52], axis=2).max(axis=1)

    assert (limb_voltages("LVOLT") <= 0.5).mean() > 0.95 and (limb_voltages() <= 0.5).mean() < 0.1


@pytest.mark.parametrize("mix", CASE_MIXES.values())
def test_the_cases_of_a_mix_have_its_shares_and_no_impossible_pair(mix):
    _, columns = sample_cases(mix, 200, np.random.default_rng(0))
    for sign, field in SHARE_OF_SIGN.items():
        assert given(columns, sign).mean() == pytest.approx(getattr(mix, field), abs=0.011)
    for first, second in (("AFIB", "1AVB"), ("CLBBB", "CRBBB"), ("CLBBB", "pseudo-infarct")):
        assert not (given(columns, first) & given(columns, second)).any()
    assert columns["age"].astype(float).mean() == pytest.approx(mix.age_mean, abs=1)
    assert (columns["sex"] == "female").mean() == pytest.approx(mix.female, abs=0.011)


@pytest.mark.parametrize("name", CASE_MIXES)
def test_the_rows_of_a_mix_show_the_signs_that_they_record(name):
    rows = ecg_gan.pretrained(name).sample(300, 0)
    found = measured_signs(rows)
    recorded = {
        "low voltage": given(rows.columns, "low voltage"),
        "pseudo-infarct": given(rows.columns, "pseudo-infarct"),
        "AV block": given(rows.columns, "1AVB"),
        "bundle branch block": given(rows.columns, "CLBBB") | given(rows.columns, "CRBBB"),
    }
    for sign, is_given in recorded.items():
        assert (found[sign] == is_given).mean() > 0.9, sign
        assert found[sign].mean() == pytest.approx(is_given.mean(), abs=0.05), sign


def test_the_rarest_case_of_a_mix_can_be_drawn():
    generator = GeneratorParts.as_shipped("beat")
    mix = CaseMix(1, 1, 1, 0, 0, right_bundle_branch_block=1, female=0, age_mean=90, age_std=0)
    rng = np.random.default_rng(0)
    cases, columns = sample_cases(mix, 6, rng)
    assert set(columns["signs"]) == {"low voltage; pseudo-infarct; 1AVB; CRBBB"}
    beats = generator.sample_beats(generator.condition + torch.from_numpy(cases), 100, rng)
    assert np.ptp(beats.clean[:, :2, 39:52].numpy(), axis=2).max() < 0.5


def test_a_request_that_no_beat_meets_ends_in_an_error(monkeypatch):
    monkeypatch.setattr("ecg_gan.generators.pretrained.base._MAX_REJECTIONS_IN_A_ROW", 100)
    monkeypatch.setattr("ecg_gan.generators.pretrained.signs.LOW_VOLTAGE_MV", 0)
    with pytest.raises(ecg_gan.UserError, match="Leave one out"):
        ecg_gan.pretrained("low voltage").sample(5, 0)


def test_each_strip_of_a_mix_has_the_rhythm_that_it_records():
    rows = ecg_gan.pretrained("ATTR-like", cut="strip").sample(80, 0)
    assert (measured_signs(rows)["AF"] == given(rows.columns, "AFIB")).mean() > 0.85


def test_a_mix_takes_an_age_and_a_sex_and_its_file_needs_nothing_else(tmp_path, monkeypatch):
    generator = ecg_gan.pretrained("attr like", age=63.5, sex="female")
    rows, path = generator.sample(5, 0), generator.save(tmp_path / "mix.pth")
    assert (set(rows.columns["age"]), set(rows.columns["sex"])) == ({"63.5"}, {"female"})
    forbid_shipped_weights(monkeypatch)
    assert ecg_gan.load(path).sample(5, 0).to_frame().equals(rows.to_frame())


def test_every_output_of_a_mix_says_what_it_is(cli, tmp_path, monkeypatch):
    drawn_text = []

    def record_text(figure, *arguments, savefig=Figure.savefig, **options):
        drawn_text.append(" ".join(text.get_text() for text in figure.texts))
        savefig(figure, *arguments, **options)

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", record_text)
    for file_format in ("csv", "npz", "wfdb", "dicom", "png", "pdf"):
        out = tmp_path / (f"rows.{file_format}" if file_format in ("csv", "npz", "pdf") else file_format)
        flags = "--count", 2, "--seed", 0, "--resample", 250, "--format", file_format, "--out", out
        assert NOTE in cli("generate", "--pretrained", "--diagnosis", "AL-like", *flags).err
    table = pd.read_csv(tmp_path / "rows.csv")
    assert list(table)[-4:] == ["signs", "age", "sex", "note"] and set(table["note"]) == {NOTE}
    assert ecg_gan.read(tmp_path / "rows.npz").columns["note"].tolist() == [NOTE] * 2
    for folder in ("wfdb", "dicom", "png"):
        assert pd.read_csv(tmp_path / folder / "manifest.csv").iloc[:, -4:].equals(table.iloc[:, -4:])
    comments = wfdb.rdheader(str(tmp_path / "wfdb/synthetic_00001")).comments
    assert {f"note: {NOTE}", f"signs: {table['signs'][0]}"} <= set(map(str.strip, comments))
    assert NOTE in pydicom.dcmread(tmp_path / "dicom/synthetic_00001.dcm").PatientComments
    assert len(drawn_text) == 4 and all(NOTE in text for text in drawn_text)

    package = write_package(Workspace(tmp_path), [(ecg_gan.pretrained("AL-like")._stored, None)], 2, "csv", SILENT)
    assert NOTE in zipfile.ZipFile(package).read("data_sheet.html").decode()


@pytest.mark.parametrize("labels", [("NORM", "AL-like", "NORM"), ("AL-like", "NORM", "ATTR-like")])
def test_a_mix_and_its_controls_can_share_a_table(cli, tmp_path, labels):
    path = tmp_path / "cohort.csv"
    for seed, label in enumerate(labels):
        flags = "--count", 3, "--seed", seed, "--if-exists", "append", "--out", path
        cli("generate", "--pretrained", "--diagnosis", label, *flags)
    table = ecg_gan.read(path)
    drawn = [ecg_gan.pretrained(label).sample(3, seed) for seed, label in enumerate(labels)]
    assert np.array_equal(table.values, np.concatenate([rows.values for rows in drawn]))
    assert table.columns["note"].tolist() == [NOTE * (label != "NORM") for label in np.repeat(labels, 3)]
    assert json.loads(path.with_suffix(".json").read_text())["rows"] == 9


def test_the_note_passes_to_a_generator_that_learnt_from_a_mix_and_not_to_a_real_class_of_that_name():
    stand_ins = ecg_gan.pretrained("AL-like").sample(20, 0)
    cohort = ecg_gan.from_arrays(stand_ins.values, "AL-like", 100, unit="mV", leads=stand_ins.info.leads)
    notes = [ecg_gan.fit(rows, model="pretrained", steps=1).sample(2, 0).note for rows in (stand_ins, cohort)]
    assert notes == [NOTE, ""]

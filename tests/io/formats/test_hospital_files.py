import contextlib
import json
import shutil

import hospital
import numpy as np
import pandas as pd
import pydicom
import pytest
from hospital import WRITERS, microvolts, planted_in, write_files
from hypothesis import given
from hypothesis import strategies as st

import ecg_gan
from ecg_gan.io.formats import common, read_recording
from ecg_gan.io.tables.options import AUTOMATIC
from ecg_gan.signals.leads import INDEPENDENT_LEADS
from ecg_gan.support.errors import UserError

FORMS = WRITERS | {
    "schiller": hospital.schiller,
    "sierra": hospital.sierra,
    "unsigned sierra": lambda *arguments: hospital.sierra(*arguments, offset=32768),
    "edf with a reference": lambda *arguments: hospital.edf(*arguments, label="ECG {}-Ref"),
    "raw scp": lambda *arguments: hospital.scp(*arguments, packed=False),
    "deflated dicom": lambda *arguments: hospital.dicom(*arguments, pydicom.uid.DeflatedExplicitVRLittleEndian),
    "implicit dicom": lambda *arguments: hospital.dicom(*arguments, pydicom.uid.ImplicitVRLittleEndian),
}


def read(folder, content):
    (folder / "export.dat").write_bytes(content)
    return read_recording(folder / "export.dat", AUTOMATIC)


@pytest.mark.parametrize("form", FORMS)
def test_each_format_is_known_by_its_content_and_gives_its_samples(tmp_path, form):
    recording = read(tmp_path, FORMS[form](microvolts(), "0042"))
    assert (recording.leads, recording.rate, recording.person.id) == (INDEPENDENT_LEADS, 250, "0042")
    np.testing.assert_allclose(recording.values, microvolts() / 1000, atol=1e-6)
    assert recording.metadata == {"age": "59", "sex": "female"} and not recording.warnings


def test_the_makers_own_files_give_their_known_values(real_data):
    expected = pd.read_csv(real_data / "formats/expected.csv")
    assert expected["file"].nunique() >= 14
    for name, rows in expected.groupby("file"):
        recording = read_recording(real_data / "formats" / name, AUTOMATIC)
        for row in rows.itertuples():
            lead = recording.values[recording.leads.index(row.lead) if len(recording.leads) > 1 else 0]
            assert (recording.rate, len(lead)) == (row.rate_hz, row.samples), name
            assert np.ptp(lead) == pytest.approx(row.peak_to_peak_mv, abs=0.006), name
            for interval in ("pr_ms", "qrs_ms", "qt_ms"):
                stated = float(recording.metadata.get(f"machine_{interval}", "nan"))
                assert stated == pytest.approx(getattr(row, interval), nan_ok=True), name


@pytest.mark.parametrize("form", [*FORMS, "sierra/sample08.xml", "scp/sample11.scp"])
def test_a_damaged_file_is_read_or_refused_without_quoting_it(tmp_path, request, form):
    if form in FORMS:
        intact = FORMS[form](microvolts(), "PLANTEDID")
    else:
        intact = (request.getfixturevalue("real_data") / "formats" / form).read_bytes()
    positions = st.integers(0, 900) | st.integers(0, len(intact) - 1)

    @given(st.lists(st.tuples(positions, st.binary(min_size=1, max_size=4)), max_size=4), st.none() | positions)
    def check(changes, end):
        content = bytearray(intact)
        for position, new in changes:
            content[position : position + len(new)] = new
        try:
            recording = read(tmp_path, content[:end])
        except UserError as error:
            assert not planted_in(str(error).encode())
        else:
            assert recording.values.shape[0] == len(recording.leads) and recording.rate > 0

    check()


def flip_bit(content, position):
    return content[:position] + bytes([content[position] ^ 2]) + content[position + 1 :]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda _: b"%PDF-1.7 ...", "PDF.*export"),
        (lambda _: b"\x89PNG\r\n\x1a\n" + bytes(40), "export"),
        (lambda _: b"<html><body/></html>", "XML of another kind"),
        (
            lambda _: b'<!DOCTYPE RestingECG [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><RestingECG>&b;</RestingECG>',
            "entit",
        ),
        (lambda counts: hospital.muse(counts, "1").replace(b"Rhythm", b"Median"), "no rhythm strip"),
        (lambda counts: hospital.muse(counts, "1").replace(b"CRC32>", b"CRC32>1", 1), "checksum"),
        (lambda counts: flip_bit(hospital.scp(counts, "1"), 3000), "checksum"),
        (lambda counts: hospital.edf(counts, "1")[:-5000], "breaks off"),
        (lambda counts: hospital.dicom(counts, "1")[:-5000], "damaged"),
        (lambda _: bytes(range(256)), r"^it is a binary file in an unknown format; export the ECG[^.]*$"),
        (lambda counts: hospital.muse(counts, "1").replace(b"PerBit>1<", b"PerBit><"), "^it does not state its scale"),
        (
            lambda counts: hospital.aecg(counts, "1").replace(b'scale value="1"', b"scale"),
            "^it does not state its scale",
        ),
    ],
)
def test_what_cannot_be_trusted_is_refused(tmp_path, build, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, build(microvolts()))


def test_a_file_that_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    content = FORMS["deflated dicom"](np.zeros((8, 60_000), "<i2"), "1")
    monkeypatch.setattr(common, "MAX_FILE_BYTES", 10 * len(content))
    with pytest.raises(UserError, match="unpacks beyond the limit"):
        read(tmp_path, content)


def test_no_output_names_a_patient(cli, tmp_path, real_data):
    folder = write_files(tmp_path / "ecgs", hospital.department(12) | {f"block/{hospital.NAME}.pdf": b"%PDF-1.4"})
    shutil.copytree(real_data / "formats/sierra", folder / "control", dirs_exist_ok=True)
    assert "Skipped record block/Plantedname.pdf" in cli("preprocess", folder, "--cut", "median").err
    table = pd.read_csv(tmp_path / "work/data/cohort.csv")
    assert table["label"].value_counts().to_dict() == {"control": 8, "block": 6} and table["patient"].is_unique
    assert set(table["age"]) == {51, 59} and table["machine_qrs_ms"].count() == 2
    cli("train", "--data", "data/cohort.csv", "--class", "control", "--model", "pretrained")
    for form in ("csv", "dicom", "wfdb"):
        cli("generate", "--class", "control", "--count", 2, "--format", form)
    cli("evaluate", "features", "data/cohort.csv")
    files = [path for path in (tmp_path / "work").rglob("*") if path.is_file()]
    assert len(files) > 12 and planted_in(hospital.muse(microvolts(), "1"))
    assert not [path for path in files if planted_in(bytes(path)) or planted_in(path.read_bytes())]


def test_a_pseudonym_is_stable_in_a_working_folder_and_differs_in_another(tmp_path):
    files = {"a/1": hospital.muse(microvolts(0), "0077"), "a/2": hospital.scp(microvolts(1), "77")}
    folder = write_files(tmp_path / "ecgs", files | {"a/3": hospital.edf(microvolts(2), "78")})

    def patients(name):
        (tmp_path / name).mkdir(exist_ok=True)
        with contextlib.chdir(tmp_path / name):
            return ecg_gan.read(folder, cut="median").patients.tolist()

    first = patients("here")
    assert first[0] == first[1] != first[2] and patients("here") == first and not set(patients("there")) & set(first)


def test_a_manifest_mixes_formats_and_keeps_no_file_name_or_hospital_id(cli, tmp_path):
    files = hospital.department(6)
    rows = [(name, "AL", f"PLANTEDID{number}" * (number % 2)) for number, name in enumerate(files)]
    pd.DataFrame(rows, columns=["record", "label", "patient"]).to_csv(
        write_files(tmp_path, files) / "m.csv", index=False
    )
    cli("preprocess", "--manifest", tmp_path / "m.csv", "--cut", "median")
    stored = [(tmp_path / "work/data" / name).read_bytes() for name in ("cohort.csv", "cohort.json")]
    assert len(set(json.loads(stored[1])["patient"])) == 6 and not planted_in(b"".join(stored))


def test_a_folder_named_after_its_patient_is_no_label(cli, tmp_path):
    folder = write_files(tmp_path / "ecgs", {f"{hospital.NAME}/1": hospital.muse(microvolts(), "9")})
    assert "named after the patient" in cli("preprocess", folder, status=2).err

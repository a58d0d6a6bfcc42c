import os

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from ecg_gan import UserError
from ecg_gan.io.formats.wfdb import read_record, record_stems

COUNTS = np.random.default_rng(0).integers(-2000, 2000, (2, 60)).astype("<i2")
HEADER = "a 2 250 60\na.dat 16 200(0)/mV 16 0 0 0 0 I\na.dat 16 200(0)/mV 16 0 0 0 0 II\n"


def write(folder, header=HEADER, content=None):
    (folder / "a.dat").write_bytes(content or COUNTS.T.tobytes())
    (folder / "a.hea").write_bytes(header.encode())
    return folder / "a"


@pytest.mark.parametrize("form", [8, 16, 24, 32, 61, 80, 160, 212, 310, 311])
def test_any_bytes_read_as_the_wfdb_package_reads_them(tmp_path, form):
    @given(st.integers(0, 99), st.integers(1, 3), st.integers(1, 20), st.integers(-900, 900), st.integers(0, 5))
    def check(seed, count, frames, baseline, offset):
        content = np.random.default_rng(seed).choice([0, 128, *range(0, 256, 17)], 400).astype(np.uint8)
        if form == 311:  # its last two bits in four bytes are unused
            content[offset + 3 :: 4] &= 63
        lines = [f"a.dat {form}+{offset} 12.5({baseline})/uV 12 0 {7 * i} 0 0 V{i + 1}\n" for i in range(count)]
        stem = write(tmp_path, f"a {count} 360 {frames}\n{''.join(lines)}", content.tobytes())
        recording, reference = read_record(stem), wfdb.rdrecord(str(stem))
        np.testing.assert_allclose(recording.values, reference.p_signal.T, rtol=1e-12)
        assert (recording.rate, list(recording.leads), list(recording.units)) == (
            360,
            reference.sig_name,
            reference.units,
        )

    check()


@pytest.mark.parametrize("form", ["80", "16", "212", "24", "508", "516", "524"])
def test_what_the_wfdb_package_writes_is_read_and_matches_its_checksum(tmp_path, form):
    counts = COUNTS.T.astype(int) // 20
    scale = {"adc_gain": [50, 100], "baseline": [3, -3]}
    wfdb.wrsamp("a", 250, ["mV"] * 2, ["I", "II"], d_signal=counts, fmt=[form] * 2, write_dir=str(tmp_path), **scale)
    recording = read_record(tmp_path / "a")
    np.testing.assert_allclose(recording.values.T, (counts - [3, -3]) / [50, 100])
    assert not recording.warnings


def test_real_records_read_as_the_wfdb_package_reads_them(real_data):
    for stem in (real_data / "mitdb/100", real_data / "ludb/1", record_stems(real_data / "brugada/records")[0]):
        recording = read_record(stem)
        np.testing.assert_allclose(recording.values, wfdb.rdrecord(str(stem)).p_signal.T, rtol=1e-12)
        assert not recording.warnings


@pytest.mark.parametrize(
    "change",
    [
        ("a 2", "a.mat 2"),
        ("a 2", "renamed-record 2"),
        ("a 2", "# a comment first\n\n  a\t2"),
        ("250 60", "250 0"),
        ("250 60", "250"),
        (" 250 60", ""),
        ("250 60", "2.5e2 60"),
        ("250 60", "250./1000(12.5) 60"),
        ("250 60", "250 60 13:5:0 25/4/1989"),
        ("250 60", "250 60 03-Feb-2001 10:00:00"),
        ("\n", "\r\n"),
        ("II\n", "II\nb.dat 16 an extra line\n"),
        ("t 16 ", "t 16x1:0+0 "),
        ("200(0)/mV", "2e2"),
        ("200(0)/mV", "200./mV"),
        ("200(0)/mV 16 0", "200(0) 16 1024"),
        ("16 0 0 0 0 ", "16 0 "),
        (" 0 I", " 0 Lead I"),
    ],
)
def test_a_header_may_have_any_form_that_its_specification_allows(tmp_path, change):
    recording = read_record(write(tmp_path, HEADER.replace(*change)))
    assert (recording.rate, recording.leads, recording.units, recording.warnings) == (250, ("I", "II"), ("mV",) * 2, ())
    np.testing.assert_array_equal(recording.values, COUNTS / 200)


def test_signals_in_files_of_their_own_with_a_skew_and_an_adc_zero(tmp_path):
    (tmp_path / "b.x").write_bytes(COUNTS[1].astype(">i2").tobytes())
    header = "a 2 250 60\na.dat 16 200 16 1024 0 0 0 I\nb.x 61:2 -200 16 0 0 0 0 II\n"
    values = read_record(write(tmp_path, header, COUNTS[0].tobytes())).values
    np.testing.assert_array_equal(values[0], (COUNTS[0] - 1024) / 200)
    np.testing.assert_array_equal(values[1, :-2], COUNTS[1, 2:] / -200)


@pytest.mark.parametrize("as_stated", [int, lambda total: int(total) % 2**16])
def test_a_checksum_with_or_without_a_sign_notices_changed_samples(tmp_path, as_stated):
    counts = -np.abs(COUNTS)
    header = HEADER.replace("0 0 II", f"{as_stated(counts[1].sum(dtype='<i2'))} 0 II")
    assert not read_record(write(tmp_path, header, counts.T.tobytes())).warnings
    counts[1, 9] += 1
    assert "checksum" in read_record(write(tmp_path, header, counts.T.tobytes())).warnings[0]
    assert not read_record(write(tmp_path, header.replace("250 60", "250 0"), counts.T.tobytes())).warnings


def test_segments_are_joined_by_name_and_are_no_records_of_their_own(tmp_path):
    def line(file, name, gain):
        return f"{file} {0 if file == '~' else 16}x4 {gain} 16 0 0 0 0 {name}\n"

    headers = {
        "a": "a/4 2 62.5 35\na_0 0\n~ 5\na_1 15\na_2 15\n",
        "a_0": "a_0 2 62.5 0\n" + line("~", "I", 200) + line("~", "II", 200),
        "a_1": "a_1 1 62.5 15\n" + line("a_1.dat", "II", 100),
        "a_2": "a_2 2 62.5 15\n" + line("a_2.dat", "II", 200) + line("a_2.dat", "I", "1/uV"),
    }
    for name, header in headers.items():
        (tmp_path / f"{name}.hea").write_text(header)
    (tmp_path / "a_1.dat").write_bytes(COUNTS[0].tobytes())
    (tmp_path / "a_2.dat").write_bytes(COUNTS.reshape(2, 15, 4).transpose(1, 0, 2).tobytes())
    recording = read_record(tmp_path / "a")
    assert (recording.rate, recording.leads) == (250, ("I", "II")) and record_stems(tmp_path) == [tmp_path / "a"]
    np.testing.assert_allclose(recording.values[0], np.r_[[np.nan] * 80, COUNTS[1] / 1000])
    np.testing.assert_allclose(recording.values[1], np.r_[[np.nan] * 20, COUNTS[0] / 100, COUNTS[0] / 200])


@pytest.mark.parametrize(
    ("comments", "patient", "facts"),
    [
        (["<subject_id>: 1999"], "1999", {}),
        (["Age: 61", "Sex: Female", "Dx: 426783006"], "", {"age": "61", "sex": "female"}),
        (["<age>: 65 <sex>: M <diagnoses> none", "patient 12"], "12", {"age": "65", "sex": "male"}),
        (["69 M 1085 1629 x1"], "", {"age": "69", "sex": "male"}),
        (["Patient ID: AB-7, age=95, gender=f"], "AB-7", {"age": "90", "sex": "female"}),
        (["Patient: 12 Age: 61", "PID: 13"], "12", {"age": "61"}),
        (["PatientID: 123 (anonymised)"], "123", {}),
        (["MRN 0042", "Age: 18 months"], "0042", {"age": "1"}),
        (["Age: NaN", "Sex: Unknown", "Subject: healthy", "Patient 65 years old"], "", {}),
        (["gestational age: 38", "Age: 60-69", "patient has 2 stents"], "", {}),
    ],
)
def test_comments_give_the_patient_age_and_sex(tmp_path, comments, patient, facts):
    recording = read_record(write(tmp_path, HEADER + "".join(f"# {comment}\n" for comment in comments)))
    assert (recording.person.id, recording.metadata) == (patient, facts)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("a.dat", "../a.dat"), "another folder"),
        (("a.dat", "b.dat"), "'b.dat' is missing"),
        (("250 60", "250 61"), "shorter than its header states"),
        (("a 2", "a 3"), "not in WFDB's form"),
        (("a 2", "a 0"), "lists no signal"),
        (("t 16 ", "t 17 "), "format 17"),
        (("250 60", "0 60"), "sampling rate"),
        (("a 2 250 60\na.dat", "a/1 2 250 60\nb"), "'b.hea' is missing"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, change, cause):
    with pytest.raises(UserError, match=cause):
        read_record(write(tmp_path, HEADER.replace(*change)))


def test_a_record_that_is_too_long_is_not_called_damaged(tmp_path):
    stem = write(tmp_path, HEADER.replace("250 60", "1000 86400000"))
    os.truncate(tmp_path / "a.dat", 4 * 86_400_000)
    with pytest.raises(UserError, match=r"^it is longer than the limit"):
        read_record(stem)


@given(st.integers(0, len(HEADER)), st.text("0123456789 x:+-.e()/~#\nainf", max_size=12), st.integers(0, 4))
def test_a_changed_header_is_read_or_refused(tmp_path, position, text, removed):
    try:
        recording = read_record(write(tmp_path, HEADER[:position] + text + HEADER[position + removed :]))
    except UserError:
        return
    assert len(recording.values) == len(recording.leads) and recording.rate > 0

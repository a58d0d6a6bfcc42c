import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from ecg_gan import UserError
from ecg_gan.io.formats.wfdb import read_record
from ecg_gan.io.formats.wfdb_plain import read_plain

HEADER = "a 2 250 50\na.dat 16 {}({})/mV 16 0 0 0 0 I\na.dat 16 200(0)/uV 16 0 0 0 0 II\n"


def write_record(folder, header):
    counts = np.random.default_rng(0).integers(-32768, 32768, 100).astype("<i2")
    counts[7] = -32768
    (folder / "a.dat").write_bytes(counts.tobytes())
    (folder / "a.hea").write_text(header)
    return [line.split() for line in header.splitlines()]


@given(st.integers(1, 10**6), st.integers(-2000, 2000))
def test_a_plain_record_reads_as_the_wfdb_package_reads_it(tmp_path, gain, baseline):
    plain = read_plain(tmp_path, write_record(tmp_path, HEADER.format(gain / 10, baseline)))
    reference = wfdb.rdrecord(str(tmp_path / "a"))
    np.testing.assert_allclose(plain.p_signal, reference.p_signal, rtol=1e-12)
    assert (plain.fs, plain.sig_name, plain.units) == (reference.fs, reference.sig_name, reference.units)


@pytest.mark.parametrize(
    "change",
    [(" 50", " 49"), (" 50", ""), ("t 16 ", "t 16x2 "), ("t 16 ", "t 16+2 "), ("200(0)", "0(0)"), ("200(0)", "200")],
)
def test_any_other_is_left_to_that_package(tmp_path, change):
    assert read_plain(tmp_path, write_record(tmp_path, HEADER.format(100, 0).replace(*change))) is None


def test_a_header_cannot_name_a_file_in_another_folder(tmp_path):
    write_record(tmp_path, "")
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.hea").write_text(HEADER.format(100, 0).replace("a.dat", "../a.dat"))
    with pytest.raises(UserError, match="another folder"):
        read_record(tmp_path / "in/a")

import re
from dataclasses import replace

import numpy as np
import pydicom
import pytest
import wfdb
from helpers import random_signals

import ecg_gan
from ecg_gan.io.formats import dicom_writer
from ecg_gan.io.formats.wfdb_writer import write_records
from ecg_gan.plots.ecg import draw_to_scale
from ecg_gan.signals.core import Annotations, SignalInfo
from ecg_gan.signals.leads import STANDARD_LEADS
from ecg_gan.support.errors import UserError

STRIPS = "generate", "--pretrained", "--cut", "strip", "--resample", 250, "--count", 2, "--seed", 3


def test_pydicom_reads_an_export_back(cli, tmp_path):
    generated = ecg_gan.pretrained(cut="strip", resample=250).sample(2, 3)
    assert not cli(*STRIPS, "--format", "dicom").err
    cli(*STRIPS, "--format", "dicom")
    files = [pydicom.dcmread(path) for path in sorted((tmp_path / "work/synthetic_data").glob("*/*.dcm"))]
    for file, values in zip(files, [*generated.values] * 2, strict=True):
        np.testing.assert_allclose(file.waveform_array(0).T / 1000, values, atol=5.1e-4)
        assert file.SOPClassUID == pydicom.uid.TwelveLeadECGWaveformStorage and file.SyntheticData == "YES"
        channels = file.WaveformSequence[0].ChannelDefinitionSequence
        assert tuple(channel.ChannelLabel for channel in channels) == STANDARD_LEADS
    names = "SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID", "PatientID"
    assert len({file[name].value for file in files for name in names}) == 16
    assert ecg_gan.read(files[0].filename.rpartition("synthetic_0")[0], cut="strip").origin == "generated"


def test_dicom_needs_a_voltage_and_warns_of_a_low_rate(cli):
    assert "200 to 1,000 Hz" in cli("generate", "--pretrained", "--count", 1, "--format", "dicom").err
    with pytest.raises(UserError, match="voltage"):
        dicom_writer.check_writable(SignalInfo(187, rate=125, unit="0..1"))


def test_a_pdf_has_an_a4_page_for_each_ecg(cli, tmp_path):
    cli(*STRIPS, "--diagnosis", "NORM", "--out", tmp_path / "ecgs.pdf")
    boxes = re.findall(rb"/MediaBox \[ 0 0 ([\d.]+) ([\d.]+) \]", (tmp_path / "ecgs.pdf").read_bytes())
    np.testing.assert_allclose(np.array(boxes, float) * 25.4 / 72, [[297, 210]] * 2, atol=0.01)


@pytest.mark.parametrize("leads", [("II",), STANDARD_LEADS])
def test_paper_is_true_to_scale(leads):
    rows = random_signals(1, 1000, leads=leads)
    rows = replace(rows, values=1000 * rows.values, info=SignalInfo(1000, leads, 100, "uV", "strip"))
    figure = draw_to_scale(rows, [""], (297, 210))
    trace = max(figure.axes[0].lines, key=lambda line: len(line.get_xdata()))
    width, height = np.ptp(figure.axes[0].transData.transform(trace.get_xydata()), axis=0) / figure.dpi * 25.4
    assert (width, height) == pytest.approx((9.99 * 25, np.ptp(rows.values[0, leads.index("II")]) / 100))


@pytest.mark.parametrize(
    ("leads", "millivolts", "seconds", "mm_per_mv", "mark"),
    [
        (("II",), 1, 10, 10, ""),
        (STANDARD_LEADS, 1, 10, 10, ""),
        (STANDARD_LEADS, 1, 12, 10, ""),
        (STANDARD_LEADS, 3, 10, 5, "HALF GAIN: 5 mm/mV"),
        (STANDARD_LEADS, 6, 10, 2.5, "QUARTER GAIN: 2.5 mm/mV"),
    ],
)
def test_paper_is_a4_and_true_to_its_stated_scale(leads, millivolts, seconds, mm_per_mv, mark):
    rows = random_signals(1, 100 * seconds, leads=leads)
    values = np.resize([1000.0, -1000.0], rows.values.shape).astype(np.float32) * millivolts
    rows = replace(rows, values=values, info=SignalInfo(100 * seconds, leads, 100, "uV", "strip"))
    figure = draw_to_scale(rows, [""], (297, 210))
    (axis,) = figure.axes

    def size_mm(line):
        return np.ptp(axis.transData.transform(line.get_xydata()), axis=0) / figure.dpi * 25.4

    trace = max(axis.lines, key=lambda line: len(line.get_xdata()))
    assert figure.get_size_inches() * 25.4 == pytest.approx((297, 210))
    assert size_mm(trace) == pytest.approx((9.99 * 25, 2 * millivolts * mm_per_mv))
    assert size_mm(axis.lines[-1])[1] == pytest.approx(mm_per_mv) and axis.get_title("right") == mark
    footer = figure.texts[0].get_text()
    assert f" {mm_per_mv} mm/mV" in footer and ("first 10 s" in footer) == (seconds > 10)


@pytest.mark.parametrize("size", [1, 40_000])
def test_wfdb_reads_records_and_annotations_back(tmp_path, size):
    rows = random_signals(2, 80_000, leads=("I", "V 1"))
    beats = Annotations(np.array([0, 1, 7, 200]), list("NVAN"))
    rows = replace(
        rows, values=size * rows.values, info=replace(rows.info, rate=360.5, unit="mV"), annotations=[beats] * 2
    )
    stem = str(write_records(tmp_path / "out", [rows], {}).path / "synthetic_00002")
    record = wfdb.rdrecord(stem)
    annotations = wfdb.rdann(stem, "atr")
    np.testing.assert_allclose(record.p_signal.T, rows.values[1], atol=2e-4 * size)
    digital = wfdb.rdrecord(stem, physical=False)
    assert record.fs == 360.5 and not np.any(np.subtract(digital.checksum, digital.calc_checksum()) % 2**16)
    assert annotations.sample.tolist() == [0, 360, 2524, 72100] and annotations.symbol == list("NVAN")

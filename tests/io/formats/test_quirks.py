"""What the standards of hospital files allow, and what their writers get wrong."""

import copy
import io
import struct

import hospital
import numpy as np
import pydicom
import pytest
from hospital import RATE, microvolts

from ecg_gan import UserError
from ecg_gan.io.formats import read_recording
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.signals.leads import INDEPENDENT_LEADS


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        if isinstance(content, pydicom.Dataset):
            content.save_as(tmp_path / "a")
        else:
            (tmp_path / "a").write_bytes(content)
        return read_recording(tmp_path / "a", ReadOptions(**options))

    return read_content


def dicom(index=0):
    """A file, and the channels of its rhythm strip."""
    file = pydicom.dcmread(io.BytesIO(hospital.dicom(microvolts(index), "1")))
    return file, file.WaveformSequence[1].ChannelDefinitionSequence


@pytest.mark.parametrize(
    ("wrong", "right"),
    [("code", "label meaning"), ("code", "label"), ("code", "meaning"), ("label", "code meaning")],
)
def test_dicom_names_that_contradict_each_other_are_settled_and_reported(read, wrong, right):
    file, channels = dicom()
    for number, (channel, lead) in enumerate(zip(channels, INDEPENDENT_LEADS, strict=True)):
        source = channel.ChannelSourceSequence[0]
        if wrong == "code":
            source.CodeValue = f"2:{8 - number}"
        if wrong == "label" or "label" in right:
            channel.ChannelLabel = INDEPENDENT_LEADS[7 - number] if wrong == "label" else lead
        if "meaning" in right:
            source.CodeMeaning = f"Lead {lead}"
    recording = read(file)
    assert recording.leads == INDEPENDENT_LEADS and "codes contradict" in recording.warnings[0]


@pytest.mark.parametrize(
    ("keyword", "value"), [("ChannelTimeSkew", 5 / RATE), ("ChannelSampleSkew", 5), ("ChannelOffset", 0.02)]
)
def test_dicom_channels_that_start_late_are_aligned_and_keep_their_length(read, keyword, value):
    file, channels = dicom()
    stored = microvolts().copy()
    stored[2:] = np.roll(stored[2:], -5, axis=1)
    file.WaveformSequence[1].WaveformData = stored.T.tobytes()
    for channel in channels[2:]:
        setattr(channel, keyword, value)
    values = read(file).values
    np.testing.assert_allclose(values[:, 5:], microvolts()[:, 5:] / 1000)
    assert np.isfinite(values).all()


def test_dicom_labels_that_only_number_the_channels_give_way_to_the_codes(read):
    file, channels = dicom()
    for number, channel in enumerate(channels, 1):
        channel.ChannelLabel = f"V{number}"
    assert read(file).leads == INDEPENDENT_LEADS


def test_of_two_dicom_rhythm_groups_the_first_is_read_and_the_other_reported(read):
    file, _ = dicom()
    second = dicom(1)[0].WaveformSequence[1]
    file.WaveformSequence.append(second)
    recording = read(file)
    np.testing.assert_allclose(recording.values, microvolts() / 1000)
    assert "further rhythm strips" in recording.warnings[0]
    second.WaveformOriginality = "DERIVED"  # such as a filtered copy
    assert not read(file).warnings


def test_dicom_groups_with_some_leads_each_are_one_ecg(read):
    file, channels = dicom()
    groups = [copy.deepcopy(file.WaveformSequence[1]) for _ in range(2)]
    for group, part in zip(groups, (slice(2), slice(2, 8)), strict=True):
        group.ChannelDefinitionSequence = list(channels)[part]
        group.NumberOfWaveformChannels = len(microvolts()[part])
        group.WaveformData = microvolts()[part].T.tobytes()
    file.WaveformSequence = groups
    recording = read(file)
    np.testing.assert_allclose(recording.values, microvolts() / 1000)
    assert not recording.warnings


def test_dicom_without_a_sensitivity_needs_the_user_s_unit(read):
    file, channels = dicom()
    for channel in channels:
        del channel.ChannelSensitivity, channel.ChannelSensitivityCorrectionFactor
    with pytest.raises(UserError, match=r"does not state the scale \(sensitivity\)"):
        read(file)
    np.testing.assert_allclose(read(file, unit="uV").values, microvolts() / 1000)


@pytest.mark.parametrize("packed", [False, True])
def test_the_lowest_count_of_scp_is_a_missing_sample(read, packed):
    counts = microvolts().copy()
    counts[3, 700:720] = -32768
    values = read(hospital.scp(counts, "1", packed)).values
    np.testing.assert_allclose(values, np.where(counts == -32768, np.nan, counts / 1000))


def test_an_unsigned_scp_file_may_count_its_positions_from_zero(read):
    content = bytearray(hospital.scp(microvolts(), "1"))
    content[16:22] = bytes(6)
    for field in range(28, 6 + struct.unpack_from("<I", content, 10)[0], 10):
        struct.pack_into("<I", content, field, struct.unpack_from("<I", content, field)[0] - 1)
    np.testing.assert_allclose(read(content).values, microvolts() / 1000)


def test_edf_channels_with_one_label_are_all_kept(read):
    recording = read(hospital.edf(microvolts(), "1", label="ECG"))
    assert recording.leads[:3] == ("ECG", "ECG#2", "ECG#3") and "share a name" in recording.warnings[0]
    np.testing.assert_allclose(recording.values, microvolts() / 1000, atol=1e-6)


def test_the_leads_after_i_may_be_called_2_and_3(read):
    content = hospital.cardiosoft(microvolts(), "1").decode("utf-16").replace('"II"', '"2"')
    assert read(content.replace('"V1"', '"3"').encode()).leads[:3] == ("I", "II", "III")
    assert read(content.encode()).leads[:2] == ("I", "2")

import numpy as np
import pytest
from hospital import RATE, strips
from scipy.signal import butter, lfilter, resample_poly

from ecg_gan.io.formats import read_recording, sierra
from ecg_gan.io.formats.wfdb import read_record, record_stems
from ecg_gan.io.tables.options import AUTOMATIC
from ecg_gan.processing.calibration import remove_calibration_pulses
from ecg_gan.signals.leads import STANDARD_LEADS


def pulse(seconds=0.2, margin=0.1):
    zeros = np.zeros((12, round(margin * RATE)))
    return np.hstack([zeros, np.ones((12, round(seconds * RATE))), zeros])


def ecg():
    return strips("NORM")[0].astype(float)


AROUND = {
    "in an eleventh second": lambda: [ecg(), ecg()[:, :150], pulse()],
    "straight after": lambda: [ecg(), pulse()],
    "before": lambda: [pulse(), ecg()],
    "at both ends": lambda: [pulse(margin=0.04), ecg(), pulse(0.1)],
    "a long one": lambda: [ecg(), pulse(0.8)],
}


@pytest.mark.parametrize("place", AROUND)
@pytest.mark.parametrize("leads", [STANDARD_LEADS, ["II"]])
def test_a_pulse_at_an_end_leaves_ten_seconds_of_ecg(place, leads):
    rows = [STANDARD_LEADS.index(lead) for lead in leads]
    kept = remove_calibration_pulses(np.hstack(AROUND[place]())[rows], RATE, leads)
    assert kept.shape == (len(leads), 10 * RATE)
    lag = 10 if place == "at both ends" else 0
    np.testing.assert_array_equal(kept[:, lag:], ecg()[rows, : 10 * RATE - lag])


@pytest.mark.parametrize("rate", [100, 500, 1000])
def test_a_filtered_and_noisy_pulse_is_found(rate):
    values = resample_poly(np.hstack([ecg(), ecg()[:, :150], pulse()]), rate, RATE, axis=1)
    values += np.random.default_rng(0).normal(0, 0.01, values.shape)
    np.testing.assert_array_equal(remove_calibration_pulses(values, rate, STANDARD_LEADS), values[:, : 10 * rate])


def drooping():
    return lfilter(*butter(1, 0.5, "highpass", fs=RATE), pulse())


@pytest.mark.parametrize(
    "parts",
    [
        lambda: [ecg(), pulse()[:, :60]],
        lambda: [pulse()[:, 40:], ecg()],
        lambda: [ecg(), pulse() / 2],
        lambda: [ecg(), pulse() * 2],
        lambda: [ecg(), pulse() * np.repeat([1, 0.5], 6)[:, None]],
        lambda: [ecg(), drooping()],
    ],
)
def test_twelve_leads_give_away_a_pulse_of_any_shape(parts):
    np.testing.assert_array_equal(remove_calibration_pulses(np.hstack(parts()), RATE, STANDARD_LEADS), ecg())


def test_a_tug_at_an_electrode_is_no_pulse():
    values = ecg()
    values[:, -100:] -= np.repeat([3, 1], 6)[:, None]
    assert remove_calibration_pulses(values, RATE, STANDARD_LEADS) is values


def test_a_pulse_within_a_recording_becomes_a_gap():
    kept = remove_calibration_pulses(np.hstack([ecg(), pulse(), ecg()]), RATE, STANDARD_LEADS)
    np.testing.assert_array_equal(kept, np.hstack([ecg(), np.nan * pulse(), ecg()]))


def test_a_real_recorder_s_pulse_is_found(real_data, monkeypatch):
    monkeypatch.setattr(sierra, "_STRIP_SECONDS", 11)
    for path in (real_data / "formats/sierra").glob("*.xml"):
        recording = read_recording(path, AUTOMATIC)
        assert recording.values.shape[1] == 5500
        assert remove_calibration_pulses(recording.values, 500, recording.leads).shape[1] == 5000


def test_no_real_beat_is_taken_for_a_pulse(real_data):
    for stem in record_stems(real_data / "mitdb") + record_stems(real_data / "ludb"):
        recording = read_record(stem)
        for lead in recording.values[:, None]:
            assert remove_calibration_pulses(lead, recording.rate, ["ECG"]) is lead, stem
    for stem in record_stems(real_data / "brugada/records"):
        recording = read_record(stem)
        assert remove_calibration_pulses(recording.values, recording.rate, recording.leads) is recording.values, stem

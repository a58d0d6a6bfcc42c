from dataclasses import replace

import numpy as np
import pytest
from helpers import twelve_leads
from scipy.ndimage import median_filter

from benchmarks.delineation import interval_tables, peak_scores, pr_detection_rates
from ecg_gan.io.formats.wfdb import read_annotations, read_record, record_stems
from ecg_gan.processing import cutting, features, filters, wave_network
from ecg_gan.processing.mitbih_cutting import cut_annotated
from ecg_gan.processing.peaks import find_r_peaks
from ecg_gan.signals.acquisition import Acquisition
from ecg_gan.signals.core import MITBIH_INFO, SignalInfo, Signals
from ecg_gan.signals.leads import STANDARD_LEADS
from ecg_gan.simulation import waves
from ecg_gan.support.progress import SILENT
from pretraining import delineator, wave_examples

RATE = 250


def drawn(*corners):
    """A beat of straight lines through (ms from R, mV)."""
    return np.interp(np.arange(RATE) * 4 - 448, *zip(*corners, strict=True))


def measure(values, leads=("II",), unit="mV", **columns):
    values = np.array(values, np.float32).reshape(1, len(leads), -1)
    info = SignalInfo(values.shape[2], leads, RATE, unit, "beat", 112)
    return features.measure(Signals(values, np.zeros(1, int), {0: ""}, info, columns=columns)).iloc[0]


P_WAVE = (-220, 0), (-170, 0.15), (-120, 0)
T_WAVE = (160, 0.1), (260, 0.4), (360, 0)


@pytest.mark.parametrize("half_width", [40, 72])
@pytest.mark.parametrize(("unit", "factor"), [("mV", 1), ("µV", 1000)])
def test_a_beat_drawn_with_a_ruler(half_width, unit, factor):
    measured = measure(
        factor * (0.3 + drawn(*P_WAVE, (-half_width, 0), (0, 1.2), (half_width, 0.1), *T_WAVE)), unit=unit
    )
    # Sharp corners read about 10 ms wide on each side, as cardiologists mark real, gradual edges.
    assert measured["qrs_ms"] == pytest.approx(2 * half_width + 20, abs=6)
    assert measured["qt_ms"] == pytest.approx(370 + half_width, abs=15)
    assert measured["qrs_area"] == pytest.approx(1.25 * half_width, rel=0.05)
    np.testing.assert_allclose(measured[["r_amplitude", "st_level", "t_amplitude"]], [1.2, 0.1, 0.4], atol=0.02)


@pytest.mark.parametrize("earlier", [0.02, 0.08])
def test_a_p_wave_that_comes_earlier_lengthens_pr_by_as_much(earlier):
    def pr(shift):
        beat = waves.SINUS | {"P": replace(waves.SINUS["P"], centre=waves.SINUS["P"].centre - shift)}
        return measure(twelve_leads(waves.render([(0.448, beat)], RATE, RATE)), STANDARD_LEADS)["pr_ms"]

    assert pr(earlier) - pr(0) == pytest.approx(1000 * earlier, abs=8)


def test_pr_is_seldom_given_in_fibrillation_and_mostly_in_av_block(unseen):
    shares = pr_detection_rates(
        unseen.take(np.array([bool({"AFIB", "1AVB"} & set(codes.split())) for codes in unseen.columns["codes"]]))
    )
    assert shares["AFIB"] <= 0.1 and shares["1AVB"] >= 0.85


def test_a_wave_network_trained_in_torch_finds_its_examples_edges_in_numpy(real_data, monkeypatch):
    stems = record_stems(real_data / "ludb")[:3]
    annotated = [example for stem in stems for example in wave_examples.annotated_examples(stem)]
    weights = delineator.train(annotated, annotated, 120, SILENT)
    monkeypatch.setattr(wave_network, "shipped", lambda: weights)
    measured, reference = interval_tables(stems)
    assert (measured - reference)["qrs_ms"].abs().mean() < 12


def test_what_is_not_there_is_missing():
    noise = np.random.default_rng(0).normal(0, 0.005, RATE)
    measured = measure(drawn((-40, 0), (0, 1.2), (40, 0)) + noise)
    assert measured[["pr_ms", "qt_ms", "t_amplitude", "rr_ms"]].isna().all() and measured["qrs_ms"] > 0
    assert measure(np.zeros(RATE)).isna().all() and measure(noise).isna().all()


@pytest.mark.parametrize(("axis", "size", "low"), [(60, 1.0, 0), (0, 0.45, 1), (-60, 0.55, 0)])
def test_voltage_axis_q_waves_and_mass_ratio(axis, size, low):
    beat = twelve_leads(size * drawn((-40, 0), (0, 1), (40, 0)), axis)
    beat[6] = drawn((-40, 0), (-30, 0.1), (0, -0.8), (40, 0))  # rS in V1, and QS in V2
    beat[7] = -beat[7]
    measured = measure(beat, STANDARD_LEADS, **{"LV mass (g)": np.array(["200"], object)})
    np.testing.assert_allclose(measured[["limb_voltage_mv", "lv_mass_per_voltage"]], [size, 200 / size], rtol=0.01)
    assert measured["qrs_axis_deg"] == pytest.approx(axis, abs=1) and measured["low_voltage"] == low
    assert measured[["q_wave_V1", "q_wave_V2", "q_wave_V3", "q_waves_v1_v3"]].tolist() == [0, 1, 0, 1]


def test_a_mitbih_row_gives_the_next_beat_s_qrs_and_its_own_t_wave():
    rows = [
        waves.render([(0, waves.SINUS), (0.8, following)], 187, 125)
        for following in (waves.SINUS, waves.VENTRICULAR, {})
    ]
    values = (np.array(rows, np.float32)[:, None] + 0.5) * (np.arange(187) < 130)
    measured = features.measure(Signals(values, np.zeros(3, int), {0: ""}, MITBIH_INFO))
    assert (
        measured["qrs_ms"][1] > measured["qrs_ms"][0] + 40
        and measured.loc[2, ["qrs_ms", "rr_ms", "pr_ms"]].isna().all()
    )
    np.testing.assert_allclose(measured["rr_ms"][:2], 800, atol=4)
    np.testing.assert_allclose(measured["t_amplitude"], 0.28, atol=0.03)


def test_rr_of_real_rows_matches_the_cardiologists_annotations(real_data):
    recording = read_record(real_data / "mitdb/100")
    annotations = read_annotations(real_data / "mitdb/100", recording.rate)
    beats = cut_annotated(recording, annotations, "100")[0].take(slice(300))
    for info in (beats.info, replace(beats.info, cut=None)):
        error = features.measure(replace(beats, info=info))["rr_ms"] - 1000 * np.diff(annotations.times[1:302])
        assert (error.abs() <= 8).mean() > 0.95


@pytest.mark.parametrize("rr", [0.7, 1.3])
def test_wander_is_removed_without_bending_st(rr):
    beat = waves.SINUS | {"ST": waves.Wave(0.2, 0.13, 0.05)}
    clean = twelve_leads(waves.render([(time, beat) for time in np.arange(0.6, 12, rr)], 12 * RATE, RATE))
    wander = 1 + 0.5 * np.sin(2 * np.pi * 0.15 * np.arange(12 * RATE) / RATE)
    estimate = filters.baseline_wander(clean + wander, RATE, find_r_peaks(clean + wander, RATE))
    assert np.abs(estimate - wander)[:, 2 * RATE : -2 * RATE].max() < 0.03


@pytest.mark.parametrize("half_width", [0, 6, 30])
def test_the_moving_median_equals_scipy_s_up_to_the_ends(half_width):
    values = np.random.default_rng(0).normal(size=(3, 100))
    indices = np.array([0, 1, 50, 50, 98, 99])
    expected = median_filter(values, (1, 2 * half_width + 1))[:, indices]
    assert np.array_equal(filters.moving_median_at(values, indices, half_width), expected)


def test_a_row_holds_one_qrs_even_at_a_fast_rate():
    signal = waves.render([(time, waves.SINUS) for time in np.arange(0.5, 6, 0.4)], 6 * RATE, RATE)[None]
    rows = cutting.Cutter(signal, np.zeros(6 * RATE, bool), RATE).beats().rows[:, 0]
    assert len(rows) == 13 and np.all(np.abs(np.nonzero(rows > 0.6)[1] - 112) < 5)


def test_r_peaks_on_all_of_mitbih(real_data):
    assert min(peak_scores(record_stems(real_data / "mitdb"))) >= 0.99


def test_intervals_against_the_cardiologists_of_ludb(real_data):
    measured, reference = interval_tables(record_stems(real_data / "ludb"))
    error = (measured - reference).abs().mean()
    assert error["qrs_ms"] <= 6 and error["pr_ms"] <= 12 and error["qt_ms"] <= 12
    assert measured["qrs_ms"].corr(reference["qrs_ms"]) >= 0.85


def test_the_signs_of_amyloidosis_in_a_beat_drawn_with_a_ruler():
    def beat(q=0.0, r=0.0, s=0.0):
        return drawn(*P_WAVE, (-48, 0), (-24, -q), (0, r), (24, -s), (48, 0), *T_WAVE)

    def signs(**changed_leads):
        leads = dict.fromkeys(STANDARD_LEADS, beat(r=0.8)) | changed_leads
        values = np.array([list(leads.values())], np.float32)
        info = SignalInfo(RATE, STANDARD_LEADS, RATE, "mV", "median", 112)
        acquisitions = np.array([Acquisition(heart_rate_bpm=93.75)])  # an RR interval of 0.64 s
        rows = Signals(values, np.zeros(1, int), {0: ""}, info, acquisitions=acquisitions)
        return features.measure(rows, extended=True).iloc[0]

    plain = signs()
    assert (plain["low_chest_voltage"], plain["pseudo_infarct"], plain["heart_rate_bpm"]) == (1, 0, 93.75)
    assert plain["qtc_bazett_ms"] == pytest.approx(plain["qt_ms"] / 0.8)
    assert plain["qtc_fridericia_ms"] == pytest.approx(plain["qt_ms"] / 0.64 ** (1 / 3))
    hypertrophy = signs(V1=beat(r=0.2, s=1.5), V5=beat(r=2.0), V6=beat(r=2.4))
    assert hypertrophy["sokolow_lyon_mv"] == pytest.approx(3.9, abs=0.15) and not hypertrophy["low_chest_voltage"]
    q_wave = beat(q=0.6)
    for leads, expected in [("V2 V3", 1), ("III aVF", 1), ("V1 V3", 0), ("aVR III", 0)]:
        assert signs(**dict.fromkeys(leads.split(), q_wave))["pseudo_infarct"] == expected, leads

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecg_gan.io.tables.read import read_table
from ecg_gan.processing.cutting import Cutter, beat_window
from ecg_gan.processing.filters import resample
from ecg_gan.processing.mitbih_cutting import cut_annotated
from ecg_gan.signals.core import Annotations, Recording
from ecg_gan.training.splits import hold_out


def pulse_train():
    """At 125 Hz, a peak every 100 samples on a level of 1, in the second of two leads."""
    values = np.ones((2, 2000))
    values[1, 100::100] = 3
    recording = Recording(values, 125.0, ("V5", "MLII"), ("mV", "mV"))
    return recording, Annotations(np.arange(100, 2000, 100) / 125, list("NAVF/") + ["N"] * 14)


def test_a_row_starts_at_r_and_runs_for_1_2_rr_intervals():
    beats, dropped = cut_annotated(*pulse_train(), "p")
    assert (len(beats), dropped) == (18, 1)
    assert beats.classes[:6].tolist() == [0, 1, 2, 3, 4, 0]
    assert all(np.flatnonzero(row).tolist() == [0, 100] and row.max() == 1 for row in beats.flat)


@pytest.mark.parametrize(("gap", "lost"), [(slice(550, 560), 1), (slice(519, 520), 2), (slice(520, 521), 1)])
def test_a_gap_costs_only_the_beats_it_touches(gap, lost):
    recording, annotations = pulse_train()
    recording.values[:, gap] = np.nan
    beats, dropped = cut_annotated(recording, annotations, "p")
    assert dropped == 1 + lost and np.isfinite(beats.values).all()


def test_resampling_keeps_slow_waves_and_filters_what_would_alias():
    seconds = np.arange(3600) / 360
    (resampled,), _ = resample(
        (5 + np.sin(2 * np.pi * 5 * seconds) + np.sin(2 * np.pi * 100 * seconds))[None], 360, 125
    )
    np.testing.assert_allclose(resampled[20:-20], 5 + np.sin(2 * np.pi * 5 * np.arange(1250) / 125)[20:-20], atol=0.01)


def test_mitbih_gives_the_counts_of_the_release(mitbih):
    np.testing.assert_allclose(list(mitbih.signals.counts().values()), [90_589, 2_779, 7_236, 803, 8_039], rtol=0.005)
    with mitbih.path.open() as file:
        assert file.readline().strip().split(",") == [*map(str, range(187)), "class", "label"]
    patients = set(read_table(mitbih.path).signals.patients)
    assert len(patients) == 47 and "202" not in patients


def test_mitbih_rows_resemble_the_release(mitbih, real_data):
    release = read_table(real_data / "kaggle/mitbih_train.csv").signals
    for class_id in (1, 3):
        released = release.of_class(class_id).flat
        recut = mitbih.signals.of_class(class_id).flat
        assert np.median(np.corrcoef(released, recut)[:100, 100:].max(axis=1)) > 0.94


@given(st.integers(0, 999), st.integers(1, 40), st.sampled_from([0, 0.2, 0.5]))
def test_no_group_is_on_both_sides_of_a_split(seed, patients, fraction):
    rng = np.random.default_rng(seed)
    classes = rng.integers(0, 3, 200)
    groups = rng.integers(0, patients, 200)
    held_out = hold_out(classes, groups, fraction, seed)
    assert not set(groups[held_out]) & set(groups[~held_out])
    assert held_out.any() == (fraction > 0 and patients > 1)


def test_each_class_gives_its_share():
    classes = np.repeat([0, 1], [100, 10])
    assert np.bincount(classes[hold_out(classes, np.arange(110), 0.2, 0)]).tolist() == [20, 2]


@pytest.mark.parametrize("rate", [100, 250])
def test_a_median_is_the_dominant_beat_at_full_height_whatever_else_the_record_holds(rate):
    seconds = np.arange(10 * rate) / rate
    rng = np.random.default_rng(0)

    def beat(at):
        return 1.5 * np.exp(-0.5 * (at / 0.012) ** 2) + 0.3 * np.exp(-0.5 * ((at - 0.28) / 0.05) ** 2)

    r_times = 0.7 + np.arange(9) + rng.uniform(0, 0.04, 9)
    signal = sum(beat(seconds - r_time) for r_time in np.delete(r_times, [2, 6]))
    signal -= sum(2 * np.exp(-0.5 * ((seconds - r_time) / 0.035) ** 2) for r_time in r_times[[2, 6]])
    noisy = np.array([signal, -0.5 * signal]) + rng.normal(0, 0.015, (2, len(seconds))) + 0.2 * np.sin(seconds)
    cut = Cutter(noisy, np.zeros(len(seconds), bool), rate).median()
    r_index, length = beat_window(rate)
    assert cut.dropped["unlike the dominant beat"] == 2
    assert np.abs(cut.rows[0, 0] - beat((np.arange(length) - r_index) / rate)).max() < 0.08

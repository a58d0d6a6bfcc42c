import io
import json
import logging
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import ROOT, as_patients, stand_ins

import ecg_gan
from ecg_gan import UserError
from ecg_gan.encoder import network
from ecg_gan.signals.leads import INDEPENDENT_LEADS, STANDARD_LEADS
from ecg_gan.support.progress import SILENT
from ecg_gan.workflows.score import score_rows


@pytest.fixture(scope="module")
def detector():
    return ecg_gan.fit_detector(stand_ins("LVH", "NORM", count=50), "LVH")


@pytest.fixture(scope="module")
def new():
    return stand_ins("LVH", "NORM", seed=1)


def test_a_saved_detector_scores_the_same_after_the_shipped_encoder_has_changed(detector, new, tmp_path, monkeypatch):
    path = detector.save(tmp_path / "d.pth")
    scores = detector.score(new)
    for module in ("network", "features"):
        monkeypatch.setattr(f"ecg_gan.encoder.{module}.shipped_encoder", lambda: pytest.fail("it was used"))
    monkeypatch.setattr(network, "shipped", lambda _: pytest.fail("it was read"))
    loaded = ecg_gan.load_detector(path)
    assert np.array_equal(loaded.score(new), scores) and loaded.threshold == detector.threshold == 0.5
    assert repr(loaded) == repr(detector) and "not for diagnosis" in repr(loaded)


def test_the_file_holds_no_ecg_and_no_id(detector, tmp_path):
    fewer = ecg_gan.fit_detector(stand_ins("LVH", "NORM", seed=2, count=6), "LVH")
    first, second = (torch.load(item.save(tmp_path / "d.pth"), weights_only=True) for item in (detector, fewer))
    assert first.keys() == {"kind", "format_version", "card", "encoder", "arrays"}
    assert all(torch.equal(tensor, second["encoder"][name]) for name, tensor in first["encoder"].items())
    for name, tensor in first["arrays"].items():
        assert tensor.shape == second["arrays"][name].shape and tensor.numel() < 12 * 100
    assert "s0p" not in first["card"]


def test_a_detector_of_version_1_scores_as_it_did(tmp_path):
    shutil.unpack_archive(ROOT / "tests/formats/detector_1.zip", tmp_path)
    expected = json.loads((tmp_path / "scores.json").read_text())
    for cut in ("median", "strip"):
        rows = ecg_gan.read(tmp_path / f"{cut}.npz")
        assert ecg_gan.load_detector(tmp_path / f"{cut}.pth").score(rows) == pytest.approx(expected[cut], abs=1e-3)
        assert np.ptp(expected[cut]) > 0.3


class Explosive:
    def __reduce__(self):
        return pytest.fail, ("the file's code was run",)


def test_other_files_are_refused(detector, tmp_path):
    path = detector.save(tmp_path / "d.pth")
    intact = path.read_bytes()
    content = torch.load(path, weights_only=True)

    def saved(**changes):
        torch.save(content | changes, buffer := io.BytesIO())
        return buffer.getvalue()

    arrays = content["arrays"]
    for data, words in [
        (pickle.dumps(Explosive()), "not a readable detector"),
        (saved(card=Explosive()), "not a readable detector"),
        (intact[:50_000], "cut short"),
        (saved(format_version=2), "Upgrade"),
        (saved(kind=torch.zeros(2)), "does not hold a detector"),
        (saved(card="{}"), "damaged"),
        (saved(arrays=arrays | {"model_mean": torch.zeros(3)}), "damaged"),
        (saved(arrays=arrays | {"model_std": arrays["model_std"] * torch.nan}), "damaged"),
    ]:
        path.write_bytes(data)
        with pytest.raises(UserError, match=words):
            ecg_gan.load_detector(path)


def test_a_score_depends_on_the_ecg_alone_and_not_on_its_form(detector, new):
    scores = detector.score(new)
    assert detector.score(new.take(slice(None, None, -7))) == pytest.approx(scores[::-7], abs=1e-5)
    eight = new.values[:, [STANDARD_LEADS.index(lead) for lead in INDEPENDENT_LEADS[::-1]]]
    in_microvolts = ecg_gan.from_arrays(1000 * eight, "any", 100, unit="uV", leads=INDEPENDENT_LEADS[::-1])
    assert detector.score(in_microvolts) == pytest.approx(scores, abs=2e-3)
    strips = stand_ins("LVH", "NORM", count=8, cut="strip", resample=250)
    assert detector.score(strips)[:8].mean() > 0.7 > 0.3 > detector.score(strips)[8:].mean()
    with pytest.raises(UserError, match="reads V5, V6, which this table lacks"):
        detector.score(as_patients(new.values[:, :10], "any", leads=STANDARD_LEADS[:10]))


def test_a_detector_of_two_leads_ignores_the_others(new):
    rows = stand_ins("LVH", "NORM")
    labels = ["LVH"] * 20 + ["NORM"] * 20
    detector = ecg_gan.fit_detector(as_patients(rows.values[:, [1, 10]], labels, leads=["II", "V5"]), "LVH")
    spoilt = new.values.copy()
    spoilt[:, [0, 6, 7]] *= -3
    assert np.array_equal(detector.score(new), detector.score(replace(new, values=spoilt)))


def test_the_beats_of_a_record_share_the_score_of_their_median(detector, new):
    values = np.concatenate([new.values[:4] * gain for gain in (0.9, 1, 3)])
    beats = as_patients(values, "any", patients=list("aabb") * 3, record=list("1212") * 3)
    assert detector.score(beats) == pytest.approx(np.tile(detector.score(new.take(slice(4))), 3), abs=1e-5)


def test_rows_are_not_merged_by_a_record_name_alone(detector, new):
    rows = replace(new.take(slice(6)), columns={"record": np.array(["ECG1", "ECG2"] * 3, object)})
    assert detector.score(rows) == pytest.approx(detector.score(new)[:6], abs=1e-5)


def test_one_wide_qrs_is_scored_by_itself(detector, ptbxl):
    """Its steepest slope may lie far from its centre, where a table without its JSON is expected to have R."""
    for beat in ptbxl("rare", 60, "RVH").values:
        assert 0 < detector.score(as_patients(beat[None], "any"))[0] < 1


def test_unfamiliar_ecgs_are_flagged_with_the_reason(detector, new, caplog):
    def reasons(values):
        return score_rows(detector._detector, as_patients(values, "any"), SILENT)["unfamiliar"]

    noise = np.random.default_rng(0).normal(0, 0.05, new.values.shape)
    assert (reasons(new.values) != "").mean() <= 0.1
    for values, reason in [
        (4 * new.values[20:], "higher voltage"),
        (new.values / 5, "lower voltage"),
        (new.values + noise, "noise"),
        (-new.values, "waveform"),
        (new.values * (np.arange(12) != 7)[:, None], "a flat lead"),
    ]:
        assert reasons(values).str.contains(reason).mean() >= 0.8, reason
    assert reasons(stand_ins("CLBBB", "PACE").values).str.contains("waveform").mean() >= 0.5
    assert reasons(stand_ins("PACE").values).str.contains("waveform").mean() >= 0.5

    mixed = np.concatenate([new.values[20:25], -new.values[:1], 0 * new.values[:1]])
    with caplog.at_level(logging.WARNING, "ecg_gan"):
        scores = detector.score(as_patients(mixed, "any"))
    assert np.isnan(scores).tolist() == [False] * 6 + [True]
    assert "Not scored: 1 of 7 (index 6)" in caplog.text and "1 of 7 (index 5)" in caplog.text

import json
import re
from dataclasses import replace

import pytest
from helpers import chromium
from playwright.sync_api import expect, sync_playwright
from scipy.stats import binomtest

import ecg_gan


@pytest.fixture
def flags(tmp_path):
    rows = ecg_gan.pretrained(cut="strip").sample(12, 0)
    patients = [f"secret{n // 2}" for n in range(12)]
    real = ecg_gan.from_arrays(rows.values, "hidden", 100, unit="mV", leads=rows.info.leads, patients=patients)
    replace(real, info=rows.info).save(tmp_path / "real.npz")
    rows.save(tmp_path / "made.npz")
    return "evaluate", "reading-test", "--real", tmp_path / "real.npz", "--synthetic", tmp_path / "made.npz"


def test_a_reader_guesses_offline_and_gets_wilson_s_interval(cli, flags, tmp_path):
    out = tmp_path / "test.html"
    cli(*flags, "--count", 6, "--seed", 1, "--out", out)
    text = out.read_text()
    answers = json.loads(re.search(r"answers = (\[.*?\])", text)[1])
    assert set(answers) == {0, 1} and "secret" not in text
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium()).new_page()
        urls = []
        page.on("request", lambda request: urls.append(request.url))
        page.goto(out.as_uri())
        expect(page.locator("figure:visible")).to_have_text("ECG 1 of 6")
        page.keyboard.press("rs"[answers[0]])
        page.get_by_role("button", name="Back").click()
        for answer in [1 - answers[0], *answers[1:]]:
            page.get_by_role("button", name=["Real", "Synthetic"][answer]).click()
        low, high = binomtest(5, 6).proportion_ci(method="wilson")
        expect(page.locator("#score")).to_have_text(f"5 of 6 right: 83% (95% interval {low:.0%} to {high:.0%}).")
        expect(page.locator("figure:visible")).to_have_count(6)
        expect(page.locator(".wrong")).to_have_count(1)
    assert [url for url in urls if not url.startswith("data:")] == [out.as_uri()]


def test_a_test_that_would_not_be_blind_is_refused(cli, flags, tmp_path):
    assert "as many real patients" in cli(*flags, "--count", 7, status=2).err
    ecg_gan.pretrained(cut="strip", resample=128).sample(6, 0).save(tmp_path / "made.npz")
    assert "by their form" in cli(*flags, "--count", 4, status=2).err

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import ecg_gan
from ecg_gan.evaluation.fidelity.evidence import gather_evidence
from ecg_gan.evaluation.fidelity.privacy import check_privacy
from ecg_gan.evaluation.fidelity.samples import choose_samples
from ecg_gan.evaluation.reports.verdict import verdict_of
from ecg_gan.processing.features import measure
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.signals.leads import STANDARD_LEADS
from ecg_gan.support.errors import FRONT_END
from ecg_gan.support.progress import Reporter

ROOT = Path(__file__).parent.parent


class Notes(Reporter):
    def __init__(self):
        self.said, self.warned = [], []

    def say(self, text):
        self.said.append(text)

    def warn(self, text):
        self.warned.append(text)


@contextmanager
def front_end_set_to(name):
    token = FRONT_END.set(name)
    try:
        yield
    finally:
        FRONT_END.reset(token)


def skip_or_fail(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def chromium():
    found = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    return found or skip_or_fail("there is no chromium on PATH or in CHROMIUM")


def released_folder(tmp_path, name):
    """A working folder that the second release wrote, moved to where the `cli` fixture works."""
    shutil.unpack_archive(ROOT / "tests/formats/release_2.zip", tmp_path / "release")
    return (tmp_path / "release" / name).rename(tmp_path / "work")


def forbid_shipped_weights(monkeypatch):
    for module in ("ecg_gan.generators.pretrained.weights", "ecg_gan.encoder.network"):
        monkeypatch.setattr(f"{module}.shipped", lambda path: pytest.fail(f"{path.name} was read"))
    monkeypatch.setattr("ecg_gan.encoder.network.Encoder.predict", lambda *_: pytest.fail("the encoder was used"))


def random_signals(rows=12, samples=20, labels=("AL", "ATTR", "control"), seed=0, leads=("",), **more):
    values = np.random.default_rng(seed).normal(0, 0.3, (rows, len(leads), samples)).astype(np.float32)
    return Signals(values, np.arange(rows) % len(labels), dict(enumerate(labels)), SignalInfo(samples, leads), **more)


def start_script(name, *arguments, **options):
    command = [sys.executable, str(ROOT / name), *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, **pipes | options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


def same_weights(first, second):
    a, b = (torch.load(path, weights_only=True) for path in (first, second))
    return a.keys() == b.keys() and all(torch.equal(a[key], b[key]) for key in a)


def twelve_leads(signal, axis=60):
    """A dipole that points `axis` degrees in the frontal plane, as the twelve leads see it."""
    one, two = (signal * np.cos(np.radians(axis - angle)) for angle in (0, 60))
    return np.array([one, two, two - one, -(one + two) / 2, one - two / 2, two - one / 2, *[signal] * 6])


def bump_cohort(sizes=(40, 20), beats=4, gap=1.0, seed=0, labels=("control", "ATTR", "AL")):
    """Patients whose class raises a bump by `gap`, and whose beats all share that patient's own shape."""
    rng, classes = np.random.default_rng(seed), np.arange(len(sizes)).repeat(sizes)
    bumps = np.exp(-0.5 * ((np.arange(32) - 6 - 9 * classes[:, None]) / 2) ** 2)
    values = (gap * bumps + rng.normal(0, 0.3, bumps.shape)).repeat(beats, axis=0)
    values = (values + rng.normal(0, 0.05, values.shape))[:, None].astype(np.float32)
    patients = np.array([f"p{n}" for n in range(len(classes))], object).repeat(beats)
    names = dict(enumerate(labels[: len(sizes)]))
    return Signals(values, classes.repeat(beats), names, SignalInfo(32), columns={"patient": patients})


def judge(real, synthetic, train):
    """The answers of a report, without the tables that stand beside them."""
    rng = np.random.default_rng(0)
    samples = choose_samples(real, synthetic, train, real.patients is not None, rng)
    evidence = gather_evidence(
        samples, measure(samples.independent_real), measure(samples.independent_synthetic.take(slice(150))), rng
    )
    privacy = check_privacy(samples, rng, baselines=False)[0]["synthetic"]
    return SimpleNamespace(verdict=verdict_of(samples, evidence, privacy), evidence=evidence, privacy=privacy)


def as_patients(values, labels, rate=100, leads=STANDARD_LEADS, patients=None, **columns):
    """Rows in mV as a hospital's table, by default with a patient for each."""
    patients = [f"p{number}" for number in range(len(values))] if patients is None else patients
    rows = ecg_gan.from_arrays(values, labels, rate, unit="mV", leads=leads, patients=patients)
    texts = {name: np.array([str(cell) for cell in column], object) for name, column in columns.items()}
    return replace(rows, columns=rows.columns | texts)


@cache
def stand_ins(*diagnoses, count=20, seed=0, **settings):
    """The shipped generator's ECGs of each diagnosis, passed off as those of so many patients."""
    parts = [ecg_gan.pretrained(name, **settings).sample(count, 100 * seed + n) for n, name in enumerate(diagnoses)]
    values = np.concatenate([part.values for part in parts])
    patients = [f"s{seed}p{number}" for number in range(len(values))]
    return as_patients(values, np.repeat(diagnoses, count), parts[0].info.rate, patients=patients)

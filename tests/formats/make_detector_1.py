"""Write detectors of format version 1, with ECGs and their scores: python make_detector_1.py OUT.zip

A random network stands in for the encoder, and the ECGs are sums of Gaussian waves. Its weights repeat, so that the
files pack well.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch

sys.path.insert(0, ".")

import ecg_gan
from ecg_gan.encoder.network import Encoder

LEADS = "I", "II", "V1", "V2", "V4", "V6"
PATIENTS = 12


def random_encoder():
    torch.manual_seed(0)
    encoder = Encoder(targets=20).eval().requires_grad_(False)
    for tensor in (*encoder.parameters(), encoder.projection, encoder.loadings):
        if tensor.ndim > 1:
            pattern = (torch.randn(101) * (2 / tensor[0].numel()) ** 0.5).half().float()
            tensor.copy_(pattern[torch.arange(tensor.numel()) % 101].view_as(tensor))
    return encoder


def simulated(seconds, seed):
    rng = np.random.default_rng(seed)
    values = []
    for patient in range(PATIENTS):
        period = rng.integers(80, 101) if seconds > 1 else 100
        time = np.arange(100 * seconds) % period
        waves = np.exp(-0.5 * ((time - np.c_[[28, 45, 70]]) / np.c_[[2, 1.5, 4]]) ** 2)
        heights = rng.lognormal(np.log([0.1, 1 + patient % 2, 0.3]), 0.2, (len(LEADS), 3))
        values.append((heights @ waves).round(2))
    labels = ["control", "case"] * (PATIENTS // 2)
    return ecg_gan.from_arrays(values, labels, 100, unit="mV", leads=LEADS, patients=range(PATIENTS))


def main():
    scores = {}
    with tempfile.TemporaryDirectory() as folder, patch("ecg_gan.detection.learn.shipped_encoder", random_encoder):
        for cut, seconds in (("median", 1), ("strip", 5)):
            detector = ecg_gan.fit_detector(simulated(seconds, 0), "case")
            detector.save(Path(folder, f"{cut}.pth"))
            rows = simulated(seconds, 1).take(slice(4))
            rows.save(Path(folder, f"{cut}.npz"))
            scores[cut] = detector.score(rows).tolist()
        Path(folder, "scores.json").write_text(json.dumps(scores))
        Path(folder, ".lock").unlink(missing_ok=True)
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", folder)


if __name__ == "__main__":
    main()

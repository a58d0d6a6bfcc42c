"""Tuned, paper and SMOTE beats under an independent judge: python -m benchmarks.quality JUDGE TABLE FOLDER

JUDGE is a script with the verbs `split` and `score`, and TABLE the prepared MIT-BIH table. Work that is
in FOLDER already is not repeated. It ends with the table of docs/tuned.md and a figure, FOLDER/beats.png.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.measure import ecg_gan
from ecg_gan import LABELS
from ecg_gan.evaluation.baselines import smote
from ecg_gan.machine import cores
from ecg_gan.plots import style
from ecg_gan.plots.training import draw_beats
from ecg_gan.signals.tables.read import read_table
from ecg_gan.signals.tables.write import write_table

COUNT = 2000
# The paper's 3,000 epochs are 18,000 steps on the fusion split, and would be 2 million on Normal.
LENGTH = {"tuned": [], "paper": ["--steps", 18_000]}
PAPER_CLASSES = [2, 3]
FIGURES = ["detect", "coverage", "novelty", "copies"]


def judge(script: Path, *arguments: object) -> str:
    return subprocess.check_output([sys.executable, script, *map(str, arguments)], text=True)


def score(script: Path, folder: Path, class_id: int, method: str) -> dict[str, float]:
    result, beats, train = folder / f"{method}.score.json", folder / f"{method}.csv", folder / "train.csv"
    if not result.exists():
        start = time.perf_counter()
        beats.unlink(missing_ok=True)
        if method == "smote":
            write_table(beats, [smote(read_table(train).signals, COUNT, np.random.default_rng(0))], {})
        else:
            common = "--class", class_id, "--workdir", folder / method
            ecg_gan("train", "--data", train, "--recipe", method, "--holdout", 0, *LENGTH[method], *common)
            ecg_gan("generate", "--count", COUNT, "--seed", 0, "--out", beats, *common)
        minutes = (time.perf_counter() - start) / 60
        result.write_text(json.dumps(json.loads(judge(script, "score", folder, beats)) | {"minutes": minutes}))
    return json.loads(result.read_text())


def draw(folder: Path, classes: list[int]) -> None:
    columns = {
        "heldout": ("Real", style.REAL),
        "paper": ("Paper recipe", style.NEUTRAL),
        "tuned": ("Tuned recipe", style.SYNTHETIC),
    }
    figure, axes = style.new_figure(11, 0.5 + 1.9 * len(classes), len(classes), 3, sharex=True, sharey=True)
    for row, class_id in zip(axes.reshape(-1, 3), classes, strict=True):
        for axis, (name, (title, colour)) in zip(row, columns.items(), strict=True):
            beats = read_table(folder / f"class_{class_id}/{name}.csv").signals.take(slice(8))
            draw_beats(axis, beats, colour, title if class_id == classes[0] else "")
            axis.set_ylabel(style.plain(LABELS[class_id], 22))
            axis.label_outer()
    figure.supylabel("Amplitude (scaled to 0..1)", fontsize=10)
    (folder / "beats.png").write_bytes(style.png(figure, 110))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("judge", "table", "folder"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--seed", type=int, default=7, help="of the split; the recipe was tuned on another")
    parser.add_argument("--classes", type=int, nargs="+", default=list(LABELS))
    parser.add_argument("--jobs", type=int, default=cores())
    given = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"

    folders = {class_id: given.folder / f"class_{class_id}" for class_id in given.classes}
    for class_id, folder in folders.items():
        if not (folder / "heldout.csv").exists():
            judge(given.judge, "split", given.table, class_id, folder, "--seed", given.seed)
    runs = [(class_id, method) for method in ("tuned", "paper", "smote") for class_id in given.classes]
    runs = [(class_id, method) for class_id, method in runs if method != "paper" or class_id in PAPER_CLASSES]
    with ThreadPoolExecutor(given.jobs) as pool:
        scores = dict(zip(runs, pool.map(lambda run: score(given.judge, folders[run[0]], *run), runs), strict=True))

    print(f"| Class | Method | {' | '.join(FIGURES)} | minutes |\n|{'---|' * (len(FIGURES) + 3)}")
    for class_id, method in sorted(runs, key=lambda run: run[0]):
        found = scores[class_id, method]
        figures = " | ".join(f"{found[name]:.2f}" for name in FIGURES)
        print(f"| {LABELS[class_id]} | {method} | {figures} | {found['minutes']:.1f} |")
    if shown := [class_id for class_id in given.classes if class_id in PAPER_CLASSES]:
        draw(given.folder, shown)


if __name__ == "__main__":
    main()

"""Both BiLSTM recipes on MIT-BIH, by the product's own report: python -m benchmarks.quality TABLE FOLDER

TABLE is what `ecg-gan preprocess --download` writes. Generators that are in FOLDER already are not trained again.
It ends with the table of docs/evaluation.md and a figure, FOLDER/beats.png.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.measure import run_fidelity, table_row, train_if_missing
from ecg_gan import LABELS
from ecg_gan.evaluation.metrics.morphology import KINDS
from ecg_gan.generators.store import load_model
from ecg_gan.io.tables.read import read_table
from ecg_gan.plots import style
from ecg_gan.plots.training import draw_beats
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.machine import available_cores

# The paper's 3,000 epochs would be 2 million steps on Normal.
FLAGS = {"tuned": [], "paper": ["--steps", 18_000, "--holdout", 0.2]}
PAPER_CLASSES = [2, 3]


def result_row(folder: Path, class_id: int, recipe: str) -> str:
    """The scores of the synthetic rows, with those of a second real sample in brackets."""
    start = time.perf_counter()
    report = run_fidelity(folder / recipe, "--class", class_id)
    synthetic = report["comparisons"]["synthetic"]
    real = report["comparisons"]["real"]
    cells = [f"{synthetic[name]:.2f} ({real[name]:.2f})" for name in ("detector_auc", "coverage")]
    for kind in KINDS:
        cells.append(f"{synthetic['distances'][kind]['median']:.2f} ({real['distances'][kind]['median']:.2f})")
    privacy = [report["privacy"]["synthetic"][name] for name in ("near_copies", "membership_auc")]
    findings = ", ".join(report["findings"]) or "none"
    seconds = round(time.perf_counter() - start)
    return table_row(LABELS[class_id], recipe, *cells, *privacy, findings, seconds)


def draw(table: Path, folder: Path) -> None:
    real = read_table(table).signals
    figure, axes = style.new_figure(11, 0.5 + 1.9 * len(PAPER_CLASSES), len(PAPER_CLASSES), 3, sharex=True, sharey=True)
    for axes_row, class_id in zip(axes.reshape(-1, 3), PAPER_CLASSES, strict=True):
        synthetic = {
            recipe: load_model(Workspace(folder / recipe).generator(class_id)).model.sample(8, 0) for recipe in FLAGS
        }
        columns = {
            "Real": (real.of_class(class_id).sample(8, np.random.default_rng(0)), style.REAL),
            "Paper recipe": (synthetic["paper"], style.NEUTRAL),
            "Tuned recipe": (synthetic["tuned"], style.SYNTHETIC),
        }
        for axis, (title, (beats, colour)) in zip(axes_row, columns.items(), strict=True):
            draw_beats(axis, beats, colour, title if class_id == PAPER_CLASSES[0] else "")
            axis.set_ylabel(style.wrap_and_escape(LABELS[class_id], 22))
            axis.label_outer()
    figure.supylabel("Amplitude (scaled to 0..1)", fontsize=10)
    (folder / "beats.png").write_bytes(style.png(figure, 110))


def main() -> None:
    table, folder = map(Path, sys.argv[1:])
    runs = [(class_id, "tuned") for class_id in LABELS] + [(class_id, "paper") for class_id in PAPER_CLASSES]

    def train(run: tuple[int, str]) -> None:
        class_id, recipe = run
        train_if_missing(folder / recipe, table, class_id, "--recipe", recipe, *FLAGS[recipe])

    with ThreadPoolExecutor(available_cores()) as pool:
        list(pool.map(train, runs))
    print(
        table_row(
            "Class", "Recipe", "Detector", "Coverage", *KINDS.values(), "Near-copies", "Membership", "Findings", "s"
        )
    )
    for class_id, recipe in runs:
        print(result_row(folder, class_id, recipe), flush=True)
    draw(table, folder)


if __name__ == "__main__":
    main()

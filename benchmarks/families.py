"""The table and the figure of docs/families.md: python -m benchmarks.families BEATS STRIPS FOLDER

BEATS is the MIT-BIH table and STRIPS that of PTB-XL. Runs that FOLDER holds already are not repeated.
"""

import json
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measure import run_cli
from ecg_gan.generators.store import load_model
from ecg_gan.plots import style
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.machine import available_cores


class TrainingRun(NamedTuple):
    title: str
    table: str  # "beats" or "strips"
    classes: str
    flags: tuple


class TrainedGenerator(NamedTuple):
    title: str
    minutes: float
    path: Path


# The longest come first, so that the cores end together.
RUNS = [
    TrainingRun("CAE-WaveGAN", "strips", "normal", ("--model", "cae-wavegan", "--recipe", "tuned")),
    TrainingRun("Plain WaveGAN", "strips", "normal", ("--model", "cae-wavegan", "--recipe", "plain")),
    TrainingRun("ECGAN, no first phase", "beats", "0,2", ("--model", "ecgan", "--recipe", "tuned", "--first-phase", 0)),
    TrainingRun("ECGAN", "beats", "0,2", ("--model", "ecgan", "--recipe", "tuned")),
    TrainingRun("BiLSTM", "beats", "0", ("--recipe", "tuned")),
    TrainingRun("BiLSTM", "beats", "2", ("--recipe", "tuned")),
    TrainingRun("BiLSTM", "strips", "normal", ("--recipe", "tuned")),
]


def train(table: Path, classes: str, flags: tuple, folder: Path) -> float:
    """Minutes on one core."""
    record = folder / "minutes.txt"
    if not record.exists():
        start = time.perf_counter()
        run_cli("train", "--data", table, "--class", classes, *flags, "--workdir", folder)
        record.write_text(str((time.perf_counter() - start) / 60))
    return float(record.read_text())


def fidelity_report(path: Path) -> dict:
    workspace = Workspace(path.parents[1])
    key = path.stem.removeprefix("generator_class_")
    report = workspace.report("fidelity", f"class_{key}") / "report.json"
    if not report.exists():
        row_flags = [] if load_model(path).model.spec.info.cut == "strip" else ["--rows", 1000]
        run_cli("evaluate", "fidelity", "--class", key, *row_flags, "--workdir", workspace.root)
    return json.loads(report.read_text())


def cells(report: dict, name: str) -> str:
    scores = report["comparisons"][name]
    features = report["classifier_features"][name]
    values = [scores["detector_auc"], scores["coverage"], report["privacy"][name]["near_copies"], *features.values()]
    if report["strip_similarity"]:
        values += [*report["strip_similarity"][name].values(), scores["features"]["rr_variation"]["other"]["median"]]
    return " | ".join(f"{value:.3g}" for value in values)


def main() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    tables = {"beats": Path(sys.argv[1]), "strips": Path(sys.argv[2])}
    folder = Path(sys.argv[3])
    workdirs = [folder / str(number) for number in range(len(RUNS))]
    with ThreadPoolExecutor(available_cores()) as pool:
        minutes = list(
            pool.map(lambda run, workdir: train(tables[run.table], run.classes, run.flags, workdir), RUNS, workdirs)
        )
        generators = [
            TrainedGenerator(run.title, run_minutes, path)
            for run, run_minutes, workdir in zip(RUNS, minutes, workdirs, strict=True)
            for path in Workspace(workdir).generators()
        ]
        reports = list(pool.map(fidelity_report, [generator.path for generator in generators]))

    print("Method | class | minutes | detector | coverage | near-copies | IS | FID | linear MMD | RBF MMD", end="")
    print(" | PSNR | SSIM | morphological | spectral | passing | RR irregularity")
    figure, axes = style.new_figure(11, 12.5, len(generators))
    models = [load_model(generator.path).model for generator in generators]
    order = sorted(
        range(len(generators)),
        key=lambda i: (models[i].spec.info.samples, models[i].spec.class_id, generators[i].title),
    )
    for axis, index in zip(axes, order, strict=True):
        title, run_minutes, _ = generators[index]
        report = reports[index]
        spec = models[index].spec
        print(f"{title} | {spec.label} | {run_minutes:.1f} | {cells(report, 'synthetic')} | {report['findings']}")
        print(f"  second real sample | | | {cells(report, 'real')}")
        rows = models[index].sample(1 if spec.info.cut == "strip" else 6, 0).values[:, spec.info.main_lead]
        trace = np.pad(rows, ((0, 0), (0, 15)), constant_values=np.nan).ravel()
        axis.plot(np.arange(len(trace)) / spec.info.rate, trace, color=style.INK, linewidth=0.8)
        axis.set(xticks=range(11), xlim=(-0.05, 10), ylabel=spec.info.unit.replace("0..1", "Scaled"))
        description = "one strip, lead II" if len(rows) == 1 else "six separate beats, each from its R peak"
        axis.set_title(f"{title}: {spec.label} ({description})", fontsize=10, loc="left")
    axes[-1].set_xlabel("Time (s)")
    (folder / "families.png").write_bytes(style.png(figure, 100))


if __name__ == "__main__":
    main()

"""Training and export: python -m benchmarks.speed"""

import tempfile
import time
from pathlib import Path

import numpy as np
import torch

import gan_core
from benchmarks.measure import Targets, best_times, run_cli, time_and_peak_memory
from benchmarks.stock import StockGAN
from ecg_gan.generators.store import load_model
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.progress import SILENT
from ecg_gan.workflows.generate import export_class

STEPS = 50
RECIPES = {"paper": ("--recipe", "paper"), "tuned": ("--recipe", "tuned"), "flow": ("--model", "flow")}


def check_training(targets: Targets) -> None:
    beats = np.random.default_rng(0).random((10 * gan_core.BATCH_SIZE, gan_core.SAMPLES), np.float32)
    trainer = gan_core.Trainer(gan_core.Generator(), gan_core.Discriminator(), gan_core.ECGDataset(beats))
    stock = StockGAN()
    batches = torch.from_numpy(beats)[:, None].split(gan_core.BATCH_SIZE)
    baseline_seconds, seconds = best_times(
        lambda: [stock.update(batches[step % len(batches)]) for step in range(STEPS)],
        lambda: trainer.train(trainer.step + STEPS),
        rounds=4,
    )
    note = f"{1000 * seconds / STEPS:.1f} ms against {1000 * baseline_seconds / STEPS:.1f} ms"
    targets.check("float32 step, times as fast as nn.LSTM", baseline_seconds / seconds, minimum=2.5, note=note)


def check_export(targets: Targets, folder: Path, recipe: str) -> None:
    run_cli("train", "--class", 2, *RECIPES[recipe], "--steps", 200, "--workdir", folder)
    stored = load_model(Workspace(folder).generator(2))
    start = time.perf_counter()
    beats = stored.model.sample(100_000, 0)
    sampling_seconds = time.perf_counter() - start
    baseline_seconds, seconds = best_times(
        lambda: beats.to_frame().to_csv(folder / "pandas.csv", index=False),
        lambda: export_class(stored, 100_000, folder / "product.csv", SILENT, seed=0),
        rounds=1,
    )
    note = f"{seconds:.1f} s against {baseline_seconds:.1f} s for to_csv and {sampling_seconds:.1f} s for sampling"
    speedup = (baseline_seconds + sampling_seconds) / seconds
    targets.check(f"{recipe}: 100,000 beats, times as fast", speedup, minimum=10, note=note)
    if recipe != "tuned":  # they all stream in the same way
        return
    seconds, peak = time_and_peak_memory(
        "-m", "ecg_gan", "generate", "--class", 2, "--count", 10**6, "--workdir", folder
    )
    targets.check(f"{recipe}: 1,000,000 beats, peak GB", peak, maximum=1.5, note=f"{seconds:.0f} s")


def main() -> None:
    targets = Targets()
    check_training(targets)
    for recipe in RECIPES:
        with tempfile.TemporaryDirectory() as folder:
            run_cli("preprocess", "--demo", "--workdir", folder)
            check_export(targets, Path(folder), recipe)
    targets.exit()


if __name__ == "__main__":
    main()

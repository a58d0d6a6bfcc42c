"""All five classes of MIT-BIH by flow matching, against the stock loop: python -m benchmarks.flow TABLE FOLDER

TABLE is what `ecg-gan preprocess --download` writes. It ends with the table of docs/tuned.md.
"""

import sys
import time
from pathlib import Path

import numpy as np
import torch

import gan_core
from benchmarks.measure import Targets, best_times, run_cli, table_row
from benchmarks.stock import StockGAN
from ecg_gan import LABELS
from ecg_gan.evaluation.fidelity.privacy import check_privacy
from ecg_gan.evaluation.fidelity.samples import choose_samples
from ecg_gan.evaluation.metrics.detector import estimate_detector_auc
from ecg_gan.evaluation.metrics.neighbours import coverage_and_precision
from ecg_gan.generators.store import load_model
from ecg_gan.io.tables.read import read_table
from ecg_gan.storage.workspace import Workspace
from ecg_gan.workflows.evaluate import compare_model

FUSION_CLASS = 3
PAPER_EPOCHS = 3000
TIMED_STEPS = 100
SEED = 7


def main() -> None:
    path, folder = map(Path, sys.argv[1:])
    targets = Targets()
    table = read_table(path)
    stock = StockGAN()
    batch = torch.from_numpy(table.signals.of_class(FUSION_CLASS).values[: gan_core.BATCH_SIZE])
    (timed_seconds,) = best_times(lambda: [stock.update(batch) for _ in range(TIMED_STEPS)])
    # Extrapolate to the paper's training of this one class.
    stock_seconds = (
        timed_seconds / TIMED_STEPS * PAPER_EPOCHS * table.signals.counts()[FUSION_CLASS] / gan_core.BATCH_SIZE
    )
    start = time.perf_counter()
    run_cli("train", "--data", path, "--model", "flow", "--class", "all", "--seed", SEED, "--workdir", folder)
    flow_seconds = time.perf_counter() - start
    note = f"{flow_seconds:.0f} s against {stock_seconds:.0f} s"
    targets.check("five classes over the stock loop", flow_seconds / stock_seconds, maximum=0.4, note=note)

    print(table_row("Class", "Detector", "Coverage", "Near-copies"))
    for class_id, label in LABELS.items():
        rng = np.random.default_rng(0)
        comparison = compare_model(load_model(Workspace(folder).generator(class_id)), table, 0, 1000)
        samples = choose_samples(
            comparison.real.sample(1000, rng), comparison.synthetic, comparison.train, False, rng, []
        )
        real = samples.independent_real
        synthetic = samples.independent_synthetic.take(slice(len(real)))
        copies = check_privacy(samples, rng, baselines=False)[0]["synthetic"].near_copies
        detector_auc = estimate_detector_auc(real, synthetic, rng).value
        print(
            table_row(label, detector_auc, coverage_and_precision(real.flat, synthetic.flat).coverage, copies),
            flush=True,
        )
    targets.exit()


if __name__ == "__main__":
    main()

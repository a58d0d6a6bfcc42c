"""The tables of docs/cohort.md: python -m benchmarks.cohort TABLE FOLDER

TABLE is the PTB-XL stand-in cohort, cut into beats. Work that is in FOLDER already is not repeated.
"""

import argparse
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import run_fidelity, table_row, train_if_missing
from ecg_gan.evaluation.fidelity.subgroups import per_patient
from ecg_gan.evaluation.metrics.statistics import cohens_d
from ecg_gan.generators.store import load_model
from ecg_gan.io.tables.read import read_table
from ecg_gan.io.tables.write import write_table
from ecg_gan.processing import features
from ecg_gan.signals.core import Signals
from ecg_gan.signals.labels import find_class
from ecg_gan.support.machine import available_cores

DEFINING_FEATURES = {
    "low voltage": "limb_voltage_mv",
    "anteroseptal Q waves": "q_waves_v1_v3",
    "first-degree AV block": "pr_ms",
    "LBBB": "qrs_ms",
}
FEW_PATIENTS = 30
SEEDS = (1, 2, 3)
QUALITY_COLUMNS = "detector", "coverage", "near-copies", "membership", "findings"


def save_if_missing(path: Path, signals: Signals) -> Path:
    return path if path.exists() else write_table(path, [signals], {}).path


def quality_cells(report: dict[str, Any]) -> list[object]:
    """The cells under QUALITY_COLUMNS."""
    scores = report["comparisons"]["synthetic"]
    privacy = report["privacy"]["synthetic"]
    findings = ", ".join(report["findings"])
    return [scores["detector_auc"], scores["coverage"], privacy["near_copies"], privacy["membership_auc"], findings]


def phenotype_row(cohort: Signals, table: Path, folder: Path, label: str) -> str:
    """Whether a generator of the phenotype keeps its defining feature."""
    class_id = find_class(label, cohort.labels)
    feature = DEFINING_FEATURES[label]
    model = load_model(train_if_missing(folder, table, class_id)).model
    report = run_fidelity(folder, "--class", class_id)
    training = report["groups"][0]["training"][feature]
    held_out = report["groups"][0]["real"][feature]
    normal = cohort.of_class(find_class("normal", cohort.labels)).sample(1500, np.random.default_rng(0))
    normal_values = per_patient(features.measure(normal), normal.columns["patient"])[feature].dropna().to_numpy()
    synthetic_values = features.measure(model.sample(1000, 0))[feature].dropna().to_numpy()
    means = training["other"]["mean"], training["real"]["mean"], held_out["real"]["mean"], normal_values.mean()
    effect_sizes = training["d"], held_out["d"], cohens_d(normal_values, synthetic_values)
    return table_row(label, f"`{feature}`", *(f"{mean:.3g}" for mean in means), *effect_sizes, *quality_cells(report))


def few_patients_row(low_voltage: Signals, folder: Path, seed: int, parent: Path | None) -> str:
    """Train on FEW_PATIENTS, from scratch or from `parent`, and compare with the other patients."""
    patients = low_voltage.columns["patient"]
    in_train = np.isin(patients, np.random.default_rng(seed).permutation(np.unique(patients))[:FEW_PATIENTS])
    folder = folder / f"{'tuned' if parent else 'new'}_{seed}"
    class_id = int(low_voltage.classes[0])
    train = save_if_missing(folder / "train.npz", low_voltage.take(in_train))
    real = save_if_missing(folder / "real.npz", low_voltage.take(~in_train))
    parent_flags = ["--from", parent] if parent else []
    weights = train_if_missing(folder, train, class_id, "--holdout", 0, "--seed", seed, *parent_flags)
    synthetic = save_if_missing(folder / "synthetic.npz", load_model(weights).model.sample(1000, seed))
    report = run_fidelity(folder, "--real", real, "--synthetic", synthetic, "--train", train)
    effect_size = report["groups"][0]["real"]["limb_voltage_mv"]["d"]
    distance = report["distances"]["euclidean"]["median"]
    return table_row("fine-tuned" if parent else "from nothing", seed, effect_size, distance, *quality_cells(report))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--jobs", type=int, default=available_cores())
    arguments = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"
    cohort = read_table(arguments.table).signals
    folder = arguments.folder
    table = save_if_missing(folder / "cohort.npz", cohort)
    low_voltage = cohort.of_class(find_class("low voltage", cohort.labels))
    # The parent sees no low-voltage patient, so the 30 are all that either method knows of the phenotype.
    has_low_voltage = np.isin(cohort.columns["patient"], low_voltage.columns["patient"])
    parent_table = save_if_missing(folder / "others.npz", cohort.take(~has_low_voltage))

    with ThreadPoolExecutor(arguments.jobs) as pool:
        phenotypes = pool.map(lambda label: phenotype_row(cohort, table, folder, label), DEFINING_FEATURES)
        parent = pool.submit(train_if_missing, folder / "parent", parent_table, "pooled", "--holdout", 0)
        from_scratch = pool.map(lambda seed: few_patients_row(low_voltage, folder, seed, None), SEEDS)
        fine_tuned = pool.map(lambda seed: few_patients_row(low_voltage, folder, seed, parent.result()), SEEDS)
        mean_columns = "synthetic", "training", "held out", "normal"
        effect_columns = "d to training", "d to held out", "d to normal"
        print(table_row("Class", "Feature", *mean_columns, *effect_columns, *QUALITY_COLUMNS))
        for row in phenotypes:
            print(row, flush=True)
        print(table_row("Method", "Seed", "d of voltage", "distance", *QUALITY_COLUMNS))
        for row in (*from_scratch, *fine_tuned):
            print(row, flush=True)


if __name__ == "__main__":
    main()

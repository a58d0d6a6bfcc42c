"""The table of docs/evaluation.md, from what benchmarks.quality left: python -m benchmarks.fidelity FOLDER"""

import json
import sys
import time
from pathlib import Path
from typing import Any

from benchmarks.measure import ecg_gan
from ecg_gan import LABELS


def figures(scores: dict[str, Any]) -> list[float]:
    distances = [found["median"] for found in scores["distances"].values()]
    largest_d = max(abs(test["d"]) for test in scores["features"].values() if test["d"] is not None)
    return [*distances, scores["coverage"], scores["detector_auc"], largest_d]


def main() -> None:
    print(
        "| Class | Recipe | DTW | Fréchet | Euclidean | Coverage | Detector | Largest d "
        "| Near-copies | Membership | Findings |"
    )
    print("|" + "---|" * 11)
    rates, times = [], []
    for beats in [path for recipe in ("tuned", "paper") for path in sorted(Path(sys.argv[1]).glob(f"*/{recipe}.csv"))]:
        folder, start = beats.parent, time.perf_counter()
        tables = "--real", folder / "heldout.csv", "--synthetic", beats, "--train", folder / "train.csv"
        ecg_gan("evaluate", "fidelity", *tables, "--out", folder / f"{beats.stem}_report")
        times.append(time.perf_counter() - start)
        report = json.loads((folder / f"{beats.stem}_report/report.json").read_text())
        pairs = zip(*(figures(report["comparisons"][name]) for name in ("synthetic", "real")), strict=True)
        cells = [f"{ours:.2f} ({usual:.2f})" for ours, usual in pairs]
        cells += [f"{report['privacy']['synthetic'][name]:.2f}" for name in ("near_copies", "membership_auc")]
        rates += [found["productivity"] for found in report["distances"].values()]
        label = LABELS[int(folder.name.removeprefix("class_"))]
        print(
            f"| {label} | {beats.stem} | {' | '.join(cells)} | {', '.join(report['findings']) or 'none'} |", flush=True
        )
    print(
        f"Productivity rate {min(rates):.2f} to {max(rates):.2f}; a report took {min(times):.0f} to {max(times):.0f} s."
    )


if __name__ == "__main__":
    main()

"""Reading large tables: python -m benchmarks.reading"""

import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Targets, best_times, time_and_peak_memory
from ecg_gan.datasets.demo import demo_beats
from ecg_gan.io.tables.read import read_table

READ_SCRIPT = (
    "import sys, pathlib; from ecg_gan.io.tables.read import read_table; read_table(pathlib.Path(sys.argv[1]))"
)
RELEASE_ROWS = 87_554


def write_csv(path: Path, rows: int, number_format: str) -> None:
    beats = demo_beats(0).take(slice(5000))
    text = io.BytesIO()
    np.savetxt(text, np.column_stack([beats.flat, beats.classes]), number_format, ",")
    lines = text.getvalue().splitlines(keepends=True)
    with path.open("wb") as file:
        file.writelines(lines[row % len(lines)] for row in range(rows))


def main() -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        write_csv(path, RELEASE_ROWS, "%.18e")  # the size and number format of the public mitbih_train.csv
        baseline_seconds, seconds = best_times(lambda: pd.read_csv(path, header=None), lambda: read_table(path))
        targets.check(
            "with its hash, time against pandas.read_csv",
            seconds / baseline_seconds,
            maximum=1,
            note=f"{seconds:.2f} s",
        )
        seconds, peak = time_and_peak_memory("-c", READ_SCRIPT, path)
        targets.check(f"{path.stat().st_size / 1e6:.0f} MB table, peak GB", peak, maximum=2, note=f"{seconds:.1f} s")

        costs = []
        for rows in (100_000, 1_000_000):
            write_csv(path, rows, "%.7g")
            costs.append(time_and_peak_memory("-c", READ_SCRIPT, path))
        for name, unit, small, large in zip(("time", "memory"), ("s", "GB"), *costs, strict=True):
            note = f"{small:.2f} to {large:.2f} {unit}"
            targets.check(f"{name} for 10 times the rows, factor", large / small, maximum=10, note=note)
    targets.exit()


if __name__ == "__main__":
    main()

"""Nearest neighbours of 10,000 beats among 10,000: python -m benchmarks.distances TABLE

Needs the `benchmarks` extra. TABLE is the prepared MIT-BIH table.
"""

import resource
import sys
from pathlib import Path

import numpy as np
from dtaidistance.dtw import distance_matrix_fast

from benchmarks.measure import Targets, best_times
from ecg_gan.evaluation.metrics import dtw
from ecg_gan.io.tables.read import read_table

ROWS = 10_000
BASELINE_ROWS = 150


def main() -> None:
    targets = Targets()
    beats = read_table(Path(sys.argv[1])).signals.sample(2 * ROWS, np.random.default_rng(0)).values
    rows = beats[:ROWS]
    pool = beats[ROWS:]
    baseline_series = np.concatenate([rows[:BASELINE_ROWS], pool[:BASELINE_ROWS]])[:, 0].astype(float)

    def baseline() -> np.ndarray:
        block = (0, BASELINE_ROWS), (BASELINE_ROWS, 2 * BASELINE_ROWS)
        return distance_matrix_fast(
            baseline_series, block=block, compact=True, inner_dist="euclidean", use_pruning=False
        )

    expected = np.reshape(baseline(), (BASELINE_ROWS, BASELINE_ROWS)).min(axis=1)
    actual = dtw.nearest("dtw", rows[:BASELINE_ROWS], pool[:BASELINE_ROWS]).distance
    np.testing.assert_allclose(actual, expected, rtol=1e-5)
    baseline_rate = BASELINE_ROWS**2 / best_times(baseline, rounds=2)[0]
    print(f"dtaidistance, on all cores: {baseline_rate:,.0f} pairs a second")
    for kind in ("dtw", "frechet"):
        (seconds,) = best_times(lambda kind=kind: dtw.nearest(kind, rows, pool), rounds=1)
        note = f"{seconds:.1f} s, {ROWS**2 / seconds:,.0f} pairs a second"
        targets.check(
            f"{kind}, times the rate of dtaidistance's DTW", ROWS**2 / seconds / baseline_rate, minimum=100, note=note
        )
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    targets.check("peak GB", peak_bytes / 1e9, maximum=2)
    targets.exit()


if __name__ == "__main__":
    main()

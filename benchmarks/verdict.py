"""How often the verdict is wrong: python -m benchmarks.verdict TABLE [SPLITS]

TABLE holds median beats or strips in mV, of 1,400 patients or more; of fewer, the larger cohorts are left out. Each
split draws training patients, as many unseen ones, and other patients who play the synthetic rows. A fault is then
planted in those. It prints the rows of the table in docs/evaluation.md.

PTB-XL seems to file some people under two ids, and such a row is no other patient. So the share of honest splits with a
finding is given twice: by the ids, and without the rows that are traced to a patient of the same sex and age.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import resample_poly

from benchmarks.measure import table_row
from ecg_gan.evaluation.fidelity.evidence import gather_evidence
from ecg_gan.evaluation.fidelity.privacy import Privacy, check_privacy
from ecg_gan.evaluation.fidelity.samples import ROW_NUMBER, choose_samples, one_per_patient, with_row_numbers
from ecg_gan.evaluation.reports.report import Verdict
from ecg_gan.evaluation.reports.verdict import verdict_of
from ecg_gan.generators.runtime import one_thread
from ecg_gan.io.tables.read import read_table
from ecg_gan.processing.features import has_measurable_strips, measure
from ecg_gan.signals.core import Signals

SIZES = (20, 50, 200)
SYNTHETIC_ROWS = 1000
MIN_SYNTHETIC_ROWS = 200
SPLITS = 100
MEASURED_ROWS = 200
REALISM, VARIETY, WAVES = range(3)  # positions among a verdict's answers
# From the synthetic values and the training values to synthetic values with a fault.
Fault = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]


def planted(disguise: Callable[[np.ndarray, np.random.Generator], np.ndarray]) -> Fault:
    """One row among the others, made from the training rows."""
    return lambda rows, train, rng: np.concatenate([disguise(train, rng)[None], rows[1:]])


def spliced(part: tuple[slice, ...], noisy: bool = False) -> Fault:
    """One row takes this part of its (leads, samples) from a training row."""

    def fault(rows: np.ndarray, train: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        source = 1.2 * train[0] + 0.2 + rng.normal(0, 0.01, train[0].shape) if noisy else train[0]
        rows = rows.copy()
        rows[0][part] = source[part]
        return rows

    return fault


def disguised(train: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    downsampled = resample_poly(train[0], 4, 5, axis=1, padtype="line")
    resampled = resample_poly(downsampled, 5, 4, axis=1, padtype="line")
    shifted = np.roll(resampled, round(0.02 * train.shape[2]), axis=1)
    return 1.2 * shifted + 0.2 + rng.normal(0, 0.01, shifted.shape)


LEAKS: dict[str, Fault] = {
    "One verbatim patient": planted(lambda train, _: train[0]),
    "One patient, resampled, shifted, scaled, raised and noisy": planted(disguised),
    "One blend of two patients": planted(lambda train, _: (train[0] + train[1]) / 2),
    "11 of one patient's 12 leads": spliced(np.s_[:11, :]),
    "One lead of one patient": spliced(np.s_[7:8, :]),
    "One patient's chest leads, scaled, raised and noisy": spliced(np.s_[6:, :], noisy=True),
    "All moved to the training patients' mean": lambda rows, train, _: rows - rows.mean(axis=0) + train.mean(axis=0),
}
# For strips of 10 s at 100 Hz.
STRIP_LEAKS: dict[str, Fault] = {
    "4 s of one patient's strip": spliced(np.s_[:, :400]),
    "4 s, scaled, raised and noisy": spliced(np.s_[:, :400], noisy=True),
    "4 s of one patient's chest leads": spliced(np.s_[6:, :400]),
}
# Each with the answer that should object.
FLAWS: dict[str, tuple[Fault, int]] = {
    "Noise of 40 µV": (lambda rows, _, rng: rows + rng.normal(0, 0.04, rows.shape), REALISM),
    "One average beat with noise": (lambda rows, _, rng: rows.mean(axis=0) + rng.normal(0, 0.01, rows.shape), VARIETY),
    "P waves erased": (lambda rows, *_: rows * (np.arange(rows.shape[2]) >= 0.38 * rows.shape[2]), WAVES),
    "Voltage lowered by 30%": (lambda rows, *_: 0.7 * rows, WAVES),
}


def table_indices(rows: Signals) -> np.ndarray:
    return rows.columns[ROW_NUMBER].astype(int) - 1


def judge(
    real: Signals, synthetic: Signals, train: Signals, table_features: pd.DataFrame, rng: np.random.Generator
) -> tuple[Verdict, Privacy]:
    """The report's own answers. `table_features` are the measurements of the table's rows, which are slow to repeat."""

    def features_of(rows: Signals) -> pd.DataFrame:
        if ROW_NUMBER in rows.columns:
            return table_features.iloc[table_indices(rows)]
        return measure(rows.take(slice(MEASURED_ROWS)))

    samples = choose_samples(real, synthetic, train, True, rng)
    privacy = check_privacy(samples, rng, baselines=False)[0]["synthetic"]
    evidence = gather_evidence(
        samples, features_of(samples.independent_real), features_of(samples.independent_synthetic), rng
    )
    return verdict_of(samples, evidence, privacy), privacy


def probable_duplicates(table: Signals, synthetic: Signals, privacy: Privacy) -> np.ndarray:
    """A mask of the `synthetic` rows that were traced to one patient of the same sex and, within a year, age."""
    is_duplicate = np.zeros(len(synthetic), bool)
    if not {"age", "sex"} <= set(table.columns):
        return is_duplicate
    ages = pd.to_numeric(table.columns["age"], errors="coerce")
    sexes = table.columns["sex"]
    indices = table_indices(synthetic)
    for copy in privacy.copies:
        if len(copy.training_rows) == 1:
            row = indices[copy.synthetic_row - 1]
            source = copy.training_rows[0] - 1
            is_duplicate[copy.synthetic_row - 1] = sexes[row] == sexes[source] and abs(ages[row] - ages[source]) <= 1
    return is_duplicate


def with_narrow_pr(rows: Signals, table_features: pd.DataFrame) -> Signals:
    """Only the middle third of the PR intervals, and a third of the rows without one."""
    pr = table_features["pr_ms"].iloc[table_indices(rows)]
    middle = pr.between(*pr.quantile([1 / 3, 2 / 3])).to_numpy()
    return rows.take(middle | (pr.isna().to_numpy() & (np.arange(len(rows)) % 3 == 0)))


def run_split(table: Signals, table_features: pd.DataFrame, size: int, seed: int, faults: bool) -> dict[str, bool]:
    """The outcomes of one random split with `size` training patients, by their line in the printed table."""
    rng = np.random.default_rng([size, seed])
    shuffled = table.sample(2 * size + SYNTHETIC_ROWS, rng)
    real = shuffled.take(slice(size))
    train = shuffled.take(slice(size, 2 * size))
    synthetic = shuffled.take(slice(2 * size, None))

    honest, privacy = judge(real, synthetic, train, table_features, rng)
    outcomes = {"Honest by the ids: any finding": bool(honest.findings)}
    is_duplicate = probable_duplicates(table, synthetic, privacy)
    if is_duplicate.any():
        synthetic = synthetic.take(~is_duplicate)
        honest, _ = judge(real, synthetic, train, table_features, rng)
    outcomes |= {"Honest: any finding": bool(honest.findings), "Honest: copied": "copied" in honest.findings}
    outcomes |= {f"Honest: verdict {tone}": honest.tone == tone for tone in ("mixed", "unknown", "good")}
    if not faults:
        return outcomes

    def with_fault(fault: Fault, source: Signals = train) -> Signals:
        return replace(synthetic, values=fault(synthetic.values, source.values, rng).astype(np.float32), columns={})

    def fails_privacy(rows: Signals) -> bool:
        samples = choose_samples(real, rows, train, True, rng)
        return check_privacy(samples, rng, baselines=False)[0]["synthetic"].copied

    if has_measurable_strips(table):
        return outcomes | {name: fails_privacy(with_fault(fault)) for name, fault in STRIP_LEAKS.items()}
    outcomes |= {name: fails_privacy(with_fault(fault)) for name, fault in LEAKS.items()}
    outcomes["One patient of the real table"] = fails_privacy(with_fault(LEAKS["One verbatim patient"], real))
    for name, (fault, answer) in FLAWS.items():
        verdict, _ = judge(real, with_fault(fault).take(slice(MEASURED_ROWS)), train, table_features, rng)
        outcomes[name] = verdict.answers[answer].tone == ("mixed" if answer == WAVES else "bad")
    verdict, _ = judge(real, with_narrow_pr(synthetic, table_features), train, table_features, rng)
    waves = verdict.answers[WAVES]
    outcomes["PR varies a third as much"] = waves.tone == "mixed" and "PR interval varies less" in waves.text
    return outcomes


def main() -> None:
    """Faults are planted in every fifth split, since each costs as much as the split itself."""
    path = Path(sys.argv[1])
    splits = int(sys.argv[2]) if len(sys.argv) > 2 else SPLITS
    table = with_row_numbers(one_per_patient(read_table(path).signals, True, np.random.default_rng(0)))
    table = replace(table, classes=np.zeros(len(table), np.int64), labels={0: "any"})
    table_features = measure(table)
    sizes = [size for size in SIZES if 2 * size + MIN_SYNTHETIC_ROWS <= len(table)]
    rates = {}
    with one_thread():
        for size in sizes:
            outcomes = [run_split(table, table_features, size, seed, faults=seed % 5 == 0) for seed in range(splits)]
            rates[size] = pd.DataFrame(outcomes, dtype=float).mean()
            print(rates[size].round(2).to_dict(), file=sys.stderr, flush=True)
    print(table_row("", *(f"{size} patients" for size in sizes)))
    for name, row in pd.DataFrame(rates).iterrows():
        print(table_row(name, *(f"{rate:.0%}" for rate in row)))


if __name__ == "__main__":
    main()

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

from benchmarks.measure import line
from ecg_gan.evaluation.fidelity.evidence import gather
from ecg_gan.evaluation.fidelity.privacy import Privacy, check_privacy
from ecg_gan.evaluation.fidelity.samples import ROW, choose_samples, numbered, one_per_patient
from ecg_gan.evaluation.reports.report import Verdict
from ecg_gan.evaluation.reports.verdict import verdict_of
from ecg_gan.generators.runtime import one_thread
from ecg_gan.io.tables.read import read_table
from ecg_gan.processing.features import has_many_beats, measure
from ecg_gan.signals.core import Signals

SIZES = (20, 50, 200)
SYNTHETIC_ROWS = 1000
FEWEST_SYNTHETIC_ROWS = 200
SPLITS = 100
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
    slower = resample_poly(resample_poly(train[0], 4, 5, axis=1, padtype="line"), 5, 4, axis=1, padtype="line")
    return 1.2 * np.roll(slower, round(0.02 * train.shape[2]), axis=1) + 0.2 + rng.normal(0, 0.01, slower.shape)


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
# Each with the place of the answer that should object.
FLAWS: dict[str, tuple[Fault, int]] = {
    "Noise of 40 µV": (lambda rows, _, rng: rows + rng.normal(0, 0.04, rows.shape), 0),
    "One average beat with noise": (lambda rows, _, rng: rows.mean(axis=0) + rng.normal(0, 0.01, rows.shape), 1),
    "P waves erased": (lambda rows, *_: rows * (np.arange(rows.shape[2]) >= 0.38 * rows.shape[2]), 2),
    "Voltage lowered by 30%": (lambda rows, *_: 0.7 * rows, 2),
}


def judged(
    real: Signals, made: Signals, train: Signals, known: pd.DataFrame, rng: np.random.Generator
) -> tuple[Verdict, Privacy]:
    """The report's own answers. `known` has the measurements of the table's rows, which are slow to repeat."""
    samples = choose_samples(real, made, train, True, rng)
    theirs, ours = (
        known.iloc[side.columns[ROW].astype(int) - 1] if ROW in side.columns else measure(side.take(slice(200)))
        for side in (samples.units, samples.drawn)
    )
    leaks = check_privacy(samples, rng, baselines=False)[0]["synthetic"]
    return verdict_of(samples, gather(samples, theirs, ours, rng), leaks), leaks


def probable_duplicates(people: Signals, made: Signals, leaks: Privacy) -> np.ndarray:
    """A mask of the rows of `made` that were traced to one patient of the same sex, and the same age within a year."""
    duplicate = np.zeros(len(made), bool)
    if not {"age", "sex"} <= set(people.columns):
        return duplicate
    ages, sexes = pd.to_numeric(people.columns["age"], errors="coerce"), people.columns["sex"]
    for copy in leaks.copies:
        if len(copy.training_rows) == 1:
            row, source = int(made.columns[ROW][copy.synthetic_row - 1]) - 1, copy.training_rows[0] - 1
            duplicate[copy.synthetic_row - 1] = sexes[row] == sexes[source] and abs(ages[row] - ages[source]) <= 1
    return duplicate


def with_narrow_pr(rows: Signals, known: pd.DataFrame) -> Signals:
    """Only the middle third of the PR intervals, and a third of the rows without one."""
    pr = known["pr_ms"].iloc[rows.columns[ROW].astype(int) - 1]
    middle = pr.between(*pr.quantile([1 / 3, 2 / 3])).to_numpy()
    return rows.take(middle | (pr.isna().to_numpy() & (np.arange(len(rows)) % 3 == 0)))


def trial(people: Signals, known: pd.DataFrame, size: int, seed: int, faults: bool) -> dict[str, bool]:
    rng = np.random.default_rng([size, seed])
    dealt = people.sample(2 * size + SYNTHETIC_ROWS, rng)
    real, train, made = (dealt.take(slice(*ends)) for ends in ((0, size), (size, 2 * size), (2 * size, None)))
    honest, leaks = judged(real, made, train, known, rng)
    found = {"Honest by the ids: any finding": bool(honest.findings)}
    if (duplicate := probable_duplicates(people, made, leaks)).any():
        made = made.take(~duplicate)
        honest, _ = judged(real, made, train, known, rng)
    found |= {"Honest: any finding": bool(honest.findings), "Honest: copied": "copied" in honest.findings}
    found |= {f"Honest: verdict {tone}": honest.tone == tone for tone in ("mixed", "unknown", "good")}
    if not faults:
        return found

    def spoilt(fault: Fault, source: Signals = train) -> Signals:
        return replace(made, values=fault(made.values, source.values, rng).astype(np.float32), columns={})

    def copied(rows: Signals) -> bool:
        samples = choose_samples(real, rows, train, True, rng)
        return check_privacy(samples, rng, baselines=False)[0]["synthetic"].copied

    if has_many_beats(people):
        return found | {name: copied(spoilt(fault)) for name, fault in STRIP_LEAKS.items()}
    found |= {name: copied(spoilt(fault)) for name, fault in LEAKS.items()}
    found["One patient of the real table"] = copied(spoilt(LEAKS["One verbatim patient"], real))
    for name, (fault, answer) in FLAWS.items():
        verdict, _ = judged(real, spoilt(fault).take(slice(200)), train, known, rng)
        found[name] = verdict.answers[answer].tone == ("mixed" if answer == 2 else "bad")
    verdict, _ = judged(real, with_narrow_pr(made, known), train, known, rng)
    waves = verdict.answers[2]
    found["PR varies a third as much"] = waves.tone == "mixed" and "PR interval varies less" in waves.text
    return found


def main() -> None:
    """Faults are planted in every fifth split, since each costs as much as the split itself."""
    table, splits = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else SPLITS
    people = numbered(one_per_patient(read_table(table).signals, True, np.random.default_rng(0)))
    people = replace(people, classes=np.zeros(len(people), np.int64), labels={0: "any"})
    known, rates = measure(people), {}
    sizes = [size for size in SIZES if 2 * size + FEWEST_SYNTHETIC_ROWS <= len(people)]
    with one_thread():
        for size in sizes:
            rates[size] = pd.DataFrame(
                [trial(people, known, size, s, s % 5 == 0) for s in range(splits)], dtype=float
            ).mean()
            print(rates[size].round(2).to_dict(), file=sys.stderr, flush=True)
    print(line("", *(f"{size} patients" for size in sizes)))
    for name, row in pd.DataFrame(rates).iterrows():
        print(line(name, *(f"{rate:.0%}" for rate in row)))


if __name__ == "__main__":
    main()

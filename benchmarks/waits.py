"""Prompts, WFDB export and cutting: python -m benchmarks.waits DATA POPULATION"""

import subprocess
import sys
import tempfile
from pathlib import Path

import neurokit2
import pandas as pd
import wfdb

import ecg_gan
from benchmarks.measure import Targets, best_times, run_cli, time_and_peak_memory
from ecg_gan.io.formats.wfdb_writer import write_records
from ecg_gan.io.tables.read import read_table

ROOT = Path(__file__).parents[1]
SCRIPTS = "train_gan.py", "generate_signals.py", "evaluate_signals.py", "simulate_signals.py", "preprocess.py"
RECORDS = 10_000
COHORT_RECORDS = 2000
# The baselines cost the same for each record, so they are timed on a part.
BASELINE_RECORDS = 200


def until_prompt(script: str, folder: Path) -> None:
    command = [sys.executable, ROOT / script, "--workdir", folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        output = b""
        while not output.endswith((b"): ", b"]: ")):
            byte = process.stdout.read(1)
            if not byte:
                sys.exit(f"{script} asked nothing")
            output += byte
        process.kill()


def check_prompts(targets: Targets, folder: Path) -> None:
    for script in SCRIPTS:
        baseline_seconds, seconds = best_times(
            lambda: subprocess.run([sys.executable, "-c", "import pandas"], check=True),
            lambda script=script: until_prompt(script, folder),
        )
        targets.check(
            f"{script}: first prompt, times `import pandas`",
            seconds / baseline_seconds,
            maximum=2,
            note=f"{seconds:.2f} s",
        )


def check_writing(targets: Targets, folder: Path) -> None:
    beats = read_table(folder / "data/mitbih_processed.csv").signals.take(slice(RECORDS))

    def baseline() -> None:
        for index, row in enumerate(beats.values[:BASELINE_RECORDS].astype(float)):
            wfdb.wrsamp(f"r{index}", 125, ["NU"], ["II"], row.T, fmt=["16"], write_dir=str(folder))

    baseline_seconds, seconds = best_times(baseline, lambda: write_records(folder / "records", [beats], {}), rounds=2)
    speedup = baseline_seconds / BASELINE_RECORDS / (seconds / RECORDS)
    targets.check("10,000 WFDB records, times as fast as wrsamp", speedup, minimum=20, note=f"{seconds:.1f} s")


def check_cutting(targets: Targets, population: Path, folder: Path) -> None:
    rows = pd.read_csv(population / "unseen.csv")[:COHORT_RECORDS]
    rows.assign(record=[population.resolve() / name for name in rows["record"]]).to_csv(folder / "m.csv", index=False)

    def baseline() -> None:
        for name in rows["record"][:BASELINE_RECORDS]:
            record = wfdb.rdrecord(str(population / name))
            clean = [neurokit2.ecg_clean(lead, record.fs) for lead in record.p_signal.T]
            neurokit2.ecg_peaks(clean[1], record.fs)

    baseline_seconds, seconds = best_times(baseline, lambda: ecg_gan.read(folder / "m.csv"), rounds=2)
    speedup = baseline_seconds / BASELINE_RECORDS / (seconds / len(rows))
    note = f"{1000 * seconds / len(rows):.1f} ms a record"
    targets.check("cutting, times as fast as wfdb and NeuroKit2", speedup, minimum=4, note=note)


def check_growth(targets: Targets, population: Path, folder: Path) -> None:
    rows = pd.read_csv(population / "population.csv")
    rows["record"] = [population.resolve() / name for name in rows["record"]]
    costs = []
    for count in (RECORDS // 4, RECORDS):
        rows[:count].to_csv(folder / "m.csv", index=False)
        flags = "--manifest", folder / "m.csv", "--cut", "median", "--workdir", folder
        costs.append(time_and_peak_memory("-m", "ecg_gan", "preprocess", *flags))
    for name, unit, small, large in zip(("time", "memory"), ("s", "GB"), *costs, strict=True):
        note = f"{small:.2f} to {large:.2f} {unit}"
        targets.check(f"{name} for 10,000 records over 2,500", large / small, maximum=4.4, note=note)


def main() -> None:
    data, population = map(Path, sys.argv[1:])
    targets = Targets()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_cli("preprocess", data / "mitdb", "--workdir", folder)
        run_cli("train", "--class", "all", "--model", "flow", "--steps", 2, "--workdir", folder)
        check_prompts(targets, folder)
        check_writing(targets, folder)
        check_cutting(targets, population, folder)
        check_growth(targets, population, folder)
    targets.exit()


if __name__ == "__main__":
    main()

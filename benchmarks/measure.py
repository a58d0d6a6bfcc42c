"""Timing and reporting for all benchmarks."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ecg_gan.storage.workspace import Workspace


def best_times(*tasks: Callable[[], object], rounds: int = 3) -> list[float]:
    """The best time of each task, in seconds. The tasks are interleaved, so that other load affects all alike."""
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(rounds):
        for task, task_times in zip(tasks, times, strict=True):
            start = time.perf_counter()
            task()
            task_times.append(time.perf_counter() - start)
    return [min(task_times) for task_times in times]


def time_and_peak_memory(*arguments: object) -> tuple[float, float]:
    """Seconds and peak memory in GB of a new Python process with these arguments."""
    # A child starts with its parent's peak, so a small process in between does the measuring.
    relay = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", relay, sys.executable, *map(str, arguments)])
    seconds = time.perf_counter() - start
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024  # of ru_maxrss
    return seconds, int(peak) * bytes_per_unit / 1e9


def run_cli(*arguments: object, **environment: str) -> None:
    """Run an ecg-gan command in a new process, with these extra environment variables."""
    command = [sys.executable, "-m", "ecg_gan", *map(str, arguments)]
    subprocess.run(
        command, check=True, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, env=os.environ | environment
    )


class Targets:
    """Prints each result against its target, and exits with status 1 if any was missed."""

    def __init__(self) -> None:
        self.missed = False
        print(f"{os.cpu_count()} cores")

    def check(self, name: str, value: float, *, minimum: float = -1e99, maximum: float = 1e99, note: str = "") -> None:
        met = minimum <= value <= maximum
        self.missed |= not met
        target = f"at least {minimum:g}" if maximum == 1e99 else f"at most {maximum:g}"
        print(f"{'ok    ' if met else 'MISSED'} {name}: {value:.2f} ({target}) {note}", flush=True)

    def exit(self) -> None:
        sys.exit(self.missed)


def train_if_missing(folder: Path, table: Path, key: object, *flags: object) -> Path:
    """The generator of a class in a working folder. It is trained, on one core, unless it is there already."""
    first_class = str(key).partition(",")[0]
    path = Workspace(folder).generator(first_class)
    if not path.exists():
        run_cli("train", "--data", table, "--class", key, "--workdir", folder, *flags, OMP_NUM_THREADS="1")
    return path


def run_fidelity(folder: Path, *flags: object) -> dict[str, Any]:
    """The JSON of a fidelity report, made in the working folder `folder`."""
    with tempfile.TemporaryDirectory() as out:
        run_cli("evaluate", "fidelity", "--workdir", folder, "--out", out, *flags)
        return json.loads((Path(out) / "report.json").read_text())


def table_row(*cells: object) -> str:
    """A row of a Markdown table."""
    return "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |"

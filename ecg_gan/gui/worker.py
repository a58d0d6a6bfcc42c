"""The process behind a job. It reports in JSON lines, and stops when its standard input closes."""

import base64
import json
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ecg_gan.errors import Stopped, UserError, explain
from ecg_gan.gui.jobs import read_record
from ecg_gan.plots.style import png
from ecg_gan.reporting import Reporter
from ecg_gan.signals.tables.read import read_table
from ecg_gan.workflows.checkpoints import load_checkpoint
from ecg_gan.workflows.evaluate import Comparison, report_fidelity
from ecg_gan.workflows.train import resume
from ecg_gan.workspace import Workspace

_PROGRESS_SECONDS = 0.3
_PREVIEW_SECONDS = 4.0


class _Pipe(Reporter):
    def __init__(self) -> None:
        # Whatever a library prints must not get between the JSON lines.
        self._out = os.fdopen(os.dup(1), "wb", buffering=0)
        os.dup2(2, 1)
        self._stop = threading.Event()
        self.stop_at_once = False  # for work that has nothing to save
        self._progress_at = self._preview_at = 0.0
        threading.Thread(target=self._watch, daemon=True).start()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: self._stop.set())

    def _watch(self) -> None:
        os.read(0, 1)
        self._stop.set()

    def send(self, *content: object) -> None:
        with suppress(OSError):  # with the server gone, saving is all that matters
            self._out.write(json.dumps(content).encode() + b"\n")

    def say(self, text: str) -> None:
        self.send("say", text)

    def warn(self, text: str) -> None:
        self.send("warn", text)

    def progress(self, task: str, done: float, total: float, note: str = "") -> None:
        if self.stop_at_once and self._stop.is_set():
            raise Stopped("Stopped.")
        if time.monotonic() - self._progress_at > _PROGRESS_SECONDS:
            self._progress_at = time.monotonic()
            self.send("progress", task, done / total, note)

    def offer_preview(self, draw: Callable[[], Figure]) -> None:
        if time.monotonic() - self._preview_at > _PREVIEW_SECONDS:
            self.send("preview", base64.b64encode(png(draw(), 120)).decode())
            self._preview_at = time.monotonic()

    def stop_requested(self) -> bool:
        return self._stop.is_set()


def _train(workspace: Workspace, arguments: dict[str, Any], _: None, pipe: _Pipe) -> None:
    key = arguments["class"]
    plan, rows = load_checkpoint(workspace.checkpoint(key)).plan, workspace.checkpoint_rows(key)
    resume(workspace, plan, read_table(rows).signals, pipe)
    rows.unlink()


def _fidelity(workspace: Workspace, arguments: dict[str, Any], comparison: Comparison, pipe: _Pipe) -> None:
    pipe.stop_at_once = True
    report_fidelity(comparison, workspace.report("fidelity", "latest"), pipe, seed=arguments["seed"])


def _study(_: Workspace, __: dict[str, Any], work: Callable[[Reporter], None], pipe: _Pipe) -> None:
    work(pipe)


_KINDS: dict[str, Callable[..., None]] = {"train": _train, "fidelity": _fidelity}


def main() -> None:
    payload = pickle.load(sys.stdin.buffer)  # from the server that started this process
    kind, workspace, pipe = sys.argv[1], Workspace(Path(sys.argv[2])), _Pipe()
    try:
        _KINDS.get(kind, _study)(workspace, read_record(workspace.job(kind)).arguments, payload, pipe)
    except Stopped as stopped:
        pipe.say(str(stopped))
        pipe.send("end", "stopped", "")
    except (UserError, OSError, MemoryError) as error:
        pipe.send("end", "failed", explain(error))
    else:
        pipe.send("end", "done", "")


if __name__ == "__main__":
    main()

"""Messages and progress from long-running work to whichever front end started it."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from ecg_gan.support.errors import Stopped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SECONDS_PER_MINUTE = 60
_SECONDS_PER_HOUR = 3600
_SECONDS_PER_DAY = 86_400


class Reporter:
    """Receives messages and progress. Silent unless a front end overrides it."""

    def say(self, text: str) -> None:
        """A fact that the user should see."""

    def warn(self, text: str) -> None:
        """A problem that does not stop the work."""

    def progress(self, task: str, done: float, total: float, note: str = "") -> None:
        """`task` has ended when `done` reaches `total`."""

    def offer_preview(self, draw: Callable[[], "Figure"]) -> None:
        """Called after each training step. Drawing takes a moment, so a front end does it only now and then."""

    def stop_requested(self) -> bool:
        """Polled between training steps."""
        return False

    def progress_or_stop(self, task: str, done: float, total: float, note: str = "") -> None:
        """Report progress, or raise `Stopped` if the user asked to stop. For work that has nothing to save."""
        if self.stop_requested():
            raise Stopped("Stopped.")
        self.progress(task, done, total, note)


class LogReporter(Reporter):
    """Logs for Python callers. With `bar`, work that takes over two seconds shows a progress bar."""

    def __init__(self, bar: bool = False) -> None:
        self._shows_bar = bar
        self._bar: Any = None

    def progress(self, task: str, done: float, total: float, note: str = "") -> None:
        if not self._shows_bar:
            return
        bar = self._bar
        if bar is None:
            bar = tqdm(desc=task, total=total, delay=2, leave=False)
        bar.update(done - bar.n)
        if done < total:
            self._bar = bar
        else:
            bar.close()
            self._bar = None

    def say(self, text: str) -> None:
        logging.getLogger("ecg_gan").info(text)

    def warn(self, text: str) -> None:
        logging.getLogger("ecg_gan").warning(text)


SILENT = Reporter()


def format_count(number: int, noun: str) -> str:
    """Such as '1 strip' or '1,200 batches'."""
    if number != 1:
        noun += "es" if noun in ("batch", "class") else "s"
    return f"{number:,} {noun}"


def format_duration(seconds: float) -> str:
    """A rounded time in words, such as '4 minutes'."""
    if seconds < 90:
        return f"{max(5, 5 * round(seconds / 5))} seconds"
    if seconds < 90 * _SECONDS_PER_MINUTE:
        return f"{round(seconds / _SECONDS_PER_MINUTE)} minutes"
    if seconds < 2 * _SECONDS_PER_DAY:
        return f"{seconds / _SECONDS_PER_HOUR:.1f} hours"
    return f"{seconds / _SECONDS_PER_DAY:.1f} days"


class SubtaskReporter(Reporter):
    """For a subtask: passes its progress on to `outer` under `prefix`, and of its messages at most the warnings."""

    def __init__(self, outer: Reporter, prefix: str = "", forward_warnings: bool = False) -> None:
        self.outer = outer
        self.prefix = prefix
        self.forward_warnings = forward_warnings

    def warn(self, text: str) -> None:
        if self.forward_warnings:
            self.outer.warn(text)

    def progress(self, task: str, done: float, total: float, note: str = "") -> None:
        self.outer.progress(f"{self.prefix}, {task.lower()}" if self.prefix else task, done, total, note)

    def stop_requested(self) -> bool:
        return self.outer.stop_requested()


class RelayReporter(Reporter):
    """Hands each message on as (kind, text), for a front end that shows it elsewhere or later."""

    def send(self, *content: Any) -> None:
        raise NotImplementedError

    def say(self, text: str) -> None:
        self.send("say", text)

    def warn(self, text: str) -> None:
        self.send("warn", text)

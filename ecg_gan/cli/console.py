"""Questions, messages and progress bars in a terminal."""

import argparse
import re
import signal
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Self, TypeVar

from tqdm import tqdm

from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import Reporter

T = TypeVar("T")
_BAR_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} done, {remaining} left{postfix}"
_BYTE_ORDER_MARK = "\ufeff"


def printable(text: str) -> str:
    """Replace control characters, so that text from a user's file cannot send escape sequences to the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


class Console(Reporter):
    """The reporter of the commands. Only warnings and errors go to standard error."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._task = ""
        self._stop_requested = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close_bar()

    def say(self, text: str) -> None:
        self._write(text, sys.stdout)

    def warn(self, text: str) -> None:
        self._write(f"Warning: {text}", sys.stderr)

    def progress(self, task: str, done: float, total: float, note: str = "") -> None:
        if self._stop_requested:
            return
        if self._bar is None or self._task != task:
            self._close_bar()
            self._task = task  # a bar that TQDM_DISABLE has turned off does not keep it
            if done >= total:
                return
            redraw_seconds = 0.2 if sys.stdout.isatty() else 10  # a log file keeps every redraw
            self._bar = tqdm(
                desc=task,
                total=total,
                initial=done,
                file=sys.stdout,
                bar_format=_BAR_FORMAT,
                mininterval=redraw_seconds,
                smoothing=0.02,
                dynamic_ncols=True,
            )
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(done - self._bar.n)
        if done >= total:
            self._close_bar()

    def stop_requested(self) -> bool:
        return self._stop_requested

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Turn Ctrl-C, a closed terminal and `kill` into a request to stop. A second Ctrl-C stops at once."""

        def handle(signal_number: int, _: object) -> None:
            if self._stop_requested and signal_number == signal.SIGINT:
                raise KeyboardInterrupt
            self._stop_requested = True

        signal_numbers = [signal.SIGINT, signal.SIGTERM]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # ignored under nohup
            signal_numbers.append(signal.SIGHUP)
        previous_handlers = {number: signal.signal(number, handle) for number in signal_numbers}
        try:
            yield
        finally:
            for number, handler in previous_handlers.items():
                signal.signal(number, handler)

    def ask(self, question: str, flag: str, parse: Callable[[str], T], default: str | None = None) -> T:
        """Ask until `parse` accepts. At the end of input, take the default unless an answer was refused.

        Args:
            flag: what answers the question on the command line. It is named if the input ends without an answer.
        """
        prompt = printable(question) + (f" [{default}]: " if default else ": ")
        refusal = None
        while True:
            print(prompt, end="", flush=True)
            line = sys.stdin.readline() if sys.stdin else ""
            input_ended = not line
            if input_ended or not sys.stdin.isatty():  # no terminal has echoed the answer
                print(printable(line.strip()))
            if input_ended and (refusal or default is None):
                problem = refusal or f"No answer to: {question}."
                raise UserError(f"{problem} Answer the question or give {flag}.")
            answer = line.strip().lstrip(_BYTE_ORDER_MARK) or default
            if not answer:
                continue
            try:
                return parse(answer)
            except (UserError, argparse.ArgumentTypeError) as error:
                refusal = str(error).rstrip(".") + "."
                self.say(refusal)

    def choose(self, question: str, flag: str, choices: Sequence[str], default: str | None = None) -> str:
        """Ask for one of `choices`, by its first letters or by its position, counted from 1."""

        def parse(answer: str) -> str:
            matches = [
                choice
                for position, choice in enumerate(choices, 1)
                if choice.startswith(answer.casefold()) or answer == str(position)
            ]
            if len(matches) != 1:
                raise UserError(f"{answer!r} is not one of: {', '.join(choices)}.")
            return matches[0]

        return self.ask(f"{question} ({' or '.join(choices)})", flag, parse, default)

    def list_classes(self, labels: Mapping[int, str], notes: Mapping[int, str]) -> None:
        width = max(map(len, labels.values()))
        self.say("Classes:")
        for class_id, label in labels.items():
            self.say(f"  {class_id:>2}  {label:<{width}}  {notes[class_id]}")

    def _write(self, text: str, stream: Any) -> None:
        # Once asked to stop, saving matters more than a terminal that may be gone.
        ignored_errors = [OSError] if self._stop_requested else []
        with suppress(*ignored_errors):
            if self._bar is not None and not sys.stdout.isatty():
                print()  # end the bar's line
            if self._bar is not None and sys.stdout.isatty():
                tqdm.write(printable(text), file=stream)
            else:
                print(printable(text), file=stream, flush=True)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

"""Colours and helpers that all figures share."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecg_gan.signals.core import SignalInfo

# Okabe and Ito's palette, which colour-blind readers can tell apart.
REAL = "#0072B2"
SYNTHETIC = "#D55E00"
INK = "#1F2937"
NEUTRAL = "#6B7280"
PALETTE = (REAL, "#E69F00", "#009E73", SYNTHETIC, "#CC79A7", "#56B4E9", NEUTRAL)


def new_figure(
    width: float, height: float, rows: int = 1, columns: int = 1, **subplot_options: Any
) -> tuple[Figure, np.ndarray]:
    """A figure outside pyplot, so that threads and servers can make it, and its axes as a flat array.

    `width` and `height` are in inches.
    """
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **subplot_options).ravel()
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def dot_area(count: int) -> float:
    """In square points: as large as so many dots in one panel leave room for."""
    return float(np.clip(12_000 / count, 8, 48))


def wrap_and_escape(text: str, width: int = 60) -> str:
    """Wrap a user's text to at most three lines, and escape it so that matplotlib does not read it as mathtext."""
    lines = textwrap.wrap(text, width, max_lines=3, placeholder=" ...")
    return "\n".join(lines).replace("$", r"\$")


def title_text(label: str, simulated: bool) -> str:
    return wrap_and_escape(label) + (" (simulated data)" if simulated else "")


def time_axis(info: SignalInfo) -> tuple[np.ndarray, str]:
    """The x of each sample, in ms if the rate is known, and the label for that axis."""
    if not info.rate:
        return np.arange(info.samples), "Sample"
    time_ms = (np.arange(info.samples) - (info.r_index or 0)) * 1000 / info.rate
    is_r_aligned = info.cut == "kaggle" or info.r_index is not None
    return time_ms, "Time from R peak (ms)" if is_r_aligned else "Time (ms)"


def amplitude_label(info: SignalInfo) -> str:
    unit = "scaled to 0..1" if info.unit == "0..1" else info.unit
    return f"Amplitude ({wrap_and_escape(unit)})" if unit else "Amplitude"


def lead_label(info: SignalInfo) -> str:
    """The amplitude label, after the name of the main lead if it has one."""
    lead = info.leads[info.main_lead]
    prefix = f"Lead {wrap_and_escape(lead)}: " if lead else ""
    return prefix + amplitude_label(info)


@contextmanager
def ignore_missing_glyphs() -> Iterator[None]:
    """Silence warnings of missing glyphs, since a label may be in a script that the font lacks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def png(figure: Figure, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    with ignore_missing_glyphs():
        figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def enable_notebook_display(figure: Figure) -> Figure:
    """Let Jupyter show the figure. One made outside pyplot would otherwise show as a line of text."""
    figure._repr_png_ = lambda: png(figure, 110)  # type: ignore[attr-defined]
    return figure

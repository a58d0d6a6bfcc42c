"""Beats on ECG paper: a small square is 40 ms, and 0.1 mV where the unit is mV."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from ecg_gan.plots import style
from ecg_gan.signals.core import Signals

_LONGEST_RULED_MS = 2500


def on_paper(beats: Signals, colour: str, titles: bool = False) -> Figure:
    """One lead of each row, in a panel of its own."""
    form, lead = beats.form, beats.form.main_lead
    columns = min(len(beats), 2)
    rows = math.ceil(len(beats) / columns)
    figure, axes = style.new_figure(9, 0.6 + 1.9 * rows, rows, columns, sharey=True)
    time, time_label = style.time_axis(form)
    for axis, values, class_id in zip(axes, beats.values[:, lead], beats.classes, strict=False):
        axis.plot(time, values, color=colour, linewidth=1.2)
        axis.set_xlim(time[0], time[-1])
        if titles:
            axis.set_title(style.plain(beats.labels[class_id], 45), fontsize=10)
        if form.rate and np.ptp(time) <= _LONGEST_RULED_MS:
            rule(axis, {"mV": 0.1, "0..1": 0.1}.get(form.unit or "") if np.ptp(beats.values) < 20 else None)
    for axis in axes[len(beats) :]:
        axis.set_visible(False)
    name = f"Lead {style.plain(form.leads[lead])}: " if form.leads[lead] else ""
    figure.supxlabel(time_label, fontsize=10)
    figure.supylabel(name + style.amplitude_label(form), fontsize=10)
    return figure


def rule(axis: Axes, small_height: float | None) -> None:
    """Draw the paper's lines behind an axis whose x is in ms."""
    for direction, small in ((axis.xaxis, 40), (axis.yaxis, small_height)):
        if small:
            direction.set_major_locator(MultipleLocator(5 * small))
            direction.set_minor_locator(MultipleLocator(small))
    axis.grid(which="major", color="#F0A8A8", linewidth=0.7)
    axis.grid(which="minor", color="#FADEDE", linewidth=0.4)
    axis.set(facecolor="#FFFAF8", axisbelow=True)
    axis.tick_params(which="both", length=0, labelsize=8)
    axis.spines[:].set_visible(False)

"""Figures of the fidelity report."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.signal import periodogram

from ecg_gan.evaluation.fidelity.privacy import Closest
from ecg_gan.plots import ecg, style
from ecg_gan.plots.training import draw_beats
from ecg_gan.signals.core import Signals

_OVERLAID = 30


def overlays(real: Signals, synthetic: Signals) -> Figure:
    figure, axes = style.new_figure(11, 3.3, columns=3, sharey=True)
    time, time_label = style.time_axis(real.info)
    for axis, (rows, colour, name) in zip(axes, _sides(real, synthetic), strict=False):
        shown = rows.take(slice(_OVERLAID))
        draw_beats(axis, shown, colour, f"{len(shown)} {name.lower()} beats")
        lead = rows.values[:, real.info.main_lead]
        axes[2].fill_between(time, *np.percentile(lead, [10, 90], axis=0), color=colour, alpha=0.2, linewidth=0)
        axes[2].plot(time, lead.mean(axis=0), color=colour, label=name)
    axes[1].set_ylabel("")
    axes[2].set(title="Mean, and the middle 80%", xlabel=time_label, xlim=time[[0, -1]])
    axes[2].xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 4, 5, 10]))
    axes[2].legend(frameon=False, loc="upper right")
    return figure


def overview(real: Signals, synthetic: Signals) -> Figure:
    figure, (spectra, embedding) = style.new_figure(11, 3.9, columns=2)
    centre, size = real.flat.mean(axis=0), min(len(real), len(synthetic))
    axes = np.linalg.svd(real.flat[:500] - centre, full_matrices=False)[2][:2]
    for rows, colour, name in _sides(real, synthetic):
        frequencies, power = periodogram(rows.values[:, real.info.main_lead].astype(float), real.info.rate or 1, "hann")
        low, median, high = 10 * np.log10(np.percentile(power[:, 1:], [25, 50, 75], axis=0) + 1e-20)
        spectra.fill_between(frequencies[1:], low, high, color=colour, alpha=0.2, linewidth=0)
        spectra.plot(frequencies[1:], median, color=colour, label=name)
        embedding.scatter(
            *((rows.flat[: max(size, 30)] - centre) @ axes.T).T, s=9, color=colour, alpha=0.45, linewidths=0, label=name
        )
    unit = "Hz" if real.info.rate else "cycles a sample"
    spectra.set(title="Spectra: median and quartiles", xlabel=f"Frequency ({unit})", ylabel="Power (dB)")
    embedding.set(title="Each beat as a point", xlabel="First principal component of the real beats", ylabel="Second")
    spectra.legend(frameon=False)
    embedding.legend(markerscale=2)
    return figure


def histograms(real: pd.DataFrame, synthetic: pd.DataFrame, labels: dict[str, str]) -> Figure:
    columns = min(4, len(labels))
    rows = math.ceil(len(labels) / columns)
    figure, axes = style.new_figure(11, 0.4 + 2.1 * rows, rows, columns)
    synthetic = synthetic.reindex(columns=real.columns)
    for axis, (name, label) in zip(axes, labels.items(), strict=False):
        sides = real[name].dropna(), synthetic[name].dropna()
        both = np.concatenate(sides)
        low, high = np.percentile(both, [0.5, 99.5], method="nearest") if len(both) else (0, 1)
        count = int(np.clip(np.sqrt(len(real)), 6, 24))
        bins = np.histogram_bin_edges([low, high], count)
        if name.endswith("_ms"):  # intervals come in steps of 2 ms, which uneven bins would turn into a comb
            step = 2 * max(1, math.ceil((high - low) / count / 2))
            bins = np.arange(2 * (low // 2) - 1, high + step + 1, step)
        for values, colour, side in zip(sides, (style.REAL, style.SYNTHETIC), ("Real", "Synthetic"), strict=True):
            percent = np.full(len(values), 100 / max(len(values), 1))  # the two sides differ in size
            axis.hist(values.clip(low, high), bins, weights=percent, color=colour, alpha=0.5, label=side)
        axis.set_xlabel(style.plain(label, 30), fontsize=9)
        axis.tick_params(labelsize=8)
    for axis in axes[len(labels) :]:
        axis.set_visible(False)
    figure.supylabel("Share of those measured (%)", fontsize=10)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    return figure


def on_paper(rows: Signals, titles: list[str]) -> Figure:
    if ecg.has_twelve_leads(rows.info):
        return ecg.to_scale(rows, titles)
    return ecg.on_paper(replace(rows, classes=np.arange(len(rows)), labels=dict(enumerate(titles))), style.INK, True)


def closest_pairs(closest: Closest, most: int) -> Figure:
    count, info = min(most, len(closest.distances)), closest.partners.info
    columns, size = min(3, count), (5, 2.9) if most == 1 else (11, 4.8)
    figure, axes = style.new_figure(*size, math.ceil(count / columns), columns, sharex=True, sharey=True)
    (time, time_label), lead = style.time_axis(info), info.main_lead
    for row, axis in enumerate(axes[:count]):
        axis.plot(time, closest.partners.values[row, lead], color=style.REAL, label="Real")
        axis.plot(time, closest.synthetic.values[row, lead], color=style.SYNTHETIC, linewidth=1, label="Synthetic")
        name = "The closest pair" if most == 1 else f"Pair {row + 1}"
        axis.set_title(f"{name}: {closest.distances[row]:.0%} apart in shape", fontsize=10)
    for axis in axes[count:]:
        axis.set_visible(False)
    axes[0].legend(frameon=False, fontsize=9)
    figure.supxlabel(time_label, fontsize=9)
    figure.supylabel(style.lead_label(info), fontsize=9)
    return figure


def _sides(real: Signals, synthetic: Signals) -> list[tuple[Signals, str, str]]:
    return [(real, style.REAL, "Real"), (synthetic, style.SYNTHETIC, "Synthetic")]

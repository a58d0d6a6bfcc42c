"""Figures of the fidelity report."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.signal import periodogram

from ecg_gan.evaluation.fidelity.privacy import ClosestPairs
from ecg_gan.plots import ecg, style
from ecg_gan.plots.training import draw_beats
from ecg_gan.signals.core import Signals

_MAX_OVERLAID_BEATS = 30
_MAX_PCA_ROWS = 500
_INTERVAL_RESOLUTION_MS = 2


class _Group(NamedTuple):
    rows: Signals
    colour: str
    name: str


def overlays(real: Signals, synthetic: Signals) -> Figure:
    """Some beats of each group overlaid, and a third panel with both means and their 10th to 90th percentiles."""
    figure, (real_axis, synthetic_axis, mean_axis) = style.new_figure(11, 3.3, columns=3, sharey=True)
    time, time_label = style.time_axis(real.info)
    for axis, group in zip((real_axis, synthetic_axis), _groups(real, synthetic), strict=True):
        overlaid = group.rows.take(slice(_MAX_OVERLAID_BEATS))
        draw_beats(axis, overlaid, group.colour, f"{len(overlaid)} {group.name.lower()} beats")
        values = group.rows.values[:, real.info.main_lead]
        low, high = np.percentile(values, [10, 90], axis=0)
        mean_axis.fill_between(time, low, high, color=group.colour, alpha=0.2, linewidth=0)
        mean_axis.plot(time, values.mean(axis=0), color=group.colour, label=group.name)
    synthetic_axis.set_ylabel("")
    mean_axis.set(title="Mean, and the middle 80%", xlabel=time_label, xlim=time[[0, -1]])
    mean_axis.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 4, 5, 10]))
    mean_axis.legend(frameon=False, loc="upper right")
    return figure


def spectra_and_pca(real: Signals, synthetic: Signals) -> Figure:
    figure, (spectra_axis, pca_axis) = style.new_figure(11, 3.9, columns=2)
    _draw_spectra(spectra_axis, real, synthetic)
    _draw_pca(pca_axis, real, synthetic)
    return figure


def _draw_spectra(axis: Axes, real: Signals, synthetic: Signals) -> None:
    """Periodograms of the main lead, without the DC bin."""
    for group in _groups(real, synthetic):
        values = group.rows.values[:, real.info.main_lead].astype(float)
        frequencies, power = periodogram(values, real.info.rate or 1, "hann")
        quartiles = np.percentile(power[:, 1:], [25, 50, 75], axis=0)
        low_db, median_db, high_db = 10 * np.log10(quartiles + 1e-20)
        axis.fill_between(frequencies[1:], low_db, high_db, color=group.colour, alpha=0.2, linewidth=0)
        axis.plot(frequencies[1:], median_db, color=group.colour, label=group.name)
    unit = "Hz" if real.info.rate else "cycles a sample"
    axis.set(title="Spectra: median and quartiles", xlabel=f"Frequency ({unit})", ylabel="Power (dB)")
    axis.legend(frameon=False)


def _draw_pca(axis: Axes, real: Signals, synthetic: Signals) -> None:
    """Both groups on the first two principal components of the real rows."""
    mean = real.flat.mean(axis=0)
    _, _, components = np.linalg.svd(real.flat[:_MAX_PCA_ROWS] - mean, full_matrices=False)
    points_per_group = max(min(len(real), len(synthetic)), 30)
    for group in _groups(real, synthetic):
        scores = (group.rows.flat[:points_per_group] - mean) @ components[:2].T
        axis.scatter(scores[:, 0], scores[:, 1], s=9, color=group.colour, alpha=0.45, linewidths=0, label=group.name)
    axis.set(title="Each beat as a point", xlabel="First principal component of the real beats", ylabel="Second")
    axis.legend(markerscale=2)


def histograms(real: pd.DataFrame, synthetic: pd.DataFrame, labels: dict[str, str]) -> Figure:
    """A panel for each feature in `labels`, which maps its column to its axis label."""
    columns = min(4, len(labels))
    rows = math.ceil(len(labels) / columns)
    figure, axes = style.new_figure(11, 0.4 + 2.1 * rows, rows, columns)
    synthetic = synthetic.reindex(columns=real.columns)
    bin_count = int(np.clip(np.sqrt(len(real)), 6, 24))
    for axis, (feature, label) in zip(axes, labels.items(), strict=False):
        _draw_histograms(axis, real[feature].dropna(), synthetic[feature].dropna(), bin_count, feature.endswith("_ms"))
        axis.set_xlabel(style.wrap_and_escape(label, 30), fontsize=9)
        axis.tick_params(labelsize=8)
    for axis in axes[len(labels) :]:
        axis.set_visible(False)
    figure.supylabel("Share of those measured (%)", fontsize=10)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    return figure


def _draw_histograms(axis: Axes, real: pd.Series, synthetic: pd.Series, bin_count: int, is_interval: bool) -> None:
    """Outliers are clipped into the outer bins. Heights are percentages, since the groups differ in size."""
    pooled = np.concatenate([real, synthetic])
    low, high = np.percentile(pooled, [0.5, 99.5], method="nearest") if len(pooled) else (0, 1)
    edges = _interval_bin_edges(low, high, bin_count) if is_interval else np.histogram_bin_edges([low, high], bin_count)
    for values, colour, name in ((real, style.REAL, "Real"), (synthetic, style.SYNTHETIC, "Synthetic")):
        weights = np.full(len(values), 100 / max(len(values), 1))
        axis.hist(values.clip(low, high), edges.tolist(), weights=weights, color=colour, alpha=0.5, label=name)


def _interval_bin_edges(low_ms: float, high_ms: float, bin_count: int) -> np.ndarray:
    """Align the bins with the steps in which intervals come. Other bins would turn those steps into a comb."""
    steps_per_bin = max(1, math.ceil((high_ms - low_ms) / bin_count / _INTERVAL_RESOLUTION_MS))
    bin_ms = _INTERVAL_RESOLUTION_MS * steps_per_bin
    first_value_ms = _INTERVAL_RESOLUTION_MS * (low_ms // _INTERVAL_RESOLUTION_MS)
    return np.arange(first_value_ms - 1, high_ms + bin_ms + 1, bin_ms)


def titled_on_paper(rows: Signals, titles: list[str]) -> Figure:
    """As `ecg.draw_on_paper`, with `titles` in place of the rows' labels."""
    if ecg.has_twelve_leads(rows.info):
        return ecg.draw_to_scale(rows, titles)
    relabelled = replace(rows, classes=np.arange(len(rows)), labels=dict(enumerate(titles)))
    return ecg.draw_on_paper(relabelled, style.INK, titles=True)


def closest_pairs(closest: ClosestPairs, max_pairs: int) -> Figure:
    """The synthetic beats that lie nearest to a real one, each drawn over that nearest neighbour."""
    info = closest.real.info
    lead = info.main_lead
    pair_count = min(max_pairs, len(closest.distances))
    columns = min(3, pair_count)
    rows = math.ceil(pair_count / columns)
    width, height = (5, 2.9) if max_pairs == 1 else (11, 4.8)
    figure, axes = style.new_figure(width, height, rows, columns, sharex=True, sharey=True)
    time, time_label = style.time_axis(info)
    for pair, axis in enumerate(axes[:pair_count]):
        axis.plot(time, closest.real.values[pair, lead], color=style.REAL, label="Real")
        axis.plot(time, closest.synthetic.values[pair, lead], color=style.SYNTHETIC, linewidth=1, label="Synthetic")
        name = "The closest pair" if max_pairs == 1 else f"Pair {pair + 1}"
        axis.set_title(f"{name}: {closest.distances[pair]:.0%} apart in shape", fontsize=10)
    for axis in axes[pair_count:]:
        axis.set_visible(False)
    axes[0].legend(frameon=False, fontsize=9)
    figure.supxlabel(time_label, fontsize=9)
    figure.supylabel(style.lead_label(info), fontsize=9)
    return figure


def _groups(real: Signals, synthetic: Signals) -> list[_Group]:
    return [_Group(real, style.REAL, "Real"), _Group(synthetic, style.SYNTHETIC, "Synthetic")]

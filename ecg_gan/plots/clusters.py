"""Figures of an embedding and its clusters.

`points` is the embedding, (rows, components), whose first two components are drawn. `panels` holds six clusterings by
their titles, each as the cluster of every row. They are drawn three to a line.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ecg_gan.plots import style
from ecg_gan.signals.core import Signals

_EXTRA_COLOURS = [
    f"#{red:02x}{green:02x}{blue:02x}" for red, green, blue, _ in colormaps["tab20b"](range(13), bytes=True)
]
_COLOURS = np.array([*style.PALETTE, *_EXTRA_COLOURS])
_OTHER_LABEL_COLOUR = "#D1D5DB"
_MAX_LEGEND_ENTRIES = 12


def embedding_by_label(points: np.ndarray, labels: np.ndarray, legend_title: str) -> Figure:
    """The commonest labels get a colour each. Rows with another label, or an empty one, are grey."""
    figure, (axis,) = style.new_figure(7.5, 4)
    area = style.dot_area(len(points))
    common_labels = [label for label, _ in Counter(labels[labels != ""]).most_common(_MAX_LEGEND_ENTRIES)]
    axis.scatter(*points[~np.isin(labels, common_labels), :2].T, s=area, color=_OTHER_LABEL_COLOUR, linewidths=0)
    handles = [
        axis.scatter(*points[labels == label, :2].T, s=area, color=colour, alpha=0.7, linewidths=0)
        for label, colour in zip(common_labels, _COLOURS, strict=False)
    ]
    names = [style.wrap_and_escape(label, 30) for label in common_labels]
    figure.legend(
        handles,
        names,
        title=style.wrap_and_escape(legend_title, 30),
        loc="outside right center",
        frameon=False,
        markerscale=np.sqrt(style.dot_area(1) / area),
    )
    axis.set(xlabel="First principal component", ylabel="Second principal component", xticks=[], yticks=[])
    return figure


def embedding_by_cluster(points: np.ndarray, panels: Mapping[str, np.ndarray]) -> Figure:
    figure, axes = style.new_figure(10, 5.4, rows=2, columns=3)
    for axis, (title, clusters) in zip(axes, panels.items(), strict=True):
        axis.scatter(*points[:, :2].T, s=style.dot_area(len(points)) / 2, c=_COLOURS[clusters], alpha=0.7, linewidths=0)
        axis.set(xticks=[], yticks=[])
        axis.set_title(title, fontsize=10)
    return figure


def mean_beats(beats: Signals, panels: Mapping[str, np.ndarray]) -> Figure:
    """The mean of each cluster in the main lead. Rows of zeros are left out."""
    figure, axes = style.new_figure(10, 5.6, rows=2, columns=3, sharex=True, sharey=True)
    time, time_label = style.time_axis(beats.info)
    values = beats.values[:, beats.info.main_lead]
    is_nonzero = values.any(axis=1)
    for axis, (title, clusters) in zip(axes, panels.items(), strict=True):
        for cluster in np.unique(clusters[is_nonzero]):
            rows = values[is_nonzero & (clusters == cluster)]
            axis.plot(time, rows.mean(axis=0), color=_COLOURS[cluster], linewidth=1.3, label=f"{len(rows):,} rows")
        axis.set_title(title, fontsize=10)
        if 0 < len(axis.lines) <= _MAX_LEGEND_ENTRIES:
            axis.legend(frameon=False, fontsize=7, loc="upper right", handlelength=1, ncols=1 + len(axis.lines) // 7)
    figure.supxlabel(time_label, fontsize=10)
    figure.supylabel(style.lead_label(beats.info), fontsize=10)
    return figure

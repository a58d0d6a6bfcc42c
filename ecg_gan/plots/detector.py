"""Figures of a detector's cross-validated predictions."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ecg_gan.evaluation.metrics.curves import CurvePoints
from ecg_gan.plots import style

_MODEL_STYLES: dict[str, dict] = {
    "detector": {"color": style.REAL, "linewidth": 2.4, "zorder": 3},
    "with_added": {"color": style.SYNTHETIC, "linestyle": "--"},
    "without_added": {"color": style.SYNTHETIC, "linestyle": "--"},
    "measurements": {"color": "#009E73"},
    "age_and_sex": {"color": "#CC79A7"},
}
_LIMITS = (-0.03, 1.03)


def roc_and_calibration(
    curves: Mapping[str, CurvePoints], titles: Mapping[str, str], reliability: CurvePoints
) -> Figure:
    """`curves` are the ROC curves, and `titles` their names in the legend."""
    figure, (roc, calibration) = style.new_figure(9.4, 4.6, columns=2)
    for name, curve in curves.items():
        roc.plot(curve.x, curve.y, label=titles[name], **_MODEL_STYLES[name])
    roc.legend(loc="lower right", frameon=False, fontsize=9)
    roc.set(title="ROC curve", xlabel="1 \u2212 specificity", ylabel="Sensitivity")
    calibration.plot(reliability.x, reliability.y, "o-", color=style.REAL, markersize=8)
    calibration.set(title="Calibration", xlabel="Score", ylabel="Share who are cases")
    for axis in (roc, calibration):
        axis.plot([0, 1], [0, 1], color=style.NEUTRAL, linestyle=":", linewidth=1)
        axis.set(xlim=_LIMITS, ylim=_LIMITS, aspect="equal")
        axis.yaxis.set_major_formatter(PercentFormatter(1))
    roc.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def scores_by_class(risks: np.ndarray, is_case: np.ndarray, threshold: float) -> Figure:
    """A dot for each ECG."""
    figure, (axis,) = style.new_figure(9.4, 2.6)
    heights = is_case + np.random.default_rng(0).uniform(-0.3, 0.3, len(risks))
    colours = np.where(is_case, style.SYNTHETIC, style.REAL)
    axis.scatter(risks, heights, s=style.dot_area(len(risks)), c=colours, alpha=0.65, linewidths=0)
    axis.axvline(threshold, color=style.INK, linestyle="--", linewidth=1)
    axis.annotate(" Threshold", (threshold, 1.48), fontsize=9)
    axis.set_yticks([0, 1], ["Controls", "Cases"])
    axis.set(xlabel="Score", xlim=(-0.01, 1.01), ylim=(-0.5, 1.7))
    return figure

"""Figures of a table's classes and of a training run."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ecg_gan.plots import ecg, style
from ecg_gan.signals.core import Signals, concatenate

_MAX_BARS = 30
# A loss with fewer points gets a marker at each.
_MIN_UNMARKED_POINTS = 30
_LOSS_COLOURS = {"discriminator": style.REAL, "generator": style.SYNTHETIC, "reconstruction": style.NEUTRAL}


def class_counts(signals: Signals) -> Figure:
    """A bar for each of the largest classes, in the order of their ids."""
    all_counts = signals.counts()
    largest_classes = sorted(all_counts, key=lambda class_id: -all_counts[class_id])[:_MAX_BARS]
    counts = {class_id: all_counts[class_id] for class_id in sorted(largest_classes)}
    figure, (axis,) = style.new_figure(8, 1.3 + 0.42 * len(counts))
    names = [style.wrap_and_escape(f"{class_id}  {signals.labels[class_id]}", 40) for class_id in counts]
    bars = axis.barh(range(len(counts)), list(counts.values()), color=style.PALETTE, tick_label=names)
    axis.bar_label(bars, [f"{count:,} ({count / len(signals):.2%})" for count in counts.values()], padding=4)
    axis.invert_yaxis()
    axis.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    if len(counts) == len(all_counts):
        title = "Beats in each class"
    else:
        title = f"The {len(counts)} largest of {len(all_counts)} classes"
    axis.set(xlabel="Beats", xlim=(0, 1.35 * max(counts.values())), title=style.title_text(title, signals.simulated))
    return figure


def losses(log: pd.DataFrame, label: str, simulated: bool) -> Figure:
    """Plot the losses over the epochs.

    Args:
        log: the column 'epoch' and one for each loss. A reconstruction loss, of a first phase, gets its own panel.
    """
    phases = []
    if "reconstruction_loss" in log:
        phases.append(["reconstruction_loss"])
    phases.append([name for name in ("discriminator_loss", "generator_loss") if name in log])
    figure, axes = style.new_figure(8, 3.6, columns=len(phases))
    for axis, columns in zip(axes, phases, strict=True):
        _draw_losses(axis, log[["epoch", *columns]])
    figure.suptitle(f"Training losses: {style.title_text(label, simulated)}")
    return figure


def comparison(real: Signals, synthetic: Signals) -> Figure:
    """Real and synthetic rows of one class, side by side. Of 12-lead ECGs, one of each is printed to scale."""
    if ecg.has_twelve_leads(real.info):
        pair = concatenate([real.take(slice(1)), synthetic.take(slice(1))])
        return ecg.draw_to_scale(pair, [f"{group}: {_class_label(synthetic)}" for group in ("Real", "Synthetic")])
    figure, (real_axis, synthetic_axis) = style.new_figure(10, 3.6, columns=2, sharey=True)
    draw_beats(real_axis, real, style.REAL, "Simulated training beats" if real.simulated else "Real")
    draw_beats(synthetic_axis, synthetic, style.SYNTHETIC, "Synthetic")
    synthetic_axis.set_ylabel("")
    figure.suptitle(style.title_text(_class_label(synthetic), real.simulated))
    return figure


def snapshot(beats: Signals, epoch: int) -> Figure:
    """The beats that the generator makes from fixed noise after an epoch."""
    figure, (axis,) = style.new_figure(6.5, 3.4)
    title = style.title_text(_class_label(beats), beats.simulated)
    draw_beats(axis, beats, style.SYNTHETIC, f"{title}\nFixed noise, epoch {epoch:,}")
    return figure


def live_preview(log: pd.DataFrame, beats: Signals) -> Figure:
    """The preview while a run trains: its losses so far, and its latest beats."""
    figure, (loss_axis, beat_axis) = style.new_figure(10, 3.2, columns=2)
    _draw_losses(loss_axis, log)
    loss_axis.set_title("Losses")
    draw_beats(beat_axis, beats, style.SYNTHETIC, "Synthetic beats from fixed noise")
    return figure


def draw_beats(axis: Axes, beats: Signals, colour: str, title: str) -> None:
    """Draw the main lead: the first row bold, and the others faint behind it, unless they are strips."""
    time, time_label = style.time_axis(beats.info)
    lead = beats.info.main_lead
    if beats.info.cut != "strip":  # strips do not line up
        axis.plot(time, beats.values[1:, lead].T, color=colour, linewidth=0.7, alpha=0.35)
    axis.plot(time, beats.values[0, lead], color=colour, linewidth=1.6)
    axis.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 4, 5, 10]))
    lead_name = beats.info.leads[lead]
    if lead_name:
        title += f", lead {style.wrap_and_escape(lead_name)}"
    axis.set(title=title, xlabel=time_label, ylabel=style.amplitude_label(beats.info), xlim=time[[0, -1]])


def _class_label(signals: Signals) -> str:
    return signals.labels[int(signals.classes[0])]


def _draw_losses(axis: Axes, log: pd.DataFrame) -> None:
    for column in log.columns[1:]:
        name = column.removesuffix("_loss")
        axis.plot(
            log["epoch"],
            log[column],
            label=name.capitalize(),
            color=_LOSS_COLOURS[name],
            linewidth=0.9,
            marker="o" if log[column].count() < _MIN_UNMARKED_POINTS else "",
            markersize=3,
        )
    axis.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axis.set(xlabel="Epoch", ylabel="Loss")
    axis.legend(frameon=False, loc="upper right", ncols=2)
    axis.margins(y=0.15)

"""The plot of a combination of forecasts."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from constrained_experts._support.arrays import Array
from constrained_experts.report.style import (
    add_caption,
    add_legend,
    draw_line,
    interleave,
    line_style,
    literal,
    panels,
)

MOST_EXPERTS = 10
MOST_TIMES = 200
"""Of the series, the last so many are drawn: more would hide the mix behind the outcome."""

MOST_POINTS = 2000

USUAL_BANDS = ("95% interval", "80% interval", "50% interval")
"""Of many bands only these are drawn. Without any of them, the widest three are."""

REACH = 3.0
"""The losses' panel spans this many times what the fixed mixes and the best expert need."""

CAPTION = (
    "Top: the combined forecast, or online mix, and what came true. Below it: the weight that it "
    "gave each expert."
)
LOSSES_CAPTION = (
    " Bottom: how much more each expert and each fixed mix has lost, so above 0 the online mix is "
    "ahead. The best fixed mix is chosen in hindsight."
)


def plot_mix(
    title: str, series: pd.DataFrame, weights: pd.DataFrame, losses: pd.DataFrame, loss: str
) -> Figure:
    """Draw three panels, or two while no outcome is known.

    Args:
        series: By time: the outcome, the mix, and then the two ends of each band.
        weights: For each row, in the order of forecasting.
        losses: Of the online mix, two fixed mixes and the experts, indexed by the rows' places.
    """
    heaviest = np.sort(np.argsort(-weights.mean().to_numpy(), kind="stable")[:MOST_EXPERTS])
    window = max(1, len(weights) // 40)
    titles = ["", "Weights" + (f", mean of {window:,} rows" if window > 1 else "")]
    titles += ["Cumulative loss above the online mix's"] if len(losses) else []
    figure, (top, middle, *bottom) = panels(titles, columns=1)
    _draw_series(top, title, series)

    step = max(1, len(weights) // MOST_POINTS)
    smoothed = weights.iloc[:, heaviest].rolling(window, min_periods=1).mean().to_numpy()
    for index, line in enumerate(smoothed.T):
        draw_line(middle, np.arange(1, len(line) + 1)[::step], line[::step], index)
    some = f" (the {len(heaviest)} heaviest of {weights.shape[1]} experts)"
    label = "row, oldest first" + (some if len(heaviest) < weights.shape[1] else "")
    middle.set(xlabel=label, ylabel="weight")

    names, caption = list(weights.columns[heaviest]), CAPTION
    interleave(middle.lines, np.ptp(middle.get_ylim()))
    for axes in bottom:
        _draw_losses(axes, losses, [*(3 + heaviest), 1, 2], step)
        axes.sharex(middle)
        axes.set(xlabel=label, ylabel=loss)
        names += list(losses.columns[1:3])
        caption += LOSSES_CAPTION
    add_legend(figure, names)
    add_caption(figure, caption)
    return figure


def _draw_losses(axes: Axes, losses: pd.DataFrame, columns: list[int], step: int) -> None:
    values = losses.to_numpy()
    excess = np.nancumsum(values - values[:, :1], 0)
    lines = [
        draw_line(axes, (losses.index + 1)[::step], excess[::step, column], index)
        for index, column in enumerate(columns)
        if column < excess.shape[1]  # A debiased expert has weights, but no losses of its own.
    ]
    axes.axhline(0, color="grey", linewidth=1)
    _leave_out_the_worst(axes, excess)
    interleave(lines, np.ptp(axes.get_ylim()))


def _draw_series(axes: Axes, title: str, series: pd.DataFrame) -> None:
    if len(series) > MOST_TIMES:
        title, series = f"{title}, last {MOST_TIMES} times", series.iloc[-MOST_TIMES:]
    times, (outcome, mix, *ends) = series.index, series.to_numpy().T
    colour = line_style(MOST_EXPERTS + 2)["color"]  # Which no line below has.
    bands = list(zip(series.columns[2::2], ends[::2], ends[1::2], strict=True))
    shown = [band for band in bands if band[0] in USUAL_BANDS] or bands
    for (name, low, high), shade in zip(shown, (0.12, 0.2, 0.3), strict=False):
        axes.fill_between(times, low, high, color=colour, alpha=shade, linewidth=0, label=name)
    axes.plot(times, mix, color=colour, marker="." if len(times) == 1 else "", label="online mix")
    axes.plot(times, outcome, ".", color="black", markersize=4, label="outcome")
    axes.set_title(literal(title, 80), fontsize=11, pad=22)
    axes.set(xlabel=literal(series.index.name), ylabel=literal(series.columns[0]))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=5, frameon=False, fontsize=9)
    if times.dtype.kind == "M":
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]


def _leave_out_the_worst(axes: Axes, excess: Array) -> None:
    """Let a far worse expert run off the top, so that it does not flatten the lines that matter."""
    best = 3 + int(np.argmin(np.where(excess[:, 3:].any(0), excess[-1, 3:], np.inf)))
    reach = REACH * np.abs(excess[:, [1, 2, best]]).max()
    if 0 < reach < excess.max():
        axes.set_ylim(excess.min() - 0.05 * reach, reach)

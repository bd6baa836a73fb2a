"""The plot of a combination of forecasts."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from constrained_experts._support.arrays import Indices
from constrained_experts.report.style import add_legend, draw_line, panels

MOST_EXPERTS = 10


def weights_and_losses(weights: pd.DataFrame, losses: pd.DataFrame, scored: Indices) -> Figure:
    """`losses` has the online mix, two fixed mixes and the experts, for the `scored` rows."""
    shown = np.sort(np.argsort(-weights.mean().to_numpy(), kind="stable")[:MOST_EXPERTS])
    window = max(1, len(weights) // 40)
    smoothed = weights.iloc[:, shown].rolling(window, min_periods=1).mean().to_numpy()
    title = "Weights" + (f", mean of {window} rows" if window > 1 else "")
    figure, (top, bottom) = panels(
        [title, "Cumulative loss above the online mix's"], 3.2, columns=1
    )

    values = losses.to_numpy()
    excess = np.nancumsum(values - values[:, :1], 0)[:, [*(3 + shown), 1, 2]]
    step = max(1, len(weights) // 2000)
    for index, line in enumerate(smoothed.T):
        draw_line(top, np.arange(1, len(line) + 1)[::step], line[::step], index)
    for index, line in enumerate(excess.T):
        draw_line(bottom, (scored + 1)[::step], line[::step], index)
    bottom.axhline(0, color="grey", linewidth=1)
    bottom.sharex(top)
    more = (
        f" (the {len(shown)} heaviest of {weights.shape[1]} experts)"
        if len(shown) < weights.shape[1]
        else ""
    )
    bottom.set_xlabel("row, oldest first" + more)
    add_legend(figure, [*weights.columns[shown], *losses.columns[1:3]])
    return figure

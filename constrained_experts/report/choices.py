"""The plot of a plan of choices."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from constrained_experts._support.arrays import Indices
from constrained_experts.report.style import (
    add_caption,
    add_legend,
    draw_line,
    interleave,
    literal,
    panels,
)

MOST_NAMES = 12

CAPTION = (
    "Top: the option that was chosen in each row. Bottom: how much each way of choosing has lost "
    "against the best option of each row, so lower is better. The best single option needs hindsight."
)


def plot_choices(options: Sequence[object], choices: Indices, behind: pd.DataFrame) -> Figure:
    """`behind` has a column for each way of choosing, and is indexed by the rows' numbers."""
    figure, (top, bottom) = panels(["Choices", "Behind the best of each row, summed"], columns=1)
    top.plot(np.arange(1, len(choices) + 1), choices, ".", color="black", markersize=3)
    named = range(0, len(options), -(-len(options) // MOST_NAMES))
    top.set_yticks(named, [literal(options[place], 20) for place in named])

    lines = [draw_line(bottom, behind.index, behind[way], i) for i, way in enumerate(behind)]
    interleave(lines if len(behind) else [], np.ptp(bottom.get_ylim()))
    bottom.sharex(top)
    bottom.set(xlabel="row, oldest first", ylabel="in the table's unit")
    add_legend(figure, list(behind))
    add_caption(figure, CAPTION)
    return figure

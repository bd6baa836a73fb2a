"""The heat map of mean regret. Its numbers and its colours are both in Hedge bounds."""

import numpy as np
from matplotlib.colors import FuncNorm, LinearSegmentedColormap, to_hex, to_rgb
from matplotlib.figure import Figure

from constrained_experts._support.arrays import Array
from constrained_experts.report.findings import Findings, bound_caveat
from constrained_experts.report.style import add_caption, literal

COLOURS = LinearSegmentedColormap.from_list(
    "regret", ["#032B4A", "#2B7BBA", "#A9D1EA", "#F7F7F7", "#FBC99A", "#DD6B1E", "#5E2200"]
).with_extremes(bad="#CCCCCC")
"""Blue to orange, which colour-blind readers can tell apart."""

CAPTION = (
    "Each agent's mean regret against each adversary, in Hedge bounds: 1 is the most that a "
    "well-tuned Hedge can have. Blue is below 0 and orange above. The least against each adversary is bold."
)

BRIGHTNESS = 0.3, 0.59, 0.11
"""Of red, green and blue, to the eye."""


def colour_scale(scaled: Array) -> FuncNorm:
    """0 is white, and each side ends at its own extreme. It is logarithmic beyond 1, so none is cut."""
    known = scaled[np.isfinite(scaled)]
    low, high = known.min(initial=-1.0), known.max(initial=1.0)
    below, above = np.arcsinh(-low), np.arcsinh(high)

    def forward(values: Array) -> Array:
        return np.asarray(np.arcsinh(values) / np.where(values < 0, below, above))

    def inverse(places: Array) -> Array:
        return np.asarray(np.sinh(places * np.where(places < 0, below, above)))

    return FuncNorm((forward, inverse), low, high)


def as_text(scaled: Array) -> list[list[str]]:
    """A row of small figures gets more digits: a table's regrets are often far below the bound."""
    rows = []
    for row in scaled:
        form = "z.2g" if 0 < abs(np.nan_to_num(row)).max(initial=0) < 0.1 else "z.2f"
        rows.append(["failed" if np.isnan(value) else format(value, form) for value in row])
    return rows


def fill(scale: FuncNorm, value: float) -> str:
    return to_hex(COLOURS(scale(np.array([value])))[0])


def ink(background: str) -> str:
    """The colour of text on it."""
    return "white" if np.dot(to_rgb(background), BRIGHTNESS) < 0.45 else "black"


def heat_map(findings: Findings) -> Figure:
    table = findings.scaled.T
    scaled, least = table.to_numpy(), table.min(axis="columns").to_numpy()
    (rows, columns), scale = scaled.shape, colour_scale(scaled)
    figure = Figure(figsize=(max(8, 3.5 + 0.68 * columns), 2 + 0.36 * rows), layout="constrained")
    axes = figure.add_subplot()
    image = axes.imshow(scaled, COLOURS, scale, aspect="auto")
    texts = as_text(scaled)
    for (row, column), value in np.ndenumerate(scaled):
        weight = "bold" if value == least[row] else None
        text, colour = texts[row][column], ink(fill(scale, value))
        axes.text(column, row, text, ha="center", va="center", size=9, color=colour, weight=weight)
    names = [literal(name) for name in table.columns]
    axes.set_xticks(range(columns), names, rotation=35, ha="left", rotation_mode="anchor")
    axes.set_yticks(range(rows), [literal(name, 40) for name in table.index])
    axes.xaxis.tick_top()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    ticks = scale.inverse(np.linspace(0, 1, 5))
    figure.colorbar(
        image, label="regret in Hedge bounds", ticks=ticks, format="{x:z.1f}", fraction=0.04
    )
    add_caption(figure, CAPTION + bound_caveat(findings))
    return figure

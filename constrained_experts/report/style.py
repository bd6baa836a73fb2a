"""How every plot looks. No figure touches pyplot's global state."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb, to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from constrained_experts._support.errors import ignoring_warnings
from constrained_experts._support.text import shortened

# Okabe and Ito's colours come first, without the yellow that fades on white. Colour is never the only
# cue: neighbours in this order also differ in their marker, and each run of seven in its dashes.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#7B3294", "#8C510A", "#7FBC00", "#E7298A", "#00737A", "#B2182B", "#7F7F7F"),
    *("#332288", "#999933", "#FF8C78", "#1B5E20", "#A98FEA", "#00C2B8", "#661100"),
)
_MARKERS = "os^DvPX<>*hpd"
_DASHES = ("-", "--", ":", "-.")

GOLDEN = (5**0.5 - 1) / 2
"""Hues that step by this never repeat, and stay as far apart as they can."""

CHARACTERS_AN_INCH = 13
"""Of a caption."""

COINCIDE = 0.015
"""Lines that are mostly nearer than this share of the panel's height would cover each other."""

DASH = 3.0
"""In line widths."""

TOO_HIGH, TOO_LOW = 3.0, 6.0
"""An outlier stretches the panel this many times. A low one is a winner, and is kept for longer."""

Extent = tuple[float, float]


def colour(index: int) -> str:
    if index < len(_COLOURS):
        return _COLOURS[index]
    return to_hex(tuple(hsv_to_rgb((index * GOLDEN % 1, 0.8, 0.45 + 0.15 * (index % 3)))))


def line_style(index: int) -> dict[str, Any]:
    return {
        "color": colour(index),
        "linestyle": _DASHES[index // 7 % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 5,
        "linewidth": 1.4,
    }


def draw_line(axes: Axes, x: Any, y: Any, index: int) -> Line2D:
    """A line with a few markers, staggered so that lines that coincide can be told apart."""
    step = max(1, len(x) // 4) if len(x) > 12 else 1
    return axes.plot(x, y, markevery=(index * 5 * step // 13 % step, step), **line_style(index))[0]


def literal(name: object, width: int = 32) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return shortened(name, width).replace("$", r"\$")


def panels(
    titles: Sequence[str], height: float = 2.8, columns: int = 3
) -> tuple[Figure, list[Axes]]:
    """A figure with one titled panel for each title. Rows are filled evenly, so no place is empty."""
    rows = max(math.ceil(len(titles) / columns), 1)
    counts = [len(titles) // rows + (row < len(titles) % rows) for row in range(rows)]
    size = max(8, 3.7 * counts[0]), rows * height + (2 if len(titles) == 1 else 0.9)
    figure = Figure(figsize=size, layout="constrained")
    grid, made = figure.add_gridspec(rows, 1), []
    for row, count in enumerate(counts):
        places = grid[row].subgridspec(1, max(count, 1))
        made += [figure.add_subplot(places[column]) for column in range(count)]
    for axes, title in zip(made, titles, strict=True):
        dress(axes, title)
    return figure, made


def dress(axes: Axes, title: str) -> None:
    axes.set_title(literal(title, 38), fontsize=11)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def add_caption(figure: Figure, text: str) -> None:
    """Below the figure, which grows to make room."""
    lines = textwrap.wrap(text, int(CHARACTERS_AN_INCH * figure.get_figwidth()))
    figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=9.5, color="#333333")
    figure.set_figheight(figure.get_figheight() + 0.17 * len(lines))


def add_legend(figure: Figure, names: Sequence[object]) -> None:
    """One legend above the panels, for lines drawn with `line_style` in this order."""
    handles = [Line2D([], [], **line_style(index)) for index in range(len(names))]
    labels = [literal(name) for name in names]
    columns = max(1, int(figure.get_figwidth() / (0.8 + 0.085 * max(map(len, labels)))))
    legend = figure.legend(
        handles,
        ["."] * len(names),
        loc="outside upper center",
        ncols=columns,
        frameon=False,
        handlelength=3,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # Passed as a label, a name that starts with "_" could be hidden.
    figure.set_figheight(figure.get_figheight() + 0.22 * (math.ceil(len(names) / columns) - 1))


def png(figure: Figure, dpi: float = 120) -> bytes:
    buffer = io.BytesIO()
    with ignoring_warnings(message="Glyph .* missing|Matplotlib currently does not support"):
        figure.savefig(buffer, format="png", dpi=min(dpi, 30_000 / figure.get_figheight()))
    return buffer.getvalue()


def interleave(lines: Sequence[Line2D], height: float) -> None:
    """Lines that coincide take turns, a dash each."""
    groups: list[list[Line2D]] = []
    for line in lines:
        near = (g for g in groups if _distance(g[0], line) <= COINCIDE * height)
        if (group := next(near, None)) is None:
            groups.append(group := [])
        group.append(line)
    for group in groups:
        for place, line in enumerate(group if len(group) > 1 else []):
            line.set_linestyle((place * DASH, (DASH, DASH * (len(group) - 1))))
            line.set_linewidth(2.0)


def _distance(one: Line2D, other: Line2D) -> float:
    a, b = np.asarray(one.get_ydata(), float), np.asarray(other.get_ydata(), float)
    return float(np.median(abs(a - b))) if a.shape == b.shape else np.inf


def without_outliers(extents: Mapping[object, Extent], always: Sequence[float] = ()) -> Extent:
    """The range to show, which holds all of `always`. Up to a quarter may leave it at each end."""
    lows = sorted(low for low, _ in extents.values())
    highs = sorted((high for _, high in extents.values()), reverse=True)
    low, high = min([lows[0], *always]), max([highs[0], *always])
    if len(extents) < 3:
        return low, high
    most = max(len(extents) // 4, 1)
    for top in [max([top, *always]) for top in highs[1 : most + 1]]:
        high = top if 0 < TOO_HIGH * (top - low) < high - low else high
    for bottom in [min([bottom, *always]) for bottom in lows[1 : most + 1]]:
        low = bottom if 0 < TOO_LOW * (high - bottom) < high - low else low
    return low, high

"""How every plot looks. No figure touches pyplot's global state."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from constrained_experts._support.text import shortened

# Okabe and Ito's colours, without the yellow that fades on white. Colour is never the only cue:
# neighbours in this order also differ in their marker, and each cycle of colours in its dashes.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^DvPX<>*hpd"
_DASHES = ("-", "--", ":", "-.")


def line_style(index: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index // len(_COLOURS) % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 5,
        "linewidth": 1.4,
    }


def draw_line(axes: Axes, x: Any, y: Any, index: int) -> None:
    """A line with a few markers, staggered so that lines that coincide can be told apart."""
    step = max(1, len(x) // 4) if len(x) > 12 else 1
    axes.plot(x, y, markevery=(index * 5 * step // 13 % step, step), **line_style(index))


def literal(name: object, width: int = 32) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return shortened(name, width).replace("$", r"\$")


def panels(
    titles: Sequence[str], height: float = 2.8, columns: int = 3
) -> tuple[Figure, list[Axes]]:
    """A figure with one titled panel for each title."""
    count = max(len(titles), 1)
    columns = 2 if count == 4 else min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(
        figsize=(max(8, 3.7 * columns), rows * height + (2 if count == 1 else 0.9)),
        layout="constrained",
    )
    made = [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
    for axes, title in zip(made, titles, strict=False):
        axes.set_title(literal(title, 38), fontsize=11)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return figure, made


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


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=min(120, 30_000 / figure.get_figheight()))
    return buffer.getvalue()

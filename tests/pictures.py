"""Describe a matplotlib figure in numbers, and compare it with a description that was approved.

After a change on purpose, look at the picture, and run the test with APPROVE=1.
"""

import json
import os
from pathlib import Path

import numpy as np
from matplotlib.colors import to_hex

APPROVED = Path(__file__).parent / "approved"


def assert_approved(name, text):
    if os.environ.get("APPROVE"):
        (APPROVED / name).write_text(text, "utf-8")
    assert text == (APPROVED / name).read_text("utf-8")


def outline(figure):
    """A line for the figure and each of its panels, with what our code chose and matplotlib did not."""
    legends = [_legend(legend) for legend in figure.legends]
    whole = [_rounded(figure.get_size_inches()), [_text(text) for text in figure.texts], legends]
    return "".join(json.dumps(part) + "\n" for part in (whole, *map(_panel, figure.axes)))


def _panel(axes):
    return {
        "title": _text(axes.title),
        "labels": [axes.get_xlabel(), axes.get_ylabel()],
        "limits": _rounded(axes.axis()),
        "grid": axes.get_subplotspec() and list(map(int, axes.get_subplotspec().get_geometry())),
        "spines": [name for name, spine in axes.spines.items() if spine.get_visible()],
        "lines": [_line(line) for line in axes.lines],
        "bars": [
            _rounded(bar.get_bbox().bounds)
            for group in axes.containers
            for bar in getattr(group, "patches", [])
        ],
        "bands": [[c.get_alpha(), _rounded(c.get_linewidth())] for c in axes.collections],
        "images": [_rounded(image.get_clim()) for image in axes.images],
        "texts": [_text(text) for text in axes.texts],
        "legend": axes.get_legend() and _legend(axes.get_legend()),
        "ticks": [_ticks(axis) for axis in (axes.xaxis, axes.yaxis)],
        "patches": sorted({(to_hex(p.get_facecolor(), True), p.get_fill()) for p in axes.patches}),
    }


def _legend(legend):
    anchor = legend.get_bbox_to_anchor().transformed(
        (legend.axes.transAxes if legend.axes else legend.figure.transFigure).inverted()
    )
    texts = [[text.get_text(), text.get_fontsize()] for text in legend.get_texts()]
    return [texts, _rounded(anchor.bounds), legend.get_frame_on(), legend.handlelength]


def _ticks(axis):
    tick = axis.majorTicks[0]
    label, grid = tick.label1, tick.gridline
    return [label.get_rotation(), label.get_fontsize(), grid.get_visible(), grid.get_alpha()]


def _line(line):
    style = to_hex(line.get_color()), line.get_linestyle(), str(line.get_marker())
    return [
        *style,
        line.get_linewidth(),
        line.get_markersize(),
        line.get_markevery(),
        line.get_alpha(),
    ]


def _text(text):
    return [text.get_text(), text.get_fontsize(), text.get_fontweight(), to_hex(text.get_color())]


def _rounded(values):
    return np.round(np.array(values, float), 3).tolist()

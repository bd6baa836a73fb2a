"""Keep a panel readable: no line hides another, and no outlier flattens the rest."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.lines import Line2D

COINCIDE = 0.015
"""Lines that are mostly nearer than this share of the panel's height would cover each other."""

DASH = 3.0
"""In line widths."""

TOO_HIGH, TOO_LOW = 3.0, 6.0
"""An outlier stretches the panel this many times. A low one is a winner, and is kept for longer."""

Extent = tuple[float, float]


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

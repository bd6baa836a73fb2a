"""Find the cells that may be slips, such as -999 for "missing". One would mislead for years."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import Array, Mask
from constrained_experts._support.text import plural, printable
from constrained_experts.tables import Table

WINDOW = 30
"""The rows that say what is usual. A change of level is usual once it fills half of them, or sooner."""

YOUNG = 10
"""The first rows have too little before them, and are judged together once they are all known."""

WILD = 8.0
"""Times the usual distance. Real costs have heavy tails, so anything less would name too many."""

TAIL = 10.0
"""The usual distance is at most this many median ones, so that frequent slips do not become usual."""

MOST_LISTED = 5


class Wild(NamedTuple):
    """What `find_wild` found.

    Attributes:
        cells: Which of each row's costs, and then of its forecasts, lie far from their recent median.
        skipped: The rows not to learn from: a cell is over twice as far out as any before in its
            column. A slip and a rare disaster look alike, but one that recurs must be learned.
    """

    cells: Mask
    skipped: Mask


def find_wild(costs: Array, forecasts: Array) -> Wild:
    cells = np.column_stack([costs, forecasts])
    medians = _recent(cells, 0.5)
    middle = pd.DataFrame(medians).median(axis="columns").to_numpy()[:, None]
    distances = abs(cells - np.where(np.isnan(medians), middle, medians))  # For a new option.
    sizes = _largest(distances)
    typical, usual = _recent(sizes, 0.5), _recent(sizes, 0.9)
    usual = np.where(typical > 0, np.minimum(usual, TAIL * typical), usual)
    usual = np.where(usual > 0, usual, _largest(abs(medians - middle)))  # For fixed costs.
    wild = (distances > WILD * usual) & (usual > 0)
    farthest_before = pd.DataFrame(np.where(wild, distances, 0)).cummax().shift(fill_value=0)
    unheard_of = wild & (distances > 2 * farthest_before.to_numpy())
    return Wild(wild, np.asarray(unheard_of.any(1) & ~np.isnan(costs).all(1)))


def _largest(values: Array) -> Array:
    return np.asarray(np.fmax.reduce(values, 1, keepdims=True))


def _recent(values: Array, quantile: float) -> Array:
    """Of each column, over the rows before each row. NaN where one slip could decide it."""
    windows = pd.DataFrame(values).rolling(WINDOW, min_periods=3)
    last_rows = np.maximum(np.arange(len(values)), min(YOUNG, len(values))) - 1
    return np.asarray(windows.quantile(quantile, "lower").to_numpy()[last_rows])


def notes_on(wild: Wild, table: Table) -> Iterator[str]:
    """Names the wild cells, and says what became of them."""
    for row, column in np.argwhere(wild.cells)[:MOST_LISTED]:
        is_forecast, option = divmod(column, len(table.experts))
        value = np.asarray(table.forecasts if is_forecast else table.values)[row, option]
        cell = f"{'the forecast of' if is_forecast else 'column'} {table.experts[option]!r}"
        yield printable(
            f"Row {table.rows[row]}, {cell}: {value:.12g} is wild, far from the rows around it."
        )
    if skipped := int(wild.skipped.sum()):
        yield f"Not learned from, for a wild cell: {plural(skipped, 'row')}. The summary counts all rows."

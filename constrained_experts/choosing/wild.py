"""Find the cells that may be slips, such as -999 for "missing". One would mislead for years."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import Array, Mask
from constrained_experts._support.text import plural, printable
from constrained_experts.tables import Table

WINDOW = 30
"""The rows that say what is usual. A change of level is usual once it fills a tenth of them."""

YOUNG = 10
"""The first rows have too little before them, and are judged together once they are all known."""

WILD = 8.0
"""Times the usual distance. Real costs have heavy tails, so anything less would name too many."""

MOST_LISTED = 5


class Wild(NamedTuple):
    """Each mask has a column for each option's cost, and then one for each forecast.

    Attributes:
        cells: Those that lie far from their column's recent median.
        unheard_of: Of those, the ones more than twice as far out as any before in their column. A
            slip and a rare disaster look alike, but a disaster that comes again must be learned.
    """

    cells: Mask
    unheard_of: Mask


def find_wild(costs: Array, forecasts: Array) -> Wild:
    cells = np.column_stack([costs, forecasts])
    medians = _recent(cells, 0.5)
    middle = pd.DataFrame(medians).median(axis="columns").to_numpy()[:, None]
    distances = abs(cells - np.where(np.isnan(medians), middle, medians))  # For a new option.
    usual = _recent(_largest(distances), 0.9)
    usual = np.where(usual > 0, usual, _largest(abs(medians - middle)))  # For fixed costs.
    wild = (distances > WILD * usual) & (usual > 0)
    farthest_before = pd.DataFrame(np.where(wild, distances, 0)).cummax().shift(fill_value=0)
    return Wild(wild, wild & (distances > 2 * farthest_before.to_numpy()))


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
    if skipped := int(wild.unheard_of.any(1).sum()):
        yield f"Not learned from, for a wild cell: {plural(skipped, 'row')}. The summary counts all rows."

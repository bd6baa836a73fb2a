"""From a table to each row's choice: the reader, the calibrator and `safe-blend`."""

import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import Array, Indices, Mask
from constrained_experts._support.checks import as_flag
from constrained_experts._support.errors import AssumptionWarning, InputError
from constrained_experts._support.text import plural
from constrained_experts.agents import make_agent
from constrained_experts.choosing.plan import Plan
from constrained_experts.choosing.wild import YOUNG, find_wild, notes_on
from constrained_experts.constraints import Intervals
from constrained_experts.game.calibration import Calibrator
from constrained_experts.tables import Table
from constrained_experts.tables.bands import is_named_as_a_forecast
from constrained_experts.tables.keys import labels_that_repeat
from constrained_experts.tables.names import plain
from constrained_experts.tables.reading import as_table

_FORECAST_WORD = re.compile(r"(^|_)(fore?cast|pred|estimate|expected|fcst|fc(?=_|$))[a-z]*(_|$)")


def choose(
    table: Any,
    *,
    gains: bool = False,
    coverage: float = 0.9,
    ignore: Iterable[Any] = (),
    use: Iterable[Any] = (),
    **options: Any,
) -> Plan:
    """Choose an option for every row of a table, from its forecasts and the earlier rows' costs.

    Each row's costs are taken as known before the next choice. An option whose cost is empty was
    not on offer. A row with no costs at all, such as tomorrow's, gets a choice and teaches nothing.
    So does one with a wild cell, unless its column has had the like before.

    Args:
        table: Anything that `read_table` takes, or a `Table`. It has a column `NAME` with each
            option's costs, and perhaps `NAME_forecast`. Without one, the last cost is the forecast.
        gains: The numbers are gains, so more is better.
        coverage: As in `Calibrator`.
        ignore, use, **options: For `read_table`.

    >>> plan = choose({"bus": [30, 45, None], "bus_forecast": [32, 40, 50], "rail": [35, 35, None]})
    >>> plan.choice.tolist()[1:]
    ['rail', 'rail']
    """
    sign = -1 if as_flag(gains, "gains") else 1
    table = as_table(table, ignore=ignore, use=use, **options)
    _check(table)
    _warn_of_stray_forecasts(table.experts)
    costs = sign * table.values
    forecasts = np.full(costs.shape, np.nan) if table.forecasts is None else sign * table.forecasts

    wild = find_wild(costs, forecasts)
    weights, favourites, held = _play(costs, forecasts, coverage, wild.skipped)
    if wild.skipped[:YOUNG].any():  # Nobody could have known that in those rows.
        first = _play(costs[:YOUNG], forecasts[:YOUNG], coverage, np.zeros(YOUNG, bool))
        weights[:YOUNG], favourites[:YOUNG], held[:YOUNG] = first
    if len(believed := table.rows[wild.cells.any(1) & ~wild.skipped]):
        warnings.warn(
            f"wild cells were taken as real in {plural(len(believed), 'row')}, from row "
            f"{believed[0]}. If they are slips, they mislead the choices: empty or correct them",
            AssumptionWarning,
            stacklevel=2,
        )
    reached = float(pd.Series(held).mean())
    return Plan(table, gains, coverage, reached, weights, favourites, list(notes_on(wild, table)))


def _play(
    costs: Array, forecasts: Array, coverage: float, skipped: Mask
) -> tuple[Array, Indices, Array]:
    """Each row's weights, its best forecast's option, and whether its box held: 1, 0 or NaN."""
    offered, (rows, m) = _on_offer(costs, forecasts), costs.shape
    sets, agent = Calibrator(coverage), make_agent("safe-blend", m, horizon=None, loss_range=None)
    weights, favourites, held = np.zeros((rows, m)), np.zeros(rows, np.int64), np.full(rows, np.nan)
    for row in range(rows):
        box = sets.constraint(forecasts[row])
        # To the agent, an option is "this one if it is on offer, or else the best forecast".
        favourites[row] = np.where(offered[row], box.midpoint, np.inf).argmin()
        meant = np.where(offered[row], np.arange(m), favourites[row])
        box = Intervals(box.lower[meant], box.upper[meant])
        weights[row] = np.bincount(meant, agent.distribution(box), m)
        if np.isnan(costs[row]).all():
            continue
        held[row] = box.contains(costs[row, meant])
        if not skipped[row]:
            agent.update(costs[row, meant])
            sets.update(costs[row])
    return weights, favourites, held


def _on_offer(costs: Array, forecasts: Array) -> Mask:
    """In a row with no costs: those with a forecast, and those that were last on offer without one."""
    offered, blank = ~np.isnan(costs), np.isnan(forecasts)
    never_forecast = np.logical_and.accumulate(blank)
    for row in np.flatnonzero(~offered.any(1)):
        before = offered[row - 1] if row else np.ones(costs.shape[1], bool)
        offered[row] = before if blank[row].all() else ~blank[row] | (before & never_forecast[row])
    return np.asarray(offered)


def _check(table: Table) -> None:
    if table.outcomes is not None or table.lower is not None:
        raise InputError("choosing needs a table of costs and their forecasts: no target or bounds")
    if orphans := [name for name in table.experts if is_named_as_a_forecast(name)]:
        raise InputError(
            f"column {orphans[0]!r} is a forecast, but no column holds its costs; add one, or "
            "--ignore it"
        )
    if table.repeating is not None:
        raise labels_that_repeat(table.repeating)
    if table.timeline is not None and not table.timeline.one_at_a_time:
        raise InputError(
            "rows share a time or are forecast several steps ahead, so a choice would use costs "
            "before they were known. Keep one row for each decision; if the rows do follow each "
            "other, pass --order file"
        )


def _warn_of_stray_forecasts(options: list[Any]) -> None:
    """A column such as `bus_pred` beside `bus` counts as one more option, which is seldom meant."""
    by_spelling = {plain(name): name for name in options}
    for spelling, name in by_spelling.items():
        rest = _FORECAST_WORD.sub("", spelling, count=1)
        if rest != spelling and rest in by_spelling:
            warnings.warn(
                f"column {name!r} counts as an option; if it is a forecast, name it "
                f"'{by_spelling[rest]}_forecast'",
                AssumptionWarning,
                stacklevel=3,
            )
            return

"""From a table to each row's choice: the reader, the calibrator and `safe-blend`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from constrained_experts._support.arrays import Array, Mask
from constrained_experts._support.checks import as_flag
from constrained_experts._support.errors import InputError
from constrained_experts.agents import make_agent
from constrained_experts.choosing.plan import Plan
from constrained_experts.constraints import Intervals
from constrained_experts.game.calibration import Calibrator
from constrained_experts.tables import Table, read_table
from constrained_experts.tables.bands import is_named_as_a_forecast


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
    sets, sign = Calibrator(coverage), -1 if as_flag(gains, "gains") else 1
    if not isinstance(table, Table):
        table = read_table(table, ignore=ignore, use=use, **options)
    elif options or ignore or use:
        raise InputError("this table has been read already; pass those options to read_table")
    _check(table)
    costs = sign * table.values
    forecasts = np.full(costs.shape, np.nan) if table.forecasts is None else sign * table.forecasts
    offered, (rows, m) = _on_offer(costs, forecasts), costs.shape

    agent = make_agent("safe-blend", m, horizon=None, loss_range=None)
    weights, favourites = np.zeros((rows, m)), np.zeros(rows, np.int64)
    for row in range(rows):
        box = sets.constraint(forecasts[row])
        # To the agent, an option is "this one if it is on offer, or else the best forecast".
        favourites[row] = np.where(offered[row], box.midpoint, np.inf).argmin()
        meant = np.where(offered[row], np.arange(m), favourites[row])
        shares = agent.distribution(Intervals(box.lower[meant], box.upper[meant]))
        weights[row] = np.bincount(meant, shares, m)
        if not np.isnan(costs[row]).all():
            agent.update(costs[row, meant])
            sets.update(costs[row])
    return Plan(table, gains, coverage, float(sets.coverage_reached), weights, favourites)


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
    if table.timeline is not None and not table.timeline.one_at_a_time:
        raise InputError(
            "rows share a time or are forecast several steps ahead, so a choice would use costs "
            "before they were known. Keep one row for each decision; if the rows do follow each "
            "other, pass --order file"
        )

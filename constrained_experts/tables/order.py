"""Put a table's rows in the order of time."""

from collections.abc import Sequence

import numpy as np

from constrained_experts._support.arrays import Indices
from constrained_experts._support.errors import InputError
from constrained_experts.tables.clock import Clock
from constrained_experts.tables.dates import possible_readings


def learning_order(
    clocks: Sequence[Clock], count: int, order: str | None, notes: list[str]
) -> Indices:
    """The rows' positions, oldest first. `order` is the user's "time" or "file"."""
    as_filed = np.arange(count)
    if order == "file":
        return as_filed
    clocks = _telling(clocks)
    if not clocks and order == "time":
        raise InputError("--order time needs a column of dates, and none was found")
    for clock in clocks:
        if (unreadable := clock.column.present & np.isnan(clock.readings[0])).any():
            raise clock.column.error(unreadable, "is not a date; correct it, or pass --order file")

    one_advances = any(clock.runs_forwards and not clock.runs_backwards for clock in clocks)
    disordered = [clock for clock in clocks if not clock.runs_forwards]
    if one_advances or not disordered:
        return as_filed

    clock = disordered[0]
    if clock.runs_backwards and (clock.certain or order == "time"):
        notes.append(
            f"{clock.column.name!r} runs backwards, so the rows are learned from last to first "
            "(--order file prevents that)."
        )
        return as_filed[::-1]
    if order == "time":
        return _sorted_by(clock)
    fewest_steps_back = min(map(clock.steps_back, clock.readings), key=np.count_nonzero)
    raise clock.column.error(
        fewest_steps_back, "runs backwards in time; pass --order time to sort, or --order file"
    )


def _telling(clocks: Sequence[Clock]) -> list[Clock]:
    """Dates, or else counters. One that goes both ways, as the hour of the day does, tells nothing."""
    dates = [clock for clock in clocks if clock.certain]
    return dates or [clock for clock in clocks if clock.runs_forwards or clock.runs_backwards]


def _sorted_by(clock: Clock) -> Indices:
    column = clock.column
    if not column.present.all():
        raise column.error(~column.present, "is no date to sort by")
    orders = [np.argsort(times, kind="stable") for times in possible_readings(clock)]
    if (orders[0] != orders[-1]).any():
        raise InputError(
            f"dates in column {column.name!r} could be day or month first; "
            "pass --dates dmy or --dates mdy"
        )
    return orders[0]

"""Find the columns that say what time a row is about and when it was forecast, and order the rows."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import Array, Indices, Mask
from constrained_experts._support.errors import InputError
from constrained_experts.tables import names
from constrained_experts.tables.cells import canonical
from constrained_experts.tables.clock import Clock
from constrained_experts.tables.columns import Column
from constrained_experts.tables.dates import (
    CLOCK_CHANGE,
    DAY,
    as_compact_dates,
    as_dates,
    possible_readings,
)
from constrained_experts.tables.groups import count, first_rows, groups

_PARTS_OF_A_YEAR = {"quarter": 5, "month": 13, "week": 54, "day": 367, "hour": 25, "minute": 60}
"""Columns that refine a year, coarsest first, each with a number above all its values."""

CLOCKS_CHANGE_BY = 4 * 3600
"""Clocks go back on a Sunday, within this many seconds of midnight."""


class Times(NamedTuple):
    time: Array
    issued: Array
    doubt: str | None = None  # As in `Timeline`.


def clock_of(column: Column, dates: str | None) -> Clock:
    """For a column that is known to tell time."""
    if column.numeric:
        return as_compact_dates(column) or Clock(column, [column.values()], 0.0, certain=True)
    if clock := as_dates(column, dates):
        return clock
    raise column.error(column.present, "is neither a date nor a number")


def clock_of_any_labels(column: Column, dates: str | None) -> Clock:
    """For the user's --time. Equal labels are one time, and times come in the file's order."""
    if column.numeric and not np.isnan(column.rough[column.present]).any():
        return clock_of(column, dates)
    codes, spellings = column.distinct
    canonicals = np.array([canonical(spelling) for spelling in spellings], object)[codes]
    places, labels = pd.factorize(pd.Series(canonicals).where(column.present))
    if (clock := as_dates(column, dates)) is not None:
        # Some cells may be no dates. They are labels, unless the others' order speaks against that.
        firsts = clock._replace(readings=[times[first_rows(places)] for times in clock.readings])
        if not (np.isnan(clock.readings[0][column.present]).any() and firsts.runs_forwards):
            return clock
    return Clock(column, [np.where(places < 0, np.nan, places)], 0.0, True, labels=tuple(labels))


def refuse_labels_out_of_order(clock: Clock, series: Indices) -> None:
    """The file's order is all that says which label is later, so its series must agree on it."""
    times = pd.Series(clock.readings[0])
    if (back := times < times.groupby(series).cummax()).any():
        raise clock.column.error(
            back.to_numpy(), "is no date, and comes again after later labels; sort the rows by time"
        )


def choose_time(clocks: Sequence[Clock], issued: Clock | None) -> Clock | None:
    """The one column of dates that is left, or the finest if the others only round it off."""
    dated = [clock for clock in clocks if clock.certain]
    named = [clock for clock in clocks if names.plain(clock.column.name) in names.TIME]
    if issued and len(named) == 1:
        return named[0]
    written = [clock for clock in dated if clock.period is not None]
    if not written:
        return _from_numbers(dated, clocks)
    finest = max(
        written, key=lambda clock: (-(clock.period or 0), count(groups(clock.readings[0])))
    )
    for other in written:
        ahead = finest.readings[0] - other.readings[0]
        if ((ahead < 0) | (ahead >= (other.period or DAY))).any():
            raise InputError(
                f"both {finest.column.name!r} and {other.column.name!r} hold dates; pass --time for "
                "the one that a row is about, and --issued for the one when it was forecast, or "
                "--ignore it"
            )
    return finest


def _from_numbers(dated: Sequence[Clock], clocks: Sequence[Clock]) -> Clock | None:
    """A year is refined by any columns for its month, day and so on."""
    if not dated:
        return None
    finest = max(dated, key=lambda clock: count(groups(clock.readings[0])))
    if names.plain(finest.column.name) != "year":
        return finest
    parts = {names.plain(clock.column.name): clock.readings[0] for clock in clocks}
    time = finest.readings[0]
    for name, size in _PARTS_OF_A_YEAR.items():
        if name in parts and not np.isnan(parts[name]).any():
            time = time * size + parts[name]
    return finest._replace(readings=[time])


def read_times(time: Clock, issued: Clock | None, needed: Mask) -> Times:
    """For a table whose rows may be in any order. Rows that are not `needed` may lack their dates."""
    for clock in filter(None, (time, issued)):
        if (unknown := np.isnan(clock.readings[0]) & needed).any():
            raise clock.column.error(unknown, "is no date, so the row has no place in time")
    if issued and time.labels:
        raise time.column.error(
            time.column.present, "is neither a date nor a number, as --issued needs"
        )
    if issued and (time.period is None) != (issued.period is None):
        raise InputError(
            f"one of {time.column.name!r} and {issued.column.name!r} holds dates and the other "
            "numbers, so they cannot be compared"
        )
    # A month's outcome is not known on its first day.
    longer = issued and (time.period or 0) > (issued.period or 0)
    ends = [times + ((time.period or 0) if longer else 0) for times in possible_readings(time)]
    starts = possible_readings(issued) if issued else ends
    first, last = Times(ends[0], starts[0]), Times(ends[-1], starts[-1])

    unclear = _day_or_month(time if len(ends) > 1 else issued or time)
    ranks = [np.unique(np.append(*each[:2]), return_inverse=True)[1] for each in (first, last)]
    if (ranks[0] != ranks[1]).any():
        raise InputError(unclear)
    if issued and (first.issued > first.time)[needed].sum() > needed.sum() / 2:
        raise InputError(
            f"most rows were forecast ({issued.column.name!r}) after their time "
            f"({time.column.name!r}); check --time and --issued"
        )
    same = all(
        np.array_equal(a, b, equal_nan=True) for a, b in zip(first[:2], last[:2], strict=True)
    )
    return first if same else first._replace(doubt=unclear)


def times_in_order(clock: Clock, order: Indices) -> Times:
    """For one series that is known to run in this order. A row without a date keeps its place."""
    readings = [times[order] for times in possible_readings(clock)]
    forwards = [times for times in readings if not clock.steps_back(times).any()] or readings
    time = np.fmax.accumulate(forwards[0])
    time = np.where(np.isnan(time), np.nanmin(time) - 1, time)
    repeats = np.append(False, np.diff(time) == 0)
    undated = np.isnan(forwards[0])
    if clock.period is not None and _clocks_went_back(time, repeats & ~undated):
        undated = undated | repeats
    for row in np.flatnonzero(undated & repeats):
        time[row] = np.nextafter(time[row - 1], np.inf)
    alike = all(np.array_equal(a, b, equal_nan=True) for a, b in itertools.pairwise(readings))
    return Times(time, time, None if alike else _day_or_month(clock))


def _clocks_went_back(time: Array, repeats: Mask) -> bool:
    """Whether times repeat only where summer time ends, in a series of hours or less."""
    steps = np.diff(np.unique(time))
    if not (repeats.any() and len(steps) and np.median(steps) <= CLOCK_CHANGE):
        return False
    since_sunday = (time[repeats] - 3 * DAY) % (7 * DAY)  # 1970 began on a Thursday.
    return bool((since_sunday < CLOCKS_CHANGE_BY).all())


def _day_or_month(clock: Clock) -> str:
    return (
        f"dates in column {clock.column.name!r} could be day or month first; "
        "pass --dates dmy or --dates mdy"
    )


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
        raise InputError(_day_or_month(clock))
    return orders[0]

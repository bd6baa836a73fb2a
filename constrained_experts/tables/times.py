"""Recognise columns that count time, and put the rows in its order."""

import datetime
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import Array, Indices
from constrained_experts._support.errors import InputError
from constrained_experts.tables.cells import canonical
from constrained_experts.tables.columns import Column
from constrained_experts.tables.options import ReadOptions

_DATE_WORDS = {"date", "datetime", "timestamp", "time", "epoch", "ordinal", "year", "period", "ds"}
_DATE_WORDS |= {"datum", "jahr", "fecha", "zeit"}
_COUNTER_WORDS = {"quarter", "month", "week", "weekday", "day", "hour", "minute"}
_COUNTER_WORDS |= {
    "id",
    "idx",
    "index",
    "row",
    "round",
    "step",
    "obs",
    "t",
    "no",
    "nr",
    "#",
    "unnamed",
}

_CALENDAR_STEPS = [{1, 2, 3, 4}, {7}, {28, 29, 30, 31}, {90, 91, 92}, {365, 366}]

_DATE_LIKE = re.compile(
    r"(?<!\d)(?:1[6-9]|2[01])\d\d(?!\d)|\d\d?[-/.]\d\d?[-/.]\d\d|\d{8}T|[A-Za-z]{3}[-/ ]\d\d$"
)
_REWRITES = [
    (re.compile(r"(?i)^Q([1-4])[-/ ]*(\d{4})$"), r"\2Q\1"),
    (re.compile(r"(?i)^(\d{4})[-/ :]*Q([1-4])$"), r"\1Q\2"),
    (re.compile(r"^(\d{4})M(\d\d?)$"), r"\1-\2"),
    (re.compile(r"^([A-Za-z]{3})[-/ ](\d\d)$"), r"1 \1 \2"),
    (re.compile(r"^(\d{4})\s*年\s*(\d+)\s*月\s*(\d+)\s*日"), r"\1-\2-\3 "),
]


class Clock(NamedTuple):
    """A column that tells time."""

    column: Column
    readings: list[Array]  # Two, where the day could be the month.
    slack: float  # How far it may step back: an hour, when clocks change.
    certain: bool  # False for a counter, which may count down on purpose.


def as_dates(column: Column, dates: str | None) -> Clock | None:
    """The column's times in seconds, if most of its filled cells are dates."""
    sample = [column.cells[i] for i in np.flatnonzero(column.present)[:50]]
    if 2 * sum(
        isinstance(c, datetime.date) or bool(_DATE_LIKE.search(str(c))) for c in sample
    ) <= len(sample):
        return None
    texts = pd.Series(
        [_rewritten(c) if p else None for c, p in zip(column.cells, column.present, strict=True)]
    )
    readings = [_seconds(texts, format="ISO8601")]
    if np.isnan(readings[0][column.present]).any():
        orders = [dates == "dmy"] if dates else [False, True]
        rest = texts.where(np.isnan(readings[0]))
        readings = [
            np.fmax(readings[0], _seconds(rest, format="mixed", dayfirst=first)) for first in orders
        ]
    bad = column.present & np.isnan(readings[0])
    if 4 * bad.sum() > column.present.sum():
        return None
    return Clock(column, readings, 3600.0, certain=True)


def _rewritten(cell: Any) -> str:
    text = str(cell).strip().lstrip("'")
    if week := re.fullmatch(r"(\d{4})-?W(\d\d?)", text):
        return str(
            datetime.date(int(week[1]) or 1, 1, 1) + datetime.timedelta(days=6 * int(week[2]))
        )
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    return text


def _seconds(texts: "pd.Series[Any]", **how: Any) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About guessed formats: both guesses are tried.
        times = pd.to_datetime(texts, errors="coerce", utc=True, **how).dt.tz_localize(None)
    return np.asarray(
        (times.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"), np.float64
    )


def ticks(values: Array) -> bool:
    """Whether ten or more whole numbers advance as days, weekdays, weeks or months do."""
    steps = set(np.diff(values).tolist())
    regular = any(
        steps <= {sign * s for s in usual} for usual in _CALENDAR_STEPS for sign in (1, -1)
    )
    return len(values) >= 10 and regular and bool(values[0] == np.round(values[0]))


def as_counter(column: Column, tracks_outcome: bool | None) -> Clock | None:
    """A numeric date or row number, judged by its name, its steps and its distance from the outcome."""
    values = column.rough[np.isfinite(column.rough)]
    if len(values) == 0:
        return None
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(column.name))
    words = set(re.findall(r"[^\W\d_]+|#", canonical(spaced))) if column.named else {"unnamed"}
    hints = bool(words & (_DATE_WORDS | _COUNTER_WORDS))
    steps = np.diff(values)
    whole = bool((values == values.round()).all())
    ordered = bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))
    strict = ordered and bool(steps.all())
    counts = whole and ordered and bool((np.abs(steps) == 1).all())

    if hints and words <= _DATE_WORDS | _COUNTER_WORDS and column.named and (whole or ordered):
        # Named for nothing else, and no 0/1 loss.
        found = ordered or tracks_outcome is not None or values.max() > 1
    elif tracks_outcome is None:  # A table of losses.
        found = (hints and strict and whole) or (whole and strict and len(values) >= 8)
    elif tracks_outcome:
        found = counts and (hints or (len(values) >= 20 and values.min() in (0, 1)))
    else:
        found = (hints and (whole or ordered)) or (
            len(values) >= 4 and (strict or (ordered and whole))
        )
    if not found:
        return None
    dated = bool(words & _DATE_WORDS or not column.named) and values.min() > 1000
    return Clock(column, [column.rough], 0.0, certain=dated)


def learning_order(
    clocks: Sequence[Clock], count: int, options: ReadOptions, notes: list[str]
) -> Indices:
    """The rows' positions, oldest first."""
    as_filed = np.arange(count)
    if options.order == "file":
        return as_filed
    # A counter that goes both ways, such as the hour of the day, says nothing about the order.
    clocks = [c for c in clocks if c.certain] or [c for c in clocks if _runs(c, 1) or _runs(c, -1)]
    if not clocks:
        if options.order == "time":
            raise InputError("--order time needs a column of dates, and none was found")
        return as_filed
    for clock in clocks:
        if (bad := clock.column.present & np.isnan(clock.readings[0])).any():
            raise clock.column.error(bad, "is not a date; correct it, or pass --order file")
    if any(_runs(clock, 1) and not _runs(clock, -1) for clock in clocks) or all(
        _runs(c, 1) for c in clocks
    ):
        return as_filed
    clock = next(c for c in clocks if not _runs(c, 1))
    column = clock.column
    if _runs(clock, -1) and (clock.certain or options.order):
        notes.append(
            f"{column.name!r} runs backwards, so the rows are learned from last to first "
            "(--order file prevents that)."
        )
        return as_filed[::-1]
    if options.order is None:
        back = min(
            (_steps_back(times, clock.slack) for times in clock.readings), key=np.count_nonzero
        )
        raise column.error(
            back, "runs backwards in time; pass --order time to sort, or --order file"
        )
    if not column.present.all():
        raise column.error(~column.present, "is no date to sort by")
    first, *others = (np.argsort(times, kind="stable") for times in _consistent(clock))
    if others and (first != others[0]).any():
        raise InputError(
            f"dates in column {column.name!r} could be day or month first; pass --dates dmy or --dates mdy"
        )
    return first


def _steps_back(times: Array, slack: float) -> Any:
    return times < np.fmax.accumulate(times) - slack


def _runs(clock: Clock, direction: int) -> bool:
    """Whether some reading never steps the other way, and ends no earlier than it starts."""
    known = (direction * times[~np.isnan(times)] for times in clock.readings)
    return any(not _steps_back(t, clock.slack).any() and t[-1] >= t[0] for t in known)


def _consistent(clock: Clock) -> list[Array]:
    """Drop the reading that a date such as 13/01/2024 rules out."""
    found = (re.match(r"\s*(\d\d?)[-/.](\d\d?)[-/.]", str(cell)) for cell in clock.column.cells)
    pairs = np.array([(int(f[1]), int(f[2])) for f in found if f] or [(0, 0)]).max(0)
    if len(clock.readings) == 2 and (pairs > 12).sum() == 1:
        return [clock.readings[int(pairs[0] > 12)]]
    return clock.readings

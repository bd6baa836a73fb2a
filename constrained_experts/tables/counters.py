"""Tell a column of numbers that counts time or rows, such as 20240131, from an expert's column.

There are three kinds of evidence: the column's name, the way its numbers advance, and whether
they stay near the outcome, as a forecast's would.
"""

import re
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.tables.cells import canonical
from constrained_experts.tables.clock import Clock
from constrained_experts.tables.columns import Column

_DATE_WORDS = {"date", "datetime", "timestamp", "time", "epoch", "ordinal", "year", "period", "ds"}
_DATE_WORDS |= {"datum", "jahr", "fecha", "zeit"}
_CYCLE_WORDS = {"season", "quarter", "month", "week", "weekday", "day", "hour", "minute"}
_ROW_WORDS = {"id", "idx", "index", "row", "round", "step", "obs", "t", "no", "nr", "#", "unnamed"}
_TIME_WORDS = _DATE_WORDS | _CYCLE_WORDS | _ROW_WORDS

_CALENDAR_STEPS = [{1, 2, 3, 4}, {7}, {28, 29, 30, 31}, {90, 91, 92}, {365, 366}]
"""In days: between working days, weeks, months, quarters and years."""

LEAST_DATE = 1000
"""Years, serial days and Unix times all lie above this. Smaller numbers are only counters."""

# Without a telling name, a pattern must last this many rows before chance is ruled out.
ROWS_FAR_FROM_OUTCOME = 4
ROWS_WITHOUT_OUTCOME = 8
ROWS_OF_CALENDAR_STEPS = 10
ROWS_NEAR_OUTCOME = 20


class Distance(Enum):
    """How a column lies to the outcome."""

    NEAR = auto()  # It could be a forecast.
    FAR = auto()
    NO_OUTCOME = auto()  # The experts' columns are losses.


class _Pattern(NamedTuple):
    """How a column's numbers advance."""

    whole: bool
    ordered: bool  # They move, and one way only.
    strict: bool  # They move that way in every row.
    counts: bool  # They are whole, and move that way by 1 in every row.

    @classmethod
    def of(cls, values: Array) -> "_Pattern":
        steps = np.diff(values)
        whole = bool((values == values.round()).all())
        ordered = bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))
        strict = ordered and bool(steps.all())
        return cls(whole, ordered, strict, whole and ordered and bool((abs(steps) == 1).all()))


def as_counter(column: Column, distance: Distance) -> Clock | None:
    """The column as a clock, if it is a numeric date or a row number."""
    values = column.rough[np.isfinite(column.rough)]
    words = _words(column)
    if len(values) == 0 or not _is_counter(values, words, column.named, distance):
        return None
    could_be_dates = bool(words & _DATE_WORDS) or not column.named
    return Clock(column, [column.rough], 0.0, certain=could_be_dates and values.min() > LEAST_DATE)


def is_named_for_time(column: Column) -> bool:
    return bool(_words(column) & _TIME_WORDS)


def distances(columns: Sequence[Column], outcomes: Array | None) -> list[Distance]:
    """Near is within twice the outcome's deviation, or thrice the nearest column's typical error."""
    if outcomes is None or np.isnan(outcomes).all():
        return [Distance.NO_OUTCOME] * len(columns)
    errors = [_typical_error(column.rough, outcomes) for column in columns]
    limit = max(2 * np.nanstd(outcomes), 3 * min(errors, default=0.0))
    # If the outcome goes both ways, no forecast of it ticks like a calendar.
    steps = np.diff(outcomes[~np.isnan(outcomes)])
    wavers = (steps > 0).any() and (steps < 0).any()
    return [
        Distance.FAR if error > limit or (wavers and _ticks(column.rough)) else Distance.NEAR
        for column, error in zip(columns, errors, strict=True)
    ]


def _is_counter(values: Array, words: set[str], named: bool, distance: Distance) -> bool:
    """The more that a column could be an expert, the more evidence it takes to leave it out."""
    pattern = _Pattern.of(values)
    hinted = bool(words & _TIME_WORDS)  # As "day ahead" is, too.

    named_for_time_alone = named and hinted and words <= _TIME_WORDS
    if named_for_time_alone and (pattern.whole or pattern.ordered):
        could_be_a_binary_loss = distance is Distance.NO_OUTCOME and values.max() <= 1
        return pattern.ordered or not could_be_a_binary_loss

    if distance is Distance.NO_OUTCOME:
        return pattern.whole and pattern.strict and (hinted or len(values) >= ROWS_WITHOUT_OUTCOME)

    if distance is Distance.NEAR:
        numbers_the_rows = len(values) >= ROWS_NEAR_OUTCOME and values.min() in (0, 1)
        return pattern.counts and (hinted or numbers_the_rows)

    if hinted and (pattern.whole or pattern.ordered):
        return True
    advances = pattern.strict or (pattern.ordered and pattern.whole)
    return advances and len(values) >= ROWS_FAR_FROM_OUTCOME


def _words(column: Column) -> set[str]:
    """The words of its name: both "startDate" and "start_date" give "start" and "date"."""
    if not column.named:
        return {"unnamed"}
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(column.name))
    return set(re.findall(r"[^\W\d_]+|#", canonical(spaced)))


def _typical_error(values: Array, outcomes: Array) -> float:
    errors = np.abs(values - outcomes)
    known = errors[~np.isnan(errors)]
    return float(np.median(known)) if len(known) else np.inf


def _ticks(values: Array) -> bool:
    """Whether whole numbers advance, either way, as days, weeks, months, quarters or years do."""
    if len(values) < ROWS_OF_CALENDAR_STEPS or values[0] != np.round(values[0]):
        return False
    steps = np.diff(values)
    forwards, backwards = set(steps.tolist()), set((-steps).tolist())
    return any(forwards <= usual or backwards <= usual for usual in _CALENDAR_STEPS)

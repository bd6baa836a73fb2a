"""When each row was forecast, and from when its outcome may be used."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from constrained_experts._support.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each array has an entry for each row.

    Attributes:
        time: What the row is about: seconds for dates, or the column's own numbers.
        issued: When it was forecast. Without a column for that, it is `time`, meaning just before.
        series: Its place in `names`, which holds each series' values in the columns `by`.
        level: Its quantile level, or NaN.
        in_seconds: The times are dates.
        labels: If the times are only labels, those; a row's time is then its place among them.
        doubt: Why these rows might not be recognised in a later table, if so.
    """

    time: Array
    issued: Array
    series: Indices
    level: Array
    names: list[tuple[str, ...]]
    by: list[str]
    doubt: str | None = None
    in_seconds: bool = False
    labels: tuple[str, ...] = ()

    @classmethod
    def numbered(cls, count: int, first: int = 0) -> "Timeline":
        """For one series whose rows simply follow each other."""
        numbers = np.arange(first, first + count, dtype=np.float64)
        return cls(numbers, numbers, np.zeros(count, np.int64), np.full(count, np.nan), [()], [])

    @classmethod
    def without_dates(cls, count: int) -> "Timeline":
        """Like `numbered`, for rows that need levels but have nothing to be known by later."""
        return replace(cls.numbered(count), doubt="the table has no dates; pass --time")

    def take(self, rows: Indices) -> "Timeline":
        arrays: dict[str, Any] = {
            name: a[rows] for name, a in vars(self).items() if isinstance(a, np.ndarray)
        }
        return replace(self, **arrays)

    @property
    def has_levels(self) -> bool:
        return not np.isnan(self.level).all()

    @property
    def one_at_a_time(self) -> bool:
        """Whether each row's outcome is known before the next row is forecast."""
        return bool((np.diff(self.issued) > 0).all() and (self.time[:-1] <= self.issued[1:]).all())


def first_use(time: Array, issued: Array, moments: Array) -> Indices:
    """For each row, the first of the rising `moments` at which its outcome may be used.

    That is at or after its time, and after the last forecast for that time was made. Any series'
    forecast counts for that, so a wrong guess at the series cannot leak an outcome.
    """
    times, place = np.unique(time, return_inverse=True)
    last_forecast = np.full(len(times), -np.inf)
    np.maximum.at(last_forecast, place, issued)
    has_come = np.searchsorted(moments, times, "left")
    is_settled = np.searchsorted(moments, last_forecast, "right")
    return np.maximum(has_come, is_settled)[place].astype(np.int64)

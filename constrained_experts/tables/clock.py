"""A column that tells time, and which way it runs."""

from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array, Mask
from constrained_experts.tables.columns import Column


class Clock(NamedTuple):
    """A column of dates, or of numbers that count time.

    Attributes:
        readings: Each row's time, or NaN. There are two readings where the day could be the month.
        slack: How far the time may step back and still be in order.
        certain: It surely holds dates. A mere counter may count down on purpose.
        period: For dates, the seconds that one may cover: a month's, for 2024-01. For numbers, None.
        labels: If the cells are only labels, those, in the order of their readings.
    """

    column: Column
    readings: list[Array]
    slack: float
    certain: bool
    period: float | None = None
    labels: tuple[str, ...] = ()

    @property
    def runs_forwards(self) -> bool:
        return any(self._in_order(times) for times in self.readings)

    @property
    def runs_backwards(self) -> bool:
        """A clock that stands still runs both ways."""
        return any(self._in_order(-times) for times in self.readings)

    def steps_back(self, times: Array) -> Mask:
        """The rows that are earlier than some row above them."""
        return np.asarray(times < np.fmax.accumulate(times) - self.slack)

    def _in_order(self, times: Array) -> bool:
        known = times[~np.isnan(times)]
        return not self.steps_back(known).any() and bool((known[-1:] >= known[:1]).all())

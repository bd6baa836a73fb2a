"""A voice is a way to weigh a row's experts, for many rows at once. Here are those that never learn.

Every row that a voice is given has at least one expert that is awake.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

from constrained_experts._support.arrays import Array
from constrained_experts.combining.rows import Rows
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.vectors import (
    fill,
    select,
)


class Voice(ABC):
    @abstractmethod
    def weigh(self, rows: Rows, weights: Array) -> None:
        """Fill these zeros, for each row, with a distribution over the forecasts that are awake."""

    def learn(self, rows: Rows) -> None:  # noqa: B027
        """From rows that have their outcomes."""

    def widen(self, count: int) -> None:  # noqa: B027
        """There are now this many offered forecasts."""

    def dump(self) -> Any:
        return None

    def load(self, state: Any) -> None:  # noqa: B027
        """The inverse of `dump`."""


class Fixed(Voice):
    """The mean or the median of every `step`-th offered forecast, from the `first`."""

    def __init__(self, median: bool, first: int = 0, step: int = 1) -> None:
        self._median = median
        self._first = first
        self._step = step

    def weigh(self, rows: Rows, weights: Array) -> None:
        _weigh_fixed(rows.offered, self._first, self._step, self._median, weights)


@compiled
def _weigh_fixed(offered: Array, first: int, step: int, median: bool, weights: Array) -> None:
    for row in range(len(offered)):
        values, shares, count = offered[row, first::step], weights[row, first::step], 0
        for value in values:
            if not math.isnan(value):
                shares[count] = value
                count += 1
        if median:  # Half for the lower middle value, and half for the upper.
            lower = select(shares[:count], (count - 1) // 2)
            upper = select(shares[:count], count // 2)
            fill(shares, 0.0)
            _share_a_half(values, lower, shares)
            _share_a_half(values, upper, shares)
        else:
            for i in range(len(values)):
                shares[i] = 0.0 if math.isnan(values[i]) else 1 / count


@compiled
def _share_a_half(values: Array, middle: float, shares: Array) -> None:
    count = 0
    for value in values:
        count += value == middle
    for i in range(len(values)):
        if values[i] == middle:
            shares[i] += 0.5 / count

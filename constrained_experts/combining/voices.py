"""The ways to weigh a row's experts that the default blends. Each handles many rows at once.

Every row that a voice is given has at least one expert that is awake.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from constrained_experts._support.arrays import SMALLEST, Array, Mask
from constrained_experts._support.columns import dump_array, load_array, padded
from constrained_experts.combining.rows import Rows, row_sums
from constrained_experts.game.forecasts import Loss
from constrained_experts.game.weights import TIE, dot, normalised, normalised_or

EXACT_HIT = 1e-14
"""A difference this small, relative to the forecasts, is the rounding of their mix."""


class Voice(ABC):
    @abstractmethod
    def weights(self, rows: Rows) -> Array:
        """For each row, a distribution over the offered forecasts that are awake."""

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
        self._chosen = slice(first, None, step)

    def weights(self, rows: Rows) -> Array:
        values, weights = rows.offered[:, self._chosen], np.zeros(rows.offered.shape)
        awake = ~np.isnan(values)
        weights[:, self._chosen] = (
            _median_weights(values, awake) if self._median else normalised(awake)
        )
        return weights


class Polynomial(Voice):
    """ML-Poly, as in `agents/mlpol.py`: with one set of weights for all series, or one for each.

    A round is all the rows that became known together. Only the series that have such rows are
    touched, and new ones can join, neither of which an agent's batch allows.
    """

    def __init__(self, count: int, loss: Loss, gradient: bool, shared: bool) -> None:
        self._loss = loss
        self._gradient = gradient
        self._shared = shared
        self.regrets = np.zeros((1, count))
        self.squares = np.zeros((1, count))
        self.largest = np.zeros((1, 1))

    def weights(self, rows: Rows) -> Array:
        games = self._games(rows)
        regrets, largest = self.regrets[games], np.maximum(self.largest[games], SMALLEST)
        awake = ~np.isnan(rows.offered)
        ahead = np.where(awake & (regrets > TIE * largest), regrets, 0.0)
        return normalised_or(ahead / (largest**2 + self.squares[games]), awake)

    def learn(self, rows: Rows) -> None:
        regrets = regrets_of(self.weights(rows), rows.offered, rows, self._loss, self._gradient)
        games, regrets = row_sums(regrets, self._games(rows))
        self.regrets[games] += regrets
        self.squares[games] += regrets**2
        self.largest[games] = np.maximum(self.largest[games], abs(regrets).max(1, keepdims=True))

    def widen(self, count: int) -> None:
        self.regrets, self.squares = (padded(a, count, 1) for a in (self.regrets, self.squares))

    def dump(self) -> Any:
        return {name: dump_array(getattr(self, name)) for name in ("regrets", "squares", "largest")}

    def load(self, state: Any) -> None:
        self.regrets, self.squares, self.largest = (
            load_array(state[name]) for name in ("regrets", "squares", "largest")
        )

    def _games(self, rows: Rows) -> Any:
        if self._shared:
            return np.zeros(len(rows), np.int64)
        if (needed := rows.series.max() + 1) > len(self.regrets):
            self.regrets, self.squares, self.largest = (
                padded(array, needed) for array in (self.regrets, self.squares, self.largest)
            )
        return rows.series


def regrets_of(weights: Array, forecasts: Array, rows: Rows, loss: Loss, gradient: bool) -> Array:
    """What each row's mix loses more than each of its forecasts; 0 for those that sit out.

    With the gradient trick, losses are measured along the loss's slope at the mix. Differences
    within rounding count as none, since a learner without a unit would learn from them.
    """
    awake = ~np.isnan(forecasts)
    values, outcomes = np.where(awake, forecasts, 0.0), rows.outcome[:, None]
    rounding = EXACT_HIT * np.abs(values).max(1, keepdims=True)
    loss = loss.at(rows.level[:, None])
    if not gradient:
        losses = loss(values, outcomes)
        regrets = dot(weights, losses) - losses
        return np.where(awake & (abs(regrets) > TIE * losses), regrets, 0.0)
    mixes = dot(weights, values)
    slopes = np.where(abs(mixes - outcomes) > rounding, loss.slope(mixes, outcomes), 0.0)
    return np.where(awake & (abs(mixes - values) > rounding), slopes * (mixes - values), 0.0)


def _median_weights(values: Array, awake: Mask) -> Array:
    """Half for the lower middle value and half for the upper, shared by the experts that gave it."""
    ranked, count, each = np.sort(values), awake.sum(1), np.arange(len(values))
    lower, upper = ranked[each, (count - 1) // 2, None], ranked[each, count // 2, None]
    return np.asarray((normalised(values == lower) + normalised(values == upper)) / 2)

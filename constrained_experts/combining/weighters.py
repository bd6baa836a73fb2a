"""The ways to weigh a row's experts that the default blends. Each handles many rows at once.

Every row that a weighter is given has at least one expert that is awake.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from constrained_experts._support.arrays import TIE, Array, Indices, dot, highest
from constrained_experts._support.columns import dump_array, load_array, padded
from constrained_experts.agents.mlpol import Regrets
from constrained_experts.combining.rows import Rows, middle_values, row_sums
from constrained_experts.game.forecasts import Loss
from constrained_experts.game.weights import normalised

EXACT_HIT = 1e-14
"""A difference this small, relative to the forecasts, is the rounding of their mix."""


class Weighter(ABC):
    @abstractmethod
    def weights(self, rows: Rows) -> Array:
        """For each row, a distribution over the offered forecasts that are awake."""

    def learn(self, rows: Rows, worth: Array) -> None:  # noqa: B027
        """From rows that have their outcomes. `worth` makes different rows' losses comparable."""

    def widen(self, count: int) -> None:  # noqa: B027
        """There are now this many offered forecasts."""

    def dump(self) -> Any:
        return None

    def load(self, state: Any) -> None:  # noqa: B027
        """The inverse of `dump`."""


class Fixed(Weighter):
    """The mean or the median of every `step`-th offered forecast, from the `first`."""

    def __init__(self, median: bool, first: int = 0, step: int = 1) -> None:
        self._median = median
        self._chosen = slice(first, None, step)

    def weights(self, rows: Rows) -> Array:
        values, weights = rows.offered[:, self._chosen], np.zeros(rows.offered.shape)
        weights[:, self._chosen] = (
            _median(values) if self._median else normalised(~np.isnan(values))
        )
        return weights


def _median(values: Array) -> Array:
    """Half for the lower middle value and half for the upper, shared by the experts that gave it."""
    lower, upper = middle_values(values)
    return (normalised(values == lower[:, None]) + normalised(values == upper[:, None])) / 2


class Learned(Weighter):
    """ML-Poly's weights: one set for all series, or one for each.

    A round is all the rows that became known together. Only the series that have such rows are
    touched, and new ones can join, neither of which an agent's batch allows.
    """

    def __init__(self, count: int, loss: Loss, gradient: bool, shared: bool) -> None:
        self._loss = loss
        self._gradient = gradient
        self._shared = shared
        self.sums = Regrets(np.zeros((1, count)), np.zeros((1, count)), np.zeros((1, 1)))

    def weights(self, rows: Rows) -> Array:
        regrets, squares, largest = self._sums_of(self._games(rows))
        awake = ~np.isnan(rows.offered)
        counts = awake & (regrets > TIE * largest)
        return Regrets(regrets * counts, squares, largest).weights(awake)

    def learn(self, rows: Rows, worth: Array) -> None:
        regrets = regrets_of(self.weights(rows), rows.offered, rows, self._loss, self._gradient)
        games, regrets = row_sums(worth[:, None] * regrets, self._games(rows))
        for every_games, these in zip(self.sums, self._sums_of(games).plus(regrets), strict=True):
            every_games[games] = these

    def widen(self, count: int) -> None:
        regrets, squares, largest = self.sums
        self.sums = Regrets(padded(regrets, count, 1), padded(squares, count, 1), largest)

    def dump(self) -> Any:
        return {name: dump_array(array) for name, array in self.sums._asdict().items()}

    def load(self, state: Any) -> None:
        sums = Regrets(*(load_array(state[name]) for name in Regrets._fields))
        shapes = [(max(len(sums.regrets), 1), array.shape[1]) for array in self.sums]
        if [array.shape for array in sums] != shapes:
            raise ValueError("ML-Poly's sums do not fit its experts")
        self.sums = sums

    def _games(self, rows: Rows) -> Indices:
        return np.zeros(len(rows), np.int64) if self._shared else rows.series

    def _sums_of(self, games: Indices) -> Regrets:
        """A new series starts from nothing."""
        if (needed := games[games.argmax()] + 1) > len(self.sums.regrets):
            self.sums = Regrets(*(padded(array, needed) for array in self.sums))
        return Regrets(*[array.take(games, 0) for array in self.sums])


def regrets_of(weights: Array, forecasts: Array, rows: Rows, loss: Loss, gradient: bool) -> Array:
    """What each row's mix loses more than each of its forecasts; 0 for those that sit out.

    With the gradient trick, losses are measured along the loss's slope at the mix. Differences
    within rounding count as none, since a learner without a unit would learn from them.
    """
    values, outcomes = zero_if_asleep(forecasts), rows.outcome[:, None]
    loss = loss.at(rows.level[:, None])
    if not gradient:
        regrets = dot(weights, loss(values, outcomes)) - (losses := loss(forecasts, outcomes))
        return np.where(abs(regrets) > TIE * losses, regrets, 0.0)
    mixes, rounding = dot(weights, values), EXACT_HIT * highest(abs(values))
    slopes = loss.slope(mixes, outcomes) * (abs(mixes - outcomes) > rounding)
    above = mixes - forecasts
    return np.where(abs(above) > rounding, slopes * above, 0.0)


def zero_if_asleep(forecasts: Array) -> Array:
    """For a sum in which those that sit out have no weight."""
    return np.where(np.isnan(forecasts), 0.0, forecasts)

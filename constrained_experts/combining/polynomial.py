"""ML-Poly as a voice."""

import math
from typing import Any

import numpy as np

from constrained_experts._support.arrays import SMALLEST, Array, Indices
from constrained_experts._support.columns import dump_array, load_array, padded
from constrained_experts.combining.regrets import add_regrets, size_of
from constrained_experts.combining.rows import Rows
from constrained_experts.combining.voices import Voice
from constrained_experts.game.forecasts import Loss
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.losses import quantile_at
from constrained_experts.kernels.tolerances import TIE
from constrained_experts.kernels.vectors import normalise, summed

_STORED = ("regrets", "squares", "largest")


class Polynomial(Voice):
    """ML-Poly, as in `agents/mlpol.py`: with one set of weights for all series, or one for each.

    A round is all the rows that became known together. Only the series that have such rows are
    touched, and new ones can join, neither of which an agent's batch allows.
    """

    def __init__(self, count: int, loss: Loss, gradient: bool, shared: bool) -> None:
        self._rule = loss.kind, float(loss.quantile), gradient
        self._shared = shared
        self.regrets = np.zeros((1, count))
        self.squares = np.zeros((1, count))
        self.largest = np.zeros((1, 1))
        self._sums = np.zeros((1, count))  # Of one round's regrets. It is 0 between rounds.

    def weigh(self, rows: Rows, weights: Array) -> None:
        games = self._games(rows)
        _weigh(rows.offered, games, self.regrets, self.squares, self.largest, weights)

    def learn(self, rows: Rows) -> None:
        games, weights = self._games(rows), np.empty(rows.offered.shape)
        state = self.regrets, self.squares, self.largest
        _learn(
            rows.offered, rows.outcome, rows.level, games, *self._rule, *state, weights, self._sums
        )

    def widen(self, count: int) -> None:
        self.regrets, self.squares = (padded(a, count, 1) for a in (self.regrets, self.squares))
        self._sums = np.zeros(self.regrets.shape)

    def dump(self) -> Any:
        return {name: dump_array(getattr(self, name)) for name in _STORED}

    def load(self, state: Any) -> None:
        regrets, squares, largest = (load_array(state[name]) for name in _STORED)
        shape = len(regrets), self.regrets.shape[1]
        if not (
            len(regrets)
            and regrets.shape == squares.shape == shape
            and largest.shape == (shape[0], 1)
        ):
            raise ValueError("a voice's sums do not fit its experts")
        self.regrets, self.squares, self.largest = regrets, squares, largest
        self._sums = np.zeros(shape)

    def _games(self, rows: Rows) -> Indices:
        if self._shared:
            return np.zeros(len(rows.series), np.int64)
        if (needed := rows.series[rows.series.argmax()] + 1) > len(self.regrets):
            for name in (*_STORED, "_sums"):
                setattr(self, name, padded(getattr(self, name), needed))
        return rows.series


@compiled
def _weigh(
    offered: Array, games: Indices, regrets: Array, squares: Array, largest: Array, weights: Array
) -> None:
    """Until a regret is positive, the forecasts that are awake share alike."""
    for row, game in enumerate(games):
        unit = max(largest[game, 0], SMALLEST)
        for i in range(offered.shape[1]):
            is_ahead = regrets[game, i] > TIE * unit and not math.isnan(offered[row, i])
            weights[row, i] = (
                regrets[game, i] / (unit * unit + squares[game, i]) if is_ahead else 0.0
            )
        if summed(weights[row]) == 0:
            for i in range(offered.shape[1]):
                weights[row, i] = not math.isnan(offered[row, i])
        normalise(weights[row])


@compiled
def _learn(
    offered: Array,
    outcomes: Array,
    levels: Array,
    games: Indices,
    kind: int,
    quantile: float,
    gradient: bool,
    regrets: Array,
    squares: Array,
    largest: Array,
    weights: Array,
    sums: Array,
) -> None:
    _weigh(offered, games, regrets, squares, largest, weights)
    for row, game in enumerate(games):
        level = quantile_at(levels[row], quantile)
        add_regrets(weights[row], offered[row], outcomes[row], kind, level, gradient, sums[game])
    for game in games:  # A game's later rows find its sums at 0.
        largest[game, 0] = max(largest[game, 0], size_of(sums[game]))
        for i in range(offered.shape[1]):
            regrets[game, i] += sums[game, i]
            squares[game, i] += sums[game, i] * sums[game, i]
            sums[game, i] = 0.0

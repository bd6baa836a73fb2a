"""ML-Poly."""

from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import SMALLEST, Array, Mask, dot, highest
from constrained_experts.agents.base import Learner
from constrained_experts.agents.state import PerExpert, PerGame
from constrained_experts.constraints import Constraint
from constrained_experts.game.weights import normalised_or


class Regrets(NamedTuple):
    """ML-Poly itself: the sums that it keeps for some games, and its two steps. `combine` uses it too."""

    regrets: Array  # Against each expert.
    squares: Array  # Of each round's.
    largest: Array  # Of any one round's: a tighter stand-in for an unknown L.

    def weights(self, fallback: Array | Mask, loss_range: float | None = None) -> Array:
        """The `fallback` is played while no regret is positive."""
        rates = 1 / ((loss_range or np.maximum(self.largest, SMALLEST)) ** 2 + self.squares)
        return normalised_or(rates * np.maximum(self.regrets, 0), fallback)

    def plus(self, regret: Array) -> "Regrets":
        """After a round with this regret against each expert."""
        largest = np.maximum(self.largest, highest(abs(regret)))
        return Regrets(self.regrets + regret, self.squares + regret**2, largest)


class MLPoly(Learner):
    """ML-Poly: weighs each expert by the regret against it.

    Against an expert with squared regrets V, its regret is at most `sqrt(m (1 + ln(1 + T)) (L² + V))`
    (Gaillard, Stoltz and van Erven, "A Second-order Bound with Excess Losses", 2014). That is
    not proved for an estimated L. The method has no prior; one that is given is played while no
    regret is positive.

    Source: <https://arxiv.org/abs/1402.2044>.
    """

    batched = True

    regrets = PerExpert(0.0)
    squares = PerExpert(0.0)
    largest = PerGame(SMALLEST)

    def _assumptions(self) -> tuple[str, ...]:
        return ("loss_range",)

    def _play(self, constraint: Constraint) -> Array:
        sums = Regrets(self.regrets, self.squares, self.largest)
        return sums.weights(self.start, self.loss_range)

    def _learn(self, losses: Array) -> None:
        sums = Regrets(self.regrets, self.squares, self.largest)
        self.regrets, self.squares, self.largest = sums.plus(dot(self.played, losses) - losses)

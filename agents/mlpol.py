"""ML-Poly."""

import numpy as np

from constrained_experts._support.arrays import SMALLEST, Array
from constrained_experts.agents.second_order import SecondOrderLearner
from constrained_experts.agents.state import PerGame
from constrained_experts.constraints import Constraint
from constrained_experts.game.weights import dot, normalised_or


class MLPoly(SecondOrderLearner):
    """ML-Poly: weighs each expert by the regret against it.

    Against an expert with squared regrets V, its regret is at most `sqrt(m (1 + ln(1 + T)) (L² + V))`
    (Gaillard, Stoltz and van Erven, "A Second-order Bound with Excess Losses", 2014). The method
    has no prior; one that is given is played while no regret is positive.

    Source: <https://arxiv.org/abs/1402.2044>.
    """

    batched = True
    largest = PerGame(SMALLEST)  # The largest regret: a tighter stand-in for an unknown L.

    def _learn(self, losses: Array) -> None:
        super()._learn(losses)
        regret = np.abs(dot(self.played, losses) - losses)
        self.largest = np.maximum(self.largest, regret.max(-1, keepdims=True))

    def _play(self, constraint: Constraint) -> Array:
        rates = 1 / ((self.loss_range or self.largest) ** 2 + self.squares)
        return normalised_or(rates * np.maximum(self.regrets, 0), self.start)

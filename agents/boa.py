"""Bernstein online aggregation."""

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.agents.second_order import SecondOrderLearner
from constrained_experts.constraints import Constraint
from constrained_experts.game.weights import softmax


class BOA(SecondOrderLearner):
    """Bernstein online aggregation: Hedge that charges for variance.

    The version with a rate for each expert, from Wintenberger, "Optimal Learning with Bernstein
    Online Aggregation", 2017. Its regret is of order `sqrt(V ln m)`, for squared regrets V.

    Source: <https://arxiv.org/abs/1404.1356>.
    """

    batched = True

    def _play(self, constraint: Constraint) -> Array:
        rates = self._rates()
        return softmax(np.log(self.start) + np.log(rates) + rates * self.regrets)

    def _credit(self, regret: Array) -> Array:
        return regret - self._rates() * regret**2

    def _rates(self) -> Array:
        # A prior near 1 would give a rate near 0, and lose that expert its weight.
        complexity = -np.log(np.minimum(self.start, 0.5))
        return np.asarray(1 / np.maximum(2 * self._range(), np.sqrt(self.squares / complexity)))

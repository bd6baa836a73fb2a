"""Bernstein online aggregation."""

import numpy as np

from constrained_experts._support.arrays import Array, dot
from constrained_experts.agents.base import Learner
from constrained_experts.agents.state import PerExpert
from constrained_experts.constraints import Constraint
from constrained_experts.game.weights import softmax


class BOA(Learner):
    """Bernstein online aggregation: Hedge that charges for variance.

    The version with a rate for each expert, from Wintenberger, "Optimal Learning with Bernstein
    Online Aggregation", 2017. Its regret is of order `sqrt(V ln m)`, for squared regrets V.

    Source: <https://arxiv.org/abs/1404.1356>.
    """

    batched = True

    regrets = PerExpert(0.0)  # Against each expert, less the charge.
    squares = PerExpert(0.0)  # Of each round's.

    def _assumptions(self) -> tuple[str, ...]:
        return ("loss_range",)

    def _play(self, constraint: Constraint) -> Array:
        rates = self._rates()
        return softmax(np.log(self.start) + np.log(rates) + rates * self.regrets)

    def _learn(self, losses: Array) -> None:
        regret = dot(self.played, losses) - losses
        self.regrets = self.regrets + (regret - self._rates() * regret**2)
        self.squares = self.squares + regret**2

    def _rates(self) -> Array:
        # A prior near 1 would give a rate near 0, and lose that expert its weight.
        complexity = -np.log(np.minimum(self.start, 0.5))
        return np.asarray(1 / np.maximum(2 * self._range(), np.sqrt(self.squares / complexity)))

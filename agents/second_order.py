"""The state of the agents that give each expert its own rate."""

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.agents.base import Learner
from constrained_experts.game.weights import dot


class SecondOrderLearner(Learner):
    """Sums each round's regret against each expert (`regrets`), and its square (`squares`)."""

    def _begin(self) -> None:
        self.regrets, self.squares = np.zeros(self.n_experts), np.zeros(self.n_experts)

    def _learn(self, losses: Array) -> None:
        regret = dot(self.played, losses) - losses
        self.regrets = self.regrets + self._credit(regret)
        self.squares = self.squares + regret**2

    def _credit(self, regret: Array) -> Array:
        return regret

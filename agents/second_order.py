"""The state of the agents that give each expert its own rate."""

from constrained_experts._support.arrays import Array
from constrained_experts.agents.base import Learner
from constrained_experts.agents.state import PerExpert
from constrained_experts.game.weights import dot


class SecondOrderLearner(Learner):
    """Sums each round's regret against each expert (`regrets`), and its square (`squares`)."""

    regrets = PerExpert(0.0)
    squares = PerExpert(0.0)

    def _learn(self, losses: Array) -> None:
        regret = dot(self.played, losses) - losses
        self.regrets = self.regrets + self._credit(regret)
        self.squares = self.squares + regret**2

    def _credit(self, regret: Array) -> Array:
        return regret

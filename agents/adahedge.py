"""AdaHedge."""

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.agents.base import Learner
from constrained_experts.agents.state import PerGame
from constrained_experts.constraints import Constraint
from constrained_experts.game.bounds import log_experts
from constrained_experts.game.weights import dot, soft_minimum


class AdaHedge(Learner):
    """Hedge with a rate that tunes itself; needs no horizon or range.

    The rate is `ln(m) / G`, where G sums the gaps between its loss and the mix loss. Its regret is
    at most `L sqrt(T ln m) + L (4/3 ln m + 2)` (de Rooij, van Erven, Grünwald and Koolen, "Follow
    the Leader If You Can, Hedge If You Must", 2014).

    >>> from constrained_experts import Intervals
    >>> agent, box = AdaHedge(2), Intervals([0, 0], [1, 1])
    >>> _ = agent.distribution(box), agent.update([0, 1])
    >>> agent.distribution(box)
    array([0.8, 0.2])
    """

    batched = True
    gaps = PerGame(0.0)

    def _play(self, constraint: Constraint) -> Array:
        return self._mix(self.totals)[0]

    def _learn(self, losses: Array) -> None:
        self._add_gap(self.totals, losses)

    def _mix(self, totals: Array) -> tuple[Array, Array]:
        return soft_minimum(totals, self.gaps / log_experts(self.n_experts), self.start)

    def _add_gap(self, totals: Array, losses: Array) -> None:
        mix_loss = self._mix(totals + losses)[1] - self._mix(totals)[1]
        self.gaps = self.gaps + np.maximum(dot(self.played, losses) - mix_loss, 0)

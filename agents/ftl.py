"""Follow the leader."""

from constrained_experts._support.arrays import Array
from constrained_experts.agents.base import Learner
from constrained_experts.constraints import Constraint
from constrained_experts.game.weights import normalised


class FollowTheLeader(Learner):
    """Follows the leader so far; leaders share a tie.

    Its regret is at most L times the number of rounds in which the lead changes (de Rooij,
    van Erven, Grünwald and Koolen, "Follow the Leader If You Can, Hedge If You Must", 2014).

    Source: <https://arxiv.org/abs/1301.0534>.
    """

    batched = True

    def _play(self, constraint: Constraint) -> Array:
        return normalised(self.start * (self.totals == 0))

"""The simplest way to give the sets to a learner that ignores them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.agents.greedy import greedy_play
from constrained_experts.agents.state import RoundNotes
from constrained_experts.agents.wrapper import Wrapper
from constrained_experts.constraints import Constraint, Intervals
from constrained_experts.game.weights import mixed_loss


class Notes(NamedTuple):
    greedy: Array  # Its distribution.


@dataclass(eq=False, kw_only=True)
class PlusGreedy(Wrapper):
    """Any learner, with `greedy` as one more expert: the fair rival.

    The learner's bound for m + 1 experts then holds against each expert, and against `greedy`.

    Args:
        agent: The learner: anything that `make_agent` takes. `greedy` is its first expert.

    >>> PlusGreedy(2, agent="hedge").distribution(Intervals([0.0, 0.5], [0.5, 1.0])).round(3)
    array([0.667, 0.333])
    """

    batched = property(Wrapper._inner_is_batched)
    agent: Any = "adahedge"

    notes = RoundNotes(Notes)

    def _begin(self) -> None:
        prior = None if self.prior is None else np.append(1 / self.n_experts, self.start)
        self._seat(self.n_experts + 1, prior)

    def _play(self, constraint: Constraint) -> Array:
        greedy = greedy_play(constraint, self.start)
        ends = (_with_greedy(greedy, end) for end in (constraint.lower, constraint.upper))
        weights = self._ask(self.inner[0], Intervals(*ends))
        self.notes = Notes(greedy)
        return np.asarray(weights[..., 1:] + weights[..., :1] * greedy)

    def _learn(self, losses: Array) -> None:
        self.inner[0].update(_with_greedy(self.notes.greedy, self.told))


def _with_greedy(greedy: Array, losses: Array) -> Array:
    return np.concatenate([mixed_loss(greedy, losses), losses], -1)

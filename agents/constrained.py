"""The frame of the paper's Algorithm 3, which `exact` and `approx` fill in."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import SMALLEST, Array
from constrained_experts._support.checks import as_positive
from constrained_experts.agents.base import Learner
from constrained_experts.agents.state import PerGame, RoundNotes
from constrained_experts.constraints import Constraint
from constrained_experts.game.bounds import adaptive_rate, least_term, second_order_term
from constrained_experts.game.weights import exponential_weights


class Notes(NamedTuple):
    """What defines this round's Q."""

    rate: Array
    weights: Array


@dataclass(eq=False, kw_only=True)
class ConstrainedLearner(Learner):
    """Exponential weights, tilted each round by what the constraint reveals.

    Args:
        rate: A constant epsilon. By default the rate adapts to the second-order terms so far.
        c1: Scales the least that a round adds to those terms.
        c2: Their starting value. The default is L² / 4; Proposition 3.1 uses 2 ln(m) L².
    """

    rate: float | None = None
    c1: float = 0.01
    c2: float | None = None

    terms = PerGame(0.0)  # The sum of the second-order terms.
    notes = RoundNotes(Notes)

    def _begin(self) -> None:
        self.c1 = as_positive(self.c1, "c1")
        self.c2 = None if self.c2 is None else as_positive(self.c2, "c2")
        self.rate = None if self.rate is None else as_positive(self.rate, "rate")

    def _play(self, constraint: Constraint) -> Array:
        if self.rate is not None:
            rate = np.full(1, self.rate)
        else:
            rate = adaptive_rate(self.n_experts, self.terms, self._range_for(constraint), self.c2)
        weights = exponential_weights(self.totals, rate, self.start)
        distribution, weights = self._tilt(constraint, weights, rate)
        self.notes = Notes(rate, weights)
        return distribution

    @abstractmethod
    def _tilt(self, constraint: Constraint, weights: Array, rate: Array) -> tuple[Array, Array]:
        """The distribution, and the weights that define this round's Q."""

    def _learn(self, losses: Array) -> None:
        term = second_order_term(losses, self.notes.weights, self.played, self.notes.rate)
        least = least_term(self.n_experts, self._length(), self._range(0.0), self.c1)
        self.terms = self.terms + np.maximum(term, least)

    def _range_for(self, constraint: Constraint) -> Array | float:
        if self.loss_range is not None or self.widest.all():
            return self._range()
        return self._range(np.maximum(constraint.spread[..., None], SMALLEST))

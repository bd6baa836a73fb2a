"""Optimistic Hedge."""

from dataclasses import dataclass

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts._support.checks import as_positive
from constrained_experts.agents.adahedge import AdaHedge
from constrained_experts.constraints import Constraint
from constrained_experts.game.weights import exponential_weights, from_best, with_ties


@dataclass(eq=False, kw_only=True)
class Optimistic(AdaHedge):
    """Hedge that counts the midpoints as if they were this round's losses.

    From Rakhlin and Sridharan, "Online Learning with Predictable Sequences", 2013. With a constant
    rate its regret is at most `ln(m) / rate + rate / 2 * sum(max |losses - midpoints|²)`.

    Args:
        rate: A constant rate. By default, AdaHedge's rule tunes it on the hint's errors.
    """

    batched = True
    rate: float | None = None

    def _begin(self) -> None:
        super()._begin()
        self.rate = None if self.rate is None else as_positive(self.rate, "rate")
        self.hint = np.zeros(self.n_experts)

    def _play(self, constraint: Constraint) -> Array:
        self.hint = with_ties(constraint.midpoint, constraint.spread[..., None])
        if self.rate is not None:
            return exponential_weights(self.totals + self.hint, self.rate, self.start)
        return self._mix(self.totals + self.hint)[0]

    def _learn(self, losses: Array) -> None:
        self._add_gap(self.totals + self.hint, from_best(losses - self.hint))

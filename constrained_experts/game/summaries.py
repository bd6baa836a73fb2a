"""Summaries of the past for a learned policy: each in [-1, 1], whatever the game's size and units."""

import numpy as np

from constrained_experts._support.arrays import SMALLEST, Array
from constrained_experts.constraints import Constraint

FOR_EACH_EXPERT = ("hint", "deficit", "recent_deficit", "bias")
FOR_THE_GAME = ("hint_payoff", "recent_hint_payoff")


class Summaries:
    """Sums are divided by about what chance would give, and then squashed by tanh."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        one_each = (*shape[:-1], 1)
        self.rounds = 0
        self.unit = np.full(one_each, SMALLEST)  # The widest spread of a round's losses.
        self.totals = np.zeros(shape)
        self.recent_totals = np.zeros(shape)
        self.offsets = np.zeros(shape)  # Of the losses from their midpoints.
        self.payoff = np.zeros(one_each)  # The mean loss, less that of the lowest midpoint.
        self.recent_payoff = np.zeros(one_each)

    def add(self, constraint: Constraint, losses: Array) -> None:
        from constrained_experts.kernels.summaries import add_round

        box = constraint.lower.ravel(), constraint.upper.ravel()
        add_round(*box, losses.ravel(), self._sums(), np.empty(constraint.n_experts))
        self.rounds += 1

    def entries(self, constraint: Constraint) -> dict[str, Array]:
        """Before the round in which this set was announced."""
        from constrained_experts.kernels.summaries import write_entries

        box = constraint.lower.ravel(), constraint.upper.ravel()
        each, whole = np.empty((4, *self.totals.shape)), np.empty((2, *self.unit.shape))
        write_entries(*box, self.rounds, self._sums(), each.reshape(4, -1), whole.reshape(2, -1))
        return {
            "hint": each[0],
            "deficit": each[1],
            "recent_deficit": each[2],
            "bias": each[3],
            "hint_payoff": whole[0],
            "recent_hint_payoff": whole[1],
        }

    def _sums(self) -> tuple[Array, ...]:
        """Flat views, for the kernels to read and to add to."""
        sums = self.unit, self.totals, self.recent_totals, self.offsets
        return tuple(map(np.ndarray.ravel, (*sums, self.payoff, self.recent_payoff)))

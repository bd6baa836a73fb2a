"""Summaries of the past for a learned policy: each in [-1, 1], whatever the game's size and units."""

import math

import numpy as np

from constrained_experts._support.arrays import SMALLEST, Array, dot, highest, total
from constrained_experts.constraints import Constraint
from constrained_experts.game.weights import from_best, hints

FOR_EACH_EXPERT = ("hint", "deficit", "recent_deficit", "bias")
FOR_THE_GAME = ("hint_payoff", "recent_hint_payoff")

RECALL = 0.95
"""How much of a recent sum is kept each round: it spans about the last twenty."""

RECENT_SPREAD = (1 - RECALL**2) ** -0.5
"""How many times one round's deviation such a sum has."""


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
        m, losses, behind = losses.shape[-1], from_best(losses), hints(constraint)
        offsets, favourites = losses - behind, behind == 0
        payoff = total(losses) / m - dot(losses, favourites) / total(favourites)

        self.rounds += 1
        self.unit = np.maximum(self.unit, highest(losses))
        self.totals = self.totals + losses
        self.recent_totals = RECALL * self.recent_totals + losses
        self.offsets = self.offsets + (offsets - total(offsets) / m)
        self.payoff = self.payoff + payoff
        self.recent_payoff = RECALL * self.recent_payoff + payoff

    def entries(self, constraint: Constraint) -> dict[str, Array]:
        """Before the round in which this set was announced."""
        behind = hints(constraint)
        overall, recent = self.unit * math.sqrt(self.rounds + 1), self.unit * RECENT_SPREAD
        return {
            "hint": behind / (highest(behind) + SMALLEST),
            "deficit": np.tanh(from_best(self.totals) / overall),
            "recent_deficit": np.tanh(from_best(self.recent_totals) / recent),
            "bias": np.tanh(self.offsets / overall),
            "hint_payoff": np.tanh(self.payoff / overall),
            "recent_hint_payoff": np.tanh(self.recent_payoff / recent),
        }

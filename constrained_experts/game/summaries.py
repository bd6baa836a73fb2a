"""Summaries of the past for a learned policy: each in [-1, 1], whatever the game's size and units."""

import math

from constrained_experts._support.arrays import SMALLEST, Array
from constrained_experts.constraints import Constraint, Intervals
from constrained_experts.kernels.sheet import (
    Experts,
    PerExpertColumn,
    PerGameColumn,
    Row,
    Sheet,
    step,
)
from constrained_experts.kernels.vectors import greatest, least, summed
from constrained_experts.kernels.weighing import with_ties

FOR_EACH_EXPERT = ("hint", "deficit", "recent_deficit", "bias")
FOR_THE_GAME = ("hint_payoff", "recent_hint_payoff")
_SHOWN = FOR_EACH_EXPERT + FOR_THE_GAME

RECALL = 0.95
"""How much of a recent sum is kept each round: it spans about the last twenty."""

RECENT_SPREAD = (1 - RECALL**2) ** -0.5
"""How many times one round's deviation such a sum has."""


class Summaries(Sheet):
    """Sums are divided by about what chance would give, and then squashed by tanh."""

    # The round at hand.
    lower: PerExpertColumn
    upper: PerExpertColumn
    spread: PerGameColumn
    losses: PerExpertColumn
    # The past.
    rounds: PerGameColumn
    unit: PerGameColumn  # The widest spread of a round's losses.
    totals: PerExpertColumn
    recent_totals: PerExpertColumn
    offsets: PerExpertColumn  # Of the losses from their midpoints.
    payoff: PerGameColumn  # The mean loss, less that of the lowest midpoint.
    recent_payoff: PerGameColumn
    # What is shown.
    hint: PerExpertColumn  # 0 for the lowest midpoint, and 1 for the highest.
    deficit: PerExpertColumn
    recent_deficit: PerExpertColumn
    bias: PerExpertColumn
    hint_payoff: PerGameColumn
    recent_hint_payoff: PerGameColumn

    _announced: Constraint | None = None

    def add(self, constraint: Constraint, losses: Array) -> None:
        self._announce(constraint)
        self.losses[...] = losses
        _add(self)

    def entries(self, constraint: Constraint) -> dict[str, Array]:
        """Before the round in which this set was announced."""
        self._announce(constraint)
        _show(self)
        return {name: getattr(self, name) for name in _SHOWN}

    def _announce(self, constraint: Constraint) -> None:
        if constraint is not self._announced or type(constraint) is not Intervals:
            self._announced = constraint
            self.lower[...] = constraint.lower
            self.upper[...] = constraint.upper
            is_box = type(constraint) is Intervals
            self.spread[...] = math.inf if is_box else constraint.spread[..., None]


@step
def _find_hints(game: Row, experts: Experts) -> None:
    for expert in experts:
        expert.hint = (expert.lower + expert.upper) / 2
    with_ties(experts.hint, min(game.spread, greatest(experts.upper) - least(experts.lower)))
    highest = greatest(experts.hint) + SMALLEST
    for expert in experts:
        expert.hint /= highest


@step
def _add(game: Row, experts: Experts) -> None:
    _find_hints(game, experts)
    m, floor = len(experts), least(experts.losses)
    first_midpoint = (experts[0].lower + experts[0].upper) / 2  # A common shift costs no digits.
    favourites, favourites_loss, all_offsets = 0, 0.0, 0.0
    for expert in experts:
        expert.losses -= floor
        expert.totals += expert.losses
        expert.recent_totals = RECALL * expert.recent_totals + expert.losses
        offset = expert.losses - ((expert.lower + expert.upper) / 2 - first_midpoint)
        expert.offsets += offset
        all_offsets += offset
        if expert.hint == 0:
            favourites += 1
            favourites_loss += expert.losses
    for expert in experts:
        expert.offsets -= all_offsets / m
    payoff = summed(experts.losses) / m - favourites_loss / favourites
    game.rounds += 1
    game.unit = max(game.unit, greatest(experts.losses))
    game.payoff += payoff
    game.recent_payoff = RECALL * game.recent_payoff + payoff


@step
def _show(game: Row, experts: Experts) -> None:
    _find_hints(game, experts)
    unit = max(game.unit, SMALLEST)
    overall, recent = unit * math.sqrt(game.rounds + 1), unit * RECENT_SPREAD
    leader, recent_leader = least(experts.totals), least(experts.recent_totals)
    for expert in experts:
        expert.deficit = math.tanh((expert.totals - leader) / overall)
        expert.recent_deficit = math.tanh((expert.recent_totals - recent_leader) / recent)
        expert.bias = math.tanh(expert.offsets / overall)
    game.hint_payoff = math.tanh(game.payoff / overall)
    game.recent_hint_payoff = math.tanh(game.recent_payoff / recent)

"""The potentials that a shield rests on. docs/shield.md proves what is said here.

A guard gives weights and a level. The level is never far above any one total, and in each round it
rises by at least what the weights lose. So whoever has lost no more than the level has small regret.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from constrained_experts.game.bounds import hedge_rate
from constrained_experts.kernels.potential import constants, heat
from constrained_experts.kernels.sheet import Experts, Row, step
from constrained_experts.kernels.vectors import greatest, inner
from constrained_experts.kernels.weighing import Field, soft_minimum

ANYTIME_SHARE = 0.01
"""The prior mass of a shield's agent, if there is no horizon. It raises the bound by as much."""


class Guard(NamedTuple):
    """A guard's constants. It weighs the experts' totals, and the proposals' if it has their mass."""

    experts_mass: float
    proposals_mass: float
    credit: float = 0.0  # How far the slack may go below 0, in units of the widest spread so far.
    fixed_temperature: float = 0.0  # Hedge's guard has one,
    allowance: float = 0.0  # and its level rises by this much more in each round.
    bottom: float = 0.0  # The anytime guard's z0.


@lru_cache
def hedge_guard(n_experts: int, horizon: int, length: int, loss_range: float) -> Guard:
    """For a known horizon and range: Hedge's soft minimum, plus an allowance for each round.

    Hoeffding's lemma allows a little more than any round can need. Summed over the rounds, that
    surplus pays for the prior mass of the shield's agent, so the bound stays exactly Hedge's.
    """
    surplus = horizon * _surplus(hedge_rate(n_experts, horizon))
    rate = hedge_rate(n_experts, length)  # It falls once the horizon is past.
    return Guard(
        experts_mass=math.exp(-surplus),
        proposals_mass=-math.expm1(-surplus),
        fixed_temperature=loss_range / rate,
        allowance=loss_range * (rate / 8 - _surplus(rate) / rate),
    )


@lru_cache
def anytime_guard(n_experts: int, share: float = ANYTIME_SHARE) -> Guard:
    """For any horizon and range: the soft minimum of `kernels.potential`.

    Its credit is one full move from the start. Without it, an adversary can keep the slack at 0.
    """
    _, bottom, amplitude = constants(n_experts)
    mass = amplitude * n_experts
    return Guard(experts_mass=mass, proposals_mass=share * mass, credit=1.0, bottom=bottom)


def _surplus(rate: float) -> float:
    """What Hoeffding's `rate² / 8` overstates by, at least, for losses in [0, 1]."""
    y = (rate / (2 * math.pi)) ** 2
    return 2 * y * y / (1 + y)


@step
def take_stance(game: Row, experts: Experts) -> None:
    """Before a round: the guard's level, and its own play. The proposal counts as one more expert."""
    weights = experts.guard_weights
    field = Field(
        experts.totals, experts.start, game.experts_mass, game.proposed_total, game.proposals_mass
    )
    if game.fixed_temperature:
        found = soft_minimum(field, game.fixed_temperature, weights)
    else:
        found = heat(field, game.bottom, game.temperature, game.top, -math.inf, weights)[0]
    game.guard_level = found.level
    for expert in experts:
        expert.guard_weights += found.extra_weight * expert.proposal


@step
def advance(game: Row, experts: Experts, proposed_loss: float) -> float:
    """After a round: how far the level has risen.

    The anytime guard's squared temperature grows by the round's squared spread, and by more only
    if the level would otherwise rise too little.
    """
    proposed = game.proposed_total + proposed_loss
    field = Field(experts.after, experts.start, game.experts_mass, proposed, game.proposals_mass)
    if game.fixed_temperature:
        found = soft_minimum(field, game.fixed_temperature, experts.spare)
    else:
        temperature = math.hypot(game.temperature, greatest(experts.losses))
        needed = game.guard_level + inner(experts.guard_weights, experts.losses)
        found, game.temperature, game.top = heat(
            field, game.bottom, temperature, game.top, needed, experts.spare
        )
    return found.level - game.guard_level + game.allowance

"""This project's horizon-free agent. docs/shield.md numbers its steps."""

import math
from typing import Any, NamedTuple

from constrained_experts._support.arrays import SMALLEST, TINY
from constrained_experts.agents.compiled import begin_update, end_update
from constrained_experts.agents.guarded import (
    Guarded,
    GuardedScratch,
    bound_spread,
    covered,
    settle,
)
from constrained_experts.agents.guards import Guard, anytime_guard
from constrained_experts.agents.state import PerExpert, PerGame, RoundNotes
from constrained_experts.constraints import Constraint, Intervals
from constrained_experts.kernels.potential import FIRST_TOP, heat
from constrained_experts.kernels.sheet import (
    Experts,
    PerExpertColumn,
    PerGameColumn,
    PerGameIndex,
    Row,
    step,
)
from constrained_experts.kernels.vectors import clip, greatest, inner, smallest
from constrained_experts.kernels.weighing import Field, hand_on, with_ties

MOST_AT_RISK = 0.5
"""The largest share of the bank that one round may lose, so that no round empties it."""

INCOME = 0.01
"""Times `spread / sqrt(t)`. It restarts an empty bank, and sums to some hundredths of a bound."""

BANKED_SPREADS = 2.0
"""The bank may always hold this many spreads: with half at risk, enough for a full move."""

BANKED_DEVIATIONS = 0.5
"""It may also hold this much of the root of the summed squared spreads, to outlast bad luck."""

TRUST_STEP = 0.5
"""The most that one round moves the trust in dominance, so that no single lie ends it."""

NEGLIGIBLE = 1e-3
"""A gain or a risk this small, relative to the spread, teaches next to nothing."""


class Notes(NamedTuple):
    """What a round's proposal rested on."""

    weights: PerExpertColumn  # The regularised leader's.
    level: PerGameColumn  # Its soft minimum of the totals.
    handed_on: PerExpertColumn  # The weights, without any on dominated experts.
    safe: PerExpertColumn  # Between those two, by the trust.
    target: PerExpertColumn  # All on the pick.
    risk: PerGameColumn  # The most that a full move from `safe` to `target` can lose,
    stake: PerGameColumn  # and the part of it that was made.
    midpoint: PerExpertColumn  # Of each expert's interval,
    width: PerExpertColumn  # and its width.
    spread: PerGameColumn  # The most that two losses in the set differ by.


class BetScratch(GuardedScratch):
    behind: PerExpertColumn  # Each predicted loss, above the lowest.
    pick: PerGameIndex
    differences: PerExpertColumn  # The least that each loss can be above the pick's.


class SafeGreedy(Guarded):
    """Bets its winnings on greedy's pick; needs no horizon or range.

    A regularised leader gives weights, and those of dominated experts are handed on. Then weight
    moves to the expert with the lowest predicted loss, until the worst case would cost a learned
    share of a bank of past winnings. The shield for an unknown horizon guards the result.

    Source: this project. docs/shield.md has the method and its proof.

    >>> from constrained_experts import Intervals
    >>> SafeGreedy(3).distribution(Intervals([0.0, 0.5, 0.6], [0.4, 0.9, 0.8]))
    array([1., 0., 0.])
    """

    batched = True
    _scratch = BetScratch

    leaders_temperature = PerGame(0.0)  # Unlike the guard's, it rises only when it must.
    leaders_top = PerGame(FIRST_TOP)
    trust = PerGame(1.0)  # In dominance. Only losses outside their set can lower it.
    squared_handovers = PerGame(0.0)  # What handing on weight has won or lost.
    bank = PerGame(0.0)  # What the moves to the pick have won.
    at_risk = PerGame(MOST_AT_RISK)  # The share of it that the next move may lose.
    squared_returns = PerGame(0.0)
    squared_spreads = PerGame(0.0)
    # The sums of each expert's regression of (loss - midpoint) on its interval's width.
    offsets = PerExpert(0.0)
    squared_offsets = PerExpert(0.0)
    squared_widths = PerExpert(0.0)
    notes = RoundNotes(Notes)

    def _guard(self) -> Guard:
        return anytime_guard(self.n_experts, 0.0)

    def _propose(self, constraint: Constraint, sheet: Any) -> None:
        _choose(sheet)
        if type(constraint) is not Intervals:
            sheet.differences[...] = constraint.least_differences(sheet.pick)
        _bet(sheet, self.rounds + 1)

    def _learn_on(self, sheet: Any) -> None:
        _learn(sheet, self.rounds + 1)


@step
def _choose(game: Row, experts: Experts) -> None:
    # Steps 1 and 2: the leader's weights, and the safe play.
    field = Field(experts.totals, experts.start, game.experts_mass, 0.0, 0.0)
    temperature, top = game.leaders_temperature, game.leaders_top
    game.level = heat(field, game.bottom, temperature, top, -math.inf, experts.weights)[0].level
    for expert in experts:
        expert.handed_on = expert.weights
    hand_on(experts.handed_on, experts.lower, experts.upper)
    for expert in experts:
        expert.safe = (1 - game.trust) * expert.weights + game.trust * expert.handed_on

    # Step 3: the lowest predicted loss. A tie goes to the expert that the safe play favours.
    bound_spread(game, experts)
    chance_level = 2 * math.log(max(len(experts), 2))
    for expert in experts:
        expert.midpoint = (expert.lower + expert.upper) / 2
        expert.width = expert.upper - expert.lower
        expert.behind = expert.midpoint + _bias(expert, chance_level) * expert.width
    with_ties(experts.behind, game.spread)
    for expert in experts:
        expert.spare = 1.0 if expert.behind else -expert.safe
    with_ties(experts.spare, 1.0)
    game.pick = smallest(experts.spare)

    for expert in experts:
        expert.differences = expert.lower - experts[game.pick].upper
    experts[game.pick].differences = 0.0


@step
def _bias(expert: Row, chance_level: float) -> float:
    """Where its loss tends to fall: from -1/2, its interval's lower end, to 1/2, the upper.

    It stays 0 until its sum passes `sqrt(2 ln m)` standard errors, which is about the most that
    chance gives one of m experts.
    """
    signal = expert.offsets * expert.offsets
    trust = max(signal - chance_level * expert.squared_offsets, 0.0) / (signal + TINY)
    return clip(trust * expert.offsets / (expert.squared_widths + TINY), -0.5, 0.5)


@step
def _bet(game: Row, experts: Experts, t: int) -> None:
    """Step 4: move towards the pick, as far as the bank covers the worst case."""
    has_hint = greatest(experts.behind) > 0
    game.risk = max(-inner(experts.safe, experts.differences), 0.0)
    game.stake = covered(game.risk, game.at_risk * _funds(game, t), game.spread)
    for i, expert in enumerate(experts):
        expert.target = (1.0 if i == game.pick else 0.0) if has_hint else expert.safe
        expert.proposal = (1 - game.stake) * expert.safe + game.stake * expert.target


@step
def _funds(game: Row, t: int) -> float:
    """The bank, with round t's part of a first grant of one spread, and its income."""
    return game.bank + game.spread * (1 / (t * (t + 1)) + INCOME / math.sqrt(t))


@step
def _learn(game: Row, experts: Experts, t: int) -> None:
    begin_update(game, experts)
    _learn_stake(game, experts, t)
    _learn_trust(game, experts)
    _learn_bias(game, experts)
    field = Field(experts.after, experts.start, game.experts_mass, 0.0, 0.0)
    needed = game.level + inner(experts.weights, experts.losses)
    _, game.leaders_temperature, game.leaders_top = heat(
        field, game.bottom, game.leaders_temperature, game.leaders_top, needed, experts.spare
    )
    settle(game, experts)
    end_update(game, experts)


@step
def _learn_stake(game: Row, experts: Experts, t: int) -> None:
    """Step 5. The share at risk takes an online Newton step up the bank's logarithm."""
    gain = 0.0
    for expert in experts:
        gain += (expert.safe - expert.target) * expert.losses
    game.squared_spreads += game.spread * game.spread
    cap = BANKED_SPREADS * game.spread + BANKED_DEVIATIONS * math.sqrt(game.squared_spreads)
    game.bank = clip(_funds(game, t) + game.stake * gain, 0.0, cap)

    payoff = clip(gain / (game.risk + NEGLIGIBLE * game.spread + SMALLEST), -1.0, 1.0)
    slope = payoff / (1 + game.at_risk * payoff)
    game.squared_returns += slope * slope
    game.at_risk = clip(game.at_risk + slope / (1 + game.squared_returns), 0.0, MOST_AT_RISK)


@step
def _learn_trust(game: Row, experts: Experts) -> None:
    gain = 0.0
    for expert in experts:
        gain += (expert.weights - expert.handed_on) * expert.losses
    game.squared_handovers += gain * gain
    unit = math.sqrt(game.squared_handovers) + NEGLIGIBLE * game.widest + SMALLEST
    game.trust = clip(game.trust + TRUST_STEP * gain / unit, 0.0, 1.0)


@step
def _learn_bias(game: Row, experts: Experts) -> None:
    """Each round counts in units of its widest interval, so that none outweighs the others."""
    unit = max(greatest(experts.width), SMALLEST)
    for expert in experts:
        width = expert.width / unit
        above_midpoint = (expert.losses + (game.floor - expert.midpoint)) / unit
        offset = width * clip(above_midpoint, -1.0, 1.0)
        expert.offsets += offset
        expert.squared_offsets += offset * offset
        expert.squared_widths += width * width

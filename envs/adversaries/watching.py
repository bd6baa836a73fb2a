"""Adversaries that aim at the agent's play, also when they can only guess it from past picks.

A guess can be turned against the guesser: an agent that knows the code knows the guess, and picks
an expert that is spared. So under those rules the adversary plays blind, at random, and leans on
its guess only with what earlier guesses have won. docs/environments.md has the guarantee.
"""

import math
from abc import abstractmethod
from typing import Any, ClassVar

from constrained_experts._support.arrays import Array, Generators
from constrained_experts.constraints import Constraint
from constrained_experts.envs.adversaries.blind import (
    BlindSheet,
    draw_corner,
    find_chances,
    level_means,
)
from constrained_experts.envs.adversaries.synthetic import Synthetic
from constrained_experts.game.referee import MEMORY
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.sheet import (
    Experts,
    OnSheet,
    PerExpertColumn,
    PerGameColumn,
    Row,
    step,
)
from constrained_experts.kernels.vectors import (
    copy_into,
    inner,
    least,
    normalise,
    smallest,
    summed,
)
from constrained_experts.kernels.weighing import with_ties

GRANT = 0.1
"""What guesses may lose in all: well under the 1/3 that one blind round on unit intervals wins."""

SHARE_AT_RISK = 0.5
"""The share of the bank that one guess may lose, so that no round empties it."""

MOST_LEAN = 0.9
"""The largest chance of acting on the guess. Even a sitting target cannot foresee a round."""

RECALL = 0.9
"""How much of a record is kept each round, so that it follows an agent that changes its habits."""


class BettingSheet(BlindSheet):
    """It knows three habits: picking as lately, following the leader, and trusting the midpoints."""

    shown: PerExpertColumn  # What the referee shows of the agent in this round.
    lately: PerExpertColumn  # The next pick's distribution, by each habit,
    leaders: PerExpertColumn
    favourites: PerExpertColumn
    lately_hits: PerGameColumn  # and how well each has fitted lately.
    leaders_hits: PerGameColumn
    favourites_hits: PerGameColumn
    guess: PerExpertColumn

    aimed: PerExpertColumn  # The losses against that guess.
    payoffs: PerExpertColumn  # What they win over blind play, for each pick.
    lean: PerGameColumn  # The chance of playing them.
    bank: PerGameColumn  # What leaning has paid, in expectation.
    record: PerGameColumn  # What full leaning would have paid lately.
    coin: PerGameColumn


class Watching(Synthetic):
    """A subclass announces `box`, and answers a distribution in `_respond`."""

    box: Constraint
    totals = OnSheet()  # Each expert's loss so far.
    _sheet_kind: ClassVar[type[BettingSheet]] = BettingSheet

    def reset(self, rng: Generators) -> None:
        super().reset(rng)
        self._sheet: Any = self._sheet_kind(self.shape)

    def losses(self, distribution: Array) -> Array:
        sheet = self._sheet
        sheet.lower[...] = self.box.lower
        sheet.upper[...] = sheet.top[...] = self.box.upper
        losses = self._bet(distribution) if self.sees_picks else self._respond(distribution)
        losses = losses.copy()  # Until here, it may be a column of the sheet.
        sheet.totals += losses
        return losses

    @abstractmethod
    def _respond(self, distribution: Array) -> Array:
        """The losses against an agent that plays this distribution."""

    def _level(self) -> None:
        """Write the `means` of blind play."""
        level_means(self._sheet, math.inf)

    def _draw(self, means: Array) -> Array:
        sheet = self._sheet
        sheet.wanted[...] = means
        sheet.shuffle[...] = self.draws.uniform(self.n_experts)
        sheet.comb[...] = self.draws.uniform(1)
        return self._corner()

    def _corner(self) -> Array:
        draw_corner(self._sheet)
        return self._sheet.drawn  # type: ignore[no-any-return]

    def _bet(self, frequency: Array) -> Array:
        sheet = self._sheet
        sheet.shown[...] = frequency
        guess_the_pick(sheet, self.round > 0)
        self._level()
        sheet.aimed[...] = self._respond(sheet.guess)
        sheet.coin[...] = self.draws.uniform(1)
        sheet.drawn[...] = self._draw(sheet.means)
        lean_on_guess(sheet, self.round, self.horizon)
        return sheet.drawn  # type: ignore[no-any-return]


@step
def guess_the_pick(game: Row, experts: Experts, has_bet: bool) -> None:
    """The next pick's distribution, by the habit that has fitted best."""
    if has_bet:
        _settle(game, experts)
    for expert in experts:
        expert.lately = expert.shown
        expert.leaders = expert.totals
        expert.favourites = (expert.lower + expert.upper) / 2
    _share_among_the_least(experts.leaders)
    _share_among_the_least(experts.favourites)
    habit, hits = experts.lately, game.lately_hits
    if game.leaders_hits > hits:
        habit, hits = experts.leaders, game.leaders_hits
    if game.favourites_hits > hits:
        habit = experts.favourites
    copy_into(experts.guess, habit)


@step
def _settle(game: Row, experts: Experts) -> None:
    """The last pick is the expert whose frequency has gained on what was kept of it."""
    for expert in experts:
        expert.guess = MEMORY * expert.lately - expert.shown
    picked = experts[smallest(experts.guess)]
    game.bank += game.lean * picked.payoffs
    game.record = RECALL * game.record + picked.payoffs
    game.lately_hits = RECALL * game.lately_hits + picked.lately
    game.leaders_hits = RECALL * game.leaders_hits + picked.leaders
    game.favourites_hits = RECALL * game.favourites_hits + picked.favourites


@compiled
def _share_among_the_least(values: Array) -> None:
    with_ties(values, 1.0)
    for i in range(len(values)):
        values[i] = values[i] == 0
    normalise(values)


@step
def lean_on_guess(game: Row, experts: Experts, rounds: int, horizon: int) -> None:
    """By a chance that the bank covers, replace the drawn losses with the aimed ones.

    They pay as far as they raise the agent's pick by more than the average expert, and by more than
    the one that will end best.
    """
    find_chances(game, experts, horizon - rounds)
    for expert in experts:
        expert.payoffs = expert.aimed - expert.means
    average = summed(experts.payoffs) / len(experts)
    rivals = max(average, inner(experts.chances, experts.payoffs))
    for expert in experts:
        expert.payoffs -= rivals
    risk = -least(experts.payoffs)
    game.bank += GRANT / ((rounds + 1) * (rounds + 2))
    covered = SHARE_AT_RISK * game.bank / risk if risk > 0 else 1.0
    game.lean = min(covered, MOST_LEAN) if game.record > 0 else 0.0
    is_last = rounds + 1 == horizon  # Played blind, which wins the grant back.
    if game.coin < game.lean and not is_last:
        copy_into(experts.drawn, experts.aimed)

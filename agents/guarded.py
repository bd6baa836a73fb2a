"""The one mechanism of `shield`, `safe-blend` and `safe-greedy`. docs/shield.md has its proof."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.agents.compiled import CompiledLearner, Scratch, begin_update, end_update
from constrained_experts.agents.guards import (
    Guard,
    advance,
    anytime_guard,
    hedge_guard,
    take_stance,
)
from constrained_experts.agents.state import PerGame, RoundNotes
from constrained_experts.constraints import Constraint, Intervals
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.potential import FIRST_TOP
from constrained_experts.kernels.sheet import Experts, PerExpertColumn, PerGameColumn, Row, step
from constrained_experts.kernels.tolerances import TIE
from constrained_experts.kernels.vectors import greatest, inner, least
from constrained_experts.kernels.weighing import hand_on

EASILY_COVERED = 0.5
"""A proposal that risks no more than this share of the funds is played without further ado."""


class Verdict(NamedTuple):
    """What a round's play rested on."""

    proposal: PerExpertColumn
    guard_weights: PerExpertColumn  # The guard's own play.
    guard_level: PerGameColumn


class GuardedScratch(Scratch):
    guard: Guard | None = None  # Its fields are copied to the next six columns.
    experts_mass: PerGameColumn
    proposals_mass: PerGameColumn
    credit: PerGameColumn
    fixed_temperature: PerGameColumn
    allowance: PerGameColumn
    bottom: PerGameColumn

    lower: PerExpertColumn
    upper: PerExpertColumn
    spread: PerGameColumn  # The most that two losses in the set differ by.

    trusting: PerGameColumn
    funds: PerGameColumn
    in_doubt: PerGameColumn  # The proposal is not easily covered.
    fallback: PerExpertColumn  # The safe play,
    fallback_risk: PerGameColumn  # and the most that it can lose more than the guard's own.
    aim: PerExpertColumn  # Where to head for from there,
    aim_risk: PerGameColumn  # and the same for that.


class Guarded(CompiledLearner):
    """Follows a subclass's proposal, as far as the slack covers the worst case in the set.

    Steps know the set's bounding box. A smaller set is asked itself, between steps.

    Attributes:
        slack: The guard's level less the agent's loss. With the guard's credit, it stays above 0.
    """

    _scratch = GuardedScratch

    slack = PerGame(0.0)
    temperature = PerGame(0.0)  # The anytime guard's,
    top = PerGame(FIRST_TOP)  # and where its last search ended, so that the next starts there.
    proposed_total = PerGame(0.0)  # The proposals' loss so far, measured as `totals` are.
    moved = PerGame(0.0)  # The weight that was moved away from the proposals, summed.
    verdict = RoundNotes(Verdict)

    @property
    def overridden(self) -> Array:
        """The share of the proposals' weight that went elsewhere, over the rounds so far; by game."""
        return np.asarray(self.moved[..., 0] / max(self.rounds, 1))

    @abstractmethod
    def _propose(self, constraint: Constraint, sheet: Any) -> None:
        """Write the `proposal`: what would be played without a guard. This must learn nothing."""

    def _aim(self, constraint: Constraint, safe: Array, proposal: Array, funds: Array) -> Array:
        """Where to head for. The bounds hold for any answer."""
        return proposal

    def _guard(self) -> Guard:
        if self.horizon is None or self.loss_range is None:
            return anytime_guard(self.n_experts)
        return hedge_guard(self.n_experts, self.horizon, self._length(), self.loss_range)

    def _on_sheet(self, shape: tuple[int, ...]) -> Any:
        sheet, guard = super()._on_sheet(shape), self._guard()
        if sheet.guard is not guard:
            sheet.guard = guard
            for name, value in guard._asdict().items():
                getattr(sheet, name)[...] = value
        return sheet

    def _play(self, constraint: Constraint) -> Array:
        sheet, is_box = self._on_sheet(constraint.lower.shape), type(constraint) is Intervals
        sheet.lower[...] = constraint.lower
        sheet.upper[...] = constraint.upper
        sheet.spread[...] = math.inf if is_box else constraint.spread[..., None]
        self._propose(constraint, sheet)

        _try_proposal(sheet)
        if not is_box and np.count_nonzero(sheet.in_doubt):
            risk = constraint.most(sheet.proposal - sheet.guard_weights)
            sheet.in_doubt[(risk <= EASILY_COVERED * sheet.funds) & (sheet.trusting > 0)] = False
        if not np.count_nonzero(sheet.in_doubt):
            return np.array(sheet.proposal)

        _find_safe_play(sheet)
        sheet.aim[...] = self._aim(constraint, sheet.fallback, sheet.proposal, sheet.funds)
        if not is_box:
            sheet.fallback_risk[...] = constraint.most(sheet.fallback - sheet.guard_weights)
            sheet.aim_risk[...] = constraint.most(sheet.aim - sheet.guard_weights)
        _move(sheet, is_box)
        return np.array(sheet.played)


@step
def bound_spread(game: Row, experts: Experts) -> None:
    game.spread = min(game.spread, greatest(experts.upper) - least(experts.lower))


@compiled
def covered(risk: float, funds: float, spread: float) -> float:
    """The largest part of a move, up to all of it, whose risk the funds cover."""
    return funds / risk if risk > funds + TIE * spread else 1.0


@step
def _risk_in_box(game: Row, experts: Experts, play: Array) -> float:
    """The most that a play can lose more than the guard's own."""
    origin, risk = 0.0, 0.0
    for i, expert in enumerate(experts):
        move = play[i] - expert.guard_weights
        loss = expert.upper if move > 0 else expert.lower
        origin = origin if i else loss  # So that a common shift costs no digits.
        risk += move * (loss - origin)
    return risk


@step
def _try_proposal(game: Row, experts: Experts) -> None:
    take_stance(game, experts)
    # Only losses outside their set can leave a debt. Until it is paid, no set is trusted.
    funds = game.slack + game.credit * game.widest
    game.trusting = funds >= -TIE * game.widest
    game.funds = max(funds, 0.0)
    risk = _risk_in_box(game, experts, experts.proposal)
    game.in_doubt = not game.trusting or risk > EASILY_COVERED * game.funds


@step
def _find_safe_play(game: Row, experts: Experts) -> None:
    """The guard's own, with dominated experts' weight handed on as far as the proposal does so."""
    for expert in experts:
        expert.fallback = max(expert.guard_weights - expert.proposal, 0.0)
    if game.trusting:
        hand_on(experts.fallback, experts.lower, experts.upper)
    for expert in experts:
        expert.fallback += min(expert.guard_weights, expert.proposal)


@step
def _move(game: Row, experts: Experts, is_box: bool) -> None:
    """The worst case is convex in the play, so on the way to the aim it is below the chord."""
    bound_spread(game, experts)
    if is_box:
        game.fallback_risk = _risk_in_box(game, experts, experts.fallback)
        game.aim_risk = _risk_in_box(game, experts, experts.aim)
    sure_gain = max(-game.fallback_risk, 0.0)
    stake = game.trusting * covered(game.aim_risk + sure_gain, game.funds + sure_gain, game.spread)
    for expert in experts:
        moved = (1 - stake) * expert.fallback + stake * expert.aim
        expert.played = moved if game.in_doubt else expert.proposal


@step
def settle(game: Row, experts: Experts) -> None:
    """The guard's part of an update."""
    proposed_loss = inner(experts.proposal, experts.losses)
    game.slack += advance(game, experts, proposed_loss)
    game.slack -= inner(experts.played, experts.losses)
    game.proposed_total += proposed_loss
    game.proposed_total -= least(experts.after)
    for expert in experts:
        game.moved += max(expert.proposal - expert.played, 0.0)


@step
def update_guard(game: Row, experts: Experts) -> None:
    """The whole update, if whatever proposes learns elsewhere."""
    begin_update(game, experts)
    settle(game, experts)
    end_update(game, experts)

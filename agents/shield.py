"""A guarantee for any agent. `safe-blend` and `safe-greedy` share it; docs/shield.md has its proof."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from constrained_experts._support.arrays import LARGEST, TIE, Array, dot, highest, lowest, total
from constrained_experts._support.checks import as_number
from constrained_experts._support.errors import InputError
from constrained_experts.agents.base import RANGE_ROUNDING, Learner
from constrained_experts.agents.guards import (
    ANYTIME_SHARE,
    AnytimeGuard,
    BaselineGuard,
    Guard,
    HedgeGuard,
)
from constrained_experts.agents.state import PerExpert, PerGame, RoundNotes
from constrained_experts.agents.wrapper import Wrapper
from constrained_experts.constraints import Constraint
from constrained_experts.constraints.base import along
from constrained_experts.game.weights import dominance, reassigned, tie_scale
from constrained_experts.kernels.potential import FIRST_TOP, Heat

EASILY_COVERED = 0.5
"""A proposal that risks no more than this share of the funds is played without further ado."""


class Verdict(NamedTuple):
    """What a round's play rested on."""

    proposal: Array
    guard_weights: Array  # The guard's own play, the proof's w.
    guard_level: Array


class Guarded(Learner):
    """Follows a subclass's proposal, as far as the slack covers the worst case in the set.

    Attributes:
        slack: The guard's level less the agent's loss. With the guard's credit, it stays above 0.
    """

    slack = PerGame(0.0)
    temperature = PerGame(0.0)  # The anytime guard's,
    top = PerGame(FIRST_TOP)  # and where its last search ended, so that the next starts there.
    proposed_total = PerGame(0.0)  # The proposals' loss so far, measured as `totals` are.
    moved = PerGame(0.0)  # The weight that was moved away from the proposals, summed.
    verdict = RoundNotes(Verdict)

    _WITH_A_FALSE_RANGE = "it goes on under the bound for the widest spread, plus that spread"

    @property
    def overridden(self) -> Array:
        """The share of the proposals' weight that went elsewhere, over the rounds so far; by game."""
        return np.asarray(self.moved[..., 0] / max(self.rounds, 1))

    @abstractmethod
    def _propose(self, constraint: Constraint) -> Array:
        """The distribution that would be played without a guard. Like `_play`, it learns nothing."""

    @abstractmethod
    def _teach(self, losses: Array) -> None:
        """Let whatever proposes learn. The losses are those of `_learn`."""

    def _aim(self, constraint: Constraint, safe: Array, proposal: Array, funds: Array) -> Array:
        """Where to head for from the safe play. The bounds hold for any answer."""
        return proposal

    def _play(self, constraint: Constraint) -> Array:
        proposal = self._propose(constraint)
        weights, level = self._stance(constraint, proposal)
        self.verdict = Verdict(proposal, weights, level)

        # Only losses outside their set can leave a debt. Until it is paid, no set is trusted.
        funds = self.slack + self._credit()
        trusting = funds >= -TIE * self.widest
        funds = np.maximum(funds, 0)
        is_easy = trusting & (constraint.most(proposal - weights) <= EASILY_COVERED * funds)
        if is_easy.all():
            return proposal

        # The safe play hands on the weight of dominated experts, as far as the proposal does.
        dominated, heirs = dominance(constraint.lower, constraint.upper)
        agreed = np.minimum(weights, proposal)
        safe = agreed + reassigned(weights - agreed, dominated & trusting, heirs)
        aim = self._aim(constraint, safe, proposal, funds)

        # The worst case is convex in the play, so on the way from `safe` it is below the chord.
        sure_gain = np.maximum(-constraint.most(safe - weights), 0)
        risk = constraint.most(aim - weights) + sure_gain
        stake = trusting * covered(risk, funds + sure_gain, self._rounding(constraint))
        return np.where(is_easy, proposal, (1 - stake) * safe + stake * aim)

    def _learn(self, losses: Array) -> None:
        self._teach(losses)
        rise = self._advance(losses) - self.verdict.guard_level
        self.slack = self.slack + rise - dot(self.played, losses)
        self.moved = self.moved + self._moved_now()

    def _moved_now(self) -> Array:
        """The share of this round's proposal that goes elsewhere."""
        return total(np.maximum(self.verdict.proposal - self.played, 0))

    def _rounding(self, constraint: Constraint) -> Array:
        """A risk that counts as none. One huge end does not raise it."""
        return np.asarray(TIE * np.maximum(self.widest, lowest(tie_scale(constraint))))

    # The guard against the best expert.

    def _guard(self) -> Guard:
        if self.horizon is None or self.loss_range is None:
            return AnytimeGuard(np.append(self.start, ANYTIME_SHARE), self.n_experts)
        loss_range = np.maximum(self.loss_range, self.widest)
        return HedgeGuard(self.start, self.horizon, self._length(), loss_range)

    def _credit(self) -> Array | float:
        """How far the slack may go below 0."""
        return np.asarray(self._guard().credit * self.widest)

    def _stance(self, constraint: Constraint, proposal: Array) -> tuple[Array, Array]:
        """The guard's own play, and its level."""
        totals = np.concatenate([self.totals, self.proposed_total], -1)
        shares, level = self._guard().stance(totals, Heat(self.temperature, self.top))
        return shares[..., :-1] + shares[..., -1:] * proposal, level

    def _advance(self, losses: Array) -> Array:
        """The guard's level after these losses."""
        proposal, weights, before = self.verdict
        totals, proposed_total = self.totals + losses, self.proposed_total + dot(proposal, losses)
        level, (self.temperature, self.top) = self._guard().advance(
            np.concatenate([totals, proposed_total], -1),
            Heat(self.temperature, self.top),
            spread=highest(losses),
            needed=before + dot(weights, losses),
        )
        self.proposed_total = proposed_total - lowest(totals)
        return level


def covered(risk: Array, funds: Array, rounding: Array) -> Array:
    """The largest part of a move, up to all of it, whose risk the funds cover."""
    too_risky = risk > funds + rounding
    return np.asarray(np.divide(funds, risk, out=np.ones(too_risky.shape), where=too_risky))


@dataclass(eq=False, kw_only=True)
class Shield(Guarded, Wrapper):
    """Follows any agent as far as Hedge's guarantee allows.

    With a `horizon` and a `loss_range`, its regret is at most Hedge's `L sqrt(T ln(m) / 2)`. Losses
    that leave their sets add at most L, and so does a `loss_range` that is too small. Without both,
    its bound is a little larger.

    With a `baseline`, the guarantee is another: after every round, it has lost at most `allowance`
    more than the baseline would have. That needs no horizon or range, only sets that hold.

    Source: this project. docs/shield.md has the method and its proof.

    Args:
        agent: Anything that `make_agent` takes: ours, yours, or a trained model.
        baseline: Another such player, such as the rule that you run today.
        allowance: In units of loss. A baseline needs one.

    Attributes:
        overridden: The share of that agent's weight that went elsewhere, in each game.

    >>> from constrained_experts import Intervals
    >>> agent = Shield(2, horizon=100, agent="greedy")
    >>> for _ in range(100):  # Expert 0 looks better, and loses every round.
    ...     _ = agent.distribution(Intervals([0, 0.1], [1, 1])), agent.update([1, 0.1])
    >>> print(f"{agent.overridden:.0%}")
    93%
    """

    batched = property(Wrapper._inner_is_batched)
    agent: Any = "greedy"
    baseline: Any = None
    allowance: float | None = None

    inner_options = ("agent", "baseline")

    reserve = PerGame(0.0)  # The baseline's guard has one,
    rate = PerGame(0.0)  # and for the round at hand, a rate
    baselines_play = PerExpert(0.0)  # and the baseline's distribution.

    def _begin(self) -> None:
        if (self.baseline is None) != (self.allowance is None):
            raise InputError("a baseline and an allowance go together; pass both, or neither")
        self._seat(self.n_experts, None if self.prior is None else self.start)
        if self.baseline is not None:
            self.allowance = as_number(self.allowance, "allowance", 0, LARGEST)
            self.slack, self.reserve = np.full((2, 1), self.allowance / 2)

    def _propose(self, constraint: Constraint) -> Array:
        return self._ask(self.inner[0], constraint)

    def _teach(self, losses: Array) -> None:
        for agent in self.inner:
            agent.update(self.told.copy())

    def _assumptions(self) -> tuple[str, ...]:
        is_hedges = self.baseline is None and None not in (self.horizon, self.loss_range)
        return ("horizon", "loss_range") if is_hedges else ()

    # The guard against a baseline takes the other's place.

    def _credit(self) -> Array | float:
        return super()._credit() if self.baseline is None else 0.0

    def _stance(self, constraint: Constraint, proposal: Array) -> tuple[Array, Array]:
        if self.baseline is None:
            return super()._stance(constraint, proposal)
        self.baselines_play = self._ask(self.inner[1], constraint)
        move = proposal - self.baselines_play
        loss_range = np.maximum(self.loss_range or 0.0, self.widest)
        self.rate = BaselineGuard.rate_for(loss_range, constraint.most(move))
        share = BaselineGuard(self.reserve, self.rate).share
        return self.baselines_play + share * move, -self.reserve

    def _advance(self, losses: Array) -> Array:
        if self.baseline is None:
            return super()._advance(losses)
        baselines_loss = dot(self.baselines_play, losses)
        gain = baselines_loss - dot(self.verdict.proposal, losses)
        self.reserve = BaselineGuard(self.reserve, self.rate).reserve_after(gain)
        return baselines_loss - self.reserve

    def _broken_assumptions(self, spread: Array) -> dict[str, str]:
        broken = super()._broken_assumptions(spread)
        if self.baseline is not None:
            excess = along(self.played - self.baselines_play, self.told) - self.slack - self.reserve
            if (excess > RANGE_ROUNDING * self.widest).any():
                broken["allowance"] = (
                    f"losses have left their sets, and the allowance is passed by {excess.max():.3g}"
                )
        return broken

"""A guarantee for any agent. `safe-blend` and `safe-greedy` share it; docs/shield.md has its proof."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from constrained_experts._support.arrays import TIE, Array, dot, highest, lowest, total
from constrained_experts.agents.base import Learner
from constrained_experts.agents.guards import ANYTIME_SHARE, AnytimeGuard, Guard, HedgeGuard
from constrained_experts.agents.state import PerGame, RoundNotes
from constrained_experts.agents.wrapper import Wrapper
from constrained_experts.constraints import Constraint
from constrained_experts.game.weights import dominance, reassigned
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

    def _guard(self) -> Guard:
        if self.horizon is None or self.loss_range is None:
            return AnytimeGuard(np.append(self.start, ANYTIME_SHARE), self.n_experts)
        return HedgeGuard(self.start, self.horizon, self._length(), self.loss_range)

    def _play(self, constraint: Constraint) -> Array:
        proposal, guard = self._propose(constraint), self._guard()
        totals = np.concatenate([self.totals, self.proposed_total], -1)
        shares, level = guard.stance(totals, Heat(self.temperature, self.top))
        weights = shares[..., :-1] + shares[..., -1:] * proposal
        self.verdict = Verdict(proposal, weights, level)

        # Only losses outside their set can leave a debt. Until it is paid, no set is trusted.
        funds = self.slack + guard.credit * self.widest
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
        stake = trusting * covered(risk, funds + sure_gain, constraint.spread[..., None])
        return np.where(is_easy, proposal, (1 - stake) * safe + stake * aim)

    def _learn(self, losses: Array) -> None:
        self._teach(losses)
        proposal, weights, level = self.verdict
        totals, proposed_total = self.totals + losses, self.proposed_total + dot(proposal, losses)
        new_level, (self.temperature, self.top) = self._guard().advance(
            np.concatenate([totals, proposed_total], -1),
            Heat(self.temperature, self.top),
            spread=highest(losses),
            needed=level + dot(weights, losses),
        )
        self.slack = self.slack + (new_level - level) - dot(self.played, losses)
        self.proposed_total = proposed_total - lowest(totals)
        self.moved = self.moved + total(np.maximum(proposal - self.played, 0))


def covered(risk: Array, funds: Array, spread: Array) -> Array:
    """The largest part of a move, up to all of it, whose risk the funds cover."""
    too_risky = risk > funds + TIE * spread
    return np.asarray(np.divide(funds, risk, out=np.ones(too_risky.shape), where=too_risky))


@dataclass(eq=False, kw_only=True)
class Shield(Guarded, Wrapper):
    """Follows any agent as far as Hedge's guarantee allows.

    With a `horizon` and a `loss_range`, its regret is at most Hedge's `L sqrt(T ln(m) / 2)`, and
    losses that leave their sets add at most L. Without them, its bound is a little larger.

    Source: this project. docs/shield.md has the method and its proof.

    Args:
        agent: Anything that `make_agent` takes: ours, yours, or a trained model.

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

    def _begin(self) -> None:
        self._seat(self.n_experts, None if self.prior is None else self.start)

    def _propose(self, constraint: Constraint) -> Array:
        return self._ask(self.inner[0], constraint)

    def _teach(self, losses: Array) -> None:
        self.inner[0].update(self.told)

"""The agent to reach for first."""

from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import TINY, Array, dot, highest, total
from constrained_experts.agents.adahedge import AdaHedge
from constrained_experts.agents.base import Learner
from constrained_experts.agents.coin_betting import CoinBetting
from constrained_experts.agents.fixed_share import FixedShare
from constrained_experts.agents.greedy import Greedy
from constrained_experts.agents.mlpol import MLPoly
from constrained_experts.agents.optimistic import Optimistic
from constrained_experts.agents.safe_greedy import SafeGreedy
from constrained_experts.agents.shield import Guarded, covered
from constrained_experts.agents.state import InnerAgents, RoundNotes
from constrained_experts.agents.uniform import Uniform
from constrained_experts.constraints import Constraint, Intervals
from constrained_experts.game.weights import hints, normalised, with_ties

SPECIALISTS: dict[type[Learner], float] = {
    Greedy: 30,
    SafeGreedy: 1,
    FixedShare: 5,
    MLPoly: 2,
    CoinBetting: 1,
    Optimistic: 4,
    Uniform: 1,
}
"""Each with its prior weight. Faint hints and changes of leader take the longest to prove
themselves, so their specialists start ahead. Hints that mislead are found out within rounds."""

SLACK_AT_RISK = 0.5
"""The share of the slack that a round with a hint may lose. All of it would overbet on faint ones."""

TILT = 6.0
"""In a partial move, the worst midpoint gives up its weight `exp(TILT)` times as fast as the best."""


class Notes(NamedTuple):
    plays: Array  # The specialists' distributions, end to end.


class SafeBlend(Guarded):
    """A shield around a blend of specialists: the one to try first.

    AdaHedge weighs the plays of `greedy`, `safe-greedy`, `fixed-share`, `mlpol`, `coin-betting`,
    `optimistic` and `uniform`. It has the shield's bound against the best expert, and another
    against each specialist.

    Source: this project. docs/shield.md has the method and its proof.

    >>> agent = SafeBlend(2, horizon=100)
    >>> for _ in range(100):  # Expert 0 looks better, and loses every round.
    ...     p, _ = agent.distribution(Intervals([0, 0.1], [1, 1])), agent.update([1, 0.1])
    >>> p.round(2)
    array([0., 1.])
    """

    batched = True

    specialists = InnerAgents()
    blend = InnerAgents(same_experts=False)
    notes = RoundNotes(Notes)

    def _begin(self) -> None:
        self.specialists = [
            kind(self.n_experts, self.horizon, self.loss_range, prior=self.prior)
            for kind in SPECIALISTS
        ]
        self.blend = [AdaHedge(len(SPECIALISTS), prior=list(SPECIALISTS.values()))]

    def _assumptions(self) -> tuple[str, ...]:
        return "horizon", "loss_range"  # Some specialists rest on them even if the guard does not.

    def _propose(self, constraint: Constraint) -> Array:
        plays = np.stack([agent.distribution(constraint) for agent in self.specialists], -1)
        no_hint = np.zeros((*plays.shape[:-2], len(SPECIALISTS)))
        shares = self.blend[0].distribution(Intervals._unchecked(no_hint, no_hint))[..., None, :]
        # Where all midpoints are equal, greedy has no opinion, and goes along with the others.
        others = dot(plays[..., 1:], normalised(shares[..., 1:] + TINY))[..., 0]
        has_hint = highest(hints(constraint)) > 0
        plays[..., 0] = np.where(has_hint, plays[..., 0], others)
        self.notes = Notes(plays.swapaxes(-1, -2).reshape(*plays.shape[:-2], -1))
        return dot(plays, shares)[..., 0]

    def _aim(self, constraint: Constraint, safe: Array, proposal: Array, funds: Array) -> Array:
        """While slack is short, a part of the move: first away from the experts that look worst."""
        behind = hints(constraint)
        share = np.where(highest(behind) > 0, SLACK_AT_RISK, 1.0)
        part = covered(constraint.most(proposal - safe), share * funds, self._rounding(constraint))
        surplus, deficit = np.maximum(safe - proposal, 0), np.maximum(proposal - safe, 0)
        haste = np.exp(TILT * behind / (highest(behind) + TINY))
        haste = haste / dot(normalised(surplus + TINY), haste)
        given_up = surplus * (1 - (1 - part) ** haste)
        received = total(given_up) * normalised(deficit + TINY)
        return safe - given_up + received

    def _teach(self, losses: Array) -> None:
        for agent in self.specialists:
            agent.update(self.told)
        plays = self.notes.plays.reshape(*losses.shape[:-1], -1, self.n_experts)
        their_losses = dot(plays, losses[..., None, :])[..., 0]
        self.blend[0].update(with_ties(their_losses, highest(losses)))

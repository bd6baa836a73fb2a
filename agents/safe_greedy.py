"""This project's horizon-free agent. docs/shield.md numbers its steps."""

import math
from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import SMALLEST, TINY, Array, clipped, dot, highest
from constrained_experts.agents.guards import AnytimeGuard
from constrained_experts.agents.shield import Guarded, covered
from constrained_experts.agents.state import PerExpert, PerGame, RoundNotes
from constrained_experts.constraints import Constraint
from constrained_experts.game.bounds import log_experts
from constrained_experts.game.weights import dominance, reassigned, tie_scale, with_ties
from constrained_experts.kernels.potential import FIRST_TOP, Heat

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

    weights: Array  # The regularised leader's.
    level: Array  # Its soft minimum of the totals.
    handed_on: Array  # The weights, without any on dominated experts.
    safe: Array  # Between those two, by the trust.
    target: Array  # All on the pick.
    risk: Array  # The most that a full move from `safe` to `target` can lose,
    stake: Array  # and the part of it that was made.
    midpoint: Array  # Of each expert's interval,
    width: Array  # and its width.
    spread: Array  # The most that two losses in the set differ by.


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

    def _guard(self) -> AnytimeGuard:
        return AnytimeGuard(np.concatenate([self.start, [0.0]]), self.n_experts)

    def _leader(self) -> tuple[AnytimeGuard, Heat]:
        heat = Heat(self.leaders_temperature, self.leaders_top)
        return AnytimeGuard(self.start, self.n_experts), heat

    def _propose(self, constraint: Constraint) -> Array:
        # Steps 1 and 2: the leader's weights, and the safe play.
        leader, heat = self._leader()
        weights, level = leader.stance(self.totals, heat)
        handed_on = reassigned(weights, *dominance(constraint.lower, constraint.upper))
        safe = (1 - self.trust) * weights + self.trust * handed_on

        # Step 3: the lowest predicted loss. A tie goes to the expert that the safe play favours.
        midpoint, width = constraint.midpoint, constraint.upper - constraint.lower
        spread = constraint.spread[..., None]
        behind = with_ties(midpoint + self._bias() * width, tie_scale(constraint))
        pick = with_ties(np.where(behind, 1.0, -safe), 1.0).argmin(-1, keepdims=True)
        target = np.where(highest(behind) > 0, np.arange(self.n_experts) == pick, safe)

        # Step 4: move towards it, as far as the bank covers the worst case.
        risk = np.maximum(-dot(safe, constraint.least_differences(pick)), 0)
        stake = covered(risk, self.at_risk * self._funds(spread), self._rounding(constraint))
        self.notes = Notes(
            weights, level, handed_on, safe, target, risk, stake, midpoint, width, spread
        )
        return np.asarray((1 - stake) * safe + stake * target)

    def _teach(self, losses: Array) -> None:
        self._learn_stake(losses)
        self._learn_trust(losses)
        self._learn_bias(losses)
        leader, heat = self._leader()
        needed = self.notes.level + dot(self.notes.weights, losses)
        _, heat = leader.reach(self.totals + losses, heat, needed)
        self.leaders_temperature, self.leaders_top = heat

    def _funds(self, spread: Array) -> Array:
        """The bank, with this round's part of a first grant of one spread, and its income."""
        t = self.rounds + 1
        return np.asarray(self.bank + spread * (1 / (t * (t + 1)) + INCOME / math.sqrt(t)))

    def _learn_stake(self, losses: Array) -> None:
        """Step 5. The share at risk takes an online Newton step up the bank's logarithm."""
        notes = self.notes
        gain = dot(notes.safe - notes.target, losses)
        self.squared_spreads = self.squared_spreads + notes.spread**2
        cap = BANKED_SPREADS * notes.spread + BANKED_DEVIATIONS * np.sqrt(self.squared_spreads)
        self.bank = clipped(self._funds(notes.spread) + notes.stake * gain, 0, cap)

        payoff = clipped(gain / (notes.risk + NEGLIGIBLE * notes.spread + SMALLEST), -1, 1)
        slope = payoff / (1 + self.at_risk * payoff)
        self.squared_returns = self.squared_returns + slope**2
        self.at_risk = clipped(self.at_risk + slope / (1 + self.squared_returns), 0, MOST_AT_RISK)

    def _learn_trust(self, losses: Array) -> None:
        gain = dot(self.notes.weights - self.notes.handed_on, losses)
        self.squared_handovers = self.squared_handovers + gain**2
        unit = np.sqrt(self.squared_handovers) + NEGLIGIBLE * self.widest + SMALLEST
        self.trust = clipped(self.trust + TRUST_STEP * gain / unit, 0, 1)

    def _learn_bias(self, losses: Array) -> None:
        """Each round counts in units of its widest interval, so that none outweighs the others."""
        unit = np.maximum(highest(self.notes.width), SMALLEST)
        width = self.notes.width / unit
        above_midpoint = (losses + (self.floor - self.notes.midpoint)) / unit
        offsets = width * clipped(above_midpoint, -1, 1)
        self.offsets = self.offsets + offsets
        self.squared_offsets = self.squared_offsets + offsets**2
        self.squared_widths = self.squared_widths + width**2

    def _bias(self) -> Array:
        """Where each loss tends to fall: from -1/2, its interval's lower end, to 1/2, the upper.

        It stays 0 until its sum passes `sqrt(2 ln m)` standard errors, which is about the most
        that chance gives one of m experts.
        """
        signal = self.offsets**2
        noise = 2 * log_experts(self.n_experts) * self.squared_offsets
        trust = np.maximum(signal - noise, 0) / (signal + TINY)
        return clipped(trust * self.offsets / (self.squared_widths + TINY), -0.5, 0.5)

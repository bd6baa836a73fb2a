"""This project's own agent. docs/safe-greedy.md numbers its steps, and proves its bound."""

from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import SMALLEST, TINY, Array, Indices
from constrained_experts.agents.base import Learner
from constrained_experts.agents.state import PerExpert, PerGame, RoundNotes
from constrained_experts.constraints import Constraint
from constrained_experts.game.bounds import log_experts
from constrained_experts.game.weights import dominance, dot, one_hot, reassigned, with_ties

SHARE_AT_RISK = 0.5
"""The share of the bank that one round may lose, so that no round empties it."""

BANKED_SPREADS = 2.0
"""The bank may always hold this many spreads: with half at risk, enough for a full move."""

BANKED_DEVIATIONS = 0.5
"""It may also hold this much of the root of the summed squared spreads, to outlast bad luck."""

PAUSE_PER_OVERDRAFT = 4.0
"""Scales the pause after an overdraft. The bound for wrong sets is proved for this value."""


class Notes(NamedTuple):
    """What a round's play rested on."""

    weights: Array  # The regularised leader's.
    level: Array  # Its soft minimum of the totals.
    safe: Array  # The weights, with those of dominated experts handed on.
    midpoint: Array  # Of each expert's interval,
    width: Array  # and its width.
    spread: Array  # The most that two losses in the set differ by.


class SafeGreedy(Learner):
    """Plays greedy as far as its winnings cover the risk; needs no tuning.

    A regularised leader, whose temperature rises only when it must, gives weights with bounded
    regret. The safe play hands on those of dominated experts. Then weight moves to the expert with
    the lowest predicted loss, until the worst case would cost half of a bank of past winnings.
    It uses neither `horizon` nor `loss_range`.

    >>> from constrained_experts import Intervals
    >>> SafeGreedy(3).distribution(Intervals([0.0, 0.2, 0.3], [0.4, 0.9, 0.8]))
    array([1., 0., 0.])
    """

    batched = True

    temperature = PerGame(0.0)
    bank = PerGame(0.0)  # What the moves away from the safe play have won.
    squared_spreads = PerGame(0.0)
    overdrafts = PerGame(0.0)  # Summed, each in units of its round's spread.
    pause = PerGame(0.0)  # The rounds still to be played without trusting the sets.
    # The sums of each expert's regression of (loss - midpoint) on its interval's width.
    offsets = PerExpert(0.0)
    squared_offsets = PerExpert(0.0)
    squared_widths = PerExpert(0.0)
    notes = RoundNotes(Notes)

    def _play(self, constraint: Constraint) -> Array:
        from constrained_experts.kernels.potential import regularised_leader

        # Steps 1 and 2: weights with bounded regret, and the safe play.
        weights, level = regularised_leader(self.totals, self.temperature, self.start)
        trusting = self.pause < 1
        dominated, heirs = dominance(constraint.lower, constraint.upper)
        safe = reassigned(weights, dominated & trusting, heirs)

        # Step 3: the expert with the lowest predicted loss.
        midpoint = constraint.midpoint
        width = constraint.upper - constraint.lower
        spread = constraint.spread[..., None]
        behind = with_ties(midpoint + self._bias() * width, spread)
        pick = _favourite(behind, safe)
        self.notes = Notes(weights, level, safe, midpoint, width, spread)

        # Step 4: move towards it, as far as the bank covers the worst case.
        risk = -dot(safe, constraint.least_differences(pick))
        affordable = SHARE_AT_RISK * self._funds()
        stake = np.divide(affordable, risk, out=np.ones_like(risk), where=risk > affordable)
        has_hint = behind.any(-1, keepdims=True)
        stake = stake * (trusting & has_hint)
        return np.asarray((1 - stake) * safe + stake * one_hot(pick[..., 0], self.n_experts))

    def _learn(self, losses: Array) -> None:
        from constrained_experts.kernels.potential import least_temperature

        self._book_winnings(losses)
        self._learn_bias(losses)
        # Step 6: heat up until the soft minimum has risen by what the weights lost.
        needed = self.notes.level + dot(self.notes.weights, losses)
        totals = self.totals + losses
        self.temperature = least_temperature(totals, self.temperature, self.start, needed)

    def _funds(self) -> Array:
        """The bank, with a grant that sums to less than L over any number of rounds."""
        grant = self.notes.spread / ((self.rounds + 1) * (self.rounds + 2))
        return np.asarray(self.bank + grant)

    def _book_winnings(self, losses: Array) -> None:
        """Step 5. What handing on weight wins is put away, as is all that passes the bank's cap."""
        notes = self.notes
        won_by_moving = dot(notes.safe - self.played, losses)
        won_by_handing_on = dot(notes.weights - notes.safe, losses)
        balance = self._funds() + won_by_moving + np.minimum(won_by_handing_on, 0)

        self.squared_spreads = self.squared_spreads + notes.spread**2
        cap = BANKED_SPREADS * notes.spread + BANKED_DEVIATIONS * np.sqrt(self.squared_spreads)
        self.bank = np.clip(balance, 0, cap)
        self._book_overdraft(-balance, losses.max(-1, keepdims=True))

    def _book_overdraft(self, debt: Array, spread: Array) -> None:
        """Only losses outside their set can overdraw the bank. Each time earns a longer pause."""
        overdraft = np.clip(debt, 0, spread) / np.where(spread > 0, spread, 1)
        self.overdrafts = self.overdrafts + overdraft
        served = self.pause >= 1
        self.pause = self.pause - served + PAUSE_PER_OVERDRAFT * overdraft * self.overdrafts

    def _learn_bias(self, losses: Array) -> None:
        """Each round counts in units of its widest interval, so that none outweighs the others."""
        unit = np.maximum(self.notes.width.max(-1, keepdims=True), SMALLEST)
        width = self.notes.width / unit
        above_midpoint = (losses + (self.floor - self.notes.midpoint)) / unit
        offsets = width * np.clip(above_midpoint, -1, 1)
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
        return np.asarray(np.clip(trust * self.offsets / (self.squared_widths + TINY), -0.5, 0.5))


def _favourite(behind: Array, safe: Array) -> Indices:
    """Of the experts that are not behind, the one that the safe play already favours."""
    preference = np.where(behind == 0, -safe, 1)
    return np.asarray(with_ties(preference, np.ones(1)).argmin(-1, keepdims=True))

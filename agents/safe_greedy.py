"""This project's own agent. docs/safe-greedy.md has its bound and the proof."""

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.agents.base import Learner
from constrained_experts.constraints import Constraint
from constrained_experts.game.bounds import log_experts
from constrained_experts.game.weights import dominance, dot, reassigned, with_ties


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

    def _begin(self) -> None:
        self.temperature, self.bank, self.squared_spreads = np.zeros((3, 1))
        self.overdrafts, self.pause = np.zeros((2, 1))
        # Each expert's regression of (loss - midpoint) on its interval's width.
        self.offsets, self.squared_offsets, self.squared_widths = np.zeros((3, self.n_experts))
        # The round in play.
        self.level, self.spread = np.zeros((2, 1))
        self.weights, self.safe, self.midpoint, self.width = np.zeros((4, self.n_experts))

    def _play(self, constraint: Constraint) -> Array:
        from constrained_experts.kernels.potential import regularised_leader

        lower, upper = constraint.lower, constraint.upper
        self.midpoint = constraint.midpoint
        self.width = upper - lower
        self.spread = constraint.spread[..., None]
        self.weights, self.level = regularised_leader(self.totals, self.temperature, self.start)
        trusting, (dominated, heirs) = self.pause < 1, dominance(lower, upper)
        self.safe = reassigned(self.weights, dominated & trusting, heirs)

        predicted = with_ties(self.midpoint + self._bias() * self.width, self.spread)
        preference = np.where(predicted == 0, -self.safe, 1)  # The safe play breaks a tie.
        pick = with_ties(preference, np.ones(1)).argmin(-1, keepdims=True)
        risk, funds = -dot(self.safe, constraint.least_differences(pick)), self._funds() / 2
        stake = np.where(risk > funds, funds / np.where(risk > funds, risk, 1), 1.0)
        stake = stake * (trusting & predicted.any(-1, keepdims=True))
        return np.asarray((1 - stake) * self.safe + stake * (np.arange(self.n_experts) == pick))

    def _learn(self, losses: Array) -> None:
        from constrained_experts.kernels.potential import least_temperature

        totals, needed = self.totals + losses, self.level + dot(self.weights, losses)
        self.temperature = least_temperature(totals, self.temperature, self.start, needed)
        self._settle(losses)
        self._learn_bias(losses)

    def _settle(self, losses: Array) -> None:
        """Book the round's winnings. Those from dominated experts are put away, never risked."""
        sure = dot(self.weights - self.safe, losses)
        bank = self._funds() + dot(self.safe - self.played, losses) + np.minimum(sure, 0)
        # What a run of bad luck could not take is put away too.
        self.squared_spreads = self.squared_spreads + self.spread**2
        self.bank = np.clip(bank, 0, 2 * self.spread + np.sqrt(self.squared_spreads) / 2)
        # Only losses outside their set can overdraw the bank. Each time earns a longer pause.
        spread = losses.max(-1, keepdims=True)
        overdraft = np.clip(-bank, 0, spread) / np.where(spread > 0, spread, 1)
        self.overdrafts = self.overdrafts + overdraft
        self.pause = self.pause - (self.pause >= 1) + 4 * overdraft * self.overdrafts

    def _learn_bias(self, losses: Array) -> None:
        unit = np.maximum(self.width.max(-1, keepdims=True), 1e-100)
        width = self.width / unit
        offsets = width * np.clip((losses + (self.floor - self.midpoint)) / unit, -1, 1)
        self.offsets = self.offsets + offsets
        self.squared_offsets = self.squared_offsets + offsets**2
        self.squared_widths = self.squared_widths + width**2

    def _funds(self) -> Array:
        """The bank, with a grant that sums to less than L over any number of rounds."""
        return self.bank + self.spread / ((self.rounds + 1) * (self.rounds + 2))

    def _bias(self) -> Array:
        """Where each loss falls in its interval, from -1/2 to 1/2. It stays 0 until it is significant."""
        noise = 2 * log_experts(self.n_experts) * self.squared_offsets
        trust = np.maximum(self.offsets**2 - noise, 0) / (self.offsets**2 + 1e-300)
        return np.asarray(np.clip(trust * self.offsets / (self.squared_widths + 1e-300), -0.5, 0.5))

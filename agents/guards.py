"""The potentials that a shield rests on. docs/shield.md proves what is said here.

A guard gives weights and a level. The level is never far above any one total, and in each round it
rises by at least what the weights lose. So whoever has lost no more than the level has small regret.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import SMALLEST, Array
from constrained_experts.game.bounds import hedge_rate
from constrained_experts.game.weights import soft_minimum
from constrained_experts.kernels.potential import Heat, constants, regularised_leader

ANYTIME_SHARE = 0.01
"""The prior mass of a shield's agent, if there is no horizon. It raises the bound by as much."""

BASELINE_RATE = 0.1
"""Times 1 / L. A higher one turns to a better agent sooner, and loses more to chance on the way."""


class Guard(ABC):
    """Its `totals` are the experts', and then the proposals', which count as one more expert.

    Attributes:
        credit: How far the slack may go below 0, in units of the widest spread so far.
    """

    credit = 0.0

    @abstractmethod
    def stance(self, totals: Array, heat: Heat) -> tuple[Array, Array]:
        """Before a round: the weights, and the level."""

    @abstractmethod
    def advance(
        self, totals: Array, heat: Heat, spread: Array, needed: Array
    ) -> tuple[Array, Heat]:
        """After a round whose losses had this spread: a level of at least `needed`, and the heat."""


class HedgeGuard(Guard):
    """For a known horizon and range: Hedge's soft minimum, plus an allowance for each round.

    Hoeffding's lemma allows a little more than any round can need. Summed over the rounds, that
    surplus pays for the prior mass of the proposals, so the bound stays exactly Hedge's.

    Args:
        length: The horizon, or the rounds so far once that is past.
        loss_range: The one that was given, or each game's widest spread once that is larger.
    """

    def __init__(self, prior: Array, horizon: int, length: int, loss_range: Array) -> None:
        surplus = horizon * _surplus(hedge_rate(len(prior), horizon))
        self.prior = np.concatenate([math.exp(-surplus) * prior, [-math.expm1(-surplus)]])
        rate = hedge_rate(len(prior), length)
        self.temperature = loss_range / rate  # The proof's 1 / eta,
        self.allowance = loss_range * (rate / 8 - _surplus(rate) / rate)  # and its g.

    def stance(self, totals: Array, heat: Heat) -> tuple[Array, Array]:
        return soft_minimum(totals, self.temperature, self.prior)

    def advance(
        self, totals: Array, heat: Heat, spread: Array, needed: Array
    ) -> tuple[Array, Heat]:
        _, level = self.stance(totals, heat)
        # It falls short only if the range has just grown, and by no more than that growth.
        return np.maximum(level + self.allowance, needed), heat


def _surplus(rate: float) -> float:
    """The proof's sigma: the least that Hoeffding's `rate² / 8` overstates by, for losses in [0, 1]."""
    y = (rate / (2 * math.pi)) ** 2
    return 2 * y * y / (1 + y)


class AnytimeGuard(Guard):
    """For any horizon and range: the proof's Phi, the least of `p @ totals + temperature * f(p)`.

    The squared temperature grows by each round's squared spread, and by more only if it must.

    Args:
        prior: A share for each total. The experts' sum to 1.
    """

    credit = 1.0  # One full move from the start. Without it, an adversary can keep the slack at 0.

    def __init__(self, prior: Array, n_experts: int) -> None:
        _, self.bottom, amplitude = constants(n_experts)
        self.amplitudes = amplitude * n_experts * prior

    def stance(self, totals: Array, heat: Heat) -> tuple[Array, Array]:
        weights, level, _ = regularised_leader(totals, self.amplitudes, self.bottom, heat)
        return weights, level

    def advance(
        self, totals: Array, heat: Heat, spread: Array, needed: Array
    ) -> tuple[Array, Heat]:
        return self.reach(totals, Heat(np.hypot(heat.temperature, spread), heat.top), needed)

    def reach(self, totals: Array, heat: Heat, needed: Array) -> tuple[Array, Heat]:
        """`advance`, with no more heat than it takes to reach the needed level."""
        _, level, heat = regularised_leader(totals, self.amplitudes, self.bottom, heat, needed)
        return level, heat


class BaselineGuard(NamedTuple):
    """For a baseline: (A,B)-Prod, of Sani, Neu and Lazaric, 2014.

    Its level is the baseline's loss, less a reserve that never goes below 0.

    Attributes:
        reserve: The proof's R, which pays for the share that the proposal is given.
        rate: This round's lambda.
    """

    reserve: Array
    rate: Array

    @staticmethod
    def rate_for(loss_range: Array, risk: Array) -> Array:
        """`risk` is the most that the proposal can lose more than the baseline in this round."""
        return 1 / np.maximum(np.maximum(loss_range / BASELINE_RATE, 2 * risk), SMALLEST)

    @property
    def share(self) -> Array:
        """The proposal's, in the guard's own play. The baseline has the rest."""
        return -np.expm1(-self.rate * self.reserve)

    def reserve_after(self, gain: Array) -> Array:
        """After the proposal has lost so much less than the baseline."""
        # Only a set that lies can lose more than half. An empty reserve would never grow again.
        growth = np.log1p(self.share * np.maximum(self.rate * gain, -0.5))
        return np.maximum(self.reserve + growth / self.rate, SMALLEST / self.rate)

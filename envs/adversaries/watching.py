"""Adversaries that aim at the agent's play, also when they can only guess it from past picks.

A guess can be turned against the guesser: an agent that knows the code knows the guess, and picks
an expert that is spared. So under those rules the adversary plays blind, at random, and leans on
its guess only with what earlier guesses have won. docs/environments.md has the guarantee.
"""

from abc import abstractmethod

import numpy as np

from constrained_experts._support.arrays import TINY, Array, Generators
from constrained_experts.constraints import Constraint
from constrained_experts.envs.adversaries.blind import draw_corner, level_means
from constrained_experts.envs.adversaries.synthetic import Synthetic
from constrained_experts.game.bounds import log_experts
from constrained_experts.game.referee import latest_pick
from constrained_experts.game.weights import dot, exponential_weights, normalised, with_ties

GRANT = 0.1
"""What guesses may lose in all: well under the 1/3 that one blind round on unit intervals wins."""

SHARE_AT_RISK = 0.5
"""The share of the bank that one guess may lose, so that no round empties it."""

MOST_LEAN = 0.9
"""The largest chance of acting on the guess. Even a sitting target cannot foresee a round."""

RECALL = 0.9
"""How much of a record is kept each round, so that it follows an agent that changes its habits."""


class Watching(Synthetic):
    """A subclass announces `box`, and answers a distribution in `_respond`."""

    box: Constraint

    def reset(self, rng: Generators) -> None:
        super().reset(rng)
        self.totals: Array = np.zeros(self.shape)
        self._bettor = Bettor(self.shape)

    def losses(self, distribution: Array) -> Array:
        losses = self._bet(distribution) if self.sees_picks else self._respond(distribution)
        self.totals = self.totals + losses
        return losses

    @abstractmethod
    def _respond(self, distribution: Array) -> Array:
        """The losses against an agent that plays this distribution."""

    def _blind_means(self) -> Array:
        return level_means(self.box.lower, self.box.upper)

    def _draw(self, means: Array) -> Array:
        return draw_corner(self.draws, self.box.lower, self.box.upper, means)

    def _chances(self, means: Array) -> Array:
        """Roughly each expert's chance to end best, if all play on were blind with these means."""
        level = means.min(-1, keepdims=True)
        variance = level * (1 - level) * (self.horizon - self.round)
        rate = np.sqrt(2 * log_experts(self.n_experts) / (variance + TINY))
        return exponential_weights(self.totals, rate)

    def _bet(self, frequency: Array) -> Array:
        means = self._blind_means()
        aimed = self._respond(self._bettor.guess(frequency, self.totals, self.box))
        lean = self._bettor.lean(aimed - means, self._chances(means), self.round)
        last_round = self.round + 1 == self.horizon  # Played blind, which wins the grant back.
        leans = (self.draws.uniform(1) < lean) & (not last_round)
        return np.where(leans, aimed, self._draw(means))


class Bettor:
    """Guesses the agent's next pick, and says how far the guess has earned trust.

    It knows three habits: picking as lately, following the leader, and trusting the midpoints.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        one_each = (*shape[:-1], 1)
        self.bank = np.zeros(one_each)  # What leaning has paid, in expectation.
        self._record = np.zeros(one_each)  # What full leaning would have paid lately.
        self._hits = np.zeros((3, *one_each))  # How well each habit has fitted lately.
        self._open: tuple[Array, Array] | None = None  # The last bet: its payoffs, and its size.

    def guess(self, frequency: Array, totals: Array, box: Constraint) -> Array:
        """The next pick's distribution, by the habit that has fitted best."""
        if self._open is not None:
            self._settle(latest_pick(self._frequency, frequency), *self._open)
        self._frequency: Array = frequency
        leaders, favourites = (with_ties(v, np.ones(1)) == 0 for v in (totals, box.midpoint))
        self._habits = np.array([frequency, normalised(leaders), normalised(favourites)])
        return np.take_along_axis(self._habits, self._hits.argmax(0)[None], 0)[0]  # type: ignore[no-any-return]

    def lean(self, changes: Array, chances: Array, rounds: int) -> Array:
        """The chance of making these changes to the blind play's expected losses.

        They pay as far as they raise the agent's pick by more than the average expert, and by more
        than the one that will end best, whose `chances` are given.
        """
        payoffs = changes - np.maximum(changes.mean(-1, keepdims=True), dot(chances, changes))
        risk = -payoffs.min(-1, keepdims=True)
        self.bank = self.bank + GRANT / ((rounds + 1) * (rounds + 2))
        covered = np.divide(SHARE_AT_RISK * self.bank, risk, out=np.ones_like(risk), where=risk > 0)
        lean = np.where(self._record > 0, np.minimum(covered, MOST_LEAN), 0.0)
        self._open = payoffs, lean
        return lean

    def _settle(self, pick: Array, payoffs: Array, lean: Array) -> None:
        self.bank = self.bank + lean * dot(pick, payoffs)
        self._record = RECALL * self._record + dot(pick, payoffs)
        self._hits = RECALL * self._hits + dot(pick, self._habits)

"""What the agents share that can do with their own pick's loss."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from constrained_experts._support.arrays import SMALLEST, Array, dot
from constrained_experts._support.checks import as_array, as_count, as_finite
from constrained_experts._support.errors import InputError
from constrained_experts.agents.base import RANGE_ROUNDING, Learner
from constrained_experts.agents.state import PerExpert, PerGame, Randomness, RoundNotes
from constrained_experts.constraints import Constraint
from constrained_experts.game.rules import read_experts
from constrained_experts.game.weights import from_best, one_hot, sample

LEAST_CHANCE = 1e-12
"""A pick that was less likely, as one that the user made up may be, is weighted as if by this."""


class PickLearner(Learner):
    """An agent that can play under bandit feedback. As it stands, it learns nothing there."""

    def update_pick(self, expert: ArrayLike, loss: ArrayLike) -> None:
        """End the round with the expert that was drawn from the distribution, and its loss alone."""
        self._expect_round()
        batch = self.played.shape[:-1]
        try:
            picked = one_hot(read_experts(expert, self.played.shape), self.n_experts)
            if (given := as_array(loss, "the loss")).shape != batch:
                raise InputError(f"the loss must have shape {batch}, got {given.shape}")
            seen = as_finite(np.where(picked, given[..., None], 0.0), "the loss")
        except InputError as error:
            raise self._error(str(error)) from None
        self.told = seen.sum(-1, keepdims=True)
        broken = self._broken_assumptions(np.zeros(1))  # One loss shows no spread.
        self._learn_pick(picked, self.told)
        self._end_round(broken)

    def _learn_pick(self, picked: Array, loss: Array) -> None:
        """`picked` is 1 for the pick and otherwise 0. `rounds` does not include this one yet."""


@dataclass(eq=False, kw_only=True)
class BanditLearner(PickLearner):
    """Learns from one loss a round. Given every loss, it draws a pick of its own to learn from.

    Args:
        seed: For those draws.
    """

    seed: int = 0

    dice = Randomness()
    estimates = PerExpert(0.0)  # Of the experts' totals.

    def _begin(self) -> None:
        self.seed = as_count(self.seed, "seed", 0)
        self._seed_games(self.seed)

    def _seed_games(self, seeds: int | list[int]) -> None:
        # Not `default_rng(seed)`: an environment with that seed would draw the same numbers.
        dice = [np.random.default_rng([seed, 2]) for seed in np.ravel(seeds)]
        self.dice = dice if isinstance(seeds, list) else dice[0]

    def _learn(self, losses: Array) -> None:
        dice = self.dice
        chance = [[each.random()] for each in dice] if isinstance(dice, list) else dice.random(1)  # type: ignore[union-attr]
        picked = one_hot(sample(self.played, np.asarray(chance)), self.n_experts)
        self._learn_pick(picked, dot(picked, self.told))

    def _estimate(self, picked: Array, loss: Array, guesses: Array) -> Array:
        """Every expert's loss, without bias: a guess, which the pick corrects by its rarity."""
        return np.asarray(
            guesses + picked * (loss - guesses) / np.maximum(self.played, LEAST_CHANCE)
        )


class Ends(NamedTuple):
    """Of all the sets so far, this round's included."""

    lowest: Array
    highest: Array


class PlainBandit(BanditLearner):
    """For the published algorithms, which need losses in [0, 1]. They use the sets for that alone.

    A loss is measured from the lowest end announced so far, in units of the span of all the ends
    or of `loss_range`, whichever is larger. When that unit grows, the estimates so far shrink to it,
    which is the same as a falling rate.
    """

    lowest = PerGame(0.0)
    highest = PerGame(0.0)
    ends = RoundNotes(Ends)

    def _play(self, constraint: Constraint) -> Array:
        lowest = constraint.lower.min(-1, keepdims=True)
        highest = constraint.upper.max(-1, keepdims=True)
        if self.rounds:
            lowest, highest = np.minimum(lowest, self.lowest), np.maximum(highest, self.highest)
        self.ends = Ends(lowest, highest)
        return self._weights(self._estimates_for(self.ends))

    def _learn_pick(self, picked: Array, loss: Array) -> None:
        ends = Ends(np.minimum(self.ends.lowest, loss), np.maximum(self.ends.highest, loss))
        estimate = self._estimate(picked, (loss - ends.lowest) / self._unit(ends), self._guesses())
        self.estimates = from_best(self._estimates_for(ends) + estimate)
        self.lowest, self.highest = ends

    def _unit(self, ends: Ends) -> Array:
        return np.asarray(np.maximum(ends.highest - ends.lowest, self.loss_range or SMALLEST))

    def _estimates_for(self, ends: Ends) -> Array:
        before = self._unit(Ends(self.lowest, self.highest))
        return np.asarray(self.estimates * (before / self._unit(ends)))

    def _broken_assumptions(self, spread: Array) -> dict[str, str]:
        place = (self.told - self.ends.lowest) / self._unit(self.ends)
        broken = super()._broken_assumptions(spread)
        if place.min() < -RANGE_ROUNDING or place.max() > 1 + RANGE_ROUNDING:
            broken["sets"] = (
                "a loss lies beyond the ends of all sets so far, so its bound does not hold"
            )
        return broken

    @abstractmethod
    def _weights(self, estimates: Array) -> Array:
        """From each expert's estimated total."""

    def _guesses(self) -> Array:
        return np.zeros(1)

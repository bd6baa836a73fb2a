"""Adversaries whose intervals hint at the losses, truly or falsely."""

import numpy as np

from constrained_experts._support.arrays import Array, Generators
from constrained_experts.constraints import Constraint, Intervals
from constrained_experts.envs.adversaries.synthetic import Synthetic


class Overlapping(Synthetic):
    """Wide, honest intervals that all overlap: can it use a weak hint?"""

    batched = oblivious = True

    def constraint(self) -> Constraint:
        self.box = self.draw_intervals("overlapping")
        return self.box

    def losses(self, distribution: Array) -> Array:
        return self.box.lower + (self.box.upper - self.box.lower) * self.draws.uniform(
            self.n_experts
        )


class Misleading(Overlapping):
    """The best-looking interval gets its upper end: can it distrust a hint?

    Every other expert gets its lower end.
    """

    batched = oblivious = True

    def losses(self, distribution: Array) -> Array:
        favourite = np.arange(self.n_experts) == self.box.midpoint.argmin(-1, keepdims=True)
        return np.where(favourite, self.box.upper, self.box.lower)


class Turncoat(Misleading):
    """Honest for half the episode, then misleading: does it keep its gains?"""

    batched = oblivious = True

    def losses(self, distribution: Array) -> Array:
        kind = Overlapping if 2 * self.round < self.horizon else Misleading
        return kind.losses(self, distribution)


class Decoy(Synthetic):
    """One expert always looks best and does worst: can it learn that?"""

    batched = oblivious = True

    def reset(self, rng: Generators) -> None:
        super().reset(rng)
        self.decoy = np.arange(self.n_experts) == self.draws.index(self.n_experts)

    def constraint(self) -> Constraint:
        return Intervals(np.where(self.decoy, 0.0, 0.1), np.where(self.decoy, 0.9, 1.0))

    def losses(self, distribution: Array) -> Array:
        return np.where(self.decoy, 0.9, 0.1 + 0.5 * self.draws.uniform(self.n_experts))

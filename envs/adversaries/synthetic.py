"""What the made-up adversaries share: randomness for a batch of games, and interval families."""

import math
from dataclasses import dataclass

import numpy as np

from constrained_experts._support.arrays import Array, Generators
from constrained_experts._support.checks import as_choice, as_count
from constrained_experts.constraints import Constraint, Intervals
from constrained_experts.game.players import Adversary

FAMILIES = ("random", "overlapping", "unit")
"""The kinds of interval that `interval_ends` makes."""


class Draws:
    """Random numbers for one game or a batch. Each game has its own stream, read in blocks."""

    BLOCK = 1024

    def __init__(self, rng: Generators) -> None:
        self.batch = () if isinstance(rng, np.random.Generator) else (len(rng),)
        self._generators = [rng] if isinstance(rng, np.random.Generator) else rng
        self._block, self._used, self._length = np.empty(0), 0, 0

    def uniform(self, count: int) -> Array:
        """Uniform on [0, 1), of shape `(*batch, count)`."""
        if self._used + count > self._length:
            self._used, self._length = 0, max(self.BLOCK, count)
            block = np.empty((len(self._generators), self._length))
            for generator, row in zip(self._generators, block, strict=True):
                generator.random(out=row)
            self._block = block.reshape(*self.batch, -1)
        self._used += count
        return self._block[..., self._used - count : self._used]

    def normal(self, count: int) -> Array:
        """Standard normal, by the Box–Muller transform."""
        radius = np.sqrt(-2 * np.log(1 - self.uniform(count)))
        return np.asarray(radius * np.cos(2 * math.pi * self.uniform(count)))

    def index(self, count: int) -> Array:
        """One of `range(count)` for each game, of shape `(*batch, 1)`."""
        return np.floor(self.uniform(1) * count)

    def intervals(self, family: str, count: int) -> Intervals:
        """`count` intervals of one of the `FAMILIES`, for each game."""
        return Intervals._unchecked(
            *interval_ends(family, self.uniform(count), self.uniform(count))
        )


@dataclass(eq=False)
class Synthetic(Adversary):
    """An adversary with losses in [0, 1], which plays one game or a batch."""

    def _limit_experts(self, most: int) -> None:
        """For an adversary whose memory grows with the square of their number."""
        as_count(self.n_experts, f"{type(self).__name__}'s n_experts", most=most)

    @property
    def bounds(self) -> tuple[float, float] | None:
        return 0.0, 1.0

    def reset(self, rng: Generators) -> None:
        self.draws = Draws(rng)
        super().reset(rng if isinstance(rng, np.random.Generator) else rng[0])
        self.shape = (*self.draws.batch, self.n_experts)

    def draw_intervals(self, family: str) -> Intervals:
        return self.draws.intervals(family, self.n_experts)


def interval_ends(family: str, a: Array, b: Array) -> tuple[Array, Array]:
    """Lower and upper ends, from two arrays of uniform numbers."""
    if family == "random":
        return np.minimum(a, b), np.maximum(a, b)
    reach = 0.4 if family == "overlapping" else 0.0
    return reach * a, 1 - reach * b


@dataclass(eq=False)
class OnIntervals(Synthetic):
    """An adversary that announces fresh intervals each round.

    Args:
        intervals: "random" sorts two uniform numbers, as the paper does. "overlapping" has lower
            ends in [0, 0.4] and upper ends in [0.6, 1]. "unit" is always [0, 1].
    """

    intervals: str = "random"

    def __post_init__(self) -> None:
        super().__post_init__()
        as_choice(self.intervals, "intervals", FAMILIES)

    def constraint(self) -> Constraint:
        self.box: Constraint = self.draw_intervals(self.intervals)
        return self.box

"""The answer to one round."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.vectors import copy_into, summed

Strategy = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Solution:
    """Both players' strategies, and a certificate. A batch adds leading axes to every field.

    Attributes:
        distribution: The agent's p.
        value: What `distribution` guarantees at most.
        gap: No distribution can guarantee less than `value - gap`.
        points, probabilities: The adversary's mixed strategy that proves it, of shapes
            `(..., k, n_experts)` and `(..., k)`. Built on first use.
    """

    distribution: Array
    value: Array | float
    gap: Array | float
    _build: Callable[[], Strategy] = field(repr=False)

    @property
    def points(self) -> Array:
        return self._strategy[0]

    @property
    def probabilities(self) -> Array:
        return self._strategy[1]

    @cached_property
    def _strategy(self) -> Strategy:
        return self._build()


def support(points: Array, probabilities: Array) -> Strategy:
    """Keep the points that are played. In a batch, shorter strategies repeat their first point."""
    played = probabilities > 0
    order = np.argsort(~played, axis=-1, kind="stable")[..., : played.sum(-1).max()]
    probabilities = np.take_along_axis(probabilities, order, -1)
    order = np.where(probabilities > 0, order, order[..., :1])
    return np.take_along_axis(points, order[..., None], -2), probabilities


def stack(solutions: Sequence[Solution], shape: tuple[int, ...]) -> Solution:
    """Join single games' solutions into one whose distribution has `shape`."""
    if len(shape) == 1:
        return solutions[0]
    return Solution(
        np.reshape([s.distribution for s in solutions], shape),
        np.reshape([s.value for s in solutions], shape[:-1]),
        np.reshape([s.gap for s in solutions], shape[:-1]),
        partial(_stack_strategies, solutions, shape),
    )


def _stack_strategies(solutions: Sequence[Solution], shape: tuple[int, ...]) -> Strategy:
    length = max(len(s.probabilities) for s in solutions)
    points = np.zeros((*shape[:-1], length, shape[-1]))
    probabilities = np.zeros(points.shape[:-1])
    for game, s in zip(np.ndindex(shape[:-1]), solutions, strict=True):
        points[game][: len(s.points)] = s.points
        probabilities[game][: len(s.points)] = s.probabilities
    return support(points, probabilities)


@dataclass(eq=False)
class Listed:
    """Mixed strategies as a compiled solver leaves them: one game a row, the played points first."""

    points: Array
    probabilities: Array
    batch: tuple[int, ...]

    def __call__(self) -> Strategy:
        points = self.points.reshape(*self.batch, *self.points.shape[1:])
        return support(points, self.probabilities.reshape(*self.batch, -1))


def draw_point(solution: Solution, chance: Array) -> Array:
    """The point of each game's mixed strategy that `chance`, of shape `(..., 1)`, selects."""
    listed, m = solution._build, solution.distribution.shape[-1]
    if not isinstance(listed, Listed):
        points = solution.points.reshape(chance.size, -1, m)
        listed = Listed(points, solution.probabilities.reshape(chance.size, -1), chance.shape[:-1])
    drawn = np.empty((chance.size, m))
    _draw_points(listed.points, listed.probabilities, chance.flatten(), drawn)
    return drawn.reshape(solution.distribution.shape)


@compiled
def _draw_points(points: Array, probabilities: Array, chances: Array, drawn: Array) -> None:
    for game in range(len(drawn)):
        wanted, reached = chances[game] * summed(probabilities[game]), 0.0
        for j in range(points.shape[1]):
            reached += probabilities[game, j]
            if reached > wanted or j == points.shape[1] - 1:
                copy_into(drawn[game], points[game, j])
                break

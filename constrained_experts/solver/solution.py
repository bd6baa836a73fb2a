"""The answer to one round."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from constrained_experts._support.arrays import Array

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
    if played.ndim == 1:
        return points[played], probabilities[played]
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

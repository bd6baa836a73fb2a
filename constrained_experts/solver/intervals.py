"""Rounds on intervals: a closed form for two experts, a simplex for many, groups for thousands."""

from functools import partial

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.kernels.tolerances import COARSE, LIGHTEST, ROUGH
from constrained_experts.solver.groups import by_groups
from constrained_experts.solver.relaxed import by_relaxation, relaxation
from constrained_experts.solver.simplex import by_simplex
from constrained_experts.solver.solution import Solution, stack, support

CHEAP_ROWS = 48
"""Up to this many undominated experts, the simplex is about as quick as the relaxation."""

MOST_ROWS, MOST_EXPERTS = 320, 2000
"""Beyond this many undominated experts, or experts in all, the lighter ones are grouped."""


def solve_intervals(
    lower: Array, upper: Array, weights: Array, scale: Array, effort: float
) -> Solution:
    """`scale` is `2 / rate`, of shape `(..., 1)`."""
    shape, m = lower.shape, lower.shape[-1]
    if m == 2:
        return _two_experts(lower, upper, np.maximum(weights, LIGHTEST), scale)
    if m <= CHEAP_ROWS:
        return by_simplex(lower, upper, weights, scale, effort, m)
    games = np.ndindex(shape[:-1])
    return stack([_large(lower[g], upper[g], weights[g], scale[g], effort) for g in games], shape)


def _large(lower: Array, upper: Array, weights: Array, scale: Array, effort: float) -> Solution:
    """One game: start from the relaxation, and go on only if its gap is too wide."""
    rows = 2 + int(np.count_nonzero(lower < upper.min()))
    too_large = rows > MOST_ROWS * effort or len(lower) > MOST_EXPERTS * effort
    if too_large or rows > CHEAP_ROWS:
        relaxed = relaxation(lower, upper, weights, scale.item())
        solution = by_relaxation(relaxed)
        own_scale = min(1.0, 4 * (1 - weights.max())) * (upper.max() - lower.min()) ** 2
        if solution.gap <= (ROUGH / effort if too_large else COARSE) * own_scale:
            return solution
        if too_large:
            return by_groups(relaxed, solution, effort)
    return by_simplex(lower, upper, weights, scale, effort, rows)


def _two_experts(lower: Array, upper: Array, weights: Array, scale: Array) -> Solution:
    """Section 4.1 of the paper. The objective is `u_0 u_1 D² + slope D`, for `D = l_0 - l_1`."""
    points = np.where(np.eye(2, dtype=bool), lower[..., None, :], upper[..., None, :])
    ends = points[..., 0] - points[..., 1]
    least, most = ends[..., :1], ends[..., 1:]
    first, second = weights[..., :1], weights[..., 1:]
    floor, ceiling = -scale * first, scale * second
    level = -first * second * (least + most)  # Both ends of D cost the same.
    overlap = (least < 0) & (most > 0)
    dominated = np.where(most > 0, floor, np.where(least < 0, ceiling, 0.0))
    slope = np.where(overlap, np.clip(level, floor, ceiling), dominated)

    costs = ends * (first * second * ends + slope)
    pure = costs[..., 1:] > costs[..., :1]
    mixed = overlap & (slope == level)
    chance = np.where(mixed, -least / np.where(mixed, most - least, 1.0), pure)
    distribution = np.concatenate([slope - floor, ceiling - slope], -1) / scale
    strategy = partial(support, points, np.concatenate([1 - chance, chance], -1))
    return Solution(distribution, costs.max(-1), np.zeros(lower.shape[:-1])[()], strategy)

"""Rounds on intervals: a closed form for two experts, a simplex for many, a bound for thousands."""

from functools import partial

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts._support.errors import InputError
from constrained_experts.kernels.box import solve_boxes
from constrained_experts.kernels.corners import search_order
from constrained_experts.kernels.relaxation import balance, relax
from constrained_experts.kernels.tolerances import COARSE, FEW_STEPS, LIGHTEST
from constrained_experts.solver.solution import Outputs, Solution, Strategy, stack, support

CHEAP_ROWS = 48
"""Up to this many undominated experts, the simplex is about as quick as the relaxation."""

MOST_ROWS, MOST_EXPERTS = 320, 2000
"""Beyond this many undominated experts, or experts in all, the relaxation answers alone."""


MOST_LISTED = 200_000_000
"""For the numbers in a mixed strategy: 1.6 GB."""


def solve_intervals(
    lower: Array, upper: Array, weights: Array, scale: Array, effort: float
) -> Solution:
    """`scale` is `2 / rate`, of shape `(..., 1)`."""
    shape, m = lower.shape, lower.shape[-1]
    if m == 2:
        return _two_experts(lower, upper, np.maximum(weights, LIGHTEST), scale)
    if m <= CHEAP_ROWS:
        return _by_simplex(lower, upper, weights, scale, effort, m)
    games = np.ndindex(shape[:-1])
    return stack([_large(lower[g], upper[g], weights[g], scale[g], effort) for g in games], shape)


def _large(lower: Array, upper: Array, weights: Array, scale: Array, effort: float) -> Solution:
    """One game: start from the relaxation, and go on only if its gap is too wide."""
    rows = 2 + int(np.count_nonzero(lower < upper.min()))
    too_large = rows > MOST_ROWS * effort or len(lower) > MOST_EXPERTS * effort
    if too_large or rows > CHEAP_ROWS:
        solution = _by_relaxation(lower, upper, weights, scale)
        own_scale = min(1.0, 4 * (1 - weights.max())) * (upper.max() - lower.min()) ** 2
        if too_large or solution.gap <= COARSE * own_scale:
            return solution
    return _by_simplex(lower, upper, weights, scale, effort, rows)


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


def _by_simplex(
    lower: Array, upper: Array, weights: Array, scale: Array, effort: float, rows: int
) -> Solution:
    outputs = Outputs(lower.shape, scale.size, rows)
    lower, upper, weights = (x.reshape(scale.size, -1).copy() for x in (lower, upper, weights))
    order = search_order(lower, upper, weights)
    solve_boxes(lower, upper, weights, scale.flatten(), order, effort, *outputs.arrays)
    return outputs.solution()


def _by_relaxation(lower: Array, upper: Array, weights: Array, scale: Array) -> Solution:
    """One game, in O(m log m) time and O(m) memory until its mixed strategy is asked for."""
    origin, width = lower.min(), upper - lower
    low, high = lower - origin, upper - origin
    means, slopes = relax(low, high, weights.copy(), scale.item(), np.argsort(low))
    if np.ptp(low + high) <= FEW_STEPS * high.max():
        slopes[:] = 0
    distribution = np.maximum(weights + slopes / scale, 0)

    # Var(l) is at most E (l - c)² for any centre c, which each expert can maximise alone.
    centre = weights @ means
    ends = [weights * (end - centre) ** 2 + slopes * (end - centre) for end in (low, high)]
    value = np.maximum(*ends).sum()

    sizes = weights * width
    chances = np.clip((means - low) / np.where(width > 0, width, 1.0), 0, 1)
    mixed = np.flatnonzero((chances > 0) & (chances < 1))
    mixed = mixed[np.argsort(-sizes[mixed])]
    relaxed = weights @ ((means - centre) ** 2 + (means - low) * (high - means))
    relaxed -= scale.item() * (weights @ (means - means.min()))
    gap = value - relaxed + _variance_bound(sizes[mixed], chances[mixed])

    def strategy() -> Strategy:
        if len(mixed) * len(lower) > MOST_LISTED:
            raise InputError(
                f"the mixed strategy, of {len(mixed) + 1:,} points, is too large to list"
            )
        probabilities, _, up = balance(sizes[mixed], chances[mixed])
        points = np.tile(np.where(chances == 1, upper, lower), (len(up), 1))
        points[:, mixed] = np.where(up, upper[mixed], lower[mixed])
        return support(points, probabilities)

    return Solution(distribution / distribution.sum(), value, max(gap, 0.0), strategy)


def _variance_bound(sizes: Array, chances: Array, head: int = 128) -> float:
    """A bound on the variance that `balance` leaves, from running it on the largest sizes only.

    Each later expert goes up where the sum is low, so it adds no more than its own variance.
    """
    probabilities, sums, _ = balance(sizes[:head], chances[:head])
    variance = probabilities @ (sums - probabilities @ sums) ** 2
    variance += (sizes**2 * chances * (1 - chances))[head:].sum()
    return float(min(variance, sizes.max(initial=0.0) ** 2 / 4))

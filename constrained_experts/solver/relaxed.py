"""One round on many intervals, from the relaxation alone. That is enough while no expert is heavy."""

from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts._support.errors import InputError
from constrained_experts.kernels.balancing import balance
from constrained_experts.kernels.relaxation import means_and_slopes
from constrained_experts.kernels.tolerances import FEW_STEPS
from constrained_experts.solver.solution import Solution, Strategy, support

MOST_LISTED = 200_000_000
"""For the numbers in a mixed strategy: 1.6 GB."""


class Relaxed(NamedTuple):
    """A game, and the relaxation's answer."""

    lower: Array
    upper: Array
    weights: Array
    scale: float
    low: Array  # The two ends, measured from the least,
    high: Array
    means: Array  # and the expected losses likewise.
    slopes: Array


def relaxation(lower: Array, upper: Array, weights: Array, scale: float) -> Relaxed:
    low, high, weights = lower - lower.min(), upper - lower.min(), weights.copy()
    means, slopes = means_and_slopes(low, high, weights, scale)
    return Relaxed(lower, upper, weights, scale, low, high, means, slopes)


def by_relaxation(game: Relaxed) -> Solution:
    """In O(m log m) time and O(m) memory, until its mixed strategy is asked for."""
    _, _, weights, scale, low, high, means, slopes = game
    if np.ptp(low + high) <= FEW_STEPS * high.max():
        slopes = np.zeros(len(low))
    distribution = np.maximum(weights + slopes / scale, 0)

    # Var(l) is at most E (l - c)² for any centre c, which each expert can maximise alone.
    centre = weights @ means
    ends = [weights * (end - centre) ** 2 + slopes * (end - centre) for end in (low, high)]
    value = np.maximum(*ends).sum()

    chances = chances_for(means, low, high)
    mixed = np.flatnonzero((chances > 0) & (chances < 1))
    sizes = (weights * (high - low))[mixed]
    order = np.argsort(-sizes)
    gap = value - relaxed_value(game, means) + _variance_bound(sizes[order], chances[mixed][order])
    return Solution(
        distribution / distribution.sum(),
        value,
        max(gap, 0.0),
        lambda: list_corners(game, np.ones(1), chances[None]),
    )


def chances_for(means: Array, low: Array, high: Array) -> Array:
    """How often each loss must be at its upper end, to have this mean."""
    return np.asarray(np.clip((means - low) / np.where(high > low, high - low, 1.0), 0, 1))


def relaxed_value(game: Relaxed, means: Array) -> float:
    """What corners with these means secure, but for the variance of their weighted sum."""
    spreads = (means - game.weights @ means) ** 2 + (means - game.low) * (game.high - means)
    return float(game.weights @ (spreads - game.scale * (means - means.min())))


def list_corners(game: Relaxed, masses: Array, chances: Array) -> Strategy:
    """A mixed strategy, from scenarios with these masses and each expert's chance in each."""
    is_mixed = (chances > 0) & (chances < 1)
    count = np.count_nonzero(is_mixed) + len(masses)
    if count * len(game.low) > MOST_LISTED:
        raise InputError(f"the mixed strategy, of {count:,} points, is too large to list")
    sizes = game.weights * (game.high - game.low)
    points = np.repeat(np.where(chances == 1, game.upper, game.lower), is_mixed.sum(1) + 1, 0)
    probabilities, first = np.empty(count), 0
    for mass, own, mixed in zip(masses, chances, map(np.flatnonzero, is_mixed), strict=True):
        mixed = mixed[np.argsort(-sizes[mixed])]
        shares, _, up = balance(sizes[mixed], own[mixed])
        rows = slice(first, first := first + len(shares))
        points[rows, mixed] = np.where(up, game.upper[mixed], game.lower[mixed])
        probabilities[rows] = mass * shares
    return support(points, probabilities)


def _variance_bound(sizes: Array, chances: Array, head: int = 128) -> float:
    """A bound on the variance that `balance` leaves, from running it on the largest sizes only.

    Each later expert goes up where the sum is low, so it adds no more than its own variance.
    """
    probabilities, sums, _ = balance(sizes[:head], chances[:head])
    variance = probabilities @ (sums - probabilities @ sums) ** 2
    variance += (sizes**2 * chances * (1 - chances))[head:].sum()
    return float(min(variance, sizes.max(initial=0.0) ** 2 / 4))

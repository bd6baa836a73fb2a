"""The corner of a box that adds the most regret against a soft minimum of the experts' totals.

It is the `l` with the most `play @ l + log(sum(exp(-rate * (totals + l)))) / rate`. Raising an
expert gains a part of the first term and costs a part of the sum in the second: a knapsack problem.
Experts are ranked by gain over cost, and the best number of them is raised. Then every choice is
tried for the experts nearest to that cut.
"""

import math

import numpy as np

from constrained_experts._support.arrays import TINY, Array, Indices
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.vectors import clip, rank, smallest

NUDGE = 1e-9
"""Breaks ties between corners, and is too small to change any other choice."""


def worst_corner(
    lower: Array, upper: Array, play: Array, totals: Array, rate: float, closing: bool, tried: int
) -> tuple[Array, float]:
    """Each game's corner, and the most that a better one could add in any game.

    A tie goes against the agent. Between equally good experts, the leader is raised first, to keep
    the race open, unless the game is `closing`. If then all experts are equally good, as against
    Hedge on unit intervals, that order stands: a leader that pulls away wins far more than the gap.

    Args:
        tried: The number of experts for which every choice is tried.
    """
    m = lower.shape[-1]
    games = np.array([lower, upper, play, totals]).reshape(4, -1, m)
    corners, space, order = np.empty(games.shape[1:]), np.empty((7, m)), np.empty(m, np.int64)
    gap = _worst_corners(games, rate, closing, min(tried, m), space, order, corners)
    return corners.reshape(lower.shape), gap


@compiled
def _worst_corners(
    games: Array,
    rate: float,
    closing: bool,
    tried: int,
    space: Array,
    order: Indices,
    corners: Array,
) -> float:
    gains, costs, keys, raised = space[0], space[1], space[2], space[3]
    m, gap = len(order), 0.0
    for game in range(len(corners)):
        lower, upper = games[0, game], games[1, game]
        whole = _appraise(lower, upper, games[2, game], games[3, game], rate, closing, gains, costs)
        for i in range(m):
            keys[i] = -gains[i] / (costs[i] + TINY)
        rank(order, keys)

        # If experts could be raised part of the way, each would rise until `gain * rate * sum = cost`.
        left = whole
        for i in order:
            part = (left - costs[i] / (rate * gains[i] + TINY)) / (costs[i] + TINY)
            raised[i] = clip(part, 0.0, 1.0) if gains[i] > 0 else 0.0
            left -= costs[i]
        bound = _value(raised, gains, costs, whole, rate)
        cut = 0
        for i in range(m):
            raised[i] = raised[i] > 0.5
            cut += raised[i] > 0

        keeps_order = closing and keys[order[-1]] <= (1 - 2 * NUDGE) * keys[order[0]]
        if tried and not keeps_order:
            first = min(max(cut - tried // 2, 0), m - tried)
            for place in range(m):
                raised[order[place]] = place < first
            near = order[first : first + tried]
            _try_every_choice(near, raised, gains, costs, whole, rate, space[4:])
        if keeps_order or m > tried:
            gap = max(gap, bound - _value(raised, gains, costs, whole, rate))
        for i in range(m):
            corners[game, i] = upper[i] if raised[i] and gains[i] > 0 else lower[i]
    return gap


@compiled
def _appraise(
    lower: Array,
    upper: Array,
    play: Array,
    totals: Array,
    rate: float,
    closing: bool,
    gains: Array,
    costs: Array,
) -> float:
    """Write what raising each expert gains and costs. Returns the sum if none is raised."""
    least, mass, whole = totals[smallest(totals)], 0.0, 0.0
    for i in range(len(totals)):
        mass += math.exp(-rate * (totals[i] - least))
    for i in range(len(totals)):
        weight = math.exp(-rate * (totals[i] - least)) / mass
        nudge = 1 + NUDGE * (2 + (-weight if closing else weight))
        down = weight * math.exp(-rate * lower[i])
        gains[i] = play[i] * (upper[i] - lower[i]) * nudge
        costs[i] = down - weight * math.exp(-rate * upper[i])
        whole += down
    return whole


@compiled
def _value(raised: Array, gains: Array, costs: Array, whole: float, rate: float) -> float:
    return _sum_over(raised, gains) + math.log(whole - _sum_over(raised, costs)) / rate


@compiled
def _sum_over(raised: Array, values: Array) -> float:
    total = 0.0
    for i in range(len(raised)):
        total += raised[i] * values[i]
    return total


@compiled
def _try_every_choice(
    near: Indices,
    raised: Array,
    gains: Array,
    costs: Array,
    whole: float,
    rate: float,
    space: Array,
) -> None:
    """Raise the best choice of the `near` experts. Bit j of a choice raises the j-th of them.

    The objective is largest where `factor * rest` is: `exp(rate * gain)`, times what the costs
    leave of the sum. Entry j of `factors` and `rests` holds both for the bits before j.
    """
    growths, factors, rests = space[0], space[1], space[2]
    count, best = len(near), whole - _sum_over(raised, costs)
    for j in range(count):
        growths[j], factors[j], rests[j] = math.exp(rate * gains[near[j]]), 1.0, best

    best_choice = choice = 0
    for _ in range((1 << count) - 1):  # Count with the last bit as the fastest.
        j = count - 1
        while choice & (1 << j):
            choice -= 1 << j
            j -= 1
        choice += 1 << j
        factor, rest = factors[j] * growths[j], rests[j] - costs[near[j]]
        for later in range(j + 1, count):
            factors[later], rests[later] = factor, rest
        if factor * rest > best or (factor * rest == best and choice < best_choice):
            best, best_choice = factor * rest, choice
    for j in range(count):
        raised[near[j]] = (best_choice >> j) & 1

"""One round on thousands of intervals, a few of them heavy, which spoil the relaxation.

The heaviest experts stay as they are. The others are merged into groups of equal weight, each of
which plays as one expert, and the simplex solves that small game. Both of its strategies are then
handed back to the groups' members, and certified on the whole game.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import TINY, Array, Indices, Mask
from constrained_experts.kernels.balancing import spread_out
from constrained_experts.kernels.corners import corner_oracle
from constrained_experts.kernels.tolerances import COARSE, LIGHTEST, ROUGH
from constrained_experts.solver.relaxed import Relaxed, chances_for, list_corners, relaxed_value
from constrained_experts.solver.simplex import by_simplex
from constrained_experts.solver.solution import Solution

HEAVY = 1 / 32
"""A lighter expert adds at most a quarter of this weight's square to a sum's variance: 2.4e-4."""

GROUPS = 32
"""Merging costs about as much as one expert of a group's weight would."""

AIM = ROUGH / 8
"""The gap for the small game, and the shortfall for the oracle on the whole one."""

PASSES = 2
"""Experts are grouped by how they play, which each pass knows better than the last."""

NODES = 100
"""For the oracle on the whole game, where each takes time in proportion to the experts."""


class Guess(NamedTuple):
    """How the adversary plays."""

    floor: float  # The least expected loss.
    centres: Array  # The weighted mean loss in each of its scenarios, rising,
    below: Array  # and the probability of those before it.


class Merged(NamedTuple):
    """The small game."""

    group: Indices  # Of each expert.
    is_heavy: Mask  # For each group.
    low: Array
    high: Array
    weights: Array


def by_groups(game: Relaxed, best: Solution, effort: float) -> Solution:
    """Improve on the relaxation's solution. The two sides of a certificate improve one by one."""
    game = game._replace(weights=np.maximum(game.weights, LIGHTEST))
    guess = Guess(game.means.min(), np.array([game.weights @ game.means]), np.array([0.5]))
    secured = best.value - best.gap
    for _ in range(max(round(PASSES * effort), 1)):
        merged = _merge(game, guess, effort)
        count = len(merged.weights)
        box, scale = (merged.low, merged.high), np.array([game.scale])
        small = by_simplex(*box, merged.weights, scale, effort, count, AIM / effort)
        guess = _guess_from(small, merged)

        distribution = _hand_back(game, merged, small.distribution)
        if (value := _worst_case(game, distribution, effort)) < best.value:
            best = replace(best, distribution=distribution, value=value)
        value, masses, chances = _spread_strategy(game, merged, small, guess.floor)
        if value > secured:
            secured = value
            best = replace(best, _build=partial(list_corners, game, masses, chances))
        if best.value - secured <= ROUGH / effort * game.high.max() ** 2:
            break
    return replace(best, gap=max(best.value - secured, 0.0))


def _merge(game: Relaxed, guess: Guess, effort: float) -> Merged:
    """An expert goes up either to keep its mean at the floor, or whenever that pays by itself.

    The first kind is ranked by the chance that this takes, and the second by how well it pays.
    """
    low, high, weights = game.low, game.high, game.weights
    needed = chances_for(np.full(1, guess.floor), low, high)
    paying = np.interp((low + high - game.scale) / 2, guess.centres, guess.below, 0, 1)
    is_free = needed <= paying
    order = np.argsort(np.where(is_free, 2 + (low + high) / high.max(), needed))

    heavy = np.flatnonzero((weights > HEAVY / effort) | (np.arange(len(low)) == high.argmin()))
    light = weights.copy()
    light[heavy] = 0
    groups = int(GROUPS * effort) + 1
    labels = np.empty(len(low), np.int64)
    labels[order] = (light[order].cumsum() - light[order] / 2) * (groups / (light.sum() + TINY))
    labels = np.minimum(labels, groups - 1) + is_free
    labels[heavy] = groups + 1 + np.arange(len(heavy))

    used = np.bincount(labels) > 0
    group = (used.cumsum() - 1)[labels]
    total = _sums(group, weights)
    shares = weights / total[group]
    ends = _sums(group, shares * low), _sums(group, shares * high)
    return Merged(group, np.flatnonzero(used) > groups, *ends, total)


def _guess_from(small: Solution, merged: Merged) -> Guess:
    centres = small.points @ merged.weights
    order = np.argsort(centres)
    masses = small.probabilities[order]
    floor = (small.probabilities @ small.points).min()
    return Guess(floor, centres[order], masses.cumsum() - masses / 2)


def _hand_back(game: Relaxed, merged: Merged, played: Array) -> Array:
    """Share each group's probability so that raising any of its members pays alike."""
    group = merged.group
    level = game.scale * played / merged.weights + merged.low + merged.high
    below_level = np.maximum(level[group] - (game.low + game.high), 0)
    wanted = game.weights * below_level + LIGHTEST * game.weights
    return np.asarray(wanted / _sums(group, wanted)[group] * played[group])


def _worst_case(game: Relaxed, distribution: Array, effort: float) -> float:
    slopes = game.scale * (distribution - game.weights)
    corner, shortfall = corner_oracle(
        game.low, game.high, game.weights, slopes, AIM / effort, int(NODES * effort)
    )
    centred = corner - game.weights @ corner
    return float(centred @ (game.weights * centred + slopes) + shortfall)


def _spread_strategy(
    game: Relaxed, merged: Merged, small: Solution, floor: float
) -> tuple[float, Array, Array]:
    """The heavy experts keep their scenarios. Each light one goes up where the sum is low.

    Returns what that secures, each scenario's mass, and each expert's chance in each.
    """
    is_up = small.points > merged.low
    scenarios, which = np.unique(is_up[:, merged.is_heavy], axis=0, return_inverse=True)
    masses = _sums(which.ravel(), small.probabilities)

    # Members of a group at the floor go up just often enough. Any other goes up as its group does.
    is_above_floor = small.probabilities @ small.points > floor + COARSE * game.high.max()
    own = (small.probabilities @ is_up * is_above_floor)[merged.group]
    chances = np.maximum(chances_for(np.full(1, floor), game.low, game.high), np.minimum(own, 1))
    sizes = game.weights * (game.high - game.low)
    is_heavy = merged.is_heavy[merged.group]
    light = np.flatnonzero(~is_heavy & (chances > 0))

    up = np.zeros((len(sizes), len(masses)))
    up[is_heavy] = scenarios.T  # Heavy groups are numbered as their experts are.
    sums = sizes[is_heavy] @ up[is_heavy]
    noise = spread_out(light, sizes, chances, masses, sums, up)
    variance = masses @ ((sums - masses @ sums) ** 2 + noise)
    means = game.low + (up @ masses) * (game.high - game.low)
    return relaxed_value(game, means) - float(variance), masses, up.T


def _sums(groups: Indices, values: Array) -> Array:
    return np.asarray(np.bincount(groups, values), np.float64)

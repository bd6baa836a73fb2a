"""Improve a vertex of a box with a budget, by moving one or two experts to their other ends.

At a vertex, all experts but one are at an end. That one, the filler, takes what the budget leaves.
Near the optimum thousands of vertices are almost as good as the best, and the bound in `budgeted`
cannot tell them apart. This search finds one far sooner, but proves nothing.
"""

from typing import NamedTuple

from constrained_experts._support.arrays import Array
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.vectors import clip

NOBODY = -1


class Vertex(NamedTuple):
    """A vertex, as it would be with its filler at its lower end."""

    filler: int
    rise: float  # How far the filler really is above that.
    left: float  # Of the budget.
    mean: float  # Weighted, and measured from expert 0's lower end.


class Move(NamedTuple):
    value: float  # Over that of the `Vertex`.
    first: int  # These two go to their other ends,
    second: int
    taker: int  # and this one moves,
    taken: float  # by so much.


@compiled
def climb(
    lower: Array,
    upper: Array,
    room: float,
    weights: Array,
    slopes: Array,
    least_gain: float,
    scratch: Array,
    point: Array,
) -> int:
    """Make the best move on `point`, until none gains enough. Returns the number of sweeps."""
    spends, gains, pulls = scratch[0], scratch[1], scratch[2]
    for sweep in range(len(point)):
        vertex = _without_filler(lower, upper, room, weights, point)
        filler = vertex.filler
        for i in range(len(point)):  # What going to the other end does.
            start = lower[i] if i == filler else point[i]
            spends[i] = (upper[i] if start - lower[i] < upper[i] - start else lower[i]) - start
            pulls[i] = slopes[i] + 2 * weights[i] * (start - lower[0] - vertex.mean)
            gains[i] = _gain(weights[i], pulls[i], spends[i])

        shift = weights[filler] * vertex.rise
        now = _gain(weights[filler], pulls[filler], vertex.rise) - shift * shift
        move = Move(now + least_gain, NOBODY, NOBODY, NOBODY, 0.0)
        move = _best_swap(move, vertex, weights, spends, gains, pulls)
        move = _best_new_filler(move, vertex, weights, spends, gains, pulls)
        if move.taker == NOBODY:
            return sweep + 1
        point[filler] = lower[filler]
        for i in (move.first, move.second):
            if i != NOBODY:
                point[i] = upper[i] if spends[i] > 0 else lower[i]
        point[move.taker] = clip(
            point[move.taker] + move.taken, lower[move.taker], upper[move.taker]
        )
    return len(point)


@compiled
def _without_filler(
    lower: Array, upper: Array, room: float, weights: Array, point: Array
) -> Vertex:
    """Any other expert that is between its ends is taken down to its lower one."""
    filler, inside = len(point) - 1, 0.0
    for i in range(len(point)):
        if min(point[i] - lower[i], upper[i] - point[i]) > inside:
            filler, inside = i, min(point[i] - lower[i], upper[i] - point[i])
    left, mean = room, 0.0
    for i in range(len(point)):
        if i != filler and point[i] < upper[i]:
            point[i] = lower[i]
        loss = lower[i] if i == filler else point[i]
        left -= loss - lower[i]
        mean += weights[i] * (loss - lower[0])
    return Vertex(filler, point[filler] - lower[filler], left, mean)


@compiled
def _best_swap(
    best: Move, vertex: Vertex, weights: Array, spends: Array, gains: Array, pulls: Array
) -> Move:
    """One or two experts change ends, and the filler takes what is then left."""
    filler = vertex.filler
    for a in range(len(weights)):
        for b in range(a, len(weights)):
            both = a != b
            left = vertex.left - spends[a] - both * spends[b]
            if left >= 0 and a != filler and b != filler:
                taken = min(left, spends[filler])
                shift = (
                    weights[a] * spends[a] + both * weights[b] * spends[b] + weights[filler] * taken
                )
                gain = gains[a] + both * gains[b] + _gain(weights[filler], pulls[filler], taken)
                if gain - shift * shift > best.value:
                    best = Move(gain - shift * shift, a, b, filler, taken)
    return best


@compiled
def _best_new_filler(
    best: Move, vertex: Vertex, weights: Array, spends: Array, gains: Array, pulls: Array
) -> Move:
    """The filler goes to either end, and another expert takes what is then left."""
    filler = vertex.filler
    for a in range(len(weights)):
        for up in range(2):
            taken = min(vertex.left - up * spends[filler], max(spends[a], 0.0))
            if a != filler and taken >= min(spends[a], 0.0):
                shift = up * weights[filler] * spends[filler] + weights[a] * taken
                gain = up * gains[filler] + _gain(weights[a], pulls[a], taken)
                if gain - shift * shift > best.value:
                    best = Move(gain - shift * shift, filler if up else NOBODY, NOBODY, a, taken)
    return best


@compiled
def _gain(weight: float, pull: float, move: float) -> float:
    """Of moving one loss, but for the square of what that adds to the mean."""
    return move * (pull + weight * move)

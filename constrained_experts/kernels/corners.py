"""The best corner of a box, by branch and bound.

Raising expert `i` from its lower to its upper end adds `size_i = weight_i * width_i` to the weighted
mean and `size_i * ratio_i` to the rest of the objective, and the square of the mean is subtracted.
That is a knapsack problem: weakly NP-hard, but bounded tightly by raising one expert part of the way.
"""

from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array, Indices
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.tolerances import CORNER, LIGHTEST
from constrained_experts.kernels.vectors import fill, rank, sort_by

MOST_STABLE = 2000
"""For more experts, ties are sorted in any order, which is five times as quick."""


class Search(NamedTuple):
    """Room for one search, reused by the next, whose order is then nearly sorted."""

    order: Indices  # Experts from 1, by falling ratio.
    place: Indices  # Each expert's place in that order.
    raised: Indices  # The choices made on the way to the present node.
    size: Array
    key: Array  # Minus the ratio.
    other: Array  # At each depth, a bound on the branch not taken,
    mean: Array  # and the two sums before that choice.
    gain: Array
    visited: Indices  # Its first entry counts the nodes of all searches so far.


SEARCH_SIZE = len(Search._fields)
"""The working space that a search takes, for each expert."""


@compiled
def new_search(space: Array, m: int) -> Search:
    fill(space[: SEARCH_SIZE * m], 0.0)
    rows = space[: SEARCH_SIZE * m].reshape(SEARCH_SIZE, m)
    order = rows[0].view(np.int64)
    for i in range(1, m):
        order[i - 1] = i
    return Search(
        order=order,
        place=rows[1].view(np.int64),
        raised=rows[2].view(np.int64),
        size=rows[3],
        key=rows[4],
        other=rows[5],
        mean=rows[6],
        gain=rows[7],
        visited=rows[8].view(np.int64),
    )


@compiled
def best_corner(
    lower: Array,
    upper: Array,
    weights: Array,
    slopes: Array,
    slope_sum: float,
    accuracy: float,
    nodes: int,
    search: Search,
    corner: Array,
) -> float:
    """Write the corner with the largest `Var + slopes @ corner`, and return its shortfall.

    Experts are in the order of `search_order`. `slope_sum` stands in for expert 0's slope. The
    shortfall is at most `accuracy`, unless the search runs out of nodes.
    """
    order, place, raised, size, key, other, means, gains, visited = search
    m = len(lower)
    for i in range(1, m):
        size[i] = weights[i] * (upper[i] - lower[i])
        key[i] = -((lower[i] - lower[0]) + (upper[i] - lower[0]) + slopes[i] / weights[i])
    sort_by(order, key, m - 1)
    for j in range(m - 1):
        place[order[j]] = j

    best = bound = -np.inf
    for side in range(1 + (upper[0] > lower[0])):  # Expert 0 is the origin, at each of its ends.
        origin = upper[0] if side else lower[0]
        shift = 2 * (origin - lower[0])
        mean, gain = 0.0, slope_sum * (origin - lower[0])
        for i in range(1, m):
            offset = lower[i] - origin
            mean += weights[i] * offset
            gain += offset * (weights[i] * offset + slopes[i])
        depth, last_node = 1, visited[0] + nodes
        while depth > 0:
            # Raise the undecided experts while that pays. At most one is left part of the way up.
            visited[0] += 1
            filled, earned, stop, split, part = mean, gain, m, 0, 0.0
            for j in range(m - 1):
                i = order[j]
                if i >= depth:
                    ratio = -key[i] - shift
                    if ratio <= 2 * (filled + size[i]):
                        stop = j
                        if ratio > 2 * filled:
                            split, part = i, ratio / 2 - filled
                        break
                    filled += size[i]
                    earned += size[i] * ratio
            value = earned - filled * filled
            relaxed = value + part * part
            if split and 2 * part > size[split]:
                value += size[split] * (2 * part - size[split])
                stop += 1
            if value > best:
                best, corner[0] = value, origin
                for i in range(1, m):
                    up = raised[i] == 1 if i < depth else place[i] < stop
                    corner[i] = upper[i] if up else lower[i]

            if split and relaxed > best + accuracy and visited[0] < last_node:
                for i in range(depth, split + 1):  # Follow that solution down to the split expert.
                    ratio = -key[i] - shift
                    means[i], gains[i], raised[i] = mean, gain, place[i] < stop
                    other[i] = relaxed - size[i] * abs(ratio - 2 * (filled + part))
                    is_twin = i > 1 and size[i] == size[i - 1] and key[i] == key[i - 1]
                    if is_twin and not raised[i - 1]:
                        raised[i], other[i] = 0, -np.inf  # Twins are raised in order.
                    if raised[i]:
                        mean += size[i]
                        gain += size[i] * ratio
                depth = split + 1
                continue

            bound = max(bound, relaxed)
            depth -= 1
            while depth > 0 and (other[depth] <= best + accuracy or visited[0] >= last_node):
                bound = max(bound, other[depth])
                depth -= 1
            if depth > 0:
                other[depth], raised[depth] = -np.inf, 1 - raised[depth]
                mean = means[depth] + raised[depth] * size[depth]
                gain = gains[depth] - raised[depth] * size[depth] * (key[depth] + shift)
                depth += 1
    return max(bound - best, 0.0)


@compiled
def order_for_search(
    order: Indices, lower: Array, upper: Array, weights: Array, keys: Array
) -> None:
    """The heaviest expert first, then by falling size: the choices that matter most come first."""
    heaviest = 0
    for i in range(len(order)):
        keys[i] = -weights[i] * (upper[i] - lower[i])
        if weights[i] > weights[heaviest]:
            heaviest = i
    keys[heaviest] = -np.inf
    rank(order, keys)


def search_order(lower: Array, upper: Array, weights: Array) -> Indices:
    """`order_for_search` in numpy."""
    size = weights * (upper - lower)
    size[weights.argmax()] = np.inf
    return np.argsort(-size, kind="stable" if len(size) <= MOST_STABLE else None)


@compiled
def _search_once(
    box: Array, by_ratio: Indices, accuracy: float, nodes: int, space: Array, corner: Array
) -> float:
    search = new_search(space, len(corner))
    for j in range(len(by_ratio)):
        search.order[j] = by_ratio[j]
    return best_corner(box[0], box[1], box[2], box[3], 0.0, accuracy, nodes, search, corner)


def corner_oracle(
    lower: Array,
    upper: Array,
    weights: Array,
    slopes: Array,
    precision: float = CORNER,
    nodes: int = 100_000,
) -> tuple[Array, float]:
    """`best_corner` for one box with its experts in any order."""
    m, weights = len(lower), np.maximum(weights, LIGHTEST)
    order = search_order(lower, upper, weights)
    box = np.array([lower, upper, weights, slopes]).take(order, 1)
    ratios = (box[0] - box[0, 0]) + (box[1] - box[0, 0]) + box[3] / box[2]
    accuracy = precision * float(upper.max() - lower.min()) ** 2
    corner, found = np.empty(m), np.empty(m)
    space = np.empty(SEARCH_SIZE * m)
    shortfall = _search_once(box, 1 + np.argsort(-ratios[1:]), accuracy, nodes, space, found)
    corner[order] = found
    return corner, shortfall

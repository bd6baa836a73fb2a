"""Rounds on a box with a budget.

The oracle puts a price on the budget, which leaves the plain box's problem. At the right price one
best corner is within the budget and another is over it. Walking from the first towards the second
gives a point of the set. While that falls short of the priced bound, the box is split in two.
"""

from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.kernels import master as lp
from constrained_experts.kernels.corners import (
    SEARCH_SIZE,
    Search,
    best_corner,
    new_search,
    search_order,
)
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.swaps import climb
from constrained_experts.kernels.tolerances import (
    COARSE,
    FINE,
    FINE_WITH_BUDGET,
    LAST_DIGIT,
    LIGHTEST,
    WITH_BUDGET,
)
from constrained_experts.kernels.vectors import copy_into, objective

FEW = 16
"""Up to this many experts the search aims to be exact. Beyond, its work is limited."""

SOME = 64
"""Up to this many, it also climbs from vertex to vertex. Each sweep tries every pair of experts."""

BOXES, BOXES_IF_MANY = 1000, 60
"""The parts that one call of the oracle may split the set into: up to `SOME` experts, and beyond."""

NODES_IF_FEW, NODES_PER_EXPERT = 5_000_000, 400
"""The nodes that a round may visit."""

OVERTIME = 5_000_000
"""In nodes times experts: what it may go on for with up to `SOME`, while its gap is above `WITH_BUDGET`."""

MOST_STEPS, NODE_STEPS = 6e8, 8
"""Beyond `SOME` experts: the steps that a round may take, and a node's for each expert."""

WORTHWHILE = 0.05
"""The share of that gap that a vertex must gain, to put off asking the oracle."""


class Space(NamedTuple):
    """What the oracle works in."""

    boxes: Array  # The lower and upper ends of each part of the set,
    bounds: Array  # and the most that it may hold.
    scratch: Array
    search: Array


def space_for(m: int, effort: float) -> Space:
    capacity = 3 + int(effort * (BOXES if m <= SOME else BOXES_IF_MANY))
    return Space(
        np.empty((capacity, 2, m)), np.empty(capacity), np.empty((4, m)), np.empty(SEARCH_SIZE * m)
    )


def likely_slopes(lower: Array, upper: Array, room: float, weights: Array) -> Array:
    """Those that leave the adversary indifferent, if it gives all experts one mean that it can afford.

    Raising an expert then gains `weight * (lower + upper - 2 * mean)` in variance, at a common price.
    """
    means = np.sort(np.append(lower, upper))
    rising = np.searchsorted(np.sort(lower), means) - np.searchsorted(np.sort(upper), means)
    spent = np.cumsum(rising * np.diff(means, prepend=means[0]))
    mean = np.minimum(np.interp(room, spent, means), weights @ (lower + upper) / 2)
    gains = weights * (lower + upper - 2 * mean)
    return np.asarray(gains.mean() - gains)


@compiled
def solve_budgeted(
    master: lp.Master,
    lower: Array,
    upper: Array,
    room: float,
    guess: Array,
    effort: float,
    space: Space,
) -> None:
    """Beyond `SOME` experts the search may be cut short, so it first tries the slopes `guess`."""
    m, weights = len(lower), master.weights
    few, search = m <= FEW, new_search(space.search, m)
    precision = FINE_WITH_BUDGET if few else COARSE
    enough = lp.tolerance_for(master, WITH_BUDGET / effort)
    nodes = effort * (NODES_IF_FEW if few else NODES_PER_EXPERT * m)
    most_nodes = nodes + (effort * OVERTIME / m if m <= SOME else 0)

    # The first bound is soon replaced, so among many experts it comes from one box.
    accuracy, limit = lp.tolerance_for(master, precision) / 4, nodes if few else 1.0
    query, point = master.query, master.point
    shortfall = best_affordable(
        lower, upper, room, weights, query, accuracy, limit, search, space, point
    )
    lp.begin(master, shortfall, precision, effort, 0.0 if few else lp.SMOOTHING)
    if m > SOME:
        lp.propose(master, guess)
        shortfall = best_affordable(
            lower, upper, room, weights, query, accuracy, limit, search, space, point
        )
        lp.record(master, shortfall)
    place = 0
    while lp.next_query(master):
        limit = nodes if master.state[0].upper - master.duals[0] <= enough else most_nodes
        steps = master.state[0].pivots * len(master.basis) ** 2 + search.visited[0] * NODE_STEPS * m
        if search.visited[0] > limit or (m > SOME and steps > effort * MOST_STEPS):
            break
        if FEW < m <= SOME:
            place = _enter_a_neighbour(
                master, lower, upper, room, WORTHWHILE * enough, place, search, space.scratch
            )
            # The last of the overtime is kept for the oracle, which alone lowers the upper bound.
            if place >= 0 and search.visited[0] < (limit + nodes) / 2:
                master.state[0].queries_left += 1
                continue
            if not lp.next_query(master):
                break
        accuracy = lp.accuracy(master)
        shortfall = best_affordable(
            lower, upper, room, weights, query, accuracy, limit, search, space, point
        )
        lp.record(master, shortfall)


@compiled
def _enter_a_neighbour(
    master: lp.Master,
    lower: Array,
    upper: Array,
    room: float,
    least_gain: float,
    last: int,
    search: Search,
    scratch: Array,
) -> int:
    """Climb from each point of the basis in turn, until one gains. Returns its place, or -1."""
    lp.set_query(master, 0.0)
    rows = len(master.basis)
    for step in range(1, rows + 1):
        place = (last + step) % rows
        if master.basis[place] == lp.POINT:
            copy_into(master.point, master.points[place])
            weights, query, point = master.weights, master.query, master.point
            sweeps = climb(lower, upper, room, weights, query, least_gain / 10, scratch, point)
            search.visited[0] += sweeps * len(lower) // 4  # As many nodes would take as long.
            if lp.enter_point(master, least_gain):
                return place
    return -1


@compiled
def best_affordable(
    lower: Array,
    upper: Array,
    room: float,
    weights: Array,
    slopes: Array,
    accuracy: float,
    most_nodes: float,
    search: Search,
    space: Space,
    point: Array,
) -> float:
    """Write the best point within `room` of the lower bounds' sum, and return its shortfall.

    The box with the highest bound is split next, until `boxes` is full or the nodes are used up.
    """
    boxes, bounds, scratch, _ = space
    m, within, over = len(lower), scratch[0], scratch[1]
    copy_into(boxes[0, 0], lower)
    copy_into(boxes[0, 1], upper)
    copy_into(point, lower)
    best, closed = objective(point, weights, slopes), -np.inf
    count, bounds[0] = 1, np.inf
    while True:
        top = 0
        for j in range(count):
            if bounds[j] > bounds[top]:
                top = j
        is_spent = count == len(boxes) or (search.visited[0] > most_nodes and bounds[top] < np.inf)
        if is_spent or bounds[top] <= best + accuracy:
            return max(max(bounds[top], closed) - best, 0.0)
        low, high, left = boxes[top, 0], boxes[top, 1], room
        for i in range(m):
            left -= low[i] - lower[i]
        left = max(left, 0.0)
        for i in range(m):
            high[i] = min(high[i], low[i] + left)
        bound = min(
            bounds[top], _priced(low, high, left, weights, slopes, accuracy, best, search, scratch)
        )

        split, largest = -1, 0.0  # Of the experts that differ, the one with the most curvature.
        for i in range(m):
            curvature = weights[i] * (1 - weights[i] + LAST_DIGIT) * (over[i] - within[i]) ** 2
            if curvature > largest:
                split, largest = i, curvature
        for i in range(m):
            within[i] = min(within[i], over[i]) if i != split else within[i]
            left -= within[i] - low[i]
        for i in range(m):
            step = min(over[i] - within[i], max(left, 0.0))
            if step > 0:
                within[i] += step
                left -= step
        value = objective(within, weights, slopes)
        if value > best:
            best = value
            copy_into(point, within)

        if split < 0 or bound <= best + accuracy:
            closed, bounds[top] = max(closed, bound), -np.inf
            continue
        margin = 0.05 * (high[split] - low[split])
        inside = low[split] + margin < within[split] < high[split] - margin
        cut = within[split] if inside else (low[split] + high[split]) / 2
        copy_into(boxes[count, 0], low)
        copy_into(boxes[count, 1], high)
        bounds[top] = bounds[count] = bound
        high[split] = boxes[count, 0, split] = cut
        spent = 0.0
        for i in range(m):
            spent += boxes[count, 0, i] - lower[i]
        count += spent <= room


@compiled
def _priced(
    low: Array,
    high: Array,
    room: float,
    weights: Array,
    slopes: Array,
    accuracy: float,
    known: float,
    search: Search,
    scratch: Array,
) -> float:
    """The least bound over all prices, by cutting planes. `scratch[:2]` gets the two corners."""
    within, over, corner, priced = scratch[0], scratch[1], scratch[2], scratch[3]
    m = len(low)
    copy_into(within, low)
    copy_into(over, low)
    within_value, within_excess = objective(low, weights, slopes), -room
    over_value = over_excess = price = 0.0
    bound = np.inf
    for step in range(40):
        for i in range(m):
            priced[i] = slopes[i] - price
        nodes = 40 * m + 4000 * (m <= FEW)
        shortfall = best_corner(
            low, high, weights, priced, -price * m, accuracy / 4, nodes, search, corner
        )
        value, excess = objective(corner, weights, slopes), -room
        for i in range(m):
            excess += corner[i] - low[i]
        bound = min(bound, value - price * excess + shortfall)
        known_within = within_value - price * within_excess
        settled = step > 0 and value - price * excess <= known_within + accuracy / 4
        if excess <= 0:
            within_value, within_excess = value, excess
            copy_into(within, corner)
        if excess > 0 or step == 0:
            over_value, over_excess = value, excess
            copy_into(over, corner)
        if settled or over_excess <= 0 or bound <= known + accuracy:
            break
        price = max((over_value - within_value) / (over_excess - within_excess), 0.0)
    return bound


@compiled
def _search_once(box: Array, room: float, accuracy: float, space: Space, point: Array) -> float:
    search = new_search(space.search, len(point))
    nodes = float(NODES_IF_FEW if len(point) <= FEW else NODES_PER_EXPERT * len(point))
    return best_affordable(
        box[0], box[1], room, box[2], box[3], accuracy, nodes, search, space, point
    )


def budget_oracle(
    lower: Array, upper: Array, room: float, weights: Array, slopes: Array
) -> tuple[Array, float]:
    """`best_affordable` for one set with its experts in any order."""
    m, weights = len(lower), np.maximum(weights, LIGHTEST)
    order, point = search_order(lower, upper, weights), np.empty(m)
    accuracy = FINE * float(upper.max() - lower.min()) ** 2
    box = np.array([lower, upper, weights, slopes]).take(order, 1)
    shortfall = _search_once(box, room, accuracy, space_for(m, 1.0), point)
    return point[np.argsort(order)], shortfall

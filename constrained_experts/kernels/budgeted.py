"""Rounds on a box with a budget.

The oracle puts a price on the budget, which leaves the plain box's problem. At the right price one
best corner is within the budget and another is over it. Walking from the first towards the second
gives a point of the set. While that falls short of the priced bound, the box is split in two.
"""

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.kernels import master as lp
from constrained_experts.kernels.corners import Search, best_corner, new_search, search_order
from constrained_experts.kernels.jit import compiled, lean
from constrained_experts.kernels.tolerances import (
    COARSE,
    FINE,
    FINE_WITH_BUDGET,
    LAST_DIGIT,
    LIGHTEST,
)
from constrained_experts.kernels.vectors import copy_into, objective

FEW = 16
"""Up to this many experts the search aims to be exact. Beyond, it stops after a few milliseconds."""


@compiled
def solve_budgeted(
    master: lp.Master, lower: Array, upper: Array, room: float, effort: float
) -> None:
    m = len(lower)
    few = m <= FEW
    capacity = 3 + int(effort * (1000 if few else 60))
    boxes, bounds = np.zeros((capacity, 2, m)), np.zeros(capacity)
    search, scratch = new_search(m), np.zeros((4, m))
    precision = FINE_WITH_BUDGET if few else COARSE
    work = effort * (5_000_000 if few else 400 * m)
    first = True
    while first or lp.next_query(master):
        accuracy = lp.tolerance_for(master, precision) / 4 if first else lp.accuracy(master)
        count = capacity if few or not first else 3  # The first bound is soon replaced.
        shortfall = best_affordable(
            lower,
            upper,
            room,
            master.weights,
            master.query,
            accuracy,
            search,
            boxes[:count],
            bounds,
            scratch,
            master.point,
        )
        if first:
            lp.begin(master, shortfall, precision, effort, 0.0 if few else lp.SMOOTHING)
        else:
            lp.record(master, shortfall)
        first = False
        if search.visited[0] > work:
            break


@compiled
def best_affordable(
    lower: Array,
    upper: Array,
    room: float,
    weights: Array,
    slopes: Array,
    accuracy: float,
    search: Search,
    boxes: Array,
    bounds: Array,
    scratch: Array,
    point: Array,
) -> float:
    """Write the best point within `room` of the lower bounds' sum, and return its shortfall.

    The box with the highest bound is split next, until `boxes` is full.
    """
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
        if bounds[top] <= best + accuracy or count == len(boxes):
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


@lean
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
        shortfall = best_corner(
            low,
            high,
            weights,
            priced,
            -price * m,
            accuracy / 4,
            40 * m + 4000 * (m <= FEW),
            search,
            corner,
        )
        value, excess = objective(corner, weights, slopes), -room
        for i in range(m):
            excess += corner[i] - low[i]
        bound = min(bound, value - price * excess + shortfall)
        settled = (
            step > 0
            and value - price * excess <= within_value - price * within_excess + accuracy / 4
        )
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


def budget_oracle(
    lower: Array, upper: Array, room: float, weights: Array, slopes: Array
) -> tuple[Array, float]:
    """`best_affordable` for one set with its experts in any order."""
    m, weights = len(lower), np.maximum(weights, LIGHTEST)
    order, point = search_order(lower[None], upper[None], weights[None])[0], np.empty(m)
    accuracy = FINE * float(upper.max() - lower.min()) ** 2
    capacity = 1000 if m <= FEW else 60
    search, boxes, bounds = new_search(m), np.zeros((capacity, 2, m)), np.zeros(capacity)
    ordered = lower[order], upper[order], room, weights[order], np.asarray(slopes, float)[order]
    shortfall = best_affordable(*ordered, accuracy, search, boxes, bounds, np.zeros((4, m)), point)
    return point[np.argsort(order)], shortfall

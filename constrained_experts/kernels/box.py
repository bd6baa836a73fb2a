"""Solve rounds on intervals, without listing the corners.

A cold simplex needs tens of thousands of pivots for 100 overlapping experts, because rows of tiny
weight block steps as often as rows that matter. So rows join in stages, by falling size, and each
stage is solved only as finely as the experts still waiting could disturb it. A waiting expert sits
at the mean and the slope that the relaxation gives it.
"""

import numpy as np

from constrained_experts._support.arrays import Array, Indices
from constrained_experts.kernels import master as lp
from constrained_experts.kernels.corners import (
    SEARCH_SIZE,
    Search,
    best_corner,
    new_search,
    order_for_search,
)
from constrained_experts.kernels.jit import borrowed, compiled
from constrained_experts.kernels.relaxation import relax
from constrained_experts.kernels.tolerances import FEW_STEPS, FINE, LIGHTEST
from constrained_experts.kernels.vectors import copy_into, fill, objective, rank, smallest, sort_by

FEW_ROWS = 16
"""Up to this many undominated experts, the search is exhaustive."""

FEW_NODES, MANY_NODES = 1_000, 100_000
"""The nodes that one oracle call may visit: with more rows than that, and with up to that many."""

WAITING_DISTURBANCE = 0.002
"""A stage aims at this share of the squared summed sizes of the experts still waiting."""

OWN_ROWS = 12
"""Vectors that `_solve_boxes` works in, beside those of its master and its search."""


def solve_boxes(
    boxes: Array, scales: Array, rows: int, precision: float, effort: float
) -> tuple[Array, Array, Array, Array]:
    """Solve a batch, one game a row. A game with few rows is solved finely.

    Args:
        boxes: The lower ends, upper ends and weights, of shape `(3, games, m)`.
        scales: One for each game.
        rows: No game has more undominated experts, counting its heaviest.
        precision: What a game with many rows aims for.

    Returns:
        The distributions, the values above the gaps, and the adversary's points and probabilities.
    """
    _, games, m = boxes.shape
    space = np.empty((OWN_ROWS + SEARCH_SIZE) * m + lp.master_size(m, rows))
    distributions, certificates = np.empty((games, m)), np.empty((2, games))
    points, probabilities = np.zeros((games, rows, m)), np.zeros((games, rows))
    answers = distributions, certificates, points, probabilities
    _solve_boxes(boxes, scales, precision, effort, space, *answers)
    return answers


@compiled
def _solve_boxes(
    boxes: Array,
    scales: Array,
    precision: float,
    effort: float,
    space: Array,
    distributions: Array,
    certificates: Array,
    points: Array,
    probabilities: Array,
) -> None:
    m, space = boxes.shape[2], borrowed(space)
    own, space = space[: OWN_ROWS * m].reshape(OWN_ROWS, m), space[OWN_ROWS * m :]
    lower, upper, weights, spare, order = own[0], own[1], own[2], own[3], own[4].view(np.int64)
    for game in range(len(scales)):
        order_for_search(order, boxes[0, game], boxes[1, game], boxes[2, game], spare)
        for i in range(m):
            lower[i], upper[i] = boxes[0, game, order[i]], boxes[1, game, order[i]]
            weights[i] = max(boxes[2, game, order[i]], LIGHTEST)
        spread, is_centred = _measure(lower, upper)
        search = new_search(space, m)
        master = lp.lay_out(space[SEARCH_SIZE * m :], weights, lp.count_rows(lower, upper))
        lp.assign_rows(master, lower, upper, scales[game], spread or 1.0)
        few = len(master.basis) <= FEW_ROWS
        tolerance = lp.tolerance_for(master, FINE if few else precision)
        nodes = int(effort * (MANY_NODES if few else FEW_NODES))

        if not is_centred:
            _solve_in_stages(lower, upper, master, search, tolerance, nodes, effort, own[5:])
        fill(spare, 0.0)  # The slopes, if the agent plays its weights. That may be optimal.
        if is_centred or _mean_variance(master, spare) <= master.state[0].upper + tolerance:
            shortfall = best_corner(
                lower, upper, weights, spare, 0.0, tolerance / 2, nodes, search, master.point
            )
            master.state[0].at_weights = objective(master.point, weights, spare) + shortfall
        if is_centred:
            _mirror(lower, upper, master)

        value, gap = lp.finish(master, distributions[game], points[game], probabilities[game])
        certificates[0, game], certificates[1, game] = value, gap
        _share_among_twins(lower, upper, weights, distributions[game], spare)
        _restore_order(distributions[game], order, spare)
        for j in range(len(master.basis)):
            _restore_order(points[game, j], order, spare)


@compiled
def _measure(lower: Array, upper: Array) -> tuple[float, bool]:
    """The most that two losses differ by, and whether all intervals have one midpoint."""
    bottom = lower[smallest(lower)]
    spread = skew = 0.0
    for i in range(len(lower)):
        spread = max(spread, upper[i] - bottom)
        skew = max(skew, abs((lower[i] - lower[0]) + (upper[i] - upper[0])))
    return spread, skew <= FEW_STEPS * spread


@compiled
def _restore_order(values: Array, order: Indices, spare: Array) -> None:
    copy_into(spare, values)
    for i in range(len(order)):
        values[order[i]] = spare[i]


@compiled
def _solve_in_stages(
    lower: Array,
    upper: Array,
    master: lp.Master,
    search: Search,
    tolerance: float,
    nodes: int,
    effort: float,
    spare: Array,
) -> None:
    weights, experts = master.weights, master.experts
    rows = len(master.basis)
    means, slopes, low, high = spare[0], spare[1], spare[4], spare[5]
    rising = spare[6].view(np.int64)
    rank(rising, lower)
    relax(lower, upper, weights, master.state[0].scale, rising, spare)
    floor = means[smallest(means)]

    size = min(rows, 2)
    copy_into(low, lower)
    copy_into(high, upper)
    for row in range(size, rows):
        i = experts[row]
        low[i] = high[i] = means[i]
        master.fixed[i] = slopes[i]
    copy_into(master.point, low)
    copy_into(master.best, slopes)
    lp.start(master, size)

    while True:
        waiting = 0.0
        for row in range(size, rows):
            waiting += weights[experts[row]] * (upper[experts[row]] - lower[experts[row]])
        smoothing = lp.SMOOTHING if size > FEW_ROWS else 0.0
        aim = max(tolerance, WAITING_DISTURBANCE * waiting**2)
        lp.restart(master, aim, int(effort * (200 + 40 * size)), smoothing)
        master.state[0].smoothing = 1.0  # The best slopes so far are often good enough.
        while lp.next_query(master):
            master.state[0].smoothing = smoothing
            has_bound = master.state[0].upper < np.inf
            accuracy = lp.accuracy(master) if has_bound else master.state[0].tolerance / 4
            query = master.query
            corner = master.point
            limit = nodes * 5 ** master.state[0].misses
            lp.record(
                master, best_corner(low, high, weights, query, 0.0, accuracy, limit, search, corner)
            )
        if size == rows:
            return
        for _ in range(min(max(size // 2, 4), rows - size)):
            i = experts[size]
            low[i], high[i] = lower[i], upper[i]
            least = means[i] if means[i] > max(floor, lower[i]) else lower[i]
            _add_row(master, lower[i], upper[i], least, rising)
            size += 1


@compiled
def _add_row(master: lp.Master, lower: float, upper: float, least: float, order: Indices) -> None:
    """Give the next expert its row, and keep the basis feasible and nearly optimal.

    The expert goes up at the points with the lowest weighted mean, until its own mean reaches
    `least` and the other experts' minimum. The last of those points is then split in two.
    """
    points = master.points
    values = master.values
    basis = master.basis
    column = master.column
    size, spread = master.state[0].rows, master.state[0].spread
    expert = master.experts[size]
    master.fixed[expert] = 0.0
    count, floor = 0, 0.0  # `floor` is measured from `lower`.
    for j in range(size):
        if basis[j] == lp.POINT:
            points[j, expert] = lower
            floor += values[j] * (points[j, 0] - lower)
            order[count] = j
            count += 1
            mean = 0.0
            for i in range(len(master.weights)):
                mean += master.weights[i] * (points[j, i] - lower)
            column[j] = mean
        elif basis[j] == 0:
            floor -= values[j] * spread
    sort_by(order, column, count)
    reached, used = 0.0, 0
    while used < count and reached < max(floor, least - lower):
        points[order[used], expert] = upper
        reached += values[order[used]] * (upper - lower)
        used += 1

    for j in range(size):  # Border the inverse with the new row, whose excess is basic.
        column[j] = -1.0 if basis[j] == 0 else 0.0
        if basis[j] == lp.POINT:
            column[j] = (points[j, 0] - points[j, expert]) / spread
    for row in range(size):
        entry = 0.0
        for j in range(size):
            entry -= master.inverse[row, j] * column[j]
        master.inverse[row, size] = entry
    master.inverse[size, size] = 1 / spread
    basis[size], values[size] = size, max(reached - floor, 0.0) / spread
    master.state[0].rows += 1
    if used:
        copy_into(master.point, points[order[used - 1]])
        master.point[expert] = lower
        lp.enter_point(master, -np.inf)


@compiled
def _mirror(lower: Array, upper: Array, master: lp.Master) -> None:
    """With one midpoint for all, the weights are optimal against a corner or its mirror image."""
    master.state[0].upper = np.inf
    size = min(2, len(master.basis))
    master.state[0].rows = size
    for j in range(size):
        master.basis[j], master.values[j] = lp.POINT, 0.5
        for i in range(len(lower)):
            master.points[j, i] = upper[i] if (master.point[i] == upper[i]) != j else lower[i]


@compiled
def _mean_variance(master: lp.Master, level: Array) -> float:
    """What playing the weights costs against the mixed strategy: a lower bound on their worst."""
    total = 0.0
    for j in range(len(master.basis)):
        if master.basis[j] == lp.POINT:
            total += master.values[j] * objective(master.points[j], master.weights, level)
    return total


@compiled
def _share_among_twins(
    lower: Array, upper: Array, weights: Array, distribution: Array, done: Array
) -> None:
    """Treat identical experts alike. By symmetry and convexity, that cannot raise the value."""
    m = len(lower)
    fill(done, 0.0)
    for i in range(m):
        if not done[i] and distribution[i] > 0:
            total, count = 0.0, 0
            for j in range(m):
                if weights[j] == weights[i] and lower[j] == lower[i] and upper[j] == upper[i]:
                    total, count, done[j] = total + distribution[j], count + 1, i + 1
            for j in range(m if count > 1 else 0):
                if done[j] == i + 1:
                    distribution[j] = total / count

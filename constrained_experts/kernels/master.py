"""Column generation for one round's matrix game, whatever the kind of constraint.

The linear program is the adversary's. It mixes points `l` of the set, with mean `x`, to maximise

    E Var_u(l) - scale * sum_i u_i * excess_i,    where excess_i = x_i - min(x) >= 0.

Expert 0 must be the heaviest. Row 0 says that the probabilities sum to 1, and each other row ties
one expert's excess to expert 0's. The dual price of that row is the expert's slope, which gives the
agent's distribution. An expert without a row keeps a fixed slope. Every kind's driver is:

    while next_query(master):
        record(master, oracle(master.query, master.point))

The program's value is a lower bound on the game's, and each oracle call gives an upper bound.
"""

from inspect import unwrap
from typing import Any, NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array, Indices
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.tolerances import (
    FEW_STEPS,
    LEAST_PIVOT,
    MANY_STEPS,
)
from constrained_experts.kernels.vectors import copy_into, fill, objective, smallest

POINT = -1
"""In `Master.basis`: this position holds a point. Any other entry is the row of an excess."""

SMOOTHING = 0.5
"""How far queries lean towards the best slopes so far, where the duals alone would zigzag."""

MOST_MISSES = 3
"""After more queries in a row that bring no useful point, only rounding is left to chase."""

_FIELDS = [
    ("scale", np.float64),  # 2 / rate.
    ("spread", np.float64),  # The most that two losses differ by.
    ("rows", np.int64),  # How many are in use.
    ("queries_left", np.int64),
    ("pivots", np.int64),  # So far. Each takes about as many steps as the rows squared.
    ("misses", np.int64),  # Queries in a row whose answer did not enter the basis.
    ("tolerance", np.float64),  # The gap at which the search ends.
    ("smoothing", np.float64),
    ("upper", np.float64),  # The least upper bound so far.
    ("at_weights", np.float64),  # The upper bound if the agent plays its weights.
]
STATE = np.dtype((np.record, _FIELDS))
"""The search's changing numbers. Compiled code can change a record only inside an array."""

STATE_SIZE = STATE.itemsize // 8


class Master(NamedTuple):
    """A revised simplex with a dense inverse."""

    weights: Array
    experts: Indices  # The expert of each row. The first `state.rows` rows are in use.
    fixed: Array  # The slope of each expert without a row, and 0 for the others.
    basis: Indices
    points: Array  # The point at each position of the basis.
    values: Array  # The probability or excess at each position.
    inverse: Array  # Transposed: [row, position].
    duals: Array  # For each row. `duals[0]` is the program's value.
    column: Array  # The entering variable, in terms of the basis.
    query: Array  # The slopes to ask the oracle about.
    point: Array  # Where the oracle puts its answer.
    best: Array  # The slopes that gave `state.upper`.
    state: Any  # An array of one `STATE`.


def master_size(m: int, rows: int) -> int:
    """The working space that `lay_out` takes."""
    return (5 + rows) * m + (4 + rows) * rows + STATE_SIZE


def new_master(lower: Array, upper: Array, weights: Array, scale: float, spread: float) -> Master:
    """For a driver that starts in Python."""
    rows = count_rows(lower, upper)
    space = np.empty(master_size(len(weights), rows))
    master: Master = unwrap(lay_out)(space, weights, rows)
    assign_rows(master, lower, upper, scale, spread)
    return master


@compiled
def count_rows(lower: Array, upper: Array) -> int:
    """One for expert 0, and one for each other that is not dominated. The rest get probability 0."""
    ceiling, rows = smallest(upper), 1
    for i in range(1, len(lower)):
        rows += i == ceiling or lower[i] < upper[ceiling]
    return rows


@compiled
def lay_out(space: Array, weights: Array, rows: int) -> Master:
    """A master of zeros."""
    m = len(weights)
    matrices = 5 * m + 4 * rows
    end = matrices + rows * (m + rows)
    fill(space[: end + STATE_SIZE], 0.0)
    for_experts = space[: 5 * m].reshape(5, m)
    for_rows = space[5 * m : matrices].reshape(4, rows)
    return Master(
        weights=weights,
        experts=for_experts[0].view(np.int64),
        fixed=for_experts[1],
        query=for_experts[2],
        point=for_experts[3],
        best=for_experts[4],
        basis=for_rows[0].view(np.int64),
        values=for_rows[1],
        duals=for_rows[2],
        column=for_rows[3],
        points=space[matrices : matrices + rows * m].reshape(rows, m),
        inverse=space[matrices + rows * m : end].reshape(rows, rows),
        state=space[end : end + STATE_SIZE].view(STATE),
    )


@compiled
def assign_rows(master: Master, lower: Array, upper: Array, scale: float, spread: float) -> None:
    ceiling, row = smallest(upper), 1
    if ceiling > 0:  # First, because its upper bound caps min(x) for all the rows after it.
        master.experts[1] = ceiling
        row = 2
    for i in range(1, len(lower)):
        master.fixed[i] = -scale * master.weights[i]
        if lower[i] < upper[ceiling] and i != ceiling:
            master.experts[row] = i
            row += 1
    master.state[0].scale = scale
    master.state[0].spread = spread
    master.state[0].at_weights = np.inf


@compiled
def tolerance_for(master: Master, precision: float) -> float:
    """`precision` times the round's own scale, which shrinks as one weight approaches 1."""
    others = 0.0
    for i in range(1, len(master.weights)):
        others += master.weights[i]
    scale, spread = master.state[0].scale, master.state[0].spread
    return float(min(1.0, 4 * others) * spread * (precision * spread + FEW_STEPS * scale))


@compiled
def start(master: Master, size: int) -> None:
    """Make a basis of `size` rows from `master.point` alone."""
    point, experts, spread = master.point, master.experts, master.state[0].spread
    master.state[0].rows = size
    master.basis[0] = POINT
    master.values[0] = master.inverse[0, 0] = 1.0
    copy_into(master.points[0], point)
    lowest = 0
    for row in range(1, size):
        master.fixed[experts[row]] = 0.0
        master.basis[row] = row
        master.inverse[row, row] = 1 / spread
        master.values[row] = master.inverse[0, row] = (point[experts[row]] - point[0]) / spread
        if point[experts[row]] < point[experts[lowest]]:
            lowest = row
    if lowest > 0:
        _load_excess(master, experts[0])
        _pivot(master, lowest, master.values[lowest] / master.column[lowest], 0.0)
        master.basis[lowest] = 0


@compiled
def begin(
    master: Master, shortfall: float, precision: float, effort: float, smoothing: float
) -> None:
    """Start with all rows at once, from the oracle's answer for slopes of zero."""
    size = len(master.basis)
    start(master, size)
    restart(master, tolerance_for(master, precision), int(effort * (500 + 200 * size)), smoothing)
    bound = objective(master.point, master.weights, master.query) + shortfall
    master.state[0].upper = master.state[0].at_weights = bound


@compiled
def restart(master: Master, tolerance: float, queries: int, smoothing: float) -> None:
    """Begin a search from the present basis. Queries lean towards `best` by `smoothing`."""
    state = master.state[0]
    state.tolerance = tolerance
    state.queries_left = queries
    state.smoothing = smoothing
    state.upper = np.inf
    state.misses = 0
    refresh_duals(master)


@compiled
def next_query(master: Master) -> bool:
    """Set `master.query`, unless the bounds have met or the queries are used up."""
    state = master.state[0]
    _enter_excesses(master)
    close = state.tolerance + _rounding(master)
    is_spent = state.queries_left <= 0 or state.misses > MOST_MISSES
    if state.upper - master.duals[0] <= close or is_spent:
        return False
    state.queries_left -= 1
    set_query(master, 0.0 if state.misses else state.smoothing)
    return True


@compiled
def set_query(master: Master, lean: float) -> None:
    """The dual prices, moved this far towards the best slopes."""
    copy_into(master.query, master.fixed)
    for row in range(1, master.state[0].rows):
        i = master.experts[row]
        master.query[i] = lean * master.best[i] + (1 - lean) * master.duals[row]
    _make_playable(master.query, master.weights, master.state[0].scale)


@compiled
def propose(master: Master, slopes: Array) -> None:
    """Make these slopes the query, as nearly as the agent can play them."""
    copy_into(master.query, slopes)
    _make_playable(master.query, master.weights, master.state[0].scale)


@compiled
def accuracy(master: Master) -> float:
    """The shortfall that the oracle may leave: coarse while the bounds are far apart."""
    state = master.state[0]
    gap = min(state.upper - master.duals[0], state.spread**2)
    return float(
        max(state.tolerance / 4, _rounding(master) / 2, gap * 0.15 ** (1.0 + 3 * state.misses))
    )


@compiled
def record(master: Master, shortfall: float) -> None:
    """Take the oracle's answer to `master.query`."""
    bound = objective(master.point, master.weights, master.query) + shortfall
    if bound < master.state[0].upper:
        master.state[0].upper = bound
        copy_into(master.best, master.query)
    entered = enter_point(master, _least_gain(master))
    master.state[0].misses = 0 if entered else master.state[0].misses + 1


@compiled
def enter_point(master: Master, least_gain: float) -> bool:
    """Bring `master.point` into the basis, if it gains enough."""
    point, column, inverse = master.point, master.column, master.inverse
    size = master.state[0].rows
    gain = objective(point, master.weights, master.fixed) - master.duals[0]
    for i in range(size):
        column[i] = inverse[0, i]
    for row in range(1, size):
        entry = point[0] - point[master.experts[row]]
        gain -= master.duals[row] * entry
        for i in range(size):
            column[i] += entry * inverse[row, i]
    return gain > least_gain and _enter(master, POINT, gain)


@compiled
def refresh_duals(master: Master) -> None:
    """Compute the dual prices afresh, free of the rounding that updates gather."""
    size, costs = master.state[0].rows, master.column
    for i in range(size):
        if master.basis[i] == POINT:
            costs[i] = objective(master.points[i], master.weights, master.fixed)
        else:
            costs[i] = _excess_cost(master, master.basis[i]) * master.state[0].spread
    for row in range(size):
        total = 0.0
        for i in range(size):
            total += master.inverse[row, i] * costs[i]
        master.duals[row] = total


@compiled
def finish(
    master: Master, distribution: Array, points: Array, probabilities: Array
) -> tuple[float, float]:
    """Write out both strategies, and return the value and the gap.

    The lower bound is worked out from the mixed strategy itself, so it does not rest on the
    simplex having kept its precision. The weights are played whenever they are optimal.
    """
    weights = master.weights
    state = master.state[0]
    m, scale = len(weights), state.scale
    _refine_values(master)
    total, count = 0.0, 0
    for i in range(state.rows):
        if master.basis[i] == POINT and master.values[i] > 0:
            copy_into(points[count], master.points[i])
            probabilities[count] = master.values[i]
            total += master.values[i]
            count += 1
    means, slopes = master.point, master.query  # The search is over, so these are free.
    for i in range(m):
        means[i] = 0.0
        slopes[i] = -scale * weights[i]
    lower = 0.0
    for j in range(count):
        probabilities[j] /= total
        lower += probabilities[j] * objective(points[j], weights, slopes)
        for i in range(m):
            means[i] += probabilities[j] * (points[j, i] - points[j, 0])
    lower += scale * means[smallest(means)]

    plain = state.at_weights <= max(state.upper, master.duals[0] + state.tolerance)
    for i in range(m):
        share = weights[i] if plain else weights[i] + master.best[i] / scale
        distribution[i] = share if share > MANY_STEPS * weights[i] else 0.0
    value = state.at_weights if plain else state.upper
    return value, max(value - lower, 0.0)


@compiled
def _refine_values(master: Master) -> None:
    """Remove the drift that nearly equal points leave in the probabilities."""
    size, values, residual = master.state[0].rows, master.values, master.column
    for row in range(size):
        residual[row] = 0.0 if row else 1.0
        for i in range(size):
            if master.basis[i] == POINT:
                difference = master.points[i, 0] - master.points[i, master.experts[row]]
                residual[row] -= values[i] * (difference if row else 1.0)
            elif row and master.basis[i] in (0, row):
                residual[row] -= values[i] * master.state[0].spread * (1 if master.basis[i] else -1)
    for row in range(size):
        for i in range(size):
            values[i] += residual[row] * master.inverse[row, i]


@compiled
def _rounding(master: Master) -> float:
    """The noise in the bounds, which grows as probability moves away from expert 0."""
    return float(
        MANY_STEPS * (abs(master.duals[0]) + master.state[0].spread * abs(master.query[0]))
    )


@compiled
def _least_gain(master: Master) -> float:
    """A pivot that gains less is not worth making: it is far below both the aim and the noise."""
    return float(master.state[0].tolerance / 100 + _rounding(master) / 10)


@compiled
def _make_playable(slopes: Array, weights: Array, scale: float) -> None:
    """Complete the slopes with expert 0's, and remove any rounding that leaves the simplex."""
    total = 0.0
    for i in range(1, len(slopes)):
        slopes[i] = max(slopes[i], -scale * weights[i])
        total += slopes[i]
    if total > scale * weights[0]:
        for i in range(1, len(slopes)):
            slopes[i] *= scale * weights[0] / total
        total = scale * weights[0]
    slopes[0] = -total


@compiled
def _excess_cost(master: Master, row: int) -> float:
    cost = -master.state[0].scale * master.weights[master.experts[row]]
    if row == 0:
        for i in range(1, len(master.fixed)):
            cost += master.fixed[i]
    return float(cost)


@compiled
def _enter_excesses(master: Master) -> None:
    """Pivot until no expert's probability is negative."""
    size, spread, duals = master.state[0].rows, master.state[0].spread, master.duals
    for _ in range(20 * size):
        chosen, gain, first = 0, 0.0, _excess_cost(master, master.experts[0])
        for row in range(1, size):
            first += duals[row]
            candidate = -master.state[0].scale * master.weights[master.experts[row]] - duals[row]
            if candidate > gain:
                chosen, gain = row, candidate
        if first > gain:
            chosen, gain = 0, first
        if gain * spread <= _least_gain(master) / size:
            return
        _load_excess(master, chosen)
        if not _enter(master, chosen, gain * spread):
            return


@compiled
def _load_excess(master: Master, row: int) -> None:
    """An excess, in units of the spread, enters its own row; expert 0's enters all the others."""
    size, spread = master.state[0].rows, master.state[0].spread
    for i in range(size):
        master.column[i] = spread * master.inverse[row, i] if row else 0.0
    if row == 0:
        for other in range(1, size):
            for i in range(size):
                master.column[i] -= spread * master.inverse[other, i]


@compiled
def _enter(master: Master, variable: int, gain: float) -> bool:
    """Harris's ratio test: of the positions that block first, the largest pivot leaves."""
    size, column, values = master.state[0].rows, master.column, master.values
    reach = np.inf
    for i in range(size):
        if column[i] > LEAST_PIVOT:
            reach = min(reach, (max(values[i], 0.0) + MANY_STEPS) / column[i])
    leaving, largest = -1, LEAST_PIVOT
    for i in range(size):
        if column[i] > largest and values[i] <= reach * column[i]:
            leaving, largest = i, column[i]
    if leaving < 0:
        return False
    _pivot(master, leaving, max(values[leaving], 0.0) / largest, gain)
    left, master.basis[leaving] = master.basis[leaving], variable
    if variable == POINT:
        copy_into(master.points[leaving], master.point)
    if left == 0:  # Its cost can dwarf all the others, and would leave its rounding behind.
        refresh_duals(master)
    return True


@compiled
def _pivot(master: Master, leaving: int, step: float, gain: float) -> None:
    size, column, inverse = master.state[0].rows, master.column, master.inverse
    master.state[0].pivots += 1
    for i in range(size):
        master.values[i] -= step * column[i]
    master.values[leaving] = step
    for row in range(size):
        factor = inverse[row, leaving] / column[leaving]
        if factor != 0:
            for i in range(size):
                inverse[row, i] -= factor * column[i]
            inverse[row, leaving] = factor
            master.duals[row] += gain * factor

"""Mix corners so that each expert is up with a given chance, and the weighted sum varies little.

Both kernels let each expert in turn go up in the scenarios where the sum is lowest so far.
"""

import numpy as np

from constrained_experts._support.arrays import Array, Indices
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.vectors import copy_into, rank, sort_by

SORTINGS = 500
"""How often scenarios are sorted anew for tiny experts. More would gain 1e-6 in variance."""


def balance(sizes: Array, chances: Array) -> tuple[Array, Array, Array]:
    """Each expert splits one scenario in two. The sum's range never exceeds the largest size.

    Returns:
        Each scenario's probability, its sum, and `up[scenario, expert]`.
    """
    n = len(sizes)
    mass, sums, up = np.zeros(n + 1), np.zeros(n + 1), np.zeros((n + 1, n))
    _balance(sizes, chances, mass, sums, up, np.zeros((2, n + 1), np.int64))
    return mass, sums, up


@compiled
def _balance(
    sizes: Array, chances: Array, mass: Array, sums: Array, up: Array, orders: Indices
) -> None:
    order = orders[0]
    mass[0] = 1.0
    for i in range(len(sizes)):
        cut, wanted = _cut(order[: i + 1], mass, chances[i])
        whole, piece = order[cut], i + 1
        mass[piece], sums[piece] = min(wanted, mass[whole]), sums[whole]
        mass[whole] -= mass[piece]
        copy_into(up[piece], up[whole])
        for j in range(i + 1, cut, -1):
            order[j] = order[j - 1]
        order[cut] = piece
        for j in range(cut + 1):
            up[order[j], i] = 1.0
            sums[order[j]] += sizes[i]
        _merge(order[: i + 2], cut + 1, sums, orders[1])


def spread_out(
    experts: Indices, sizes: Array, chances: Array, mass: Array, sums: Array, up: Array
) -> Array:
    """The scenarios are given, and none is split. Instead, an expert keeps a chance in one of them.

    Writes `up[expert, scenario]` for these experts, and adds them to the scenarios' expected `sums`.
    Returns, for each scenario, a bound on the variance that `balance` leaves of those chances.
    """
    variances, largest = np.zeros((2, len(mass)))
    order, stale = np.zeros(len(mass), np.int64), sizes.sum() / SORTINGS
    _spread_out(experts, sizes, chances, mass, sums, up, variances, largest, order, stale)
    return np.minimum(variances, largest**2 / 4)


@compiled
def _spread_out(
    experts: Indices,
    sizes: Array,
    chances: Array,
    mass: Array,
    sums: Array,
    up: Array,
    variances: Array,
    largest: Array,
    order: Indices,
    stale: float,
) -> None:
    rank(order, sums)
    added = 0.0
    for i in experts:
        cut, wanted = _cut(order, mass, chances[i])
        for scenario in order[:cut]:
            up[i, scenario] = 1.0
            sums[scenario] += sizes[i]
        last = order[cut]
        up[i, last] = chance = min(wanted / mass[last], 1.0)
        sums[last] += sizes[i] * chance
        variances[last] += sizes[i] * sizes[i] * chance * (1 - chance)
        largest[last] = max(largest[last], sizes[i])
        added += sizes[i]
        if added > stale:
            sort_by(order, sums, len(order))
            added = 0.0


@compiled
def _cut(order: Indices, mass: Array, chance: float) -> tuple[int, float]:
    """How many of the first scenarios a chance covers whole, and what is left for the next."""
    cut = 0
    while cut < len(order) - 1 and mass[order[cut]] <= chance:
        chance -= mass[order[cut]]
        cut += 1
    return cut, chance


@compiled
def _merge(order: Indices, middle: int, sums: Array, spare: Indices) -> None:
    """Sort by the sums, which each of the two parts already is."""
    if not 0 < middle < len(order) or sums[order[middle - 1]] <= sums[order[middle]]:
        return
    a, b = 0, middle
    for j in range(len(order)):
        if b == len(order) or (a < middle and sums[order[a]] <= sums[order[b]]):
            spare[j], a = order[a], a + 1
        else:
            spare[j], b = order[b], b + 1
    for j in range(len(order)):
        order[j] = spare[j]

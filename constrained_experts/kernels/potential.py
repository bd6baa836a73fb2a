"""The soft minimum for an unknown horizon: `min over p of p @ totals + temperature * sum(f(p_i))`.

The regulariser solves `f f'' = 1/4`. With `E(z)` the integral of `exp(s² / 2)` from 0 to z,

    p = 2 A (E(z) - E(z0)),    f(p) = A exp(z² / 2),    f'(p) = z / 2.

So each expert's z falls linearly with its total, down to `z0`, where its weight is 0. A prior
scales each expert's A. Each call is a nested root search in one number, hence the loops.
"""

import math
from functools import cache
from inspect import unwrap
from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.tolerances import CONVERGED, MANY_STEPS

HIGHEST = 25
"""No z is larger: even a mass of 1e-100 has all the weight before that."""

NODES = 32
TERMS = 8
"""In each unit of z, and at each node. What they leave is below a float's last digit."""

FIRST_TOP = 1.0
"""A guess at the leader's z, where no earlier search gives a better one."""


class Heat(NamedTuple):
    """Where a search for the minimum begins or ends."""

    temperature: Array
    top: Array  # The leader's z. It only saves steps.


@cache
def constants(n_experts: int) -> tuple[float, float, float]:
    """`gamma`, `z0` and `A`: the choice that makes `gamma = f(1) + (m - 1) f(0)` least."""
    others = max(n_experts - 1, 1)
    top = 1.5 + math.sqrt(2 * math.log(others + 1))
    for _ in range(200):
        amplitude = 1 / (2 * (integral(top) - integral(-top / others)))
        top = 2 * amplitude * (math.exp(top**2 / 2) + others * math.exp((top / others) ** 2 / 2))
    return top / 2, -top / others, amplitude


def integral(z: float) -> float:
    """E(z)."""
    return float(unwrap(damped_integral)(z) * math.exp(z * z / 2))


def _taylor_table() -> Array:
    """For each node, the Taylor coefficients of `D(z) = E(z) exp(-z² / 2)`, which solves D' = 1 - z D."""
    nodes = np.arange(HIGHEST * NODES + 1) / NODES
    starts, ends = nodes[:-1, None], nodes[1:, None]
    places, shares = np.polynomial.legendre.leggauss(TERMS)
    within = starts + (places + 1) / (2 * NODES)
    pieces = np.exp((within**2 - ends**2) / 2) @ shares / (2 * NODES)
    values = [0.0]
    for decay, piece in zip(np.exp((starts**2 - ends**2) / 2).flat, pieces, strict=True):
        values.append(decay * values[-1] + piece)
    terms = [np.array(values), 1 - nodes * values]
    for n in range(2, TERMS):
        terms.append(-(nodes * terms[n - 1] + terms[n - 2]) / n)
    return np.column_stack(terms)


_TAYLOR = _taylor_table()


@compiled
def damped_integral(z: float) -> float:
    """D(z), from the nearest node. Summing E's own series takes several times as long."""
    node = int(abs(z) * NODES + 0.5)
    offset, total = abs(z) - node / NODES, 0.0
    for n in range(TERMS - 1, -1, -1):
        total = total * offset + _TAYLOR[node, n]
    return total if z > 0 else -total


def regularised_leader(
    totals: Array, amplitudes: Array, bottom: float, heat: Heat, needed: Array | float = -math.inf
) -> tuple[Array, Array, Heat]:
    """The minimum, at the least temperature from `heat`'s up at which it reaches `needed`.

    Args:
        totals: Of shape `(..., k)`.
        amplitudes: Each total's A, of shape `(k,)`. With 0, that total does not count.
        bottom: `z0`.

    Returns:
        The minimiser, the minimum, and where the search ended.
    """
    weights, search = np.empty(totals.shape), np.empty((3, *totals.shape[:-1], 1))
    search[0], search[1], search[2] = needed, *heat
    rows = -1, len(amplitudes)
    _heat(totals.reshape(rows), amplitudes, bottom, search.reshape(3, -1), weights.reshape(rows))
    return weights, search[0], Heat(search[1], search[2])


@compiled
def _heat(totals: Array, amplitudes: Array, bottom: float, search: Array, weights: Array) -> None:
    """The minimum is concave in the temperature, so Newton's method climbs there from below."""
    for game in range(len(totals)):
        needed, temperature, top = search[0, game], search[1, game], search[2, game]
        for _ in range(60):
            level, top, slope = _minimise(
                totals[game], amplitudes, bottom, temperature, top, weights[game]
            )
            if needed - level <= CONVERGED * abs(level):
                break
            temperature += (needed - level) / slope
        search[0, game], search[1, game], search[2, game] = level, temperature, top


@compiled
def _minimise(
    totals: Array, amplitudes: Array, bottom: float, temperature: float, top: float, weights: Array
) -> tuple[float, float, float]:
    """Find the leader's z at which the weights sum to 1.

    Returns the minimum, that z, and the regulariser's value.
    """
    least, idle = math.inf, math.exp(bottom * bottom / 2)
    for i in range(len(totals)):
        least = min(least, totals[i]) if amplitudes[i] > 0 else least
    base = idle * damped_integral(bottom)
    low, high = bottom, float(HIGHEST)
    mass = penalty = mean = 0.0
    for _ in range(100):
        mass = slope = bend = penalty = mean = 0.0
        for i in range(len(totals)):
            behind = totals[i] - least
            z = top if behind == 0 else top - 2 * behind / temperature
            height, weights[i] = amplitudes[i] * idle, 0.0
            if z > bottom and amplitudes[i] > 0:
                height = amplitudes[i] * math.exp(z * z / 2)
                weights[i] = 2 * max(height * damped_integral(z) - amplitudes[i] * base, 0.0)
                slope += 2 * height
                bend += 2 * height * z
            mass += weights[i]
            mean += weights[i] * behind
            penalty += height
        step = math.log(mass) * mass / slope
        if abs(step) <= MANY_STEPS:
            break
        step /= max(1 - step * (bend / slope - slope / mass) / 2, 0.5)  # Halley's correction.
        low, high = (low, top) if mass > 1 else (top, high)
        top = top - step if low < top - step < high else (low + high) / 2
    for i in range(len(totals)):
        weights[i] /= mass
    return least + temperature * penalty + mean / mass, top, penalty

"""The soft minimum behind `safe-greedy`: `min over p of p @ totals + temperature * sum(f(p_i))`.

The regulariser solves `f f'' = 1/4`. With `E(z)` the integral of `exp(s² / 2)` from 0 to z,

    p = 2 A (E(z) - E(z0)),    f(p) = A exp(z² / 2),    f'(p) = z / 2.

So each expert's z falls linearly with its total, down to `z0`, where its weight is 0. A prior
scales each expert's A. Each call is a nested root search in one number, hence the loops.
"""

import math
from functools import cache

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.kernels.jit import compiled, lean
from constrained_experts.kernels.tolerances import (
    CONVERGED,
    LAST_DIGIT,
    MANY_STEPS,
)
from constrained_experts.kernels.vectors import smallest


@cache
def constants(n_experts: int) -> tuple[float, float, float]:
    """`gamma`, `z0` and `A`: the choice that makes `gamma = f(1) + (m - 1) f(0)` least."""
    others = max(n_experts - 1, 1)
    top = 1.5 + math.sqrt(2 * math.log(others + 1))
    for _ in range(200):
        amplitude = 1 / (2 * (integral(top) - integral(-top / others)))
        top = 2 * amplitude * (math.exp(top**2 / 2) + others * math.exp((top / others) ** 2 / 2))
    return top / 2, -top / others, amplitude


def regularised_leader(totals: Array, temperature: Array, prior: Array) -> tuple[Array, Array]:
    """The minimiser and the minimum."""
    return _solve(totals, temperature, prior, np.full(1, -np.inf))[:2]


def least_temperature(totals: Array, temperature: Array, prior: Array, level: Array) -> Array:
    """The least temperature, no lower than the present one, at which the minimum reaches `level`."""
    return _solve(totals, temperature, prior, level)[2]


def _solve(
    totals: Array, temperature: Array, prior: Array, level: Array
) -> tuple[Array, Array, Array]:
    m = totals.shape[-1]
    _, bottom, amplitude = constants(m)
    weights, temperatures, levels = np.empty(totals.shape), *np.empty((2, *totals.shape[:-1], 1))
    temperatures[...], levels[...] = temperature, level
    flat = (
        totals.reshape(-1, m),
        weights.reshape(-1, m),
        temperatures.reshape(-1),
        levels.reshape(-1),
    )
    _heat(*flat, amplitude * m * prior, bottom)
    return weights, levels, temperatures


@compiled
def integral(z: float) -> float:
    """E(z), by its series, whose terms all have one sign."""
    term = total = z
    for n in range(1, 2000):
        term *= z * z / (2 * n)
        total += term / (2 * n + 1)
        if abs(term) <= LAST_DIGIT * abs(total):
            break
    return total


@compiled
def _heat(
    totals: Array,
    weights: Array,
    temperatures: Array,
    levels: Array,
    amplitudes: Array,
    bottom: float,
) -> None:
    """Raise each temperature until its level is reached, and overwrite the level with the minimum.

    The minimum is concave in the temperature, so Newton's method climbs to it from below.
    """
    for game in range(len(totals)):
        top = 1.0
        for _ in range(60):
            top, value, slope = _minimise(
                totals[game], temperatures[game], amplitudes, bottom, top, weights[game]
            )
            if levels[game] - value <= CONVERGED * abs(value):
                break
            temperatures[game] += (levels[game] - value) / slope
        levels[game] = value


@lean
def _minimise(
    totals: Array, temperature: float, amplitudes: Array, bottom: float, top: float, weights: Array
) -> tuple[float, float, float]:
    """Find the leader's z, from the guess `top`, at which the weights sum to 1.

    Returns it, the minimum, and the regulariser's value.
    """
    least, base, idle = totals[smallest(totals)], integral(bottom), math.exp(bottom**2 / 2)
    low, high = bottom, 25.0
    mass = penalty = 0.0
    for _ in range(100):
        mass = slope = penalty = 0.0
        for i in range(len(totals)):
            z = top if totals[i] == least else top - 2 * (totals[i] - least) / temperature
            weights[i] = 2 * amplitudes[i] * (integral(z) - base) if z > bottom else 0.0
            height = amplitudes[i] * (math.exp(z * z / 2) if z > bottom else idle)
            mass += weights[i]
            penalty += height
            slope += 2 * height if z > bottom else 0.0
        step = math.log(mass) * mass / slope
        if abs(step) <= MANY_STEPS:
            break
        low, high = (low, top) if mass > 1 else (top, high)
        top = top - step if low < top - step < high else (low + high) / 2
    value = least + temperature * penalty
    for i in range(len(totals)):
        weights[i] /= mass
        value += weights[i] * (totals[i] - least)
    return top, value, penalty

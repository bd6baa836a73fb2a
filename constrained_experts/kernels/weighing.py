"""Weights for one game. `game/weights.py` has the same in numpy, and tests compare the two."""

import math
from typing import NamedTuple

from constrained_experts._support.arrays import Array
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.tolerances import COLDEST, TIE
from constrained_experts.kernels.vectors import greatest, least, normalise


class Field(NamedTuple):
    """The totals that a soft minimum is taken of: the experts', and one more if it has a mass."""

    totals: Array
    prior: Array
    mass: float  # Multiplies the prior.
    extra_total: float
    extra_mass: float


class Minimum(NamedTuple):
    level: float
    extra_weight: float


@compiled
def least_total(field: Field) -> float:
    lowest = least(field.totals)
    return min(lowest, field.extra_total) if field.extra_mass > 0 else lowest


@compiled
def soft_minimum(field: Field, temperature: float, weights: Array) -> Minimum:
    """Write exponential weights at the rate `1 / temperature`, which may be infinite."""
    lowest, divisor = least_total(field), max(temperature, COLDEST)
    extra = 0.0
    if field.extra_mass > 0:
        extra = field.extra_mass * math.exp((lowest - field.extra_total) / divisor)
    total = extra
    for i in range(len(weights)):
        weights[i] = field.mass * field.prior[i] * math.exp((lowest - field.totals[i]) / divisor)
        total += weights[i]
    for i in range(len(weights)):
        weights[i] /= total
    return Minimum(lowest - temperature * math.log(total), extra / total)


@compiled
def exponential_weights(totals: Array, rate: float, weights: Array) -> None:
    """Multiply the weights by `exp(-rate * totals)`, and normalise them."""
    lowest = least(totals)
    for i in range(len(weights)):
        weights[i] *= math.exp(-rate * (totals[i] - lowest))
    normalise(weights)


@compiled
def with_ties(values: Array, scale: float) -> None:
    """Measure the values from the least. A lead within rounding of `scale` is none."""
    lowest = least(values)
    for i in range(len(values)):
        behind = values[i] - lowest
        values[i] = 0.0 if behind <= TIE * scale else behind


@compiled
def hand_on(weights: Array, lower: Array, upper: Array) -> None:
    """Move the weight of the experts that cannot beat some other one to the heirs.

    The heirs have the smallest upper bound and, among those, the smallest lower bound.
    """
    ceiling, tie = least(upper), TIE * (greatest(upper) - least(lower))
    floor = math.inf
    for i in range(len(weights)):
        if upper[i] - ceiling <= tie:
            floor = min(floor, lower[i])
    freed, heirs = 0.0, 0
    for i in range(len(weights)):
        if upper[i] - ceiling <= tie and lower[i] - floor <= tie:
            heirs += 1
        elif lower[i] >= ceiling - tie:
            freed += weights[i]
            weights[i] = 0.0
    for i in range(len(weights)):
        if upper[i] - ceiling <= tie and lower[i] - floor <= tie:
            weights[i] += freed / heirs

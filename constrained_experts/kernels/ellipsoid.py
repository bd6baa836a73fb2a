"""Rounds on an ellipsoid. The oracle is a trust-region problem, which has no duality gap."""

from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.kernels import master as lp
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.tolerances import CONVERGED, CURVED


class Axes(NamedTuple):
    shape: Array  # Rotated.
    curvatures: Array  # Rising.
    pull: Array
    spare: Array  # Two more such vectors, to work in.


def principal_axes(center: Array, shape: Array, weights: Array) -> Axes:
    """Rotate `z`, so that the weighted variance is `const + pull @ z + curvature @ z²`."""
    heaviest = weights.argmax()
    apart = shape - shape[heaviest]
    apart = apart - weights @ apart
    curvatures, rotation = np.linalg.eigh(apart.T @ (weights[:, None] * apart))
    pull = 2 * (weights * (center - center[heaviest])) @ apart @ rotation
    return Axes(shape @ rotation, curvatures, pull, np.empty((2, len(pull))))


@compiled
def best_on_ellipsoid(center: Array, principal: Axes, slopes: Array, point: Array) -> float:
    """Write the best point, and return its shortfall against the dual bound."""
    axes, curvatures, pull, spare = principal
    m, k = axes.shape
    linear, z = spare[0], spare[1]
    price = 0.0  # The ball's multiplier, above the largest curvature.
    for j in range(k):
        linear[j] = pull[j]
        for i in range(1, m):
            linear[j] += slopes[i] * (axes[i, j] - axes[0, j])
        price = max(price, abs(linear[j]) / 2 - (curvatures[-1] - curvatures[j]))

    squares = bound = 0.0
    for _ in range(100):  # Newton's method on 1 / |z|, which rises to the root from the left.
        squares = slope = 0.0
        bound = curvatures[-1] + price
        for j in range(k):
            distance = price + (curvatures[-1] - curvatures[j])
            z[j] = linear[j] / (2 * distance) if distance > 0 else 0.0
            squares += z[j] ** 2
            slope += z[j] ** 2 / distance if distance > 0 else 0.0
            bound += linear[j] * z[j] / 2
        if squares <= 1 + CONVERGED:
            break
        price += (np.sqrt(squares) - 1) * squares / slope

    if squares < 1:  # The hard case: the rest of the length goes along the most curved axis.
        z[-1] = np.sqrt(1 - squares + z[-1] ** 2) * (1 if z[-1] >= 0 else -1)
    for j in range(k):
        z[j] /= np.sqrt(max(squares, 1.0))
        bound -= z[j] * (linear[j] + curvatures[j] * z[j])
    for i in range(m):
        offset = 0.0
        for j in range(k):
            offset += axes[i, j] * z[j]
        point[i] = center[i] + offset
    return max(bound, 0.0)


@compiled
def solve_ellipsoid(master: lp.Master, center: Array, axes: Axes, effort: float) -> None:
    query, point = master.query, master.point
    lp.begin(master, best_on_ellipsoid(center, axes, query, point), CURVED, effort, lp.SMOOTHING)
    while lp.next_query(master):
        lp.record(master, best_on_ellipsoid(center, axes, query, point))


def ellipsoid_oracle(
    center: Array, shape: Array, weights: Array, slopes: Array
) -> tuple[Array, float]:
    point, axes = np.empty(len(center)), principal_axes(center, shape, weights)
    return point, best_on_ellipsoid(center.copy(), axes, np.array(slopes, float), point)

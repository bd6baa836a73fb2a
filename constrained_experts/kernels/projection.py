"""The projection in the paper's approximation."""

import numpy as np

from constrained_experts._support.arrays import Array, Mask
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.tolerances import MANY_STEPS


def project(targets: Array, weights: Array, playing: Mask, scale: Array) -> Array:
    """Project each game's `targets` (mu) onto the paper's set for q. Returns `q - weights @ q`.

    Only the experts that are `playing` take part. The answer is
    `min(scale, target - shift - price * weight)` for two numbers. The shift is the root of a rising,
    piecewise linear function, found by Newton's method inside a bracket.
    """
    rows, result = (-1, targets.shape[-1]), np.empty(targets.shape)
    given = targets.reshape(rows), (weights * playing).reshape(rows), playing.reshape(rows)
    _project(*given, scale.ravel(), result.reshape(rows))
    return result


@compiled
def _project(targets: Array, weights: Array, playing: Mask, scales: Array, result: Array) -> None:
    for game in range(len(targets)):
        shift, low, high = 0.0, -np.inf, np.inf
        for _ in range(100):
            residual, slope, size = _fit(
                targets[game], weights[game], playing[game], scales[game], shift, result[game]
            )
            if abs(residual) <= MANY_STEPS * size:
                break
            low, high = (low, shift) if residual > 0 else (shift, high)
            shift -= residual / slope
            if not low < shift < high:
                shift = (low + high) / 2 if high - low < np.inf else shift


@compiled
def _fit(
    targets: Array, weights: Array, playing: Mask, scale: float, shift: float, result: Array
) -> tuple[float, float, float]:
    """For one shift, find the price at which `weights @ result` is 0.

    Capping an expert only lowers the price, so the capped set only grows. Returns the shift's
    residual, that residual's slope, and the size of the terms in it.
    """
    m = len(targets)
    for i in range(m):
        result[i] = 0.0
    growing = True
    while growing:
        total = mass = squares = capped = 0.0
        for i in range(m):
            if playing[i] and result[i] >= scale:
                total += weights[i] * scale
                capped += 1
            elif playing[i]:
                total += weights[i] * (targets[i] - shift)
                mass += weights[i]
                squares += weights[i] * weights[i]
        growing = False
        for i in range(m):
            if playing[i] and result[i] < scale:
                result[i] = min(scale, targets[i] - shift - total / squares * weights[i])
                growing |= result[i] >= scale
    residual = size = 0.0
    for i in range(m):
        if playing[i]:
            residual += result[i] + shift - targets[i]
            size += abs(targets[i]) + abs(shift)
    return residual, capped + mass * mass / squares, size

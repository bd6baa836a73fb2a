"""What a mix of forecasts loses more than each of them."""

import math

from constrained_experts._support.arrays import Array
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.losses import loss_of, slope_of
from constrained_experts.kernels.tolerances import TIE

EXACT_HIT = 1e-14
"""A difference this small, relative to the forecasts, is the rounding of their mix."""


@compiled
def mix_of(weights: Array, forecasts: Array) -> float:
    """Forecasts that sit out are NaN, and have no weight."""
    mix = 0.0
    for i in range(len(forecasts)):
        if not math.isnan(forecasts[i]):
            mix += weights[i] * forecasts[i]
    return mix


@compiled
def size_of(forecasts: Array) -> float:
    size = 0.0
    for forecast in forecasts:
        if abs(forecast) > size:
            size = abs(forecast)
    return size


@compiled
def add_regrets(
    weights: Array,
    forecasts: Array,
    outcome: float,
    kind: int,
    quantile: float,
    gradient: bool,
    sums: Array,
) -> None:
    """Add one row's regrets to `sums`. A forecast that sits out is NaN, and adds nothing.

    With the gradient trick, losses are measured along the loss's slope at the mix. Differences
    within rounding count as none, since a learner without a unit would learn from them.
    """
    if gradient:
        mix, rounding = mix_of(weights, forecasts), EXACT_HIT * size_of(forecasts)
        slope = slope_of(kind, quantile, mix, outcome) if abs(mix - outcome) > rounding else 0.0
        for i in range(len(forecasts)):
            if abs(mix - forecasts[i]) > rounding:
                sums[i] += slope * (mix - forecasts[i])
        return
    mixed = 0.0
    for i in range(len(forecasts)):
        if not math.isnan(forecasts[i]):
            mixed += weights[i] * loss_of(kind, quantile, forecasts[i], outcome)
    for i in range(len(forecasts)):
        loss = loss_of(kind, quantile, forecasts[i], outcome)
        if abs(mixed - loss) > TIE * loss:
            sums[i] += mixed - loss

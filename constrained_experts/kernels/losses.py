"""One forecast's loss. `game/forecasts.py` has the same for arrays, and tests compare the two."""

import math

from constrained_experts.kernels.jit import compiled

LOSSES = ("squared", "absolute", "pinball", "percentage")
SQUARED, ABSOLUTE, PINBALL, PERCENTAGE = range(len(LOSSES))


@compiled
def slope_of(kind: int, quantile: float, forecast: float, outcome: float) -> float:
    """The derivative in the forecast; 0 at a kink."""
    error = forecast - outcome
    if kind == SQUARED or error == 0:
        return 2 * error
    if kind == PINBALL:
        return 1 - quantile if error > 0 else -quantile
    return math.copysign(1 / abs(outcome) if kind == PERCENTAGE else 1.0, error)


@compiled
def loss_of(kind: int, quantile: float, forecast: float, outcome: float) -> float:
    error = forecast - outcome
    return error * (error if kind == SQUARED else slope_of(kind, quantile, forecast, outcome))


@compiled
def quantile_at(level: float, default: float) -> float:
    """A row without a level of its own has NaN."""
    return default if math.isnan(level) else level

"""What an environment shows each round. It is enough to run any of our agents."""

import math
from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from constrained_experts._support.arrays import LARGEST, Array
from constrained_experts.constraints import (
    BudgetedIntervals,
    Constraint,
    Ellipsoid,
    Hull,
    Intervals,
    Polytope,
)

Observation = dict[str, Array]


def observe(
    constraint: Constraint, last_losses: Array, totals: Array, rounds: int, horizon: int
) -> Observation:
    """The observation after `rounds` rounds. It shares no array with its arguments."""
    time_left = np.empty((*totals.shape[:-1], 1))
    time_left.fill(1 - rounds / horizon)
    return {
        "lower": constraint.lower.copy(),
        "upper": constraint.upper.copy(),
        "last_losses": last_losses.copy(),
        "mean_losses": totals / (rounds or 1),
        "time_left": time_left,
        **constraint.features(),
    }


def observation_space(example: Constraint, bounds: tuple[float, float] | None) -> spaces.Dict:
    """The space for one game whose sets are all like `example`."""
    low, high = -LARGEST, LARGEST  # Gymnasium warns about infinite bounds.
    if bounds is not None:  # Whole numbers, so that a rounded mean stays inside. The first is 0.
        low, high = math.floor(min(bounds[0], 0)), math.ceil(max(bounds[1], 1))
    boxes: dict[str, spaces.Space[Array]] = {
        name: spaces.Box(low, high, (example.n_experts,), np.float64)
        for name in ("lower", "upper", "last_losses", "mean_losses")
    }
    boxes["time_left"] = spaces.Box(0, 1, (1,), np.float64)
    for name, feature in example.features().items():
        boxes[name] = spaces.Box(-LARGEST, LARGEST, feature.shape, np.float64)
    return spaces.Dict(boxes)


def read_constraint(observation: Mapping[str, Array]) -> Constraint:
    """One game's set. A kind that this module does not know is read as its bounding box."""
    lower, upper = observation["lower"], observation["upper"]
    m = len(lower)
    if "budget" in observation:
        return BudgetedIntervals(lower, upper, observation["budget"][0])
    if "points" in observation:
        return Hull(observation["points"].reshape(-1, m))
    if "center" in observation and "shape" in observation:
        return Ellipsoid(observation["center"], observation["shape"].reshape(m, -1))
    if "A" in observation and "b" in observation:
        return Polytope(observation["A"].reshape(-1, m), observation["b"])
    return Intervals(lower, upper)

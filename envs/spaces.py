"""The environments' spaces, and what they show each round: enough to run any of our agents."""

import math
from collections.abc import Mapping
from typing import Any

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
from constrained_experts.game.history import History
from constrained_experts.game.rules import Rules

Observation = dict[str, Array]


BOX_KEYS = ("lower", "upper", "last_losses", "mean_losses", "time_left")
"""The entries of every observation. A set that is more than a box adds its own."""


def observe(constraint: Constraint, history: History) -> Observation:
    """The observation before a round. It shares no array with its arguments."""
    time_left = np.empty((*history.totals.shape[:-1], 1))
    time_left.fill(1 - history.rounds / history.horizon)
    return {
        "lower": constraint.lower.copy(),
        "upper": constraint.upper.copy(),
        "last_losses": history.last_losses.copy(),
        "mean_losses": history.totals / (history.rounds or 1),
        "time_left": time_left,
        **constraint.features(),
    }


def action_space(rules: Rules, n_experts: int) -> spaces.Space[Any]:
    if rules.picks_experts:
        return spaces.Discrete(n_experts)
    return spaces.Box(-1, 1, (n_experts,), np.float32)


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

"""Losses of forecasts, and the sets that they lie in while the outcome is unknown."""

import copy
from dataclasses import dataclass

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts._support.checks import as_choice, as_count, as_number, as_range
from constrained_experts._support.errors import InputError
from constrained_experts.constraints import Constraint, Hull, Intervals

LOSSES = ("squared", "absolute", "pinball", "percentage")

NEAREST_TO_ZERO = 1e-45
"""A percentage error divides by the outcome. From here on, it stays within what an agent takes."""


@dataclass(frozen=True)
class Loss:
    """A convex loss of a forecast. `quantile` is the level of the pinball loss."""

    name: str = "squared"
    quantile: float = 0.5

    def __post_init__(self) -> None:
        as_choice(self.name, "loss", LOSSES)
        if as_number(self.quantile, "quantile", 0, 1) in (0, 1):
            raise InputError("quantile must be strictly between 0 and 1")
        if self.quantile != 0.5 and self.name != "pinball":
            raise InputError(f"a quantile belongs to the pinball loss, not the {self.name} loss")

    def at(self, levels: Array) -> "Loss":
        """With a quantile for each row, which must be valid. NaN stands for this loss's own."""
        if self.name != "pinball":
            return self
        loss = copy.copy(self)
        object.__setattr__(loss, "quantile", np.where(np.isnan(levels), self.quantile, levels))
        return loss

    @property
    def degree(self) -> int:
        """A table in a unit that is `c` times smaller has losses `c ** degree` times as large."""
        return {"squared": 2, "percentage": 0}.get(self.name, 1)

    def __call__(self, forecasts: Array | float, outcome: Array | float) -> Array:
        errors = np.subtract(forecasts, outcome)
        if self.name == "squared":
            return np.asarray(errors * errors)
        if self.name == "absolute":
            return np.asarray(abs(errors))
        return np.asarray(errors * self.slope(forecasts, outcome))

    def slope(self, forecasts: Array | float, outcome: Array | float) -> Array:
        """The derivative in the forecast; 0 at a kink."""
        errors = np.subtract(forecasts, outcome)
        if self.name == "squared":
            return np.asarray(2 * errors)
        if self.name == "pinball":
            return np.asarray(
                np.sign(errors) * np.where(errors > 0, 1 - self.quantile, self.quantile)
            )
        return np.asarray(np.sign(errors) / (np.abs(outcome) if self.name == "percentage" else 1))

    def slopes(self, least: float, most: float, low: float, high: float) -> tuple[float, float]:
        """Bounds on the slope, for forecasts in [least, most] and outcomes in [low, high]."""
        low, high = self.scorable(low, high)
        if self.name == "percentage":
            steepest = 1 / max(min(abs(low), abs(high)), NEAREST_TO_ZERO)
            return -steepest, steepest
        return float(self.slope(least, high)), float(self.slope(most, low))

    def check(self, outcomes: Array, rows: object) -> None:
        """Refuse outcomes that this loss cannot score. `rows` numbers them."""
        if self.name == "percentage" and (zero := np.abs(outcomes) < NEAREST_TO_ZERO).any():
            row = np.asarray(rows)[zero][0]
            raise InputError(
                f"row {row}: the outcome is 0, so it has no percentage error; pick another loss"
            )

    def scorable(self, low: float, high: float) -> tuple[float, float]:
        """Keep a range for the outcome away from 0, where a percentage error has no bound."""
        if self.name != "percentage" or low > 0 or high < 0:
            return low, high
        return (high / 100 or 1.0, high or 1.0) if high >= -low else (low, low / 100)

    def constraint(
        self, forecasts: Array, low: Array | float, high: Array | float, exact: bool
    ) -> Constraint:
        """The set of the losses for every outcome from `low` to `high`, or its bounding box.

        Between neighbouring forecasts the losses move along a straight line, so the set's hull has
        few points. Squared losses follow an arc, which lies between its chord and its tangents. The
        tangents' crossings differ from points of the chord by a shift common to all experts, which
        changes no regret.
        """
        nearest = np.minimum(np.maximum(forecasts, low), high)
        if not exact:
            least = self(forecasts, nearest)
            ends = np.maximum(self(forecasts, low), self(forecasts, high))
            return Intervals(least, np.maximum(ends, least))
        one = np.ones_like(forecasts[..., :1])
        knots = np.concatenate([low * one, np.sort(nearest), high * one], -1)[..., None]
        if self.name != "squared":
            return Hull(self(forecasts[..., None, :], knots))
        errors = forecasts[..., None, :] - np.concatenate(
            [knots[..., :1, :], knots, knots[..., -1:, :]], -2
        )
        return Hull(errors[..., :-1, :] * errors[..., 1:, :])


def is_exact(sets: str) -> bool:
    return as_choice(sets, "kind of sets", ("intervals", "exact")) == "exact"


class OutcomeRange:
    """A range for the coming outcome: the user's, or else one estimated from earlier rows only.

    The estimate is this row's mean forecast, plus the range of the recent outcomes' offsets from
    their own mean forecasts. It always includes this row's forecasts.
    """

    def __init__(self, given: tuple[float, float] | None = None, window: int = 100) -> None:
        self.given = None if given is None else as_range(given, "outcome_range")
        self.window = as_count(window, "window")
        self.offsets = np.empty(0)

    def around(self, forecasts: Array) -> tuple[float, float]:
        if self.given is not None:
            return self.given
        candidates = np.concatenate([forecasts, forecasts.mean() + self.offsets])
        return float(candidates.min()), float(candidates.max())

    def observe(self, forecasts: Array, outcome: float) -> None:
        self.offsets = np.append(self.offsets, outcome - forecasts.mean())[-self.window :]

"""One agent, playing the experts' game on rows of forecasts."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts._support.checks import as_distribution
from constrained_experts.agents.storage import from_plain, to_plain
from constrained_experts.combining.persistence import SlopeRange
from constrained_experts.constraints import Constraint, Hull, Intervals
from constrained_experts.game.forecasts import Loss, OutcomeRange
from constrained_experts.game.players import Agent
from constrained_experts.game.sleepers import awake_weights, losses_with_sleepers, with_sleepers
from constrained_experts.game.weights import with_ties

Guess = list[float]
"""What was expected of a row: the ends of a range, and the last slope known at the time."""


@dataclass(eq=False)
class Mixer:
    """With the gradient trick, an expert's loss is its forecast times the slope of the mix's loss.

    The losses then lie on a segment, and the range in a `Guess` is the slope's. Without the trick
    it is the outcome's. Forecasts are NaN for experts that sit out; at least one is awake.
    """

    agent: Agent
    loss: Loss
    gradient: bool
    exact: bool
    outcomes: OutcomeRange
    slopes: SlopeRange = field(default_factory=SlopeRange)

    def __post_init__(self) -> None:
        self._open: tuple[Any, Array] = None, np.empty(0)  # The guess that the agent last answered.

    def guess(self, forecasts: Array) -> Guess:
        awake = forecasts[~np.isnan(forecasts)]
        if not self.gradient:
            return [*self.loss.scorable(*self.outcomes.around(awake)), 0.0]
        least, most = float(awake.min()), float(awake.max())
        inside = self.loss.slopes(least, most, least, most)
        low, high = self.slopes.around(min(-inside[0], inside[1]) / 2)
        if self.outcomes.given is not None:
            low, high = np.clip(
                [low, high], *self.loss.slopes(least, most, *self.outcomes.given)
            ).tolist()
        return [low, high, self.slopes.last]

    def weights(self, forecasts: Array, guess: Guess) -> Array:
        """The weights of the experts that are awake."""
        awake = ~np.isnan(forecasts)
        if self._open[0] is not guess:
            answer = self.agent.distribution(
                with_sleepers(self._constraint(forecasts[awake], guess), awake)
            )
            self._open = guess, as_distribution(answer, "the agent's distribution", awake.shape)
        return awake_weights(self._open[1], awake)

    def learn(self, forecasts: Array, guess: Guess, outcome: float) -> None:
        """If other rows came in between, the agent is asked about this one again first."""
        awake = ~np.isnan(forecasts)
        values, weights = forecasts[awake], self.weights(forecasts, guess)
        if self.gradient:
            slope = slope_of_mix(self.loss, weights, values, outcome)
            losses = slope * (values - values.min())
            self.slopes.observe(slope, guess[2], (guess[0] + guess[1]) / 2)
        else:
            losses = self.loss(values, outcome)
            losses = losses.min() + with_ties(losses, losses.max())
            self.outcomes.observe(values, outcome)
        self.agent.update(losses_with_sleepers(losses, self._open[1], awake))
        self._open = None, np.empty(0)

    def state(self) -> dict[str, Any]:
        return {
            "agent": to_plain(self.agent),
            "offsets": self.outcomes.offsets.tolist(),
            "slopes": vars(self.slopes) | {"misses": self.slopes.misses.tolist()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.agent = from_plain(state["agent"])
        self.outcomes.offsets = np.array(state["offsets"], float)
        vars(self.slopes).update(state["slopes"], misses=np.array(state["slopes"]["misses"], float))

    def _constraint(self, values: Array, guess: Guess) -> Constraint:
        if not self.gradient:
            return self.loss.constraint(values, guess[0], guess[1], self.exact)
        segment = Hull(np.outer(guess[:2], values - (values.min() + values.max()) / 2))
        return segment if self.exact else Intervals(segment.lower, segment.upper)


def slope_of_mix(loss: Loss, weights: Array, forecasts: Array, outcome: float) -> float:
    """An error within rounding counts as none. Agents are scale-free, so they would learn from it."""
    mix = float(weights @ forecasts)
    return (
        0.0
        if abs(mix - outcome) <= 1e-14 * np.abs(forecasts).max()
        else float(loss.slope(mix, outcome))
    )

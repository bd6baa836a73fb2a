"""One agent, playing the experts' game on rows of forecasts."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts._support.checks import as_distribution
from constrained_experts._support.errors import InputError
from constrained_experts.agents import Learner
from constrained_experts.agents.storage import pack_agent, unpack_agent
from constrained_experts.combining.persistence import SlopeRange
from constrained_experts.combining.voices import EXACT_HIT
from constrained_experts.constraints import Constraint, Hull, Intervals
from constrained_experts.game.forecasts import Loss, OutcomeRange
from constrained_experts.game.players import Agent
from constrained_experts.game.sleepers import awake_weights, losses_with_sleepers, with_sleepers
from constrained_experts.game.weights import with_ties


class Guess(NamedTuple):
    """What was expected of a row when it was forecast."""

    low: float  # The range of the slope; without the gradient trick, of the outcome.
    high: float
    last_slope: float = 0.0  # The newest one known at the time.

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2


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
        self._asked: tuple[Guess, bytes] | None = None  # What the agent was last asked about,
        self._answer = np.empty(0)  # and its distribution.

    def guess(self, forecasts: Array) -> Guess:
        awake = forecasts[~np.isnan(forecasts)]
        if not self.gradient:
            return Guess(*self.loss.scorable(*self.outcomes.around(awake)))
        least, most = float(awake.min()), float(awake.max())
        inside = self.loss.slopes(least, most, least, most)
        low, high = self.slopes.around(min(-inside[0], inside[1]) / 2)
        if self.outcomes.given is not None:
            low, high = np.clip(
                [low, high], *self.loss.slopes(least, most, *self.outcomes.given)
            ).tolist()
        return Guess(low, high, self.slopes.last)

    def weights(self, forecasts: Array, guess: Guess) -> Array:
        """The weights of the experts that are awake."""
        awake = ~np.isnan(forecasts)
        if self._asked != (guess, forecasts.tobytes()):
            answer = self.agent.distribution(
                with_sleepers(self._constraint(forecasts[awake], guess), awake)
            )
            self._answer = as_distribution(answer, "the agent's distribution", awake.shape)
            self._asked = guess, forecasts.tobytes()
        return awake_weights(self._answer, awake)

    def learn(self, forecasts: Array, guess: Guess, outcome: float) -> None:
        """If other rows came in between, the agent is asked about this one again first."""
        awake = ~np.isnan(forecasts)
        values, weights = forecasts[awake], self.weights(forecasts, guess)
        if self.gradient:
            slope = slope_of_mix(self.loss, weights, values, outcome)
            losses = slope * (values - values.min())
            self.slopes.observe(slope, guess.last_slope, guess.centre)
        else:
            losses = self.loss(values, outcome)
            losses = losses.min() + with_ties(losses, losses.max())
            self.outcomes.observe(values, outcome)
        self.agent.update(losses_with_sleepers(losses, self._answer, awake))
        self._asked = None

    def widen(self, added: int) -> None:
        if not isinstance(self.agent, Learner):
            raise InputError(
                f"no expert can join {type(self.agent).__name__}, which is not one of ours"
            )
        self.agent = self.agent._with_more_experts(added)
        self._asked = None

    def state(self) -> dict[str, Any]:
        return {
            "agent": pack_agent(self.agent),
            "offsets": self.outcomes.offsets.tolist(),
            "slopes": vars(self.slopes) | {"misses": self.slopes.misses.tolist()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.agent = unpack_agent(state["agent"])
        self.outcomes.offsets = np.array(state["offsets"], float)
        vars(self.slopes).update(state["slopes"], misses=np.array(state["slopes"]["misses"], float))

    def _constraint(self, values: Array, guess: Guess) -> Constraint:
        if not self.gradient:
            return self.loss.constraint(values, guess.low, guess.high, self.exact)
        segment = Hull(
            np.outer([guess.low, guess.high], values - (values.min() + values.max()) / 2)
        )
        return segment if self.exact else Intervals(segment.lower, segment.upper)


def slope_of_mix(loss: Loss, weights: Array, forecasts: Array, outcome: float) -> float:
    """An error within rounding counts as none. Agents are scale-free, so they would learn from it."""
    mix = float(weights @ forecasts)
    return (
        0.0
        if abs(mix - outcome) <= EXACT_HIT * np.abs(forecasts).max()
        else float(loss.slope(mix, outcome))
    )

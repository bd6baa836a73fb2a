"""One agent, playing the experts' game on rows of forecasts."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array, Mask
from constrained_experts._support.checks import as_distribution, is_moderate
from constrained_experts._support.errors import InputError
from constrained_experts.agents import Learner
from constrained_experts.agents.storage import pack_agent, unpack_agent
from constrained_experts.combining.persistence import SlopeRange
from constrained_experts.combining.regrets import EXACT_HIT
from constrained_experts.constraints import Constraint, Intervals
from constrained_experts.constraints.hull import Segment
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


class Offer(NamedTuple):
    """The forecasts of a row that are awake."""

    values: Array
    awake: Mask | None  # None if all are.
    least: float
    most: float

    @classmethod
    def of(cls, forecasts: Array) -> "Offer":
        awake = None if is_moderate(forecasts) else ~np.isnan(forecasts)
        values = forecasts if awake is None else forecasts[awake]
        return cls(values, awake, values.item(values.argmin()), values.item(values.argmax()))


class Asked(NamedTuple):
    """What the agent was asked about last, and its answer."""

    row: bytes
    guess: Guess
    offer: Offer
    distribution: Array
    weights: Array  # Of those that are awake.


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
        self._asked: Asked | None = None

    def answer(self, forecasts: Array) -> tuple[Guess, Array]:
        """What is expected of a row, and the weights for it."""
        offer = Offer.of(forecasts.copy())
        asked = self._ask(forecasts, self._guess(offer), offer)
        if offer.awake is None:
            return asked.guess, asked.weights
        weights = np.zeros(len(forecasts))
        weights[offer.awake] = asked.weights
        return asked.guess, weights

    def learn(self, forecasts: Array, guess: Guess, outcome: float) -> None:
        """If other rows came in between, the agent is asked about this one again first."""
        _, _, offer, distribution, weights = self._ask(forecasts, guess)
        if self.gradient:
            slope = slope_of_mix(self.loss, weights, offer, outcome)
            losses = slope * (offer.values - offer.least)
            self.slopes.observe(slope, guess.last_slope, guess.centre)
        else:
            losses = self.loss(offer.values, outcome)
            losses = losses.min() + with_ties(losses, losses.max())
            self.outcomes.observe(offer.values, outcome)
        if offer.awake is not None:
            losses = losses_with_sleepers(losses, distribution, offer.awake)
        self.agent.update(losses)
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
            "slopes": self.slopes.dump(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.agent = unpack_agent(state["agent"])
        self.outcomes.offsets = np.array(state["offsets"], float)
        self.slopes.load(state["slopes"])

    def _guess(self, offer: Offer) -> Guess:
        if not self.gradient:
            return Guess(*self.loss.scorable(*self.outcomes.around(offer.values)))
        least, most = offer.least, offer.most
        inside = self.loss.slopes(least, most, least, most)
        low, high = self.slopes.around(min(-inside[0], inside[1]) / 2)
        if self.outcomes.given is not None:
            limits = self.loss.slopes(least, most, *self.outcomes.given)
            low, high = np.clip([low, high], *limits).tolist()
        return Guess(low, high, self.slopes.last)

    def _ask(self, forecasts: Array, guess: Guess, offer: Offer | None = None) -> Asked:
        asked, row = self._asked, forecasts.tobytes()
        if asked is None or asked.row != row or asked.guess != guess:
            offer = offer or Offer.of(forecasts.copy())
            constraint, awake = self._constraint(offer, guess), offer.awake
            answer = self.agent.distribution(
                constraint if awake is None else with_sleepers(constraint, awake)
            )
            answer = as_distribution(answer, "the agent's distribution", forecasts.shape)
            weights = answer if awake is None else awake_weights(answer, awake)
            self._asked = asked = Asked(row, guess, offer, answer, weights)
        return asked

    def _constraint(self, offer: Offer, guess: Guess) -> Constraint:
        if not self.gradient:
            return self.loss.constraint(offer.values, guess.low, guess.high, self.exact)
        direction = offer.values - (offer.least + offer.most) / 2
        segment = Segment(direction, offer.most - offer.least, guess.low, guess.high)
        return segment if self.exact else Intervals(segment.lower, segment.upper)


def slope_of_mix(loss: Loss, weights: Array, offer: Offer, outcome: float) -> float:
    """An error within rounding counts as none. Agents are scale-free, so they would learn from it."""
    mix = float(weights.dot(offer.values))
    is_hit = abs(mix - outcome) <= EXACT_HIT * max(-offer.least, offer.most)
    return 0.0 if is_hit else loss.one_slope(mix, outcome)

"""The adversary of `LogisticMapExperts-v0`."""

from dataclasses import dataclass

import numpy as np

from constrained_experts._support.arrays import Array, Generators
from constrained_experts._support.checks import as_number, as_range
from constrained_experts._support.errors import InputError
from constrained_experts.constraints import Constraint, Intervals
from constrained_experts.envs.adversaries.synthetic import Synthetic
from constrained_experts.game.forecasts import Loss, is_exact
from constrained_experts.kernels.sheet import (
    Experts,
    OnSheet,
    PerExpertColumn,
    PerGameColumn,
    Row,
    Sheet,
    step,
)
from constrained_experts.kernels.vectors import clip

_ERROR = Loss("absolute")


class Plant(Sheet):
    state: PerGameColumn
    gain: PerGameColumn  # x (1 - x).
    low: PerGameColumn  # What is known of theta.
    high: PerGameColumn
    next_low: PerGameColumn  # What that says of the next state.
    next_high: PerGameColumn
    chance: PerGameColumn
    candidates: PerExpertColumn
    predictions: PerExpertColumn
    lower: PerExpertColumn
    upper: PerExpertColumn
    losses: PerExpertColumn


@dataclass(eq=False)
class LogisticMap(Synthetic):
    """Scores candidate models of a chaotic map, as in the paper.

    The plant is `x' = (theta + n) x (1 - x)`, with `n` uniform within ±`noise`. The experts are
    evenly spaced values of theta, and the loss is the absolute error of a one-step prediction.

    Source: Section 5.2 of Muehlebach, 2023, <https://arxiv.org/abs/2304.03321>.

    Args:
        honest: The paper builds its sets from the true theta, which gives the answer away. Honest
            sets start from `prior`, and narrow it with each state seen and the noise bound.
        sets: "intervals", or "exact": the losses depend on one number, so their hull is small.
        prior: The range of the candidates, which holds theta.
        start: The first state. By default it is uniform on [0.2, 0.8].
        theta: The plant's true parameter.
        noise: The most that it is disturbed by in a step.
    """

    batched = oblivious = True
    n_experts: int = 50
    honest: bool = False
    sets: str = "intervals"
    theta: float = 3.57
    noise: float = 0.05
    prior: tuple[float, float] = (3.0, 3.9)
    start: float | None = None

    state = OnSheet()
    gain = OnSheet()
    low = OnSheet()
    high = OnSheet()

    def __post_init__(self) -> None:
        super().__post_init__()
        self.exact, self.prior = is_exact(self.sets), as_range(self.prior, "prior")
        self.theta = as_number(self.theta, "theta", *self.prior)
        self.noise = as_number(self.noise, "noise", 0)
        if not self.noise <= self.theta <= 4 - self.noise:
            raise InputError("theta ± noise must lie in [0, 4], or the state leaves [0, 1]")
        self.start = None if self.start is None else as_number(self.start, "start", 0, 1)
        if self.exact:
            self._limit_experts(2000)
        self.candidates = np.linspace(*self.prior, self.n_experts)

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, (self.prior[1] - self.prior[0] + self.noise) / 4

    def reset(self, rng: Generators) -> None:
        super().reset(rng)
        drawn = 0.2 + 0.6 * self.draws.uniform(1)
        self._sheet = plant = Plant(self.shape)
        plant.state[...] = drawn if self.start is None else self.start
        plant.low[...], plant.high[...] = self.prior if self.honest else (self.theta, self.theta)
        plant.candidates[...] = self.candidates

    def constraint(self) -> Constraint:
        plant = self._sheet
        _predict(plant, self.noise)
        if self.exact:
            return _ERROR.constraint(plant.predictions, plant.next_low, plant.next_high, exact=True)
        return Intervals._unchecked(plant.lower.copy(), plant.upper.copy())

    def losses(self, distribution: Array) -> Array:
        self._sheet.chance[...] = self.draws.uniform(1)
        _advance(self._sheet, self.theta, self.noise, self.honest)
        return self._sheet.losses.copy()


@step
def _predict(game: Row, experts: Experts, noise: float) -> None:
    # Losses scale with x (1 - x), so errors in theta times that factor are errors in the state.
    gain = game.gain = game.state * (1 - game.state)
    game.next_low = (game.low - noise) * gain
    game.next_high = (game.high + noise) * gain
    for expert in experts:
        prediction = expert.predictions = expert.candidates * gain
        expert.lower = abs(prediction - clip(prediction, game.next_low, game.next_high))
        expert.upper = max(prediction - game.next_low, game.next_high - prediction)


@step
def _advance(game: Row, experts: Experts, theta: float, noise: float, honest: bool) -> None:
    growth = theta + noise * (2 * game.chance - 1)
    game.state = growth * game.gain
    if honest and game.gain > 0:  # Two states reveal the growth, unless the first was 0 or 1.
        game.low = max(game.low, growth - noise)
        game.high = min(game.high, growth + noise)
    for expert in experts:
        expert.losses = abs(expert.predictions - game.state)

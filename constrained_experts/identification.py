"""Online system identification: which of your candidate models predicts the plant?"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from constrained_experts._support.arrays import LARGEST_VALUE, Array
from constrained_experts._support.checks import (
    as_array,
    as_choice,
    as_count,
    as_distribution,
    as_finite,
    as_number,
)
from constrained_experts._support.errors import InputError, OrderError
from constrained_experts.agents import agent_for_data
from constrained_experts.constraints import Constraint, Intervals
from constrained_experts.constraints.base import frozen
from constrained_experts.game.forecasts import Loss
from constrained_experts.game.sleepers import awake_weights, losses_with_sleepers, with_sleepers

Model = Callable[..., Any]

MOST_FOR_HULL = 1000
"""With more models, or several outputs, the agent gets intervals: the hull has m² numbers."""


class Identifier:
    """Weighs candidate models by their one-step errors: `predict`, then `update`.

    The agent is told that the measurement lies within `noise` of the predictions of the models
    that no measurement has ruled out yet. When one rules out the last of them, `misses` goes up,
    all models count again, and learning goes on. A model that predicts NaN or infinity sits out.

    Args:
        models: Callables that predict the next measurement: a number, or a vector of outputs.
        noise: The most that a measurement differs from the right model's prediction, in any output.
        agent: Anything that `make_agent` takes.
        loss: "absolute" or "squared", summed over the outputs.
        **options: The agent's own.

    Attributes:
        weights: On each model, for the last prediction.
        parameters: Each model's parameters, when built by `from_grid`.

    >>> plant = Identifier.from_grid(lambda x, gain: gain * x, {"gain": [0.5, 1.0, 2.0]}, noise=0.1)
    >>> _ = plant.predict(1.0), plant.update(2.05)
    >>> plant.predict(3.0), plant.parameters[plant.weights.argmax()]
    (6.0, {'gain': 2.0})
    """

    def __init__(
        self,
        models: Iterable[Model],
        noise: float,
        agent: Any = "exact",
        *,
        loss: str = "absolute",
        **options: Any,
    ) -> None:
        self.models = list(models) if isinstance(models, Iterable) else []
        if not self.models or not all(map(callable, self.models)):
            raise InputError("models must be a list of at least one callable")
        m = len(self.models)
        self.noise = as_number(noise, "noise", 0)
        self.loss = Loss(as_choice(loss, "loss", ("absolute", "squared")))
        self.agent = agent_for_data(agent, options, m)
        self.parameters: list[dict[str, Any]] = [{} for _ in self.models]
        self.weights, self.plausible = np.full(m, 1 / m), np.ones(m, bool)
        self.steps = self.misses = 0
        self._open: tuple[Array, Any, Array] | None = None

    @classmethod
    def from_grid(
        cls, model: Model, grid: Mapping[str, Iterable[Any]], noise: float, **options: Any
    ) -> Self:
        """A candidate for each combination of the grid's values, passed to `model` by keyword."""
        if not isinstance(grid, Mapping) or not all(
            isinstance(values, Iterable) for values in grid.values()
        ):
            raise InputError("the grid must map each parameter's name to its values")
        parameters = [
            dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())
        ]
        identifier = cls([partial(model, **chosen) for chosen in parameters], noise, **options)
        identifier.parameters = parameters
        return identifier

    def predict(self, *arguments: Any) -> Any:
        """The weighted prediction of the next measurement. The arguments go to every model."""
        where = f"step {self.steps + 1}"
        predictions = as_array(
            [model(*arguments) for model in self.models], f"{where}: the models' predictions"
        )
        outputs = predictions.reshape(len(self.models), -1)
        awake = np.asarray((np.abs(outputs) <= LARGEST_VALUE).all(1))
        if not awake.any():
            raise InputError(f"{where}: no model gave a finite prediction")
        answer = self.agent.distribution(with_sleepers(self._constraint(outputs, awake), awake))
        distribution = as_distribution(answer, f"{where}: the agent's distribution", awake.shape)
        self._open = predictions, awake, distribution
        self.weights = np.zeros(len(awake))
        self.weights[awake] = awake_weights(distribution, awake)
        mix = np.tensordot(self.weights[awake], predictions[awake], 1)
        return mix if mix.ndim else float(mix)

    def update(self, measurement: ArrayLike) -> None:
        where = f"step {self.steps + 1}"
        if self._open is None:
            raise OrderError(f"{where}: call predict() before update()")
        predictions, awake, distribution = self._open
        measured = as_array(measurement, f"{where}: the measurement")
        if measured.size != predictions[0].size or not (np.abs(measured) <= LARGEST_VALUE).all():
            raise InputError(
                f"{where}: the measurement must be finite, of shape {predictions.shape[1:]}; "
                f"got {measured.tolist()}"
            )
        outputs, measured = predictions[awake].reshape(awake.sum(), -1), measured.ravel()
        self.agent.update(
            losses_with_sleepers(self.loss(outputs, measured).sum(1), distribution, awake)
        )
        self.plausible[awake] &= (np.abs(outputs - measured) <= self.noise).all(1)
        if not self.plausible[awake].any():
            self.plausible[:], self.misses = True, self.misses + 1
        self.steps, self._open = self.steps + 1, None

    def run(
        self, measurements: ArrayLike, inputs: ArrayLike | None = None, lags: int = 1
    ) -> tuple[Array, Array]:
        """Go through a recording. Each model gets the last `lags` measurements, then any inputs.

        Both are oldest first, so `y[-1]` is the latest. Returns each step's prediction and weights,
        with NaN for the first `lags` steps.
        """
        series = [as_finite(measurements, "measurements", "sample")]
        series += [] if inputs is None else [as_finite(inputs, "inputs", "sample")]
        if len(series[-1]) != len(series[0]):
            raise InputError(
                f"there are {len(series[0])} measurements, but {len(series[-1])} inputs"
            )
        predictions = np.full(series[0].shape, np.nan)
        weights = np.full((len(series[0]), len(self.models)), np.nan)
        for t in range(as_count(lags, "lags"), len(predictions)):
            predictions[t] = np.reshape(
                self.predict(*(frozen(past[t - lags : t]) for past in series)),
                predictions.shape[1:],
            )
            weights[t] = self.weights
            self.update(series[0][t])
        return predictions, weights

    def _constraint(self, outputs: Array, awake: Any) -> Constraint:
        trusted = (
            outputs[awake & self.plausible] if (awake & self.plausible).any() else outputs[awake]
        )
        low = trusted.min(0)[:, None] - self.noise
        high = trusted.max(0)[:, None] + self.noise
        if len(low) == 1:
            return self.loss.constraint(
                outputs[awake, 0], low[0], high[0], exact=len(outputs) <= MOST_FOR_HULL
            )
        each = self.loss.constraint(outputs[awake].T, low, high, exact=False)
        return Intervals(each.lower.sum(0), each.upper.sum(0))

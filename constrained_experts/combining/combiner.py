"""Combine forecasts a row at a time."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import LARGEST_VALUE, Array
from constrained_experts._support.checks import as_array, as_count
from constrained_experts._support.documents import Format
from constrained_experts._support.errors import InputError, OrderError, unknown_name
from constrained_experts._support.files import PathLike
from constrained_experts.agents import agent_for_data
from constrained_experts.agents.adahedge import AdaHedge
from constrained_experts.agents.storage import pack_agent, unpack_agent
from constrained_experts.combining.migrations import MIGRATIONS
from constrained_experts.combining.mixer import Guess, Mixer, slope_of_mix
from constrained_experts.constraints import Intervals
from constrained_experts.game.forecasts import Loss, OutcomeRange, is_exact
from constrained_experts.game.players import Agent
from constrained_experts.tables.cells import canonical

DEFAULT_AGENTS = ("mlpol", "safe-greedy")

FORMAT = Format("combiner", MIGRATIONS)

SAME_MIX = 1e-12
"""Agents' mixes that differ by less, relative to the forecasts, differ only by rounding."""


@dataclass(eq=False)
class _Row:
    """A row that has been forecast, and not yet learned."""

    forecasts: Array
    guesses: list[Guess]  # For each agent. Empty if no expert was awake.
    mixes: list[float]  # Each agent's forecast.
    answered: bool = False
    outcome: float | None = None

    def state(self) -> dict[str, Any]:
        forecasts = [None if math.isnan(x) else x for x in self.forecasts.tolist()]
        guesses = [guess._asdict() for guess in self.guesses]
        return vars(self) | {"forecasts": forecasts, "guesses": guesses}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "_Row":
        forecasts = np.array(state["forecasts"], float)
        guesses = [Guess(**guess) for guess in state["guesses"]]
        return cls(forecasts, guesses, state["mixes"], state["answered"], state["outcome"])


class Combiner:
    """Mixes experts' forecasts online: `predict`, then `update`.

    Args:
        experts: Their number, or their names.
        agent: Anything that `make_agent` takes, or a list of such, which AdaHedge then blends.
        loss: "squared", "absolute", "pinball" or "percentage".
        quantile: The level of the pinball loss.
        gradient: Learn from the loss's slope at the mix, which lets the mix beat every expert.
        delay: The number of later rows that are forecast before a row's outcome may be used.
        outcome_range: `(low, high)` for every outcome, if known.
        sets: "exact" tells the agent how the losses move together; "intervals" only their bounds.

    Attributes:
        weights: Those of the last forecast, with 0 for the experts that sat out.
        rows: The number of forecasts so far.

    >>> combiner = Combiner(["north", "south"])
    >>> combiner.predict({"north": 10.0, "south": 14.0})
    12.0
    >>> combiner.update(10.5)
    >>> combiner.predict([11.0, float("nan")])
    11.0
    """

    def __init__(
        self,
        experts: int | Iterable[Any],
        agent: Any = DEFAULT_AGENTS,
        *,
        loss: str = "squared",
        quantile: float = 0.5,
        gradient: bool = True,
        delay: int = 0,
        outcome_range: tuple[float, float] | None = None,
        sets: str = "exact",
    ) -> None:
        if isinstance(experts, str) or not isinstance(experts, Iterable):
            experts = range(as_count(experts, "experts"))
        self.experts: list[Any] = list(experts)
        m = as_count(len(self.experts), "the number of experts")
        if len(set(map(str, self.experts))) < m:
            raise InputError("each expert needs a name of its own")
        self._positions = {
            spell(name): i for spell in (canonical, str) for i, name in enumerate(self.experts)
        }
        self.loss, self.delay = Loss(loss, quantile), as_count(delay, "delay", 0)
        self.options = {
            "loss": loss,
            "quantile": float(quantile),
            "gradient": bool(gradient),
            "delay": self.delay,
            "outcome_range": OutcomeRange(outcome_range).given,
            "sets": sets,
        }
        specs = agent if isinstance(agent, list | tuple) else [agent]
        agents = [agent_for_data(spec, {}, m) for spec in specs]
        self._mixers = [
            Mixer(a, self.loss, bool(gradient), is_exact(sets), OutcomeRange(outcome_range))
            for a in agents
        ]
        self._blend: Agent = AdaHedge(as_count(len(specs), "the number of agents"))
        self._no_hint = Intervals(*np.zeros((2, len(specs))))  # AdaHedge reads none.
        self._waiting: deque[_Row] = deque()
        self.weights, self.rows = np.full(m, 1 / m), 0
        self.marks: list[int] = []  # Checksums of the last rows that came from a table.

    @property
    def agents(self) -> list[Agent]:
        return [mixer.agent for mixer in self._mixers]

    def predict(self, forecasts: Any) -> float:
        """The mix of one row's forecasts: an array, or a Series or dict by name.

        An expert with NaN, or absent from a dict, sits the row out; if all do, the answer is NaN.
        A row whose outcome has not come within `delay` later rows teaches nothing.
        """
        values = self._read(forecasts)
        self._learn_all_but(self.delay)
        awake, row = ~np.isnan(values), _Row(values, [], [])
        weights, mix = np.zeros(len(values)), math.nan
        if awake.any():
            row.guesses = [mixer.guess(values) for mixer in self._mixers]
            pairs, present = zip(self._mixers, row.guesses, strict=True), values[awake]
            each = np.array([mixer.weights(values, guess) for mixer, guess in pairs])
            row.mixes = (each @ present).tolist()
            weights[awake] = self._blend.distribution(self._no_hint) @ each
            mix = float(np.clip(weights[awake] @ present, present.min(), present.max()))
        self._waiting.append(row)
        self.weights, self.rows = weights, self.rows + 1
        return mix

    def update(self, outcome: float | None) -> None:
        """The outcome of the oldest row that still waits for one; NaN or None if it has none."""
        position = next((i for i, row in enumerate(self._waiting) if not row.answered), None)
        if position is None:
            raise OrderError(f"row {self.rows + 1}: call predict() before update()")
        number = self.rows - len(self._waiting) + position + 1
        value = self._numbers(outcome, "the outcome", (), number)
        self.loss.check(value[None], [number])
        row = self._waiting[position]
        row.answered, row.outcome = True, None if np.isnan(value) else float(value)

    def _learn_all_but(self, count: int) -> None:
        while len(self._waiting) > count:
            row = self._waiting.popleft()
            if row.outcome is None or not row.guesses:
                continue
            for mixer, guess in zip(self._mixers, row.guesses, strict=True):
                mixer.learn(row.forecasts, guess, row.outcome)
            mixes = np.array(row.mixes)
            if np.ptp(mixes) > SAME_MIX * np.nanmax(np.abs(row.forecasts)):
                shares = self._blend.distribution(self._no_hint)
                slope = slope_of_mix(self.loss, shares, mixes, row.outcome)
                self._blend.update(slope * (mixes - mixes.min()))

    def _read(self, forecasts: Any) -> Array:
        m = len(self.experts)
        named = self.experts != list(range(m))
        if isinstance(forecasts, Mapping) or (named and isinstance(forecasts, pd.Series)):
            by_position = {self.position(name): value for name, value in forecasts.items()}
            forecasts = [by_position.get(position) for position in range(m)]
        return self._numbers(forecasts, "forecasts", (m,), self.rows + 1)

    def position(self, name: Any) -> int:
        """Where a name is among the experts, whatever its letter case."""
        for spelling in (str(name), canonical(name)):
            if spelling in self._positions:
                return self._positions[spelling]
        raise unknown_name("expert", name, map(str, self.experts))

    def _numbers(self, values: Any, name: str, shape: Sequence[int], row: int) -> Array:
        if not isinstance(values, float) and getattr(values, "dtype", None) != np.float64:
            cells = np.array(values, object)
            values = np.where(pd.isna(cells), np.nan, cells)
        array = as_array(values, f"row {row}: {name}")
        if array.shape != shape:
            raise InputError(f"row {row}: {name} must have shape {shape}, got {array.shape}")
        if (bad := np.abs(array) > LARGEST_VALUE).any():
            whose = f" for expert {self.experts[int(bad.argmax())]!r}" if shape else ""
            raise InputError(
                f"row {row}: {name} must be finite and within ±1e45, got {array[bad][0]}{whose}"
            )
        return array

    def save(self, path: PathLike) -> None:
        """Write everything to a JSON file, atomically. Going on from it equals an unbroken run."""
        content = {
            "experts": [int(n) if isinstance(n, Integral) else str(n) for n in self.experts],
            "options": self.options,
            "mixers": [mixer.state() for mixer in self._mixers],
            "blend": pack_agent(self._blend),
            "waiting": [row.state() for row in self._waiting],
            "weights": self.weights.tolist(),
            "rows": self.rows,
            "marks": self.marks,
        }
        FORMAT.write(path, content)

    @classmethod
    def load(cls, path: PathLike) -> "Combiner":
        """Open a file that `save` wrote. It holds numbers and names only, and runs no code."""
        with FORMAT.reading(path) as content:
            stand_ins = ["uniform"] * len(content["mixers"])
            combiner = cls(content["experts"], stand_ins, **content["options"])
            for mixer, state in zip(combiner._mixers, content["mixers"], strict=True):
                mixer.restore(state)
            combiner._blend = unpack_agent(content["blend"])
            combiner._waiting.extend(map(_Row.restored, content["waiting"]))
            combiner.weights = np.array(content["weights"], float)
            combiner.rows, combiner.marks = content["rows"], content["marks"]
            return combiner

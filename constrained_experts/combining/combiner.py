"""Combine forecasts a row at a time."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import LARGEST_VALUE, Array
from constrained_experts._support.checks import as_array, as_count
from constrained_experts._support.columns import padded
from constrained_experts._support.documents import Content, Format
from constrained_experts._support.errors import InputError, OrderError, unknown_name
from constrained_experts._support.files import PathLike
from constrained_experts.agents.storage import from_recipe, recipe
from constrained_experts.combining.ensemble import Ensemble
from constrained_experts.combining.ledger import Ledger, Memory
from constrained_experts.combining.migrations import MIGRATIONS
from constrained_experts.combining.rows import ANSWERED, AWAITED, Rows
from constrained_experts.game.forecasts import Loss, OutcomeRange
from constrained_experts.game.players import Agent
from constrained_experts.tables.cells import canonical

FORMAT = Format("combiner", MIGRATIONS)


class Combiner:
    """Mixes experts' forecasts online: `predict`, then `update`.

    Args:
        experts: Their number, or their names.
        agent: Anything that `make_agent` takes, or a list of such, which AdaHedge then blends. The
            default blends the mean, the median, ML-Poly and, for a single series, `safe-greedy`.
        loss: "squared", "absolute", "pinball" or "percentage".
        quantile: The level of the pinball loss.
        gradient: Learn from the loss's slope at the mix, which lets the mix beat every expert.
        delay: The number of later rows that are forecast before a row's outcome may be used.
        outcome_range: `(low, high)` for every outcome, if known. Forecasts are kept within it.
        sets: "exact" tells the agent how the losses move together; "intervals" only their bounds.
        debias: Also offer each expert corrected by its own past errors.

    Attributes:
        weights: Those of the last forecast, with 0 for the experts that sat out. With `debias`,
            each expert's is followed by that of its corrected forecast.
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
        agent: Any = None,
        *,
        loss: str = "squared",
        quantile: float = 0.5,
        gradient: bool = True,
        delay: int = 0,
        outcome_range: tuple[float, float] | None = None,
        sets: str = "exact",
        debias: bool = False,
    ) -> None:
        if isinstance(experts, str) or not isinstance(experts, Iterable):
            experts = range(as_count(experts, "experts"))
        self.experts: list[Any] = list(experts)
        m = as_count(len(self.experts), "the number of experts")
        if len(set(map(str, self.experts))) < m:
            raise InputError("each expert needs a name of its own")
        self._index_names()
        self.loss, self.delay = Loss(loss, quantile), as_count(delay, "delay", 0)
        self.options: dict[str, Any] = {
            "loss": loss,
            "quantile": float(quantile),
            "gradient": bool(gradient),
            "delay": self.delay,
            "outcome_range": OutcomeRange(outcome_range).given,
            "sets": sets,
            "debias": bool(debias),
        }
        specs = agent if agent is None or isinstance(agent, list | tuple) else [agent]
        self._ensemble = Ensemble(m, specs, self.options)
        self._waiting = self._new_rows(np.zeros((0, m)))  # Forecast, and not yet learned.
        no_rows = Ledger.empty(m, self._ensemble.offers)
        self._memory = Memory(no_rows, no_rows[:0], signed=m)
        self._bands: Combiner | None = None  # For the ends of a table's bands.
        self.weights = np.full(self._ensemble.offers, 1 / self._ensemble.offers)
        self.rows = 0
        self.marks: list[int] = []  # From release 0.1.0: checksums of the last rows learned.

    @property
    def agents(self) -> list[Agent]:
        """Those among the weighters that are blended; with several series, the first one's."""
        return [weighter.agent for weighter in self._ensemble.agent_weighters]

    def predict(self, forecasts: Any) -> float:
        """The mix of one row's forecasts.

        An expert with NaN, or absent from a dict, sits the row out; if all do, the answer is NaN.
        So does one whose forecast is wild, which `weights` then shows.
        A row whose outcome has not come within `delay` later rows teaches nothing.

        Args:
            forecasts: An array in the experts' order, or a Series or dict by name.
        """
        row = self._new_rows(self._read(forecasts)[None])
        if len(self._memory.streams) > 1:
            raise InputError(
                "this combiner has several series or levels, so go on with combine(resume=)"
            )
        self._learn_what_is_due()
        mix, self.weights = math.nan, np.zeros(self._ensemble.offers)
        if not np.isnan(row.offered).all():
            mixes, weights = self._ensemble.forecast(row)
            mix, self.weights = float(mixes[0]), weights[0]
        row.wait[:] = self.delay
        self._waiting += row
        self._ensemble.screen.found.clear()  # Only a table has notes to name them in.
        self.rows += 1
        return mix

    def update(self, outcome: float | None) -> None:
        """Give the outcome of the oldest row that still waits for one.

        Args:
            outcome: What came true; NaN or None if it will never be known.
        """
        waiting = self._waiting
        (awaited,) = np.nonzero(waiting.entry == AWAITED)
        if not len(awaited):
            raise OrderError(f"row {self.rows + 1}: call predict() before update()")
        number = self.rows - len(waiting) + int(awaited[0]) + 1
        value = self._numbers(outcome, "the outcome", (), number)
        self.loss.check(value[None], [number])
        waiting.entry[awaited[0]], waiting.outcome[awaited[0]] = ANSWERED, value

    def _new_rows(self, values: Array) -> Rows:
        first = np.zeros(len(values), np.int64)
        return self._ensemble.new_rows(values, first, first, np.full(len(values), np.nan))

    def _learn_what_is_due(self) -> None:
        """A row that came by `predict` has no other chance. One from a table may be answered later."""
        waiting = self._waiting
        due, known = waiting.wait == 0, ~np.isnan(waiting.outcome)
        if (usable := due & known & ~np.isnan(waiting.offered).all(1)).any():
            self._ensemble.learn(waiting[usable])
            if len(self._memory.ledger):
                self._memory.learned_at = math.nextafter(self._memory.clock, math.inf)
        waiting.wait = np.maximum(waiting.wait - 1, 0)
        self._waiting = waiting[~due | (~known & (waiting.entry >= 0))]

    def _add_experts(self, names: Sequence[Any]) -> None:
        self.experts += names
        self._index_names()
        self._ensemble.widen(len(self.experts), self._waiting)
        for ledger in (self._memory.ledger, self._memory.unfinished):
            ledger.widen(len(self.experts), self._ensemble.offers)
        self.weights = padded(self.weights, self._ensemble.offers)
        if self._bands:
            self._bands._add_experts(names)

    def _index_names(self) -> None:
        self._positions = {
            spell(name): i for spell in (canonical, str) for i, name in enumerate(self.experts)
        }

    def _read(self, forecasts: Any) -> Array:
        m = len(self.experts)
        named = self.experts != list(range(m))
        if isinstance(forecasts, Mapping) or (named and isinstance(forecasts, pd.Series)):
            by_position = {self.position(name): value for name, value in forecasts.items()}
            forecasts = [by_position.get(position) for position in range(m)]
        return self._numbers(forecasts, "forecasts", (m,), self.rows + 1)

    def position(self, name: Any) -> int:
        """Where a name is among the experts, whatever its letter case.

        Args:
            name: An expert's.
        """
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
        """Write everything to a JSON file, atomically. Going on from it equals an unbroken run.

        Args:
            path: The file, which is replaced.
        """
        FORMAT.write(path, self._dump())

    @classmethod
    def load(cls, path: PathLike) -> "Combiner":
        """Open a file that `save` wrote. It holds numbers and names only, and runs no code.

        Args:
            path: The file.
        """
        with FORMAT.reading(path) as content:
            return cls._restored(content)

    def _recipes(self) -> list[Content] | None:
        """How its agents were made, or None for the default."""
        return None if self._ensemble.is_default else [recipe(agent) for agent in self.agents]

    def _dump(self) -> Content:
        return {
            "experts": [int(n) if isinstance(n, Integral) else str(n) for n in self.experts],
            "agents": self._recipes(),
            "options": self.options,
            "ensemble": self._ensemble.dump(),
            "waiting": self._waiting.dump(),
            "memory": self._memory.dump(),
            "bands": self._bands and self._bands._dump(),
            "weights": self.weights.tolist(),
            "rows": self.rows,
            "marks": self.marks,
        }

    @classmethod
    def _restored(cls, content: Content) -> "Combiner":
        agents = content["agents"] and [from_recipe(each) for each in content["agents"]]
        combiner = cls(content["experts"], agents, **content["options"])
        combiner._ensemble.load(content["ensemble"])
        combiner._waiting = combiner._waiting + Rows.load(content["waiting"])  # Which must fit.
        combiner._memory = Memory.load(content["memory"])
        combiner._bands = content["bands"] and cls._restored(content["bands"])
        combiner.weights = np.array(content["weights"], float)
        combiner.rows, combiner.marks = content["rows"], content["marks"]
        return combiner

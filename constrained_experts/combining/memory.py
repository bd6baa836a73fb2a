"""What a combiner knows of the tables that it has seen, apart from what it has learned from them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from constrained_experts._support.arrays import Indices
from constrained_experts._support.errors import InputError
from constrained_experts.combining.ledger import Ledger
from constrained_experts.tables.cells import canonical
from constrained_experts.tables.groups import first_rows, groups
from constrained_experts.tables.timeline import Timeline


@dataclass(eq=False)
class Memory:
    """It lets one growing table, or a run of new ones, be played as if it had come at once.

    Attributes:
        signed: How many of the first experts a row's signature is made from.
        shape: What kind of table it was: with dates or not, with levels or not, and its keys.
        doubt: Why its rows might not be recognised again, if so.
        series, streams: The series' names, and each stream's series and level, as they came.
        clock: The last time of forecasting.
        learned_at: The last such time before which something was learned.
    """

    ledger: Ledger
    signed: int
    shape: dict[str, Any] | None = None
    doubt: str | None = None
    series: list[tuple[str, ...]] = field(default_factory=list)
    streams: list[tuple[int, float | None]] = field(default_factory=list)
    clock: float = -np.inf
    learned_at: float = -np.inf

    def admit(self, timeline: Timeline | None) -> None:
        """Refuse a table whose rows could not be matched with those seen so far."""
        shape = {
            "dates": timeline is not None,
            "quantile levels": timeline is not None and timeline.has_levels,
            "series": sorted(map(canonical, timeline.by)) if timeline else [],
        }
        doubt = timeline.doubt if timeline else None
        if len(self.ledger) and self.shape is not None:
            if reason := self.doubt or doubt:
                raise InputError(f"rows cannot be matched with those seen before, since {reason}")
            for name in ("dates", "quantile levels"):
                if shape[name] != self.shape[name]:
                    has, had = ("has", "had none") if shape[name] else ("has no", "had them")
                    raise InputError(f"this table {has} {name}, but the earlier ones {had}")
            if shape["series"] != self.shape["series"]:
                raise InputError(
                    f"the earlier tables' series were named by {self.shape['series'] or 'nothing'}, "
                    f"and this one's by {shape['series'] or 'nothing'}; pass the same --by"
                )
        self.shape, self.doubt = shape, doubt

    def number(self, timeline: Timeline) -> tuple[Indices, Indices]:
        """Each row's series and stream, numbered in the order in which they ever first came."""
        columns = np.argsort([canonical(name) for name in timeline.by])
        own = groups(timeline.series, timeline.level)
        known_series = {name: number for number, name in enumerate(self.series)}
        known_streams = {stream: number for number, stream in enumerate(self.streams)}
        numbers = []
        for row in first_rows(own):
            name, level = timeline.names[timeline.series[row]], float(timeline.level[row])
            series = known_series.setdefault(tuple(name[i] for i in columns), len(known_series))
            stream = series, None if np.isnan(level) else level
            numbers.append((series, known_streams.setdefault(stream, len(known_streams))))
        self.series, self.streams = list(known_series), list(known_streams)
        series_numbers, stream_numbers = np.array(numbers, np.int64)[own].T
        return series_numbers, stream_numbers

    def dump(self) -> dict[str, Any]:
        times = {name: getattr(self, name) for name in ("clock", "learned_at")}
        finite = {name: time if np.isfinite(time) else None for name, time in times.items()}
        return vars(self) | finite | {"ledger": self.ledger.dump()}

    @classmethod
    def load(cls, state: dict[str, Any]) -> "Memory":
        restored: dict[str, Any] = {
            name: -np.inf if state[name] is None else state[name]
            for name in ("clock", "learned_at")
        }
        restored |= {name: list(map(tuple, state[name])) for name in ("series", "streams")}
        restored["ledger"] = Ledger.load(state["ledger"])
        return cls(**state | restored)

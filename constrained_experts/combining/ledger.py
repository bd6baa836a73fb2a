"""The rows of tables that a combiner has forecast, so that none is ever learned twice."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from constrained_experts._support.arrays import Array, Indices
from constrained_experts._support.columns import Columns, padded
from constrained_experts._support.errors import InputError
from constrained_experts.tables.cells import canonical
from constrained_experts.tables.groups import first_rows, groups, occurrence
from constrained_experts.tables.timeline import Timeline

LEDGERS = ("ledger", "unfinished")

PROOF = 3
"""Without dates, it takes this many different rows in their old order to show a repeat."""


@dataclass(eq=False)
class Ledger(Columns):
    """A row is known by its stream and its two times. In a table without dates, those count rows."""

    stream: Indices
    time: Array
    issued: Array
    signature: Array  # A number made from its experts' forecasts.
    values: Array  # Those forecasts, as last seen. All NaN if a release before 0.3.0 saw them.
    outcome: Array  # As last seen.
    forecast: Array
    weights: Array

    @classmethod
    def empty(cls, experts: int, offers: int) -> "Ledger":
        none = np.zeros(0)
        values, weights = np.zeros((0, experts)), np.zeros((0, offers))
        return cls(none.astype(np.int64), none, none, none, values, none, none, weights)

    def widen(self, experts: int, offers: int) -> None:
        self.values = padded(self.values, experts, 1, np.nan)
        self.weights = padded(self.weights, offers, 1)

    def find(self, stream: Indices, time: Array, issued: Array) -> Indices:
        """Each of these rows' place in the ledger, or -1. Rows that are alike pair off in order."""
        if not len(self):
            return np.full(len(stream), -1)
        pairs = (self.stream, stream), (self.time, time), (self.issued, issued)
        slots = groups(*(np.append(old, new) for old, new in pairs))
        repeats = np.append(occurrence(slots[: len(self)]), occurrence(slots[len(self) :]))
        # The ledger's own rows come first, so they are numbered 0, 1, 2 and so on.
        keys = groups(slots, repeats)[len(self) :]
        return np.where(keys < len(self), keys, -1)

    def first_row_of(self, signature: Array, outcome: Array) -> int:
        """Where a table without dates begins: in the ledger, if it repeats rows, or else after it."""
        if len(self) and len(signature):
            alike = np.flatnonzero(self.signature == signature[0]).tolist()
            for start in dict.fromkeys([0, *alike]):
                if self._repeats_from(start, signature, outcome):
                    return start
        return len(self)

    def _repeats_from(self, start: int, signature: Array, outcome: Array) -> bool:
        """Most forecasts must agree, since a few may have been corrected. Data can repeat by chance."""
        old = self[start : start + len(signature)]
        signature, outcome = signature[: len(old)], outcome[: len(old)]
        same = old.signature == signature
        if same.mean() <= 0.5:
            return False
        if len(set(signature[same])) >= PROOF:
            return True
        same &= (old.outcome == outcome) | np.isnan(old.outcome)
        whole_ledger = start == 0 and len(old) == len(self) and same.all()
        return bool(whole_ledger or (same.mean() > 0.9 and len(set(outcome[same])) >= PROOF))


def signatures(values: Array) -> Array:
    """Rounded, so that a table which is saved again with fewer digits is still recognised."""
    mixed = (np.nan_to_num(values) * np.sqrt(np.arange(2, values.shape[1] + 2))).sum(1)
    fractions, exponents = np.frexp(mixed)
    return np.asarray(np.ldexp(fractions.round(9), exponents))


@dataclass(eq=False)
class Memory:
    """What a combiner knows of the tables that it has seen, apart from what it has learned.

    It lets one growing table, or a run of new ones, be played as if it had come at once.

    Attributes:
        unfinished: Rows whose forecasts went out, but that are not played for good until they, or
            later ones, come with an outcome.
        signed: How many of the first experts a row's signature is made from.
        shape: What kind of table it was: with dates or not, with levels or not, and its keys.
        doubt: Why its rows might not be recognised again, if so.
        series, streams: The series' names, and each stream's series and level, as they came.
        labels: The times so far, oldest first, if they are only labels.
        clock: The last time of forecasting.
        learned_at: The last such time before which something was learned.
    """

    ledger: Ledger
    unfinished: Ledger
    signed: int
    shape: dict[str, Any] | None = None
    doubt: str | None = None
    series: list[tuple[str, ...]] = field(default_factory=list)
    streams: list[tuple[int, float | None]] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    clock: float = -np.inf
    learned_at: float = -np.inf

    def admit(self, timeline: Timeline | None) -> None:
        """Refuse a table whose rows could not be matched with those seen so far."""
        shape = {
            "dates": timeline is not None,
            "quantile levels": timeline is not None and timeline.has_levels,
            "labels for times": bool(timeline and timeline.labels),
            "series": sorted(map(canonical, timeline.by)) if timeline else [],
        }
        doubt = timeline.doubt if timeline else None
        if len(self.ledger) and self.shape is not None:
            if reason := self.doubt or doubt:
                raise InputError(f"rows cannot be matched with those seen before, since {reason}")
            for name in ("dates", "quantile levels", "labels for times"):
                if shape[name] != self.shape[name]:
                    has, had = ("has", "had none") if shape[name] else ("has no", "had them")
                    raise InputError(f"this table {has} {name}, but the earlier ones {had}")
            if shape["series"] != self.shape["series"]:
                raise InputError(
                    f"the earlier tables' series were named by {self.shape['series'] or 'nothing'}, "
                    f"and this one's by {shape['series'] or 'nothing'}; pass the same --by"
                )
        self.shape, self.doubt = shape, doubt

    def relabel(self, timeline: Timeline) -> Timeline:
        """Number a table's labels as the earlier tables did. New ones are later than all of those."""
        known = {label: number for number, label in enumerate(self.labels)}
        numbers = np.array(
            [known.setdefault(label, len(known)) for label in timeline.labels], float
        )
        if (back := np.diff(numbers) < 0).any():
            first, second = timeline.labels[back.argmax() :][:2]
            raise InputError(
                f"time {first!r} comes before {second!r} here, but not in the earlier tables"
            )
        self.labels = list(known)
        dated = np.isfinite(timeline.time)  # A row without a forecast may have no time.
        time, issued = timeline.time.copy(), numbers[timeline.issued.astype(np.int64)]
        time[dated] = issued[dated]
        return replace(timeline, time=time, issued=issued)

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
        return vars(self) | finite | {name: getattr(self, name).dump() for name in LEDGERS}

    @classmethod
    def load(cls, state: dict[str, Any]) -> "Memory":
        restored: dict[str, Any] = {
            name: -np.inf if state[name] is None else state[name]
            for name in ("clock", "learned_at")
        }
        restored |= {name: list(map(tuple, state[name])) for name in ("series", "streams")}
        restored |= {name: Ledger.load(state[name]) for name in LEDGERS}
        return cls(**state | restored)

"""Keep one wild cell, or one large series, from deciding what a combiner does.

Both rest on a row's size: how far its farthest cell lies from the middle of its forecasts. A change
of level that the experts follow moves that middle too, and so changes no size.
"""

from typing import Any, NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array, Indices, Mask, clipped
from constrained_experts._support.columns import dump_array, load_array, padded
from constrained_experts.combining.rows import Rows, middle_values

WINDOW = 30
"""A stream's usual size is among the largest of this many rounds, so it adapts in a few."""

WILD = 8.0
"""Times the usual size. Real errors have heavy tails, so anything less would name too many cells."""

HEAVIEST = 1.5
"""In usual sizes: beyond this, the larger a row is, the less it counts."""

HEAVIEST_WHEN_YOUNG = 3.0
"""Little can scale a stream's first rows down. If one proves this large, the default starts again."""

YOUNG = 5
"""A stream with fewer rounds says little of what is usual, so its limit is wider in proportion."""

OUTCOME = -1


class Cell(NamedTuple):
    entry: int  # Its row's place in the ledger.
    expert: int  # Or `OUTCOME`.


class Screened(NamedTuple):
    outcomes: Array  # To learn from.
    scales: Array  # Bring each row's errors to the unit that all streams share.
    spoilt: Indices  # Streams whose first rows, which are learned already, held a wild cell.


class Screen:
    """Each array has a row for each stream.

    Attributes:
        sizes: Of the last rounds in which it had any.
        usual: The largest of those, leaving out one to three once it is no longer young.
        proven: The farthest that a lone forecast has been from the others, and been right.
        middle: Of its last forecasts. Between two middle forecasts, the nearer to it is believed.
        suspect: The `Cell` that made its largest size while it was young.
        unit: The usual size that every stream is scaled to.
        inherited: How many streams had been learned from, unscaled, before there was a screen.
        found: The wild cells that nobody has reported yet.
    """

    STORED = ("sizes", "rounds", "usual", "proven", "middle", "suspect")

    def __init__(self, outcome_range: tuple[float, float] | None, strict: bool) -> None:
        self._range = outcome_range
        self._strict = strict  # Heavy rows are scaled down too, and not only wild cells set aside.
        self.sizes = np.zeros((0, WINDOW))
        self.rounds = np.zeros(0, np.int64)
        self.usual, self.proven, self.middle = np.zeros((3, 0))
        self.suspect = np.zeros((0, 2), np.int64)
        self.unit = 0.0
        self.inherited = 0
        self.found: list[Cell] = []

    def forecasts(self, rows: Rows, values: Array) -> Array:
        """The experts' `values` with NaN for the wild ones. The rows note their middle and reach."""
        self._make_room(rows)
        lower, upper = middle_values(values)
        last = self.middle[rows.stream]
        middle = np.where(np.isnan(last), (lower + upper) / 2, clipped(last, lower, upper))
        self.middle[rows.stream] = rows.middle[...] = middle

        offsets = values - middle[:, None]
        distances = np.fmax(abs(offsets), 0.0)
        rows.farthest[...] = distances.argmax(1)
        rows.reach[...] = offsets[np.arange(len(rows)), rows.farthest]
        usual = self.usual[rows.stream]
        if not usual.all():  # With no past, the rest of the row is all that there is to go by.
            second = np.sort(distances)[:, -min(2, values.shape[1])]
            usual = np.where(usual > 0, usual, np.maximum(second, abs(middle)))
        wild = distances > self._limits(rows, usual)[:, None]
        if not wild.any():
            return values
        self.found += [Cell(int(rows.entry[row]), int(i)) for row, i in np.argwhere(wild)]
        return np.where(wild, np.nan, values)

    def report(self, waiting: Rows) -> list[Cell]:
        """The cells found since the last report, and wild outcomes that are yet to be learned."""
        found, self.found = self.found, []
        return found + [
            Cell(entry, OUTCOME) for entry in waiting.entry[self._wild_outcomes(waiting)]
        ]

    def _wild_outcomes(self, rows: Rows) -> Mask:
        """One that a forecast agrees with, or that the user's range allows, is not wild."""
        self._make_room(rows)
        wild = abs(rows.outcome - rows.middle) > self._limits(rows, self.usual[rows.stream])
        if self._range:
            wild &= (rows.outcome < self._range[0]) | (rows.outcome > self._range[1])
        return np.asarray(wild & ~_borne_out(rows))

    def learn(self, rows: Rows) -> Screened:
        """A wild outcome is learned as a usual miss on its side."""
        wild, usual = self._wild_outcomes(rows), self.usual[rows.stream]
        misses, outcomes = rows.outcome - rows.middle, rows.outcome
        if wild.any():
            self.found += [Cell(entry, OUTCOME) for entry in rows.entry[wild].tolist()]
            outcomes = np.where(wild, rows.middle + np.sign(misses) * usual, outcomes)
        np.fmax.at(self.proven, rows.stream, abs(rows.reach) * _borne_out(rows))

        cells = np.column_stack([rows.offered, outcomes])
        kept = np.fmax.reduce(abs(cells - rows.middle[:, None]), 1, initial=0.0)
        scales = self._scales(rows, np.where(wild, abs(misses), kept))
        if len(self.usual) == 1 or not self.unit or self._is_settling(rows.stream).all():
            self.unit = float(usual.max() or kept.max())
        return Screened(outcomes, scales, self._record(rows, misses))

    def scales(self, rows: Rows) -> Array:
        """As in `Screened`, for rows whose outcomes are not known."""
        return self._scales(rows, np.where(self.usual[rows.stream] > 0, 0.0, abs(rows.reach)))

    def _scales(self, rows: Rows, sizes: Array) -> Array:
        usual = self.usual[rows.stream]
        own = np.where(usual > 0, usual, sizes)
        # A lone stream is its own unit, so that its large errors count for more than its small ones.
        shared = own if len(self.usual) == 1 else self.unit or sizes.max()
        scales = _ratio(shared, own)
        if self._strict:
            scales *= np.minimum(_ratio(HEAVIEST * own, sizes), 1) ** 2
        return np.where(self._is_settling(rows.stream), 1.0, scales)

    def _is_settling(self, streams: Indices) -> Mask:
        """An inherited stream goes on as it was until its usual size is known."""
        return np.asarray((streams < self.inherited) & (self.rounds[streams] < YOUNG))

    def _limits(self, rows: Rows, usual: Array) -> Array:
        doubt = YOUNG / self.rounds[rows.stream].clip(1, YOUNG)
        limits = np.maximum(WILD * doubt * usual, HEAVIEST * self.proven[rows.stream])
        return np.where(usual > 0, limits, np.inf)

    def _record(self, rows: Rows, misses: Array) -> Indices:
        """Keep the size of each stream's largest row. Returns the streams that prove spoilt."""
        sizes = np.maximum(abs(misses), abs(rows.reach))
        largest_first = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 0)]
        streams, firsts = np.unique(rows.stream[largest_first], return_index=True)
        chosen, rounds = largest_first[firsts], self.rounds[streams] + 1

        if (young := (rounds <= YOUNG) & (sizes[chosen] > self.usual[streams])).any():
            is_forecast = abs(rows.reach) >= abs(misses)
            cells = np.column_stack([rows.entry, np.where(is_forecast, rows.farthest, OUTCOME)])
            self.suspect[streams[young]] = cells[chosen[young]]
        self.rounds[streams] = rounds
        self.sizes[streams, (rounds - 1) % WINDOW] = sizes[chosen]
        ranked = np.sort(self.sizes[streams])
        left_out = (rounds >= YOUNG) + np.minimum(rounds, WINDOW) // (WINDOW // 2)
        self.usual[streams] = usual = ranked[np.arange(len(streams)), -1 - left_out]

        if not (grown := rounds == YOUNG).any():
            return np.asarray(streams[grown])
        wild = grown & (ranked[:, -1] > WILD * usual)
        self.found += [Cell(*cell) for cell in self.suspect[streams[wild]].tolist()]
        heavy = (ranked[:, -1] > HEAVIEST_WHEN_YOUNG * usual) & (streams >= self.inherited)
        return np.asarray(streams[wild | (grown & heavy & self._strict)])

    def _make_room(self, rows: Rows) -> None:
        if (needed := rows.stream.max(initial=-1) + 1) > len(self.usual):
            for name in self.STORED:
                blank = np.nan if name == "middle" else 0
                setattr(self, name, padded(getattr(self, name), needed, value=blank))

    def dump(self) -> dict[str, Any]:
        arrays = {name: dump_array(getattr(self, name)) for name in self.STORED}
        return {"arrays": arrays, "unit": self.unit, "inherited": self.inherited}

    def load(self, state: dict[str, Any]) -> None:
        self.unit, self.inherited = float(state["unit"]), int(state["inherited"])
        for name in self.STORED if state["arrays"] else ():
            setattr(self, name, load_array(state["arrays"][name]))


def _borne_out(rows: Rows) -> Mask:
    """Whether the outcome lies nearer to the farthest forecast than half its way from the middle."""
    return np.asarray(abs(rows.outcome - rows.middle - rows.reach) < abs(rows.reach) / 2)


def _ratio(above: Array | float, below: Array) -> Array:
    """1 where there is nothing to compare with."""
    return np.divide(above, below, out=np.ones(len(below)), where=below > 0)

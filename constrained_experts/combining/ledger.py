"""The rows of tables that a combiner has forecast, so that none is ever learned twice."""

from dataclasses import dataclass

import numpy as np

from constrained_experts._support.arrays import Array, Indices
from constrained_experts._support.columns import Columns
from constrained_experts.tables.groups import groups, occurrence

PROOF = 3
"""Without dates, it takes this many different rows in their old order to show a repeat."""


@dataclass(eq=False)
class Ledger(Columns):
    """A row is known by its stream and its two times. In a table without dates, those count rows."""

    stream: Indices
    time: Array
    issued: Array
    signature: Array  # A number made from its experts' forecasts.
    outcome: Array  # As last seen.
    forecast: Array
    weights: Array

    @classmethod
    def empty(cls, offers: int) -> "Ledger":
        none = np.zeros(0)
        return cls(none.astype(np.int64), none, none, none, none, none, np.zeros((0, offers)))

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
            for start in dict.fromkeys(
                [0, *np.flatnonzero(self.signature == signature[0]).tolist()]
            ):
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

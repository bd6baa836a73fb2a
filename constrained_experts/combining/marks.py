"""Release 0.1.0 kept no ledger, only marks of the last rows learned. Find those rows in a table."""

import zlib

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.combining.rows import Rows
from constrained_experts.tables import Table


def rows_learned_before(marks: list[int], waiting: Rows, table: Table, values: Array) -> int:
    """How many of the table's first rows the combiner has had. `values` are its own experts'.

    One row is proof if it has a date. Without dates it takes three that differ, since data repeat.
    """
    outcomes = np.asarray(table.outcomes)
    found, enough = _marks(table, values, outcomes), 1 if len(table.labels.columns) else 3
    for end in range(len(found), 0, -1):
        pairs = zip(found[max(end - len(marks), 0) : end][::-1], marks[::-1], strict=False)
        agreeing = [new == old for new, old in pairs]  # Not all need to: some may be revised.
        if len({old for old, same in zip(marks[::-1], agreeing, strict=False) if same}) >= enough:
            return end
    # If the dates are spelt anew, the last row is still known by its forecasts and its outcome.
    if len(waiting) and table.timeline:
        last = waiting[-1:]
        same = (values == last.offered) | (np.isnan(values) & np.isnan(last.offered))
        (rows,) = np.nonzero(same.all(1) & (outcomes == last.outcome))
        if len(rows) == 1 and rows[0] > 0:
            return int(rows[0]) + 1
    return 0


def _marks(table: Table, values: Array, outcomes: Array) -> list[int]:
    """A checksum of each row's dates and numbers, whatever the order of the columns."""
    numbers = np.column_stack([np.sort(values), outcomes])
    dates = (sorted(map(str, row)) for row in table.labels.to_numpy())
    return [zlib.crc32(repr(row).encode()) for row in zip(dates, numbers.tolist(), strict=True)]

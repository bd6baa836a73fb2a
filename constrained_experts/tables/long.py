"""Turn a table with a row for each expert into one with a column for each."""

from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array, Indices, Mask
from constrained_experts.tables.columns import Column
from constrained_experts.tables.groups import count, first_rows, occurrence


class Wide(NamedTuple):
    experts: list[str]
    values: Array
    outcomes: Array | None
    kept: Indices  # For each new row, the first of the source's rows that went into it.


def widen(
    model: Column,
    value: Column,
    outcome: Column | None,
    outcomes: Array | None,
    rows: Indices,
    slots: Indices,
) -> Wide:
    """Of the source's `rows`, those in one of the `slots` become one row."""
    if (nameless := ~model.present & np.isin(np.arange(len(model.present)), rows)).any():
        raise model.error(nameless, "names no expert")
    codes, names = model.distinct
    used, experts = np.unique(codes[rows], return_inverse=True)

    def marked(wrong: Mask) -> Mask:
        return np.isin(np.arange(len(codes)), rows[wrong])

    if (again := occurrence(slots * len(used) + experts) > 0).any():
        raise model.error(
            marked(again),
            "has forecast this already; pass --by with every column that names a series",
        )
    values = np.full((count(slots), len(used)), np.nan)
    values[slots, experts] = value.values()[rows]

    joined = None
    if outcome is not None and outcomes is not None:
        joined = np.full(count(slots), np.nan)
        np.fmax.at(joined, slots, outcomes[rows])
        if (differs := outcomes[rows] < joined[slots]).any():
            raise outcome.error(
                marked(differs), "is not the outcome that another expert's row gives; check --by"
            )
    return Wide([names[code] for code in used], values, joined, rows[first_rows(slots)])

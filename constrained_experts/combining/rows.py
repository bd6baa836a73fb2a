"""Rows of forecasts on their way through a combiner: from being forecast until they are learned."""

from dataclasses import dataclass

import numpy as np

from constrained_experts._support.arrays import Array, Indices
from constrained_experts._support.columns import Columns


@dataclass(eq=False)
class Rows(Columns):
    """NaN marks an expert that sits out, a row without a level, and an outcome not yet known."""

    # Where the row belongs. A stream is one series at one level.
    series: Indices
    stream: Indices
    level: Array
    # What was known and done when it was forecast.
    offered: Array  # The experts' forecasts; with debiasing, each beside its corrected one.
    middle: Array  # Of the experts' forecasts,
    farthest: Indices  # the expert that was farthest from it,
    reach: Array  # and by how much that one was above it.
    features: Array  # What each correction was made from.
    mixes: Array  # Each weighter's forecast.
    guesses: Array  # The `Guess` of each weighter that is an agent.
    forecast: Array
    # When it may be learned.
    outcome: Array
    time: Array
    issued: Array
    wait: Indices  # Further times of forecasting, once its time has come.
    entry: Indices  # Its place in the ledger, or `AWAITED` or `ANSWERED` if it came by `predict`.


AWAITED, ANSWERED = -1, -2


def row_sums(values: Array, groups: Indices) -> tuple[Indices, Array]:
    """The different groups, and the sum of each one's rows."""
    if len(groups) == 1:
        return groups, values
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    return groups[order[starts]], np.add.reduceat(values[order], starts)


def middle_values(values: Array) -> tuple[Array, Array]:
    """Each row's lower and upper median, among the values that are not NaN."""
    ranked, count, each = np.sort(values), (~np.isnan(values)).sum(1), np.arange(len(values))
    return ranked[each, (count - 1) // 2], ranked[each, count // 2]

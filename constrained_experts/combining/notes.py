"""What a user should know about a combined table, in sentences."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from constrained_experts._support.text import plural, printable
from constrained_experts.combining.playing import Played
from constrained_experts.tables import Table
from constrained_experts.tables.groups import groups

MOST_LISTED = 5

FAR = 20.0
"""Times the best expert's usual error. It is wide, so that a merely poor forecast is not named."""

FEW_VALUES = 12
"""A column with no more whole numbers than this could be a month, a season or a grade."""

_QUANTILE = re.compile(r"(?i)(.*[\W_])?((q|p|quantile)[\W_]?(0?\.\d+|\d\d)|[\d.]+ ?%)")


def notes_on(
    table: Table, played: Played, experts: Sequence[Any], known: int, unrecorded: int | None
) -> list[str]:
    """The reader's notes come last.

    Args:
        experts: The combiner's, of which the first `known` were there before this table.
        unrecorded: The rows that release 0.1.0 had learned, if it saved the combiner.
    """
    columns = [*experts, table.target]
    notes = [
        *_going_on(table, played, experts[known:], unrecorded),
        *_changed_cells(table, played, columns),
        *_wild_cells(table, played, columns),
        *_doubtful_experts(table),
        *_experts_that_never_meet(table),
        *table.notes,
    ]
    return list(map(printable, notes))


def _going_on(
    table: Table, played: Played, newcomers: Sequence[Any], unrecorded: int | None
) -> Iterator[str]:
    if newcomers:
        yield f"Joined: {_listed(newcomers)}."
    if unrecorded:
        yield (
            f"The state, from release 0.1.0, had learned the first {plural(unrecorded, 'row')}. "
            "It did not keep their forecasts, so those are empty."
        )
    elif unrecorded == 0:
        yield "The state is from release 0.1.0. Its last rows are not in this table, so all are new."
    if seen := int(played.seen.sum()) - (unrecorded or 0):
        yield f"Seen before, and not learned twice: {plural(seen, 'row')}, with the forecasts made then."
    if again := int(played.again.sum()):
        yield f"Brought again: {plural(again, 'row')}, with the forecasts that went out then."
    if played.late.any():
        yield (
            f"Late: {plural(int(played.late.sum()), 'row')}, from row {table.rows[played.late][0]}. The "
            "state knows outcomes that they could not, so their forecast is the experts' mean."
        )


def _changed_cells(table: Table, played: Played, columns: Sequence[Any]) -> Iterator[str]:
    (revised,) = np.nonzero(~np.isnan(played.before[:, -1]))
    for row in revised[:MOST_LISTED]:
        change = f"from {played.before[row, -1]:.12g} to {played.cells[row, -1]:.12g}"
        yield f"Row {table.rows[row]}: the outcome was revised {change}."
    if len(revised):
        yield f"Revised: {plural(len(revised), 'outcome')}. What was learned before stays as it is."

    changed = ~np.isnan(played.before[:, :-1])
    for row, expert in np.argwhere(changed)[:MOST_LISTED]:
        change = f"from {played.before[row, expert]:.12g} to {played.cells[row, expert]:.12g}"
        yield f"Row {table.rows[row]}: the forecast of {columns[expert]!r} was revised {change}."
    if len(edited := table.rows[played.edited | changed.any(1)]):
        yield (
            f"Revised: the experts' forecasts in {plural(len(edited), 'row')}, from row {edited[0]}. "
            "The combined forecasts that went out stay as they are."
        )


def _wild_cells(table: Table, played: Played, columns: Sequence[Any]) -> Iterator[str]:
    wild = np.argwhere(played.wild)
    for row, column in wild[:MOST_LISTED]:
        cell = f"Row {table.rows[row]}, column {columns[column]!r}"
        yield f"{cell}: {played.cells[row, column]:.12g} is wild, far from the rest of its row."
    if len(wild):
        yield (
            f"Wild: {plural(len(wild), 'cell')}, which little or nothing was learned from. The errors "
            "still count them. Outcomes within --outcome-range are always believed."
        )


def _doubtful_experts(table: Table) -> Iterator[str]:
    values, outcomes = pd.DataFrame(table.values), pd.Series(table.outcomes).dropna()
    errors = values.sub(outcomes, axis="index").abs().median()
    far = errors > FAR * (errors.min() or np.inf)
    if (outcomes % 1 != 0).any() and len(outcomes) > 2 * FEW_VALUES:
        far |= (
            ~(values % 1).any() & values.nunique().between(2, FEW_VALUES) & (errors > errors.min())
        )
    if far.any():
        names = [table.experts[column] for column in np.flatnonzero(far)]
        yield f"Far from the outcome, so perhaps no forecast: {_listed(names)}. If so, pass --ignore."
    if len(names := [name for name in table.experts if _QUANTILE.fullmatch(str(name))]) > 1:
        yield (
            f"Named like quantiles, which are meant to lie far from the outcome: {_listed(names)}. "
            "They count as experts. To combine quantiles, give each level a row and pass --level."
        )


def _experts_that_never_meet(table: Table) -> Iterator[str]:
    """They forecast the same outcomes, but hand in at different times, and so share few rows."""
    if (timeline := table.timeline) is None:
        return
    awake = pd.DataFrame(~np.isnan(table.values))
    outcomes = groups(timeline.series, timeline.time, timeline.level)
    in_rows, for_outcomes = (
        each.to_numpy(float) for each in (awake, awake.groupby(outcomes).any())
    )
    apart = np.argwhere(in_rows.T @ in_rows < for_outcomes.T @ for_outcomes / 2)
    if len(apart):
        first, second = (table.experts[expert] for expert in apart[0])
        yield (
            f"{first!r} and {second!r} forecast the same outcomes at different times, so they are "
            "not combined. To combine them, give both the later of their --issued times."
        )


def _listed(names: Sequence[Any]) -> str:
    return ", ".join(map(str, names))

"""Say what going on from a saved combiner did with a table's rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from constrained_experts._support.text import plural, printable
from constrained_experts.combining.playing import Played
from constrained_experts.tables import Table

MOST_LISTED = 5


def notes_on(
    table: Table, played: Played, newcomers: Sequence[Any], unrecorded: int | None
) -> list[str]:
    """`unrecorded` counts the rows that release 0.1.0 had learned, if it saved the combiner."""
    notes = []
    if newcomers:
        notes.append(f"Joined: {', '.join(map(str, newcomers))}.")
    if unrecorded:
        notes.append(
            f"The state, from release 0.1.0, had learned the first {plural(unrecorded, 'row')}. "
            "It did not keep their forecasts, so those are empty."
        )
    elif unrecorded == 0:
        notes.append(
            "The state is from release 0.1.0. Its last rows are not in this table, so all are new."
        )
    if seen := int(played.seen.sum()) - (unrecorded or 0):
        notes.append(
            f"Seen before, and not learned twice: {plural(seen, 'row')}, with the forecasts made then."
        )
    (revised,) = np.nonzero(~np.isnan(played.revised_from))
    for row in revised[:MOST_LISTED]:
        change = f"from {played.revised_from[row]:.12g} to {np.asarray(table.outcomes)[row]:.12g}"
        notes.append(f"Row {table.rows[row]}: the outcome was revised {change}.")
    if len(revised):
        notes.append(
            f"Revised: {plural(len(revised), 'outcome')}. What was learned before stays as it is."
        )
    if played.late.any():
        notes.append(
            f"Late: {plural(int(played.late.sum()), 'row')}, from row {table.rows[played.late][0]}. The "
            "state knows outcomes that they could not, so their forecast is the experts' mean."
        )
    return list(map(printable, notes))

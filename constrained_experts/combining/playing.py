"""Play a table through a combiner in the order of time, using no outcome before it was known."""

import copy
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array, Indices, Mask
from constrained_experts.combining.combiner import Combiner
from constrained_experts.combining.ledger import Ledger, signatures
from constrained_experts.combining.rows import Rows
from constrained_experts.game.weights import normalised
from constrained_experts.tables.groups import groups
from constrained_experts.tables.timeline import Timeline, first_use

SAME_OUTCOME = 1e-12
"""An outcome that has moved by less, relative to its size, was only saved with other digits."""


class Played(NamedTuple):
    """Each array has an entry for each row of the table.

    Attributes:
        seen: The row had been forecast before, and keeps that forecast.
        late: It came after later outcomes had been learned, so it got the experts' mean.
        provisional: Nothing from its time of forecasting on has an outcome yet, so it is not kept.
        revised_from: The outcome that it had before, if that was another, or else NaN.
    """

    forecast: Array
    weights: Array
    seen: Mask
    late: Mask
    provisional: Mask
    revised_from: Array


def play_table(
    combiner: Combiner,
    values: Array,
    outcomes: Array,
    timeline: Timeline | None,
    advance: Callable[[int], None],
    skip: int = 0,
) -> Played:
    """Change the combiner to how it stands after the last time of forecasting that has an outcome.

    Args:
        values: With a column for each of the combiner's experts, in the order of forecasting.
        skip: The number of first rows that the combiner has learned, though it has no record of them.
    """
    memory, offers = combiner._memory, combiner._ensemble.offers
    memory.admit(timeline)
    signature = signatures(values[:, : memory.signed])
    timeline = timeline or Timeline.numbered(
        len(values), memory.ledger.first_row_of(signature, outcomes)
    )
    series, stream = memory.number(timeline)
    blank = np.full(len(values), np.nan), np.zeros((len(values), offers))
    table = Ledger(stream, timeline.time, timeline.issued, signature, outcomes.copy(), *blank)
    memory.ledger += table[:skip]

    entry = memory.ledger.find(stream, timeline.time, timeline.issued)
    seen = entry >= 0
    table.forecast[seen] = memory.ledger.forecast[entry[seen]]
    table.weights[seen] = memory.ledger.weights[entry[seen]]
    revised_from = np.full(len(values), np.nan)
    revised_from[seen] = _take_outcomes(combiner, entry[seen], outcomes[seen])
    advance(int(seen.sum()))

    answered = timeline.issued[~np.isnan(outcomes)].max(initial=memory.clock)
    provisional = ~seen & (timeline.issued > answered)
    added = ~seen & ~provisional
    entry[added] = len(memory.ledger) + np.arange(added.sum())
    late = np.zeros(len(values), bool)
    for part in (added, provisional):
        if part.any():
            player = copy.deepcopy(combiner) if part is provisional else combiner
            rows = player._ensemble.new_rows(
                values[part], series[part], stream[part], timeline.level[part]
            )
            new = table[part]
            late[part] = _play_new_rows(player, rows, new, advance)
            table.forecast[part], table.weights[part] = new.forecast, new.weights
    _uncross(table.forecast, timeline)
    memory.ledger.forecast[entry[~provisional]] = table.forecast[~provisional]
    return Played(table.forecast, table.weights, seen, late, provisional, revised_from)


def _take_outcomes(combiner: Combiner, entries: Indices, outcomes: Array) -> Array:
    """Note the outcomes of rows seen before. Returns the earlier ones where they differ."""
    ledger, waiting = combiner._memory.ledger, combiner._waiting
    before = ledger.outcome[entries]
    ledger.outcome[entries] = np.where(np.isnan(outcomes), before, outcomes)
    from_tables = waiting.entry >= 0
    waiting.outcome[from_tables] = ledger.outcome[waiting.entry[from_tables]]
    return np.where(abs(outcomes - before) > SAME_OUTCOME * abs(before), before, np.nan)


def _play_new_rows(
    combiner: Combiner, rows: Rows, new: Ledger, advance: Callable[[int], None]
) -> Mask:
    """Fill in `new`'s forecasts and weights, and add it to the ledger. Returns which rows were late."""
    memory, ensemble = combiner._memory, combiner._ensemble
    rows.outcome, rows.time, rows.issued = new.outcome, new.time, new.issued
    rows.wait[:] = combiner.delay
    rows.entry = len(memory.ledger) + np.arange(len(rows))
    late = _are_late(combiner, new)
    playable = np.flatnonzero(~np.isnan(rows.offered).all(1))
    advance(len(rows) - len(playable))

    # Rows of a time that was reached before come first, and are forecast as things stand.
    moments = np.unique(new.issued[new.issued > memory.clock])
    first_new, rows = len(combiner._waiting), combiner._waiting + rows[playable]
    made = np.searchsorted(rows.issued[first_new:], [-np.inf, *moments, np.inf])
    usable_from = first_use(rows.time, rows.issued, moments)
    known = ~np.isnan(rows.outcome) & ~np.isnan(rows.offered).all(1)
    due = np.where(known, usable_from + rows.wait, len(moments))
    queue = np.argsort(due, kind="stable")
    learned = np.searchsorted(due[queue], np.arange(-1, len(moments) + 1))

    forecasts, weights = np.zeros(len(playable)), np.zeros((len(playable), ensemble.offers))
    # The rows forecast last, which are often the next to be learned.
    span, now = slice(0), rows[:0]
    steps = zip(_spans(made), _batches(queue, learned), strict=True)
    for step, (made_now, learned_now) in enumerate(steps):
        if learned_now is not None:
            is_last_made = isinstance(learned_now, slice) and learned_now == span
            ensemble.learn(now if is_last_made else rows[learned_now])
            memory.learned_at = moments.item(step - 1)
        if made_now is not None:
            span = slice(first_new + made_now.start, first_new + made_now.stop)
            now = rows[span]
            forecasts[made_now], weights[made_now] = ensemble.forecast(now)
            advance(made_now.stop - made_now.start)
    new.forecast[playable], new.weights[playable] = forecasts, weights

    late[np.isnan(new.forecast)] = False
    _give_the_mean(new, rows[first_new:], playable, late, ensemble.n_experts)
    rows.wait = np.maximum(rows.wait - np.maximum(len(moments) - usable_from, 0), 0)
    hopeless = (rows.entry < 0) & ~known  # No table can bring its outcome.
    combiner._waiting = rows[(due >= len(moments)) & ~hopeless]
    combiner.rows += len(new)
    combiner.weights = new.weights[-1].copy()
    memory.clock = float(moments.max(initial=memory.clock))
    memory.ledger += new
    return late


def _spans(ends: Indices) -> Iterator[slice | None]:
    """From each end to the next, or None if nothing lies between."""
    return (slice(a, b) if a < b else None for a, b in itertools.pairwise(ends.tolist()))


def _batches(queue: Indices, ends: Indices) -> Iterator[slice | Indices | None]:
    """Those spans of a queue in which each one rises. Rows in a run are a slice, which copies none."""
    for span in _spans(ends):
        if span is None:
            yield None
        else:
            first, last = queue.item(span.start), queue.item(span.stop - 1)
            is_run = last - first == span.stop - 1 - span.start
            yield slice(first, last + 1) if is_run else queue[span]


def _are_late(combiner: Combiner, new: Ledger) -> Mask:
    """Whether the combiner knows an outcome that these rows must not: a later one, or their own."""
    memory = combiner._memory
    learned = ~np.isnan(memory.ledger.outcome)
    learned[combiner._waiting.entry[combiner._waiting.entry >= 0]] = False
    return (new.issued < memory.learned_at) | np.isin(new.time, memory.ledger.time[learned])


def _give_the_mean(new: Ledger, rows: Rows, playable: Indices, late: Mask, n_experts: int) -> None:
    """The one forecast that rests on nothing learned."""
    plain = slice(None, None, rows.offered.shape[1] // n_experts)
    values = rows.offered[late[playable], plain]
    new.weights[late] = 0.0
    new.weights[late, plain] = normalised(~np.isnan(values))
    new.forecast[late] = np.nanmean(values, 1)


def _uncross(forecast: Array, timeline: Timeline) -> None:
    """Sort each forecast's quantiles. That never raises their summed pinball loss."""
    places = np.flatnonzero(~np.isnan(timeline.level + forecast))
    rows = timeline.take(places)
    forecasts = groups(rows.series, rows.time, rows.issued)
    by_value = places[np.lexsort((forecast[places], forecasts))]
    by_level = places[np.lexsort((rows.level, forecasts))]
    forecast[by_level] = forecast[by_value]

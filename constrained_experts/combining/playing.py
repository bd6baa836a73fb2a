"""Play a table through a combiner in the order of time, using no outcome before it was known."""

import copy
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import Array, Indices, Mask
from constrained_experts.combining.combiner import Combiner
from constrained_experts.combining.ensemble import Ensemble
from constrained_experts.combining.ledger import Ledger, Memory, signatures
from constrained_experts.combining.quantiles import sorted_quantiles
from constrained_experts.combining.rows import Rows
from constrained_experts.game.weights import normalised
from constrained_experts.tables.groups import groups
from constrained_experts.tables.timeline import Timeline, first_use

SAME_NUMBER, SAME_OUTCOME = 1e-9, 1e-12
"""A cell that has moved by less, relative to its size, was only saved with other digits."""


class Played(NamedTuple):
    """Each array has an entry for each row of the table.

    Attributes:
        seen: The row had been played before, and keeps that forecast.
        again: It had been forecast while it was provisional, and keeps that forecast too.
        late: It came after later outcomes had been learned, so it got the experts' mean.
        provisional: Nothing from its time of forecasting on has an outcome yet, so it must come again.
        edited: Its experts' forecasts are not those that were seen before.
        cells: Those forecasts, and then its outcome.
        before: What each cell held when it was last seen, if that has changed, or else NaN.
        wild: Which cells were wild.
    """

    forecast: Array
    weights: Array
    seen: Mask
    again: Mask
    late: Mask
    provisional: Mask
    edited: Mask
    cells: Array
    before: Array
    wild: Mask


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
    memory, count = combiner._memory, len(values)
    memory.admit(timeline)
    signature, dated = signatures(values[:, : memory.signed]), timeline is not None
    timeline = timeline or Timeline.numbered(count, memory.ledger.first_row_of(signature, outcomes))
    if timeline.labels:
        timeline = memory.relabel(timeline)
    series, stream = memory.number(timeline)
    keys = stream, timeline.time, timeline.issued
    blank = np.full(count, np.nan), np.zeros((count, combiner._ensemble.offers))
    table = Ledger(*keys, signature, values.copy(), outcomes.copy(), *blank)
    memory.ledger += table[:skip]

    entry, promise = _recognise(memory, table, dated)
    kept, promised = entry >= 0, promise >= 0
    repeats = np.append(np.flatnonzero(kept), np.flatnonzero(promised & ~kept))
    earlier = memory.ledger[entry[kept]] + memory.unfinished[promise[promised & ~kept]]
    edited, before = np.zeros(count, bool), np.full((count, values.shape[1] + 1), np.nan)
    edited[repeats], before[repeats] = _changes(earlier, table[repeats])
    _take_cells(combiner, entry[kept], table[kept])
    advance(int(kept.sum()))

    # Provisional rows are played on a copy, which leaves the combiner as it was before them.
    answered = timeline.issued[~np.isnan(outcomes)].max(initial=memory.clock)
    provisional = ~kept & (timeline.issued > answered)
    added = ~kept & ~provisional
    late, wild = np.zeros(count, bool), np.zeros(before.shape, bool)
    for part in filter(np.any, (added, provisional)):
        player = copy.deepcopy(combiner) if part is provisional else combiner
        entry[part] = len(memory.ledger) + np.arange(part.sum())
        place = series[part], stream[part], timeline.level[part]
        rows, new = player._ensemble.new_rows(values[part], *place), table[part]
        late[part] = _play_new_rows(player, rows, new, advance)
        table.forecast[part], table.weights[part] = new.forecast, new.weights
        for cell in player._ensemble.screen.report(player._waiting):
            wild[entry == cell.entry, cell.expert] = True

    # A forecast that went out stands.
    table.forecast[repeats], table.weights[repeats] = earlier.forecast, earlier.weights
    _uncross(table.forecast, kept | promised, timeline)
    memory.ledger.forecast[entry[added]] = table.forecast[added]
    memory.ledger.weights[entry[added]] = table.weights[added]
    absent = np.setdiff1d(np.arange(len(memory.unfinished)), promise)
    memory.unfinished = memory.unfinished[absent] + table[provisional & ~np.isnan(table.forecast)]

    return Played(
        forecast=table.forecast,
        weights=table.weights,
        seen=kept,
        again=promised,
        late=late & ~kept & ~promised,
        provisional=provisional,
        edited=edited,
        cells=np.column_stack([values, outcomes]),
        before=before,
        wild=wild,
    )


def _recognise(memory: Memory, table: Ledger, dated: bool) -> tuple[Indices, Indices]:
    """Each row's place in the ledger, and among the unfinished rows; or -1."""
    keys = table.stream, table.time, table.issued
    entry, promise = memory.ledger.find(*keys), memory.unfinished.find(*keys)
    same = memory.unfinished.signature[promise[promise >= 0]] == table.signature[promise >= 0]
    if not (dated or (entry >= 0).any() or same.any()):  # Other rows have taken their numbers.
        memory.unfinished, promise[:] = memory.unfinished[:0], -1
    return entry, promise


def _changes(earlier: Ledger, now: Ledger) -> tuple[Mask, Array]:
    """`edited` and `before`, for rows that were seen. An expert that joins may bring its past."""
    old, new = (np.column_stack([rows.values, rows.outcome]) for rows in (earlier, now))
    rounding = np.append(np.full(now.values.shape[1], SAME_NUMBER), SAME_OUTCOME)
    changed = abs(new - old) > rounding * abs(old)
    edited = ~np.isclose(earlier.signature, now.signature, 10 * SAME_NUMBER, 0)
    return edited, np.where(changed, old, np.nan)


def _take_cells(combiner: Combiner, entries: Indices, now: Ledger) -> None:
    """Note what rows of the ledger hold now, so that a change is reported once."""
    ledger, waiting = combiner._memory.ledger, combiner._waiting
    ledger.signature[entries], ledger.values[entries] = now.signature, now.values
    ledger.outcome[entries] = np.where(np.isnan(now.outcome), ledger.outcome[entries], now.outcome)
    from_tables = waiting.entry >= 0
    waiting.outcome[from_tables] = ledger.outcome[waiting.entry[from_tables]]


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
    _give_the_mean(new, late, ensemble)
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


def _give_the_mean(new: Ledger, late: Mask, ensemble: Ensemble) -> None:
    """The one forecast that rests on nothing learned."""
    new.weights[late] = 0.0
    new.weights[late, :: ensemble.kinds] = normalised(~np.isnan(new.values[late]))
    new.forecast[late] = ensemble.within_range(np.nanmean(new.values[late], 1))


def _uncross(forecast: Array, issued: Mask, timeline: Timeline) -> None:
    """Sort the new quantiles, and fit them between any of the same forecast that went out before."""
    forecast[~issued] = sorted_quantiles(forecast[~issued], timeline.take(np.flatnonzero(~issued)))
    if timeline.has_levels and issued.any():
        rising = np.argsort(timeline.level, kind="stable")
        fixed = pd.Series(np.where(issued, forecast, np.nan))[rising]
        by_forecast = fixed.groupby(groups(timeline.series, timeline.time, timeline.issued)[rising])
        fitted = pd.Series(forecast)[rising].clip(by_forecast.ffill(), by_forecast.bfill())
        forecast[rising] = fitted

"""Build a `Table` from columns that have their roles: place each row, and put the rows in order."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import Array, Indices, Mask
from constrained_experts._support.errors import InputError
from constrained_experts._support.text import plural
from constrained_experts.tables import names
from constrained_experts.tables.bands import (
    band_end,
    read_bands,
    read_bounds,
    read_forecasts,
    read_loss_range,
)
from constrained_experts.tables.cells import canonical
from constrained_experts.tables.column_roles import COUNTER
from constrained_experts.tables.columns import Column
from constrained_experts.tables.dates import possible_readings, starts_periods
from constrained_experts.tables.groups import count, first_rows, groups, occurrence
from constrained_experts.tables.options import ReadOptions
from constrained_experts.tables.roles import Roles
from constrained_experts.tables.table import Table
from constrained_experts.tables.timeline import Timeline
from constrained_experts.tables.times import (
    Times,
    learning_order,
    read_times,
    refuse_labels_out_of_order,
    times_in_order,
)

LEVEL_DIGITS = 6
"""Levels are rounded to this, since 0.1 and 1 - 0.9, or a float32's 0.1, mean the same."""


def assemble(
    columns: list[Column],
    roles: Roles,
    outcomes: Array | None,
    index: "pd.Index[Any]",
    options: ReadOptions,
    notes: list[str],
) -> Table:
    levels, usable = _levels(columns, roles, notes)
    if roles.model and roles.value:
        rows = np.flatnonzero(usable & roles.value.present)
        if not len(rows):
            raise InputError(f"column {roles.value.name!r} holds no forecast")
        if skipped := np.count_nonzero(usable) - len(rows):
            notes.append(f"Skipped {plural(int(skipped), 'row')} with no forecast.")
        slots = groups(roles.slots(with_model=False)[rows])
        experts, values, outcomes, kept = _widen(
            roles.model, roles.value, roles.outcome, outcomes, rows, slots
        )
        index = pd.RangeIndex(len(kept))
    else:
        experts = [column.name for column in roles.experts]
        values = np.column_stack([column.numbers_or_answers() for column in roles.experts])
        values[~usable] = np.nan
        kept = np.arange(len(values))

    has_forecast = np.asarray(~np.isnan(values).all(1))
    order, timeline = _place(roles, levels, kept, has_forecast, options, notes)
    source = kept[order]
    notes += _assumptions(roles)
    lower, upper = read_bounds(roles.experts, roles.bounds)
    forecasts = read_forecasts(roles.experts, roles.forecasts)
    bands = {} if roles.level or roles.model else read_bands(roles.experts, roles.ends)
    placing = {c: role for c, role in roles.named().items() if c not in (roles.model, roles.value)}
    clocks = [clock.column for clock in (*roles.clocks, roles.time, roles.issued) if clock]
    counted = [c for c in clocks if c not in roles.experts]

    def shown(wanted: Sequence[Column]) -> pd.DataFrame:
        cells = {c.name: _as_given(c)[source] for c in columns if c in wanted}
        return pd.DataFrame(cells, index=index[order])

    return Table(
        experts=experts,
        values=values[order],
        target=roles.outcome and roles.outcome.name,
        outcomes=None if outcomes is None else outcomes[order],
        lower=None if lower is None else lower[source],
        upper=None if upper is None else upper[source],
        labels=shown(counted),
        order=order,
        rows=np.asarray(columns[0].rows)[source],
        left_out=_left_out(columns, roles),
        notes=notes,
        keys=shown([*counted, *placing]),
        roles=_roles_in_words(columns, roles, timeline, bool(bands)),
        timeline=timeline,
        bands={name: (level, ends[source]) for name, (level, ends) in bands.items()},
        forecasts=None if forecasts is None else forecasts[source],
        repeating=roles.repeating and roles.repeating.name,
        loss_range=read_loss_range(roles.loss_range, values) if roles.loss_range else None,
    )


class Wide(NamedTuple):
    experts: list[str]
    values: Array
    outcomes: Array | None
    kept: Indices  # For each new row, the first of the source's rows that went into it.


def _widen(
    model: Column,
    value: Column,
    outcome: Column | None,
    outcomes: Array | None,
    rows: Indices,
    slots: Indices,
) -> Wide:
    """From a row for each expert to a column for each. The `rows` in one of the `slots` become one."""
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


def _levels(columns: Sequence[Column], roles: Roles, notes: list[str]) -> tuple[Array, Mask]:
    """Each row's level, and whether it holds a forecast that can be combined with the others.

    A hub's table may hold means, samples and categories beside its quantiles.
    """
    rows = len(columns[0].present)
    if roles.level is None:
        return np.full(rows, np.nan), np.ones(rows, bool)
    usable = roles.level.present.copy()
    for column in columns:
        if names.plain(column.name) in names.OUTPUT_TYPE:
            codes, types = column.distinct
            if quantiles := [i for i, name in enumerate(types) if names.plain(name) == "quantile"]:
                usable &= np.isin(codes, quantiles)
    levels = np.where(usable, roles.level.rough.round(LEVEL_DIGITS), np.nan)
    if (wrong := usable & ~((levels > 0) & (levels < 1))).any():
        raise roles.level.error(wrong, "is no quantile level between 0 and 1; check --level")
    forecast = np.any([c.present for c in (*roles.experts, roles.value) if c], 0)
    if others := np.count_nonzero(forecast & ~usable):
        notes.append(f"Only quantiles are combined, which leaves out {plural(int(others), 'row')}.")
    return levels, usable | ~forecast


def _place(
    roles: Roles, levels: Array, kept: Indices, needed: Mask, options: ReadOptions, notes: list[str]
) -> tuple[Indices, Timeline | None]:
    """The order in which the `kept` rows were forecast, and their timeline in that order."""
    series, series_names = _series(roles.by, kept)
    by = [str(column.name) for column in roles.by]
    clock = roles.time or roles.issued
    if options.order == "file" or clock is None:
        order = learning_order(roles.clocks, len(kept), options.order, notes)
        levelled = replace(Timeline.without_dates(len(kept)), level=levels[kept][order])
        return order, levelled if roles.level else None

    dated = clock.period is not None
    if clock.labels:
        refuse_labels_out_of_order(clock, roles.slots(with_times=False))
    told = options.time is not None or roles.by or count(roles.slots()) <= len(kept) / 2
    if not (roles.is_panel or told) or (not roles.is_panel and _runs_either_way(roles)):
        order = learning_order([clock._replace(certain=True)], len(kept), options.order, notes)
        times = times_in_order(clock, order)
        return order, Timeline(
            *times[:2], series, levels, series_names, by, times.doubt, dated, clock.labels
        )

    times = _panel_times(roles, kept, needed)
    order = np.lexsort((levels[kept], times.time, series, times.issued)).astype(np.int64)
    timeline = Timeline(
        *times[:2], series, levels[kept], series_names, by, times.doubt, dated, clock.labels
    )
    return order, timeline.take(order)


def _assumptions(roles: Roles) -> Iterator[str]:
    for clock in filter(None, (roles.time, roles.issued)):
        readings = possible_readings(clock)
        if len(readings) > 1 and (abs(readings[0] - readings[1]) > 0).any():
            yield (
                f"Dates in {clock.column.name!r} were read month first, unless only day first puts "
                "the rows in order. If that is wrong, pass --dates dmy."
            )
    if (
        roles.time
        and roles.issued
        and starts_periods(roles.time)
        and not starts_periods(roles.issued)
    ):
        yield (
            f"Each outcome counts as known on the first of its month, by {roles.time.column.name!r}. "
            "If it is a total that is known only later, pass --delay, or date rows by their last day."
        )
    for key in filter(None, (*roles.by, roles.model)):
        spelt: dict[str, str] = {}
        for name in key.distinct[1]:
            if (first := spelt.setdefault(canonical(name), name)) != name:
                yield f"In {key.name!r}, {first!r} and {name!r} look alike, but count as two names."


def _runs_either_way(roles: Roles) -> bool:
    clock = roles.time
    return clock is not None and clock.certain and (clock.runs_forwards or clock.runs_backwards)


def _panel_times(roles: Roles, kept: Indices, needed: Mask) -> Times:
    clock = roles.time or roles.issued
    assert clock is not None
    wanted = np.isin(np.arange(len(clock.readings[0])), kept[needed])
    time, issued, doubt = read_times(clock, roles.time and roles.issued, wanted)
    if roles.time is None:  # All were forecast at once, so no outcome is of use to any.
        time = np.full(len(time), np.inf)
        doubt = "it does not say what time a row is about; pass --time"
    # A row without a forecast may lack its dates, and then counts as the latest.
    issued = np.where(np.isnan(issued), np.nanmax(issued, initial=0.0), issued)
    return Times(np.where(np.isnan(time), np.inf, time)[kept], issued[kept], doubt)


def _series(keys: Sequence[Column], kept: Indices) -> tuple[Indices, list[tuple[str, ...]]]:
    """Numbered in the order of their names, so that the order of the rows changes nothing."""
    found = groups(np.zeros(len(kept)), *(key.distinct[0][kept] for key in keys))
    firsts = kept[first_rows(found)]
    spelt = [tuple(key.distinct[1][key.distinct[0][row]] for key in keys) for row in firsts]
    ranked = sorted(range(len(spelt)), key=spelt.__getitem__)
    return np.argsort(ranked)[found].astype(np.int64), sorted(spelt)


def _as_given(column: Column) -> Any:
    """Cells as the user wrote them, and whole numbers from a frame as whole numbers."""
    if isinstance(column.cells, np.ndarray):
        whole = column.whole and column.present.all() and np.abs(column.cells).max() < 2**53
        return column.cells.astype(np.int64) if whole else column.cells
    return np.array(column.cells, object)


def _left_out(columns: Sequence[Column], roles: Roles) -> dict[Any, str]:
    reasons = {column: f"its role is: {role}" for column, role in roles.named().items()}
    if roles.time:
        reasons[roles.time.column] = COUNTER if roles.time.column.numeric else "it holds dates"
    reasons |= dict.fromkeys(roles.ends, "it is an end of an interval") | roles.left_out
    if roles.loss_range:
        reasons[roles.loss_range] = "agents are told it, as the range of the losses"
    return {column.name: reasons[column] for column in columns if column in reasons}


def _roles_in_words(
    columns: Sequence[Column], roles: Roles, timeline: Timeline | None, banded: bool
) -> dict[Any, str]:
    words = roles.named() if timeline or roles.model else {}
    words |= {column: "bands" for column in roles.ends if banded and band_end(column)}
    words |= {c: "forecasts" for owner, c in roles.forecasts.items() if owner in roles.experts}
    return {column.name: words[column] for column in columns if column in words}

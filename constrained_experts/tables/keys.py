"""Find the columns that tell apart the rows of one time: a series' names, and a horizon."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from constrained_experts._support.arrays import Indices
from constrained_experts._support.errors import InputError
from constrained_experts.tables import names
from constrained_experts.tables.columns import Column
from constrained_experts.tables.groups import count, first_rows, groups, is_constant_within
from constrained_experts.tables.roles import Roles

LEAST_MOMENTS = 3
"""Over fewer times of forecasting, a true forecast may well stay the same."""

NEARLY_ALL = 0.9
"""The share of rows in which a series' attribute must repeat: a station may be moved."""

PLAUSIBLE = 3.0
"""A forecast lies within this many times the others' scatter of their middle."""

LEAST_REPEATS = 3
"""A value that comes back less often may do so by chance."""

LEAST_GRID, FULL_GRID = 8, 0.75
"""Forecasts seldom fill this share of a grid, over this many rows, with no pair of values twice."""

UNEVEN_MONTHS = 0.15
"""How far a horizon in months may stray from being proportional to one in seconds."""

_SPAN = re.compile(r".* ahead.*|-?\d+ days?\b.*")  # "2 wk ahead", or a timedelta as text.


def find_keys(candidates: Sequence[Column], slots: Indices) -> list[Column]:
    """The columns that name a series. `slots` groups the rows by time, level and so on.

    Those with a usual name count always, as does text that never changes: another series may join.
    Of the others, as few are taken as will tell the rows of a slot apart.
    """
    usual = [c for c in candidates if names.plain(c.name) in names.SERIES]
    constant = [c for c in candidates if not c.numeric and len(c.distinct[1]) == 1]
    keys = [c for c in candidates if c in usual + constant]
    others = [c for c in candidates if not c.numeric or (c.whole and names.names_a_series(c.name))]
    if count(slots) > 1:  # A remark that differs in most rows names no series.
        others = [c for c in others if len(c.distinct[1]) <= NEARLY_ALL * len(slots)]

    slots = groups(slots, *(key.distinct[0] for key in keys))
    while others:
        splits = {column: groups(slots, column.distinct[0]) for column in others}
        best = max(others, key=lambda c: (count(splits[c]), -len(c.distinct[1])))
        if count(splits[best]) == count(slots):
            break
        keys.append(best)
        slots = splits[best]
    return [column for column in candidates if column in keys]


def refuse_unnamed_key(experts: Sequence[Column], slots: Indices) -> None:
    """Where rows still share a slot, a column that numbers them is no forecast, but what is it?"""
    most_in_a_slot = np.bincount(slots).max()
    if most_in_a_slot == 1 or count(slots) == 1:
        return
    for column in experts:
        codes, different = column.distinct
        if len(different) <= most_in_a_slot and count(groups(slots, codes)) == len(slots):
            raise InputError(
                f"column {column.name!r} tells apart rows of the same time; pass --by if it names a "
                "series, or --level if it is a quantile level. If it is a horizon, --ignore it and "
                "pass --issued; if it is an expert, pass --use"
            )


def find_repeating_labels(columns: Sequence[Column]) -> Column | None:
    """Text that repeats, or one of two columns of whole numbers that lay the rows out in a grid."""
    texts = [column for column in columns if not column.numeric]
    for column in texts:
        different = count(groups(column.distinct[0][column.present]))
        if different < column.present.sum() and (different > 1 or len(texts) > 1):
            return column
    numbers = {column: groups(column.rough) for column in columns if column.whole}
    repeating = {c: codes for c, codes in numbers.items() if 1 < count(codes) <= len(codes) / 2}
    for (column, first), (_, second) in itertools.combinations(repeating.items(), 2):
        is_full = len(first) >= max(LEAST_GRID, FULL_GRID * count(first) * count(second))
        if is_full and count(groups(first, second)) == len(first):
            return column
    return None


def labels_that_repeat(name: object) -> InputError:
    """With no time found, each row would learn from the last. That leaks if the two share a time."""
    return InputError(
        f"column {name!r} repeats, so it may name times or series, and no time was understood; pass "
        "--time for the column of times, or --order file if each row's outcome is known before the "
        "next row is forecast"
    )


def find_attributes(columns: Sequence[Column], series: Indices, moments: Indices) -> list[Column]:
    """Numbers such as a latitude: fixed for each series, and far from the forecasts that move.

    The outcome is not consulted, so that changing one changes no column's role.
    """
    long_enough = np.bincount(series[first_rows(groups(series, moments))])[series] >= LEAST_MOMENTS
    if count(series) == 1 or not long_enough.any():
        return []
    firsts = first_rows(series)[series]

    def is_fixed(column: Column) -> bool:
        values, judged = column.rough, long_enough & column.present
        return bool(judged.any() and np.mean((values == values[firsts])[judged]) >= NEARLY_ALL)

    fixed = [column for column in columns if is_fixed(column)]
    moving = np.array([column.rough for column in columns if column not in fixed])
    if not fixed or not len(moving):
        return []
    rows = ~np.isnan(moving).all(0)
    middle = np.nanmedian(moving[:, rows], 0)
    codes = groups(series[rows])
    usual = (np.bincount(codes, middle) / np.bincount(codes))[codes]
    scatter = np.nanmean(np.abs(moving[:, rows] - usual))
    return [
        column
        for column in fixed
        if not is_constant_within(column.rough, np.zeros(len(series), np.int64))
        and np.abs(column.rough[rows] - usual)[column.present[rows]].mean() > PLAUSIBLE * scatter
    ]


def find_horizon(columns: Sequence[Column], roles: Roles) -> Column | None:
    """Whole numbers that depend only on how far ahead a row looks, and are named or scaled so."""
    if roles.time is None:
        return None
    time = roles.time.readings[0]
    lead = time - roles.issued.readings[0] if roles.issued else np.zeros(len(time))
    leads = groups(lead)
    if len(leads) < LEAST_REPEATS * count(leads):
        return None
    for column in columns:
        values = column.rough
        if column.whole and (values > 0).any() and is_constant_within(values, leads):
            in_step = np.allclose(values * lead.max(), lead * values.max(), UNEVEN_MONTHS)
            if names.hints_at_a_horizon(column.name) or (in_step and count(leads) > 1):
                return column
    return None


def horizon_among(keys: Sequence[Column]) -> Column | None:
    """A column that seemed to name a series, but has a horizon's name or values."""
    for key in keys:
        if names.plain(key.name) in names.HORIZON or any(map(_SPAN.fullmatch, key.distinct[1])):
            return key
    return None


def repeats_its_outcomes(roles: Roles) -> bool:
    """Whether most rows forecast an outcome that another row does too, with nothing between them."""
    if roles.outcome is None:
        return False
    slots, outcomes = roles.slots(), roles.outcome.rough
    repeated = (np.bincount(slots)[slots] > 1) & ~np.isnan(outcomes)
    return (
        repeated.mean() > 0.5
        and count(groups(outcomes[repeated])) >= LEAST_REPEATS
        and is_constant_within(outcomes[repeated], groups(slots[repeated]))
    )

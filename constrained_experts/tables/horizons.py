"""Signs that forecasts look further ahead than their rows' times show."""

import re
from collections.abc import Sequence

import numpy as np

from constrained_experts.tables import names
from constrained_experts.tables.columns import Column
from constrained_experts.tables.groups import count, groups, is_constant_within
from constrained_experts.tables.roles import Roles

LEAST_REPEATS = 3
"""A value that comes back less often may do so by chance."""

UNEVEN_MONTHS = 0.15
"""How far a horizon in months may stray from being proportional to one in seconds."""

_SPAN = re.compile(r".* ahead.*|-?\d+ days?\b.*")  # "2 wk ahead", or a timedelta as text.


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

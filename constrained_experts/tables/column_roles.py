"""Give each column a role: by the user's flags, by its name, or by what it holds."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts._support.errors import InputError
from constrained_experts.tables import names
from constrained_experts.tables.bands import bound_columns, ends_of_intervals, forecast_columns
from constrained_experts.tables.clock import Clock
from constrained_experts.tables.columns import Column
from constrained_experts.tables.counters import Distance, as_counter, distances, is_named_for_time
from constrained_experts.tables.dates import as_dates
from constrained_experts.tables.groups import count, groups, is_constant_within
from constrained_experts.tables.keys import (
    LEAST_REPEATS,
    find_attributes,
    find_horizon,
    find_keys,
    find_repeating_labels,
    horizon_among,
    labels_that_repeat,
    refuse_unnamed_key,
    repeats_its_outcomes,
)
from constrained_experts.tables.options import ReadOptions
from constrained_experts.tables.roles import Roles, find
from constrained_experts.tables.times import choose_time, clock_of, clock_of_any_labels

Test = Callable[[Column], bool]

COUNTER = "it looks like a date or a row number (--use overrides that)"
ATTRIBUTE = "it describes its series, and is no forecast (--use overrides that)"


class RoleFinder:
    """Hands out the roles one after another, from the columns that have none yet.

    Args:
        never_experts: Columns that may place a row but are no forecasts, each with the reason.
    """

    def __init__(
        self,
        columns: list[Column],
        outcome: Column | None,
        ignored: list[Column],
        chosen: list[Column],
        never_experts: dict[Column, str],
        options: ReadOptions,
    ) -> None:
        self.roles = Roles(outcome, experts=chosen)
        self._columns = columns
        self._ignored = ignored
        self._never_experts = never_experts
        self._options = options
        self._free = [c for c in columns if c is not outcome and c not in chosen]

    def assign(self, outcomes: Array | None) -> Roles:
        roles = self.roles
        if roles.outcome is None:
            roles.bounds = bound_columns(self._columns)
            paired = forecast_columns(self._columns).items()
            roles.forecasts = {owner: c for owner, c in paired if c in self._offered}
        else:
            roles.ends = [c for c in ends_of_intervals(self._columns) if c in self._free]
        attached = [*roles.bounds.values(), *roles.forecasts.values(), *roles.ends]
        self._free = [column for column in self._free if column not in attached]
        roles.ends = [column for column in roles.ends if column not in self._ignored]

        if roles.bounds:
            roles.loss_range = self._take_named({"loss_range"}, "the loss range", _is_numeric)
        self._take_flagged()
        self._take_usual_names()
        self._take_time(outcomes)
        if roles.time or roles.issued:
            self._take_what_splits_a_time()
        self._take_experts()
        self._refuse_unclear_times()
        return roles

    def _take_flagged(self) -> None:
        roles, options = self.roles, self._options

        def take(name: Any) -> Column:
            column = find(self._columns, name)
            if column not in self._free:
                raise InputError(f"column {column.name!r} is given two roles")
            self._free.remove(column)
            return column

        roles.by = [take(name) for name in options.by or ()]
        for role in ("level", "model", "value"):
            if getattr(options, role) is not None:
                setattr(roles, role, take(getattr(options, role)))
        if options.time is not None:
            roles.time = clock_of_any_labels(take(options.time), options.dates)
        if options.issued is not None and options.issued != options.time:
            roles.issued = clock_of(take(options.issued), options.dates)

    def _take_named(
        self, usual: Collection[str], role: str, fits: Test, among: list[Column] | None = None
    ) -> Column | None:
        """The one column on offer that has one of these names and fits the role, if there is one."""
        named = [c for c in among or self._offered if names.plain(c.name) in usual]
        found = [column for column in named if column.present.any() and fits(column)]
        if len(found) > 1:
            raise InputError(
                f"both {found[0].name!r} and {found[1].name!r} could be {role}; name the right one "
                "with its flag, or --ignore the other"
            )
        if found:
            self._free.remove(found[0])
        return found[0] if found else None

    @property
    def _offered(self) -> list[Column]:
        return [column for column in self._free if column not in self._ignored]

    def _take_usual_names(self) -> None:
        roles, options = self.roles, self._options
        if options.issued is None:  # Even if it is ignored: that only says that it is no expert.
            column = self._take_named(names.ISSUED, "--issued", _tells_time, self._free)
            roles.issued = clock_of(column, options.dates) if column else None
        roles.horizon = self._take_named(names.HORIZON, "the horizon", _are_steps_or_words)
        roles.level = roles.level or self._take_named(names.LEVEL, "--level", bool)
        named = {names.plain(column.name) for column in self._offered}
        if not roles.experts and (roles.value or named & names.VALUE):
            roles.model = roles.model or self._take_named(names.MODEL, "--model", _is_text)
        if roles.model:
            roles.value = roles.value or self._take_named(names.VALUE, "--value", _is_numeric)
        if bool(roles.model) != bool(roles.value):
            raise InputError("a table with a row for each expert needs both --model and --value")

    def _take_time(self, outcomes: Array | None) -> None:
        roles, dates = self.roles, self._options.dates
        for column, distance in zip(self._free, distances(self._free, outcomes), strict=True):
            clock = as_counter(column, distance) if column.numeric else as_dates(column, dates)
            if roles.issued and column.numeric and names.plain(column.name) in names.TIME:
                clock = clock or clock_of(column, dates)
            roles.clocks += [clock] if clock and column not in roles.forecasts else []
        if roles.time is not None:
            return
        offered = [clock for clock in roles.clocks if clock.column not in self._ignored]
        if not any(clock.certain for clock in offered) and self._options.order != "file":
            offered = roles.clocks  # Dates that are no expert still tell time.
        if self._options.order == "file" and not roles.issued:
            offered = sorted(offered, key=lambda clock: not clock.certain)[:1]
        roles.time = choose_time(offered, roles.issued) or self._counter_of_a_panel(offered)
        if roles.time:
            self._free.remove(roles.time.column)

    def _counter_of_a_panel(self, counters: Sequence[Clock]) -> Clock | None:
        """A column such as "week" is the time if it repeats, once for each series."""
        for clock in counters:
            slots = groups(clock.readings[0])
            column = clock.column
            could_be = is_named_for_time(column) and not names.names_a_series(column.name)
            if not (could_be and 1 < count(slots) < len(slots)):
                continue
            others = [other for other in self._offered if other is not column]
            keys = self.roles.by or find_keys(others, slots)
            splitting = [c.distinct[0] for c in (*keys, self.roles.level, self.roles.model) if c]
            if count(groups(slots, *splitting)) == len(slots):
                return clock
        return None

    def _take_what_splits_a_time(self) -> None:
        roles = self.roles
        if roles.time and self._options.time is None:
            roles.time = _with_compact_dates(roles.time)
        if count(roles.slots()) < len(self._columns[0].present):
            roles.horizon = roles.horizon or self._take_splitting(names.PERHAPS_HORIZON, _are_steps)
            roles.level = roles.level or self._take_splitting(names.PERHAPS_LEVEL, _are_levels)
        if roles.horizon is None and (horizon := find_horizon(self._offered, roles)):
            roles.horizon = horizon
            self._free.remove(horizon)
        if self._options.by is None:
            dates = [clock.column for clock in roles.clocks if clock.certain]
            roles.by = find_keys([c for c in self._offered if c not in dates], roles.slots())
            self._free = [column for column in self._free if column not in roles.by]

    def _take_splitting(self, usual: Collection[str], fits: Test) -> Column | None:
        """A column of such a name, if its few values recur from one time to the next."""
        for column in self._offered:
            recurs = names.plain(column.name) in usual and len(column.distinct[1]) > 1
            if recurs and len(column.distinct[1]) <= len(column.present) / 2 and fits(column):
                self._free.remove(column)
                return column
        return None

    def _take_experts(self) -> None:
        roles = self.roles
        candidates = []
        for column in self._free:
            if reason := self._reason_against(column):
                roles.left_out[column] = reason
            else:
                candidates.append(column)
        if candidates and (moments := roles.issued or roles.time):
            series = groups(np.zeros(len(moments.readings[0])), *(c.distinct[0] for c in roles.by))
            attributes = find_attributes(candidates, series, groups(moments.readings[0]))
            roles.left_out |= dict.fromkeys(attributes, ATTRIBUTE)
            candidates = [column for column in candidates if column not in attributes]
            if self._options.order != "file":
                refuse_unnamed_key(candidates, roles.slots())
            self._refuse_unnamed_model(candidates)
        roles.experts += candidates
        if not (roles.experts or roles.model):
            reasons = "; ".join(f"{c.name!r}: {reason}" for c, reason in roles.left_out.items())
            raise InputError(
                f"no column is left to be an expert{f' ({reasons})' if reasons else ''}"
            )

    def _reason_against(self, column: Column) -> str | None:
        tells_time = any(clock.column is column for clock in self.roles.clocks)
        if column in self._ignored:
            return "ignored, as asked"
        if column in self.roles.forecasts and not self.roles.experts:
            return None
        if not column.numeric:
            return "it holds dates" if tells_time else "it holds mostly text"
        if self.roles.is_panel:  # Its rows are in no one order, and its series on no one scale.
            tells_time = as_counter(column, Distance.NEAR) is not None
            tells_time = tells_time or (column.whole and not column.named)
        if tells_time:
            return COUNTER
        if column in self._never_experts:
            return self._never_experts[column]
        if self.roles.experts or self.roles.model:
            return "not among the chosen experts" if self.roles.experts else "it is not --value"
        is_key = self.roles.is_panel and column.whole and names.names_a_series(column.name)
        return ATTRIBUTE if is_key or names.plain(column.name) in names.PLACE else None

    def _refuse_unnamed_model(self, experts: Sequence[Column]) -> None:
        """A key that the outcome does not depend on names no series, but an expert or a horizon."""
        roles = self.roles
        if (
            (len(experts) > 1 and roles.issued)
            or roles.outcome is None
            or roles.time is None
            or self._options.by
        ):
            return
        for key in (key for key in roles.by if len(key.distinct[1]) > 1):
            others = groups(
                roles.time.readings[0], *(c.distinct[0] for c in roles.by if c is not key)
            )
            splits = count(groups(others, key.distinct[0])) > count(others)
            if not (splits and is_constant_within(roles.outcome.rough, others)):
                continue
            if len(experts) <= 1:
                raise InputError(
                    f"column {key.name!r} may name the experts; if so, pass --model and --value, "
                    "or else --by"
                )
            if len(roles.outcome.distinct[1]) > LEAST_REPEATS and not horizon_among([key]):
                raise InputError(
                    f"rows that differ in {key.name!r} forecast the same outcome; pass --issued for "
                    "when each was made, or --by if that column names a series"
                )

    def _refuse_unclear_times(self) -> None:
        """Never guess where a wrong guess would let a forecast see its own future."""
        roles, as_filed = self.roles, self._options.order == "file"
        several = [c for c in (*roles.by, roles.level, roles.model) if c and len(c.distinct[1]) > 1]
        if roles.time is None and roles.issued is None:
            usual = [c for c in roles.left_out if names.plain(c.name) in names.SERIES]
            several += [c for c in usual if len(c.distinct[1]) > 1 and c not in self._ignored]
            if several and not (as_filed and several == usual):
                raise InputError(
                    f"several rows belong together by {several[0].name!r}; pass --time"
                )
            unused = [c for c in self._offered if c.present.mean() > 0.5]
            roles.repeating = None if as_filed else find_repeating_labels(unused)
            if roles.repeating and roles.outcome:
                raise labels_that_repeat(roles.repeating.name)
        elif as_filed:
            several = [c for c in several if names.plain(c.name) not in names.PART_OF_A_DAY]
            if several or (roles.time and roles.issued):
                raise InputError(
                    "--order file is for one series with one forecast at a time; here it would use "
                    "outcomes before they were known"
                )
        elif roles.time is None and roles.issued and len(roles.issued.column.distinct[1]) > 1:
            name = roles.issued.column.name
            raise InputError(
                f"{name!r} says when each row was forecast; pass --time for the time that it is "
                f"about. If each outcome is known before the next forecast, that is --time {name}"
            )
        elif not (roles.issued or self._options.issued):
            self._refuse_forecasts_of_unknown_age()

    def _refuse_forecasts_of_unknown_age(self) -> None:
        """Rows would count as made just before their time, and the table shows that they were not."""
        roles = self.roles
        if horizon := roles.horizon or horizon_among(roles.by):
            raise InputError(
                f"rows have a horizon, {horizon.name!r}; pass --issued for when they were "
                "forecast, or --ignore it and give the longest wait as --delay"
            )
        if not (self._options.time or self._ignored) and repeats_its_outcomes(roles):
            raise InputError(
                "several rows forecast the same outcome; pass --issued for when each was made. If "
                "that is not recorded, pass --time, and the longest wait as --delay"
            )


def _with_compact_dates(clock: Clock) -> Clock:
    numeric = clock.period is None and names.plain(clock.column.name) != "year"
    return clock_of(clock.column, None)._replace(certain=clock.certain) if numeric else clock


def _tells_time(column: Column) -> bool:
    """Text with digits does, even if we cannot read it. An `origin` without any may be an airport."""
    return column.whole or (not column.numeric and any(c.isdigit() for c in column.distinct[1][-1]))


def _is_text(column: Column) -> bool:
    return not column.numeric


def _is_numeric(column: Column) -> bool:
    return column.numeric


def _are_steps_or_words(column: Column) -> bool:
    return column.whole or not column.numeric


def _are_steps(column: Column) -> bool:
    return column.whole


def _are_levels(column: Column) -> bool:
    return column.numeric and bool(((column.rough > 0) & (column.rough < 1))[column.present].all())

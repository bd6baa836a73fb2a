"""The roles that a table's columns can have."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from constrained_experts._support.arrays import Indices
from constrained_experts._support.errors import InputError, unknown_name
from constrained_experts.tables.cells import canonical
from constrained_experts.tables.clock import Clock
from constrained_experts.tables.columns import Column
from constrained_experts.tables.groups import groups


@dataclass(eq=False)
class Roles:
    """The attributes named as flags hold the columns with those roles.

    Attributes:
        clocks: Every column that tells time, whatever its role.
        ends: Of intervals around forecasts.
        bounds: In a table of losses, of those.
        forecasts: In a table of losses, each column's forecast.
        loss_range: Beside those bounds, what agents are told of the losses' range.
        repeating: Where no time was found, one whose labels suggest that rows share a time.
        left_out: Why each of the remaining columns is no expert.
    """

    outcome: Column | None
    experts: list[Column] = field(default_factory=list)
    by: list[Column] = field(default_factory=list)
    time: Clock | None = None
    issued: Clock | None = None
    horizon: Column | None = None
    level: Column | None = None
    model: Column | None = None
    value: Column | None = None
    clocks: list[Clock] = field(default_factory=list)
    ends: list[Column] = field(default_factory=list)
    bounds: dict[tuple[str, str], Column] = field(default_factory=dict)
    forecasts: dict[Column, Column] = field(default_factory=dict)
    loss_range: Column | None = None
    repeating: Column | None = None
    left_out: dict[Column, str] = field(default_factory=dict)

    def named(self) -> dict[Column, str]:
        """The columns that place a row, each with its role in words."""
        roles = dict.fromkeys(self.by, "series") | {
            self.horizon: "horizon",
            self.issued and self.issued.column: "when it was forecast",
            self.time and self.time.column: "time",
            self.level: "quantile level",
            self.model: "expert's name",
            self.value: "forecast",
        }
        return {column: role for column, role in roles.items() if column}

    @property
    def is_panel(self) -> bool:
        """Whether a row is placed by more than its time."""
        several_series = any(len(key.distinct[1]) > 1 for key in self.by)
        return several_series or any((self.issued, self.horizon, self.level, self.model))

    def slots(self, with_model: bool = True, with_times: bool = True) -> Indices:
        """Rows are in one slot if the roles found so far do not tell them apart."""
        columns = [c for c in (*self.by, self.horizon, self.level, with_model and self.model) if c]
        times = [clock.readings[0] for clock in (self.time, self.issued) if clock]
        return groups(
            *(time * with_times for time in times), *(column.distinct[0] for column in columns)
        )


def find(columns: Sequence[Column], name: Any) -> Column:
    found = [c for c in columns if c.name == name] or [
        c for c in columns if canonical(c.name) == canonical(name)
    ]
    if not found:
        raise unknown_name("column", name, (str(column.name) for column in columns))
    if len(found) > 1 or any(c.name == f"{found[0].name} (2)" for c in columns):
        raise InputError(f"more than one column is named {name!r}; rename one")
    return found[0]

"""A table as it was read."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import Array, Indices
from constrained_experts._support.text import plural, printable
from constrained_experts.tables.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Table:
    """A table's numbers, in the order that they were forecast, with NaN for what is missing.

    A source with a row for each expert is read as one with a column for each.

    Attributes:
        experts: The experts' names.
        values: Their forecasts, or without a target their losses, of shape `(rows, experts)`.
        target, outcomes: The outcome's column name and values, or None.
        lower, upper: In a table of losses, the `NAME_lower` and `NAME_upper` columns, or None.
        labels: The columns that tell time, under the source's own index.
        order: Each row's position in the source.
        rows: The number that names each row in a message.
        left_out: Why each other column is no expert.
        notes: What was assumed while reading.
        keys: All the columns that place a row: its series, its times, its horizon and its level.
        roles: The role of each of those, in words.
        timeline: Each row's place, or None if the rows simply follow each other.
        bands: For each end of a band, such as "lo-90", its level and values like `values`.
        loss_range: From a column of that name beside the bounds, or None.
        forecasts: In a table of losses, the `NAME_forecast` columns, like `values`; or None.
        repeating: In one without times, a column whose labels suggest that rows share one; or None.
    """

    experts: list[Any]
    values: Array
    target: Any
    outcomes: Array | None
    lower: Array | None
    upper: Array | None
    labels: pd.DataFrame
    order: Indices
    rows: Indices
    left_out: dict[Any, str]
    notes: list[str]
    keys: pd.DataFrame | None = None
    roles: dict[Any, str] = field(default_factory=dict)
    timeline: Timeline | None = None
    bands: dict[str, tuple[float, Array]] = field(default_factory=dict)
    loss_range: float | None = None
    forecasts: Array | None = None
    repeating: Any = None

    def describe(self) -> list[str]:
        """What was read, in lines for a person."""
        lines = [f"Experts ({len(self.experts)}): {', '.join(map(str, self.experts))}"]
        roles = self.roles | ({} if self.target is None else {self.target: "outcome"})
        for role in dict.fromkeys(roles.values()):
            named = ", ".join(str(name) for name in roles if roles[name] == role)
            series = len(self.timeline.names) if self.timeline and role == "series" else 0
            lines.append(f"{role.capitalize()}{f' ({series:,})' if series else ''}: {named}")
        unused = {name: why for name, why in self.left_out.items() if name not in roles}
        lines += [f"Left out {name}: {reason}" for name, reason in unused.items()]
        return [printable(line) for line in lines + self.notes]

    def rule(self, delay: int = 0) -> str:
        """Which outcomes a forecast may use, in a sentence.

        Args:
            delay: As in `Combiner`.
        """
        if self.timeline is None:
            late = f", but for the last {plural(delay, 'row')}" if delay else ""
            return f"Rule: each row is forecast from the outcomes of the rows before it{late}."
        late = f" It then waits for {plural(delay, 'more time')} of forecasting." if delay else ""
        if self.timeline.labels:
            late += " The times are labels, taken in the file's order."
        if (self.timeline.issued != self.timeline.time).any():
            return (
                "Rule: rows made at the same time are forecast together. An outcome is used from its "
                f"own time on, once the last forecast of it has been made.{late} If outcomes are "
                "known only later, as a period's total is, pass --delay."
            )
        return (
            "Rule: rows of the same time are forecast together, and their outcomes are used from "
            f"the next time on.{late} If forecasts were made earlier, pass --issued or --delay."
        )


def results_frame(table: Table, values: Any, columns: list[Any]) -> pd.DataFrame:
    """Results for each of a table's rows, under the source's index and in the source's order."""
    return pd.DataFrame(values, table.labels.index, columns).iloc[np.argsort(table.order)]


def beside_inputs(table: Table, inputs: pd.DataFrame, *results: pd.DataFrame) -> pd.DataFrame:
    """Some of a table's columns, and then frames of results. An input gives way to a result's name."""
    taken = {name for part in results for name in part}
    inputs = inputs.rename(columns=lambda name: f"{name} (input)" if name in taken else name)
    inputs = inputs.iloc[np.argsort(table.order)]
    parts = [part.reset_index(drop=True) for part in (inputs, *results)]
    return pd.concat(parts, axis=1).set_axis(inputs.index)

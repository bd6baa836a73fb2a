"""Decide which columns are the experts, the outcome and the bounds, and say why the rest are not."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import Array, Indices
from constrained_experts._support.errors import InputError, UnknownOptionError, unknown_name
from constrained_experts._support.text import printable
from constrained_experts.tables.cells import canonical
from constrained_experts.tables.clock import Clock
from constrained_experts.tables.columns import Column, read_columns
from constrained_experts.tables.counters import as_counter, distances
from constrained_experts.tables.dates import as_dates
from constrained_experts.tables.layout import Grid, lay_out
from constrained_experts.tables.options import ReadOptions
from constrained_experts.tables.order import learning_order
from constrained_experts.tables.sources import read_sheet

_OUTCOMES = "(outcome)"


@dataclass(frozen=True, eq=False)
class Table:
    """A table's numbers, oldest row first, with NaN for what is missing.

    Attributes:
        experts: The experts' column names.
        values: Their forecasts, or without a target their losses, of shape `(rows, experts)`.
        target, outcomes: The outcome's column name and values, or None.
        lower, upper: In a table of losses, the `NAME_lower` and `NAME_upper` columns, or None.
        labels: The columns that tell time, under the source's own index.
        order: Each row's position in the source.
        rows: The number that names each row in a message.
        left_out: Why each other column is no expert.
        notes: What was assumed while reading.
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

    def describe(self) -> list[str]:
        """What was read, in lines for a person."""
        lines = [f"Experts ({len(self.experts)}): {', '.join(map(str, self.experts))}"]
        lines += [f"Left out {name}: {reason}" for name, reason in self.left_out.items()]
        return [printable(line) for line in lines + self.notes]


def read_table(
    source: Any,
    target: Any = None,
    *,
    ignore: Iterable[Any] = (),
    use: Iterable[Any] = (),
    **options: Any,
) -> Table:
    """Read a CSV, TSV or xlsx file, a DataFrame, a dict of columns or a 2-D array.

    Args:
        source: The path, or the data.
        target: The outcome's column, or for data in memory the outcomes themselves. With it the
            experts' columns are forecasts; without, losses.
        ignore: Columns to leave out.
        use: The experts' columns, if they should not be detected.
        **options: `encoding`, `delimiter`, `decimal`, `dates`, `order` and `sheet`; see `ReadOptions`.
    """
    for option in options.keys() - ReadOptions.__dataclass_fields__.keys():
        raise UnknownOptionError.of("table", option, ReadOptions.__dataclass_fields__)
    how, notes = ReadOptions(**options), list[str]()
    ignore, use = ([names] if isinstance(names, str) else list(names) for names in (ignore, use))
    if not isinstance(source, str | os.PathLike):
        grid, index = _from_memory(source)
        # An array has no dates in it.
        if not use and not isinstance(source, pd.DataFrame | Mapping):
            use = [
                name
                for name in grid.names
                if name not in ignore and (np.ndim(target) or name != target)
            ]
        if np.ndim(target):
            grid, target = _with_outcomes(grid, index, target), _OUTCOMES
        return _assemble(
            read_columns(grid, None, how.decimal, notes), index, target, ignore, use, how, notes
        )
    if np.ndim(target):
        raise InputError("for a file, the target must be the name of a column")
    try:
        wanted = [str(name) for name in (target, *ignore, *use) if name is not None]
        sheet = read_sheet(source, wanted, how, notes)
        grid = lay_out(sheet.rows, wanted, notes)
        columns = read_columns(grid, sheet.delimiter, how.decimal, notes)
        return _assemble(columns, pd.RangeIndex(len(grid.rows)), target, ignore, use, how, notes)
    except InputError as error:
        raise InputError(f"{printable(os.fspath(source))}: {error}") from None


def _from_memory(source: Any) -> tuple[Grid, "pd.Index[Any]"]:
    try:
        if not isinstance(source, pd.DataFrame | Mapping) and np.ndim(source) != 2:
            raise ValueError(f"got {type(source).__name__} of shape {np.shape(source)}")
        frame = pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise InputError(f"a table must be a path, a DataFrame or a 2-D array: {error}") from None
    if frame.empty:
        raise InputError("the table is empty")
    columns = [_cells(column) for _, column in frame.items()]
    return Grid(list(frame.columns), columns, range(1, len(frame) + 1)), frame.index


def _with_outcomes(grid: Grid, index: "pd.Index[Any]", outcomes: Any) -> Grid:
    if np.shape(outcomes) != (len(index),):
        raise InputError(f"the outcomes must have shape ({len(index)},), got {np.shape(outcomes)}")
    plain = index.equals(pd.RangeIndex(len(index)))
    if isinstance(outcomes, pd.Series) and not plain and not outcomes.index.equals(index):
        raise InputError("the outcomes and the forecasts have different indexes; align them first")
    return Grid([*grid.names, _OUTCOMES], [*grid.columns, _cells(pd.Series(outcomes))], grid.rows)


def _cells(column: "pd.Series[Any]") -> Any:
    if column.dtype.kind in "iuf":
        return column.to_numpy(np.float64, na_value=np.nan)
    return [None if missing else cell for cell, missing in zip(column, column.isna(), strict=True)]


def _assemble(
    columns: list[Column],
    index: "pd.Index[Any]",
    target: Any,
    ignore: list[Any],
    use: list[Any],
    options: ReadOptions,
    notes: list[str],
) -> Table:
    outcome = None if target is None else _find(columns, target)
    outcomes = None if outcome is None else outcome.values()
    ignored, chosen = ([_find(columns, name) for name in names] for names in (ignore, use))
    if outcome in chosen or len(set(chosen)) < len(chosen):
        raise InputError("--use must name each expert once, and not the target")
    bounds = _bound_columns(columns) if outcome is None else {}
    taken = {outcome, *chosen, *bounds.values()}
    others = [column for column in columns if column not in taken]

    experts, left_out, clocks = list(chosen), {}, _index_clock(index, options)
    for column, distance in zip(others, distances(others, outcomes), strict=True):
        clock = as_counter(column, distance) if column.numeric else as_dates(column, options.dates)
        clocks += [clock] if clock else []
        if column in ignored:
            left_out[column.name] = "ignored, as asked"
        elif clock and column.numeric:
            left_out[column.name] = "it looks like a date or a row number (--use overrides that)"
        elif not column.numeric:
            left_out[column.name] = "it holds dates" if clock else "it holds mostly text"
        elif chosen:
            left_out[column.name] = "not among the chosen experts"
        else:
            experts.append(column)
    if not experts:
        reasons = "; ".join(f"{name!r}: {reason}" for name, reason in left_out.items())
        raise InputError(f"no column is left to be an expert{f' ({reasons})' if reasons else ''}")

    order = learning_order(clocks, len(index), options.order, notes)
    lower, upper = _bounds(experts, bounds)
    labels = {c.column.name: list(c.column.cells) for c in clocks if c.column in others}
    return Table(
        experts=[column.name for column in experts],
        values=np.column_stack([column.values() for column in experts])[order],
        target=outcome and outcome.name,
        outcomes=None if outcomes is None else outcomes[order],
        lower=None if lower is None else lower[order],
        upper=None if upper is None else upper[order],
        labels=pd.DataFrame(labels, index=index).iloc[order],
        order=order,
        rows=np.asarray(columns[0].rows)[order],
        left_out=left_out,
        notes=notes,
    )


def _find(columns: Sequence[Column], name: Any) -> Column:
    found = [c for c in columns if c.name == name] or [
        c for c in columns if canonical(c.name) == canonical(name)
    ]
    if not found:
        raise unknown_name("column", name, (str(column.name) for column in columns))
    if len(found) > 1 or any(c.name == f"{found[0].name} (2)" for c in columns):
        raise InputError(f"more than one column is named {name!r}; rename one")
    return found[0]


def _index_clock(index: "pd.Index[Any]", options: ReadOptions) -> list[Clock]:
    if index.dtype.kind in "iuf" or index.nlevels > 1:
        return []
    grid = Grid([index.name or "index"], [_cells(index.to_series())], range(1, len(index) + 1))
    clock = as_dates(read_columns(grid, None, None, [])[0], options.dates)
    return [clock] if clock else []


def _bound_columns(columns: Sequence[Column]) -> dict[tuple[str, str], Column]:
    names, found = {canonical(column.name) for column in columns}, {}
    for column in columns:
        owner, _, side = canonical(column.name).rpartition("_")
        if owner and side in ("lower", "upper"):
            if owner.strip() not in names:
                raise InputError(
                    f"column {column.name!r} bounds {owner!r}, but there is no such column"
                )
            found[owner.strip(), side] = column
    return found


def _bounds(
    experts: Sequence[Column], bounds: Mapping[tuple[str, str], Column]
) -> tuple[Array | None, Array | None]:
    if not bounds:
        return None, None
    lower, upper = np.full((2, len(experts[0].present), len(experts)), np.nan)
    for j, expert in enumerate(experts):
        low, high = (bounds.get((canonical(expert.name), side)) for side in ("lower", "upper"))
        lower[:, j] = low.values() if low else np.nan
        upper[:, j] = high.values() if high else np.nan
        if low and high and (crossed := lower[:, j] > upper[:, j]).any():
            raise low.error(crossed, f"is above its upper bound in {high.name!r}")
    return lower, upper

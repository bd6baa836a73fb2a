"""Combine a whole table, and compare the mix with its experts."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import Array, Mask
from constrained_experts._support.building import build
from constrained_experts._support.errors import InputError
from constrained_experts._support.files import PathLike, write_csv
from constrained_experts._support.progress import progress_bar
from constrained_experts.combining.combiner import Combiner
from constrained_experts.combining.hindsight import best_fixed_weights, fixed_mix
from constrained_experts.combining.overlap import remember
from constrained_experts.tables import Table, read_table
from constrained_experts.tables.options import ReadOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METRICS = {
    "squared": "RMSE",
    "absolute": "MAE",
    "pinball": "pinball loss",
    "percentage": "MAPE (%)",
}


def combine(
    data: Any,
    target: Any = None,
    *,
    ignore: Iterable[Any] = (),
    use: Iterable[Any] = (),
    resume: Combiner | None = None,
    progress: bool = False,
    **options: Any,
) -> "Combination":
    """Forecast every row of a table from the rows before it.

    Args:
        data: A path, a DataFrame, a 2-D array with a column for each expert, or a `Table`.
        target: The outcome's column, or the outcomes themselves.
        ignore, use: As in `read_table`.
        resume: A combiner to go on from, which is left unchanged.
        progress: Show a progress bar.
        **options: Those of `Combiner`, and those of `read_table`.

    >>> mix = combine([[1.0, 3.0], [2.0, 6.0], [1.0, 5.0]], [1.0, 2.0, float("nan")])
    >>> mix.forecast.round(2).tolist()
    [2.0, 2.0, 1.0]
    """
    how = {name: options.pop(name) for name in options.keys() & ReadOptions.__dataclass_fields__}
    table = (
        data if isinstance(data, Table) else read_table(data, target, ignore=ignore, use=use, **how)
    )
    if table.outcomes is None:
        raise InputError("combining needs a target: the column of outcomes")
    if resume is not None and options:
        raise InputError(
            f"a resumed combiner keeps its own options, so it takes no {', '.join(options)}"
        )
    combiner = (
        copy.deepcopy(resume)
        if resume
        else build("combiner", Combiner, "predict", {"experts": table.experts}, options)
    )
    combiner.loss.check(table.outcomes, table.rows)
    columns = [combiner.position(name) for name in table.experts]
    if absent := [name for i, name in enumerate(combiner.experts) if i not in columns]:
        raise InputError(
            f"the table has no column for expert {absent[0]!r}; add an empty one to sit it out"
        )

    forecast, weights = np.empty(len(table.values)), np.empty(table.values.shape)
    settled = 1 + int(np.flatnonzero(~np.isnan(table.outcomes)).max(initial=-1))
    playing, order = combiner, np.argsort(columns)
    with progress_bar("Rows", len(forecast), show=progress) as advance:
        for row, (values, outcome) in enumerate(zip(table.values, table.outcomes, strict=True)):
            if row == settled:  # These rows will come again, with their outcomes.
                playing = copy.deepcopy(combiner)
            forecast[row] = playing.predict(values[order])
            weights[row] = playing.weights[columns]
            playing.update(outcome)
            advance(1)
    combiner.marks = remember(combiner.marks, table, settled)
    return Combination(table, combiner, forecast, weights)


@dataclass(frozen=True, eq=False)
class Combination:
    """The result of `combine`. Its frames have the source's index, in the source's order.

    Attributes:
        table: What was read, with the experts, and the reason for each column left out.
        combiner: As it stood after the last row that has an outcome: ready to save, or to go on.
    """

    table: Table
    combiner: Combiner
    _forecast: Array
    _weights: Array

    @property
    def forecast(self) -> "pd.Series[float]":
        return self._frame(self._forecast, ["forecast"])["forecast"]

    @property
    def weights(self) -> pd.DataFrame:
        """The weights that made each row's forecast."""
        return self._frame(self._weights, self.table.experts)

    @cached_property
    def best_weights(self) -> "pd.Series[float]":
        """The best fixed convex mix in hindsight."""
        values, outcomes = self.table.values[self._scored], self._outcomes[self._scored]
        found = best_fixed_weights(self.combiner.loss, values, outcomes) if len(values) else np.nan
        return pd.Series(found, self.table.experts)

    def losses(self) -> pd.DataFrame:
        """Each scored row's loss, oldest first, for the three mixes and then for each expert."""
        values, uniform = self.table.values, np.ones(len(self.table.experts))
        mixes = [
            self._forecast,
            fixed_mix(uniform, values),
            fixed_mix(np.asarray(self.best_weights, np.float64), values),
        ]
        losses = self.combiner.loss(np.column_stack([*mixes, values]), self._outcomes[:, None])
        names = ["online mix", "uniform mix", "best fixed mix", *self.table.experts]
        return pd.DataFrame(losses, self.table.labels.index, names)[self._scored]

    def errors(self) -> pd.DataFrame:
        """The `error` in the loss's usual unit, and the `rows` that it covers."""
        losses, name = self.losses(), self.combiner.loss.name
        error = losses.mean() ** (0.5 if name == "squared" else 1) * (
            100 if name == "percentage" else 1
        )
        return pd.DataFrame({"error": error, "rows": losses.count()}).rename_axis(METRICS[name])

    def plot(self) -> "Figure":
        """The weights, and each cumulative loss above the online mix's."""
        from constrained_experts.report.mix import weights_and_losses

        return weights_and_losses(
            self.weights.iloc[self.table.order], self.losses(), np.flatnonzero(self._scored)
        )

    def to_csv(self, path: PathLike) -> None:
        """Write any dates, `forecast`, and `weight_NAME` for each expert."""
        mix = pd.concat([self.forecast, self.weights.add_prefix("weight_")], axis=1)
        labels = self.table.labels.iloc[np.argsort(self.table.order)]
        write_csv(
            path,
            pd.concat(
                [labels.rename(columns=lambda n: f"{n} (input)" if n in mix else n), mix], axis=1
            ),
        )

    @property
    def _outcomes(self) -> Array:
        return np.asarray(self.table.outcomes)

    @property
    def _scored(self) -> Mask:
        return ~np.isnan(self._outcomes + self._forecast)

    def _frame(self, values: Array, columns: list[Any]) -> pd.DataFrame:
        return pd.DataFrame(values, self.table.labels.index, columns).iloc[
            np.argsort(self.table.order)
        ]

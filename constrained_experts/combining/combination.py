"""The result of combining a table: the forecasts, and how they compare with the experts'."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import Array, Mask
from constrained_experts._support.files import PathLike, write_table
from constrained_experts.combining.combiner import Combiner
from constrained_experts.combining.hindsight import best_fixed_weights, fixed_mix
from constrained_experts.combining.quantiles import (
    Quantiles,
    coverage,
    one_series,
    sorted_quantiles,
)
from constrained_experts.game.forecasts import Loss
from constrained_experts.tables import Table
from constrained_experts.tables.frames import OUTCOMES
from constrained_experts.tables.table import beside_inputs, results_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METRICS = {
    "squared": "RMSE",
    "absolute": "MAE",
    "pinball": "pinball loss",
    "percentage": "MAPE (%)",
}
MIXES = ["online mix", "uniform mix", "best fixed mix"]


@dataclass(frozen=True, eq=False)
class Combination:
    """The result of `combine`. Its frames have the source's index, in the source's order.

    Attributes:
        table: What was read, with the experts, and the role of each other column.
        combiner: As it stood after the last time of forecasting that has an outcome: ready to
            save, or to go on.
        notes: What was assumed, wild cells, doubtful experts, and what going on from `resume` did.
    """

    table: Table
    combiner: Combiner
    _forecast: Array
    _weights: Array
    _bands: dict[str, Array] = field(default_factory=dict)
    _provisional: Mask = field(default_factory=lambda: np.zeros(0, bool))
    notes: list[str] = field(default_factory=list)

    @property
    def forecast(self) -> "pd.Series[float]":
        return results_frame(self.table, self._forecast, ["forecast"])["forecast"]

    @property
    def bands(self) -> pd.DataFrame:
        """A column such as `forecast-lo-90` for each end of the table's bands."""
        ends = np.reshape(list(self._bands.values()), (-1, len(self._forecast))).T
        return results_frame(self.table, ends, [f"forecast-{name}" for name in self._bands])

    @property
    def weights(self) -> pd.DataFrame:
        """The weights that made each row's forecast, before any quantiles were sorted."""
        corrected = [f"{name} (debiased)" for name in self.table.experts]
        return results_frame(
            self.table, self._weights, (self.table.experts + corrected)[: self._weights.shape[1]]
        )

    @property
    def frame(self) -> pd.DataFrame:
        """Each row's keys, dates and outcome, then `forecast`, any bands, and `weight_NAME`."""
        table = self.table
        given = (table.labels if table.keys is None else table.keys).copy()
        given["outcome" if table.target == OUTCOMES else table.target] = self._outcomes
        weights = self.weights.add_prefix("weight_")
        return beside_inputs(table, given, self.forecast.to_frame(), self.bands, weights)

    @cached_property
    def best_weights(self) -> "pd.Series[float]":
        """The best fixed convex mix in hindsight, with one set of weights for all series."""
        values, outcomes = self.table.values[self._scored], self._outcomes[self._scored]
        if not len(values):
            return pd.Series(np.nan, self.table.experts)
        found = best_fixed_weights(self._loss(self._scored), values, outcomes)
        return pd.Series(found, self.table.experts)

    def losses(self) -> pd.DataFrame:
        """Each scored row's loss, oldest first, for the three mixes and then for each expert."""
        return self._losses().drop(columns=self._median)

    def _losses(self) -> pd.DataFrame:
        """With the median after the mixes. The rivals' quantiles are sorted, as ours are."""
        table, values = self.table, self.table.values
        rivals = [
            fixed_mix(np.ones(len(table.experts)), values),
            fixed_mix(np.asarray(self.best_weights, np.float64), values),
            pd.DataFrame(values).median(axis="columns").to_numpy(),
        ]
        mixes = [self._forecast, *(sorted_quantiles(rival, table.timeline) for rival in rivals)]
        losses = self._loss(slice(None))(np.column_stack([*mixes, values]).T, self._outcomes).T
        names = [*MIXES, self._median, *table.experts]
        return pd.DataFrame(losses, table.labels.index, names)[self._scored]

    def errors(self) -> pd.DataFrame:
        """The `error` in the loss's usual unit, and the `rows` that it covers.

        The mixes and the `median` are scored on all rows. Experts with gaps are scored on the rows
        that they all share. If there are none, only those without gaps have an `error`. `relative`
        needs no shared rows: it is the error over the online mix's, both on all the expert's rows.
        """
        losses, mixes = self._losses(), len(MIXES) + 1
        mix = losses.iloc[:, 0].to_numpy()[:, None]
        mix_errors = self._error(pd.DataFrame(np.where(losses.notna(), mix, np.nan)))
        relative = self._error(losses) / np.where(mix_errors > 0, mix_errors, np.nan)

        experts = losses.iloc[:, mixes:]
        shared = (
            (experts.notna() | (experts.count() == 0).to_numpy()).all(axis="columns").to_numpy()
        )
        if shared.any():
            compared = shared[:, None] | (np.arange(losses.shape[1]) < mixes)
        else:
            compared = np.broadcast_to(losses.notna().all(), losses.shape)
        losses = losses.where(compared)
        rows = losses.count().to_numpy()
        columns = {"error": self._error(losses), "rows": rows, "relative": relative}
        return pd.DataFrame(columns, losses.columns).rename_axis(METRICS[self.combiner.loss.name])

    def coverage(self) -> pd.DataFrame:
        """For each central interval or lone quantile: its `nominal` and `covered` share of `rows`."""
        return coverage(self._quantiles())

    def plot(self) -> "Figure":
        """One series with its mix and bands, the weights, and cumulative losses above the mix's."""
        from constrained_experts.report.mix import plot_mix

        title, series = one_series(self.table, self._forecast, self._quantiles())
        weights = self.weights.iloc[self.table.order].reset_index(drop=True)
        losses = self.losses().set_axis(np.flatnonzero(self._scored))
        return plot_mix(title, series, weights, losses, f"{self.combiner.loss.name} loss")

    def to_csv(self, path: PathLike) -> None:
        """Write `frame`, in the format that the name says: CSV, TSV, either gzipped, or Parquet.

        Args:
            path: The file, which is replaced.
        """
        write_table(path, self.frame)

    @property
    def _median(self) -> str:
        return "median of the experts" if "median" in self.table.experts else "median"

    @property
    def _outcomes(self) -> Array:
        return np.asarray(self.table.outcomes)

    @property
    def _scored(self) -> Mask:
        return ~np.isnan(self._outcomes + self._forecast) & ~np.isnan(self.table.values).all(1)

    def _loss(self, rows: Any) -> Loss:
        timeline = self.table.timeline
        return self.combiner.loss.at(timeline.level[rows]) if timeline else self.combiner.loss

    def _error(self, losses: pd.DataFrame) -> Array:
        name, means = self.combiner.loss.name, losses.mean().to_numpy()
        return np.sqrt(means) if name == "squared" else means * (100 if name == "percentage" else 1)

    def _quantiles(self) -> Quantiles:
        table = self.table
        if self._bands:
            levels = [level for level, _ in table.bands.values()]
            return Quantiles.of_bands(levels, list(self._bands.values()), self._outcomes)
        loss = self._loss(slice(None))
        levels_of_rows = np.broadcast_to(
            loss.quantile if loss.name == "pinball" else np.nan, len(table.values)
        )
        return Quantiles.of_rows(table.timeline, levels_of_rows, self._forecast, self._outcomes)

"""The result of `choose`: the choices, and how they compare with simple rules."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import Array, Indices
from constrained_experts._support.files import PathLike, write_table
from constrained_experts.game.weights import with_ties
from constrained_experts.tables import Table
from constrained_experts.tables.table import beside_inputs, results_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Plan:
    """The result of `choose`. Its frames have the source's index, in the source's order.

    Attributes:
        table: What was read. Its `experts` are the options.
        gains: Whether more is better.
        coverage, coverage_reached: The share of rows in which all costs should lie, and did lie,
            in their intervals.
        notes: The wild cells, and what became of them.
    """

    table: Table
    gains: bool
    coverage: float
    coverage_reached: float
    _weights: Array
    _favourites: Indices  # Each row's option with the best forecast.
    notes: list[str] = field(default_factory=list)

    @property
    def weights(self) -> pd.DataFrame:
        """A column for each option. Sharing by these, or drawing from them, has `safe-blend`'s bound."""
        return results_frame(self.table, self._weights, self.table.experts)

    @property
    def choice(self) -> "pd.Series[Any]":
        """The name of each row's heaviest option."""
        names = [self.table.experts[option] for option in self._choices]
        return results_frame(self.table, {"choice": names}, ["choice"])["choice"]

    @property
    def frame(self) -> pd.DataFrame:
        """Each row's dates, then `choice`, and `weight_NAME` for each option."""
        weights = self.weights.add_prefix("weight_")
        return beside_inputs(self.table, self.table.labels, self.choice.to_frame(), weights)

    def costs(self) -> pd.DataFrame:
        """For each row that has costs, oldest first: what each way of choosing cost, or gained.

        Where a rule's option is not on offer, it follows the forecast. The last two need hindsight.
        """
        known = self._known
        sign, favourites = -1 if self.gains else 1, self._favourites[known]
        costs, each = sign * self.table.values[known], np.arange(len(known))
        costs = np.where(np.isnan(costs), costs[each, favourites, None], costs)
        behind = costs - costs.min(1, keepdims=True)
        leaders = np.append(favourites[:1], behind.cumsum(0).argmin(1)[:-1])
        ways = {
            "our choices": costs[each, self._choices[known]],
            "our weights": (self._weights[known] * costs).sum(1),
            "following the forecast": costs[each, favourites],
            "following the leader": costs[each, leaders],
            "best single option": costs[:, behind.sum(0).argmin()],
            "best of each row": costs.min(1),
        }
        return sign * pd.DataFrame(ways, self.table.labels.index[known])

    def summary(self) -> pd.DataFrame:
        """Each way's `mean` cost or gain in a row, and how far that is `behind` the best of each row."""
        means = self.costs().mean()
        return pd.DataFrame({"mean": means, "behind": abs(means - means["best of each row"])})

    def plot(self) -> "Figure":
        """The choices, and how far each way of choosing has fallen behind the best of each row."""
        from constrained_experts.report.choices import plot_choices

        costs = self.costs().set_axis(self._known + 1)
        behind = costs.iloc[:, :-1].sub(costs.iloc[:, -1], axis="index").abs().cumsum()
        return plot_choices(self.table.experts, self._choices, behind)

    def to_csv(self, path: PathLike) -> None:
        """Write `frame`, in the format that the name says: CSV, TSV, either gzipped, or Parquet.

        Args:
            path: The file, which is replaced.
        """
        write_table(path, self.frame)

    @property
    def _known(self) -> Indices:
        """The rows that have costs."""
        return np.flatnonzero(~np.isnan(self.table.values).all(1))

    @property
    def _choices(self) -> Indices:
        return np.asarray(with_ties(-self._weights, 1.0).argmin(1))

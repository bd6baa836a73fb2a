"""Combined quantiles, gathered by forecast: how often they cover the outcome, and one series' bands."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import Array, Indices
from constrained_experts.tables import Table
from constrained_experts.tables.frames import OUTCOMES
from constrained_experts.tables.groups import count, first_rows, groups
from constrained_experts.tables.timeline import Timeline


class Quantiles(NamedTuple):
    """A forecast is all the levels of one series, for one time, made at one time."""

    levels: Array  # Rising.
    values: Array  # For each forecast and level, or NaN.
    outcomes: Array
    rows: Indices  # One of the table's rows for each forecast.

    @classmethod
    def of_bands(
        cls, levels: Sequence[float], ends: Sequence[Array], outcomes: Array
    ) -> "Quantiles":
        return cls(np.array(levels), np.column_stack(ends), outcomes, np.arange(len(outcomes)))

    @classmethod
    def of_rows(
        cls, timeline: Timeline | None, levels: Array, forecast: Array, outcomes: Array
    ) -> "Quantiles":
        forecasts = np.arange(len(forecast))
        if timeline and timeline.has_levels:
            forecasts = groups(timeline.series, timeline.time, timeline.issued)
        levelled = ~np.isnan(levels)
        different, places = np.unique(levels[levelled], return_inverse=True)
        values = np.full((count(forecasts), len(different)), np.nan)
        values[forecasts[levelled], places] = forecast[levelled]
        rows = first_rows(forecasts)
        return cls(different, values, outcomes[rows], rows)

    def central(self) -> dict[float, tuple[int, int]]:
        """For each central interval, widest first: its nominal share, and its ends' places."""
        places = {round(level, 6): place for place, level in enumerate(self.levels.tolist())}
        return {
            round(1 - 2 * level, 6): (place, places[round(1 - level, 6)])
            for level, place in places.items()
            if level < 0.5 and round(1 - level, 6) in places
        }


def sorted_quantiles(forecast: Array, timeline: Timeline | None) -> Array:
    """With each forecast's quantiles in order. That never raises their summed pinball loss."""
    if timeline is None:
        return forecast
    places = np.flatnonzero(~np.isnan(timeline.level + forecast))
    rows, result = timeline.take(places), forecast.copy()
    forecasts = groups(rows.series, rows.time, rows.issued)
    by_value = places[np.lexsort((forecast[places], forecasts))]
    result[places[np.lexsort((rows.level, forecasts))]] = forecast[by_value]
    return result


def coverage(quantiles: Quantiles) -> pd.DataFrame:
    levels, values, outcomes, _ = quantiles
    spans = {
        f"{100 * share:g}% interval": (share, values[:, low], values[:, high])
        for share, (low, high) in quantiles.central().items()
    }
    paired = {place for ends in quantiles.central().values() for place in ends}
    for place in sorted(set(range(len(levels))) - paired):
        level = levels[place]
        spans[f"below quantile {level:g}"] = level, np.full(1, -np.inf), values[:, place]
    rows = {}
    for name, (share, low, high) in spans.items():
        scored = ~(np.isnan(low) | np.isnan(high) | np.isnan(outcomes))
        inside = ((low <= outcomes) & (outcomes <= high))[scored]
        rows[name] = share, inside.mean() if len(inside) else np.nan, len(inside)
    return pd.DataFrame(list(rows.values()), list(rows), ["nominal", "covered", "rows"])


def one_series(table: Table, forecast: Array, quantiles: Quantiles) -> tuple[str, pd.DataFrame]:
    """The series with the most rows, with the newest forecast for each time: a title, and a table.

    Its columns are the outcome, the mix, and the two ends of each central interval.
    """
    timeline = (table.timeline or Timeline.numbered(len(forecast), 1)).take(quantiles.rows)
    mix = forecast[quantiles.rows]
    if timeline.has_levels:
        mix = quantiles.values[:, np.abs(quantiles.levels - 0.5).argmin()]
    name = "outcome" if table.target == OUTCOMES else str(table.target)
    columns = {0: quantiles.outcomes, 1: mix}
    names = [name, "online mix"]
    for share, ends in quantiles.central().items():
        columns |= {len(columns) + side: quantiles.values[:, end] for side, end in enumerate(ends)}
        names += [f"{100 * share:g}% interval"] * 2

    series = int(np.bincount(timeline.series).argmax())
    times = timeline.time if np.isfinite(timeline.time).any() else np.arange(len(mix)) + 1.0
    frame = pd.DataFrame(columns, times)[(timeline.series == series) & np.isfinite(times)]
    newest = frame[~frame.index.duplicated(keep="last")].sort_index().set_axis(names, axis=1)
    if timeline.in_seconds and times is timeline.time:
        newest.index = pd.Index(newest.index.to_numpy().astype("datetime64[s]"))
    time_names = [str(name) for name, role in table.roles.items() if role == "time"]
    title = "Outcome and mix"
    if len(timeline.names) > 1:
        title += f" for {', '.join(timeline.names[series])} (1 of {len(timeline.names):,} series)"
    if len(newest) < len(frame):
        title += ", newest forecasts"
    return title, newest.rename_axis(time_names[0] if time_names else "row")

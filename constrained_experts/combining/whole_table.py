"""Combine a whole table."""

import contextlib
import copy
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts._support.building import build
from constrained_experts._support.errors import InputError
from constrained_experts._support.progress import progress_bar
from constrained_experts.combining.combination import Combination
from constrained_experts.combining.combiner import Combiner
from constrained_experts.combining.migrations import rows_learned_before
from constrained_experts.combining.notes import notes_on
from constrained_experts.combining.playing import play_table
from constrained_experts.tables import Table
from constrained_experts.tables.options import ReadOptions
from constrained_experts.tables.reading import as_table
from constrained_experts.tables.timeline import Timeline


def combine(
    data: Any,
    target: Any = None,
    *,
    ignore: Iterable[Any] = (),
    use: Iterable[Any] = (),
    resume: Combiner | None = None,
    progress: bool = False,
    **options: Any,
) -> Combination:
    """Forecast every row of a table from the outcomes that were known when it was made.

    Source: the default blends ML-Poly, <https://arxiv.org/abs/1402.2044>, with the mean and the
    median by AdaHedge, <https://arxiv.org/abs/1301.0534>.

    Args:
        data: A path, a frame, a 2-D array with a column for each expert, or a `Table`.
        target: The outcome's column, or the outcomes themselves.
        ignore, use: As in `read_table`.
        resume: A combiner to go on from, which is left unchanged. Rows that it has seen keep their
            forecasts and are not learned again. New series and new experts join.
        progress: Show a progress bar.
        **options: Those of `Combiner`, and those of `read_table`, such as `by`, `time` and `issued`.

    >>> mix = combine([[1.0, 3.0], [2.0, 6.0], [1.0, 5.0]], [1.0, 2.0, float("nan")], agent="mlpol")
    >>> mix.forecast.round(2).tolist()
    [2.0, 2.0, 1.0]
    """
    how = {name: options.pop(name) for name in options.keys() & ReadOptions.__dataclass_fields__}
    table = as_table(data, target, ignore=ignore, use=use, **how)
    if table.outcomes is None:
        raise InputError("combining needs a target: the column of outcomes")
    combiner = _resumed(resume, options) if resume else _new_combiner(table, options)
    combiner.loss.check(table.outcomes, table.rows)
    _check_loss_for_levels(table, combiner)

    known = len(combiner.experts)
    columns = _join(combiner, table)
    values = _in_combiners_order(table.values, columns, combiner)
    skip = None
    if resume and resume.marks:
        skip = rows_learned_before(resume.marks, resume._waiting, table, values[:, :known])
        combiner.marks = []

    with progress_bar("Rows", len(values) * (1 + len(table.bands)), show=progress) as advance:
        played = play_table(combiner, values, table.outcomes, table.timeline, advance, skip or 0)
        bands = (
            _play_bands(combiner, table, columns, played.forecast, advance) if table.bands else {}
        )
    kinds = combiner._ensemble.kinds
    weights = played.weights.reshape(len(values), -1, kinds)[:, columns].transpose(0, 2, 1)
    notes = notes_on(table, played, combiner.experts, known, skip)
    weights = weights.reshape(len(values), -1)
    return Combination(table, combiner, played.forecast, weights, bands, played.provisional, notes)


def _new_combiner(table: Table, options: dict[str, Any]) -> Combiner:
    if table.timeline and table.timeline.has_levels:
        options = {"loss": "pinball"} | options
    combiner: Combiner = build("combiner", Combiner, "predict", {"experts": table.experts}, options)
    return combiner


def _resumed(combiner: Combiner, options: dict[str, Any]) -> Combiner:
    if options:
        raise InputError(
            f"a resumed combiner keeps its own options, so it takes no {', '.join(options)}"
        )
    return copy.deepcopy(combiner)


def _check_loss_for_levels(table: Table, combiner: Combiner) -> None:
    loss = combiner.loss
    has_levels = table.timeline and table.timeline.has_levels
    if has_levels and (loss.name, loss.quantile) != ("pinball", 0.5):
        raise InputError(
            "this table has quantile levels, so each row is scored by the pinball loss at its own; "
            "leave out --loss and --quantile"
        )


def _join(combiner: Combiner, table: Table) -> list[int]:
    """Each of the table's experts' place in the combiner, once the new ones have joined."""
    places = {}
    for name in table.experts:
        with contextlib.suppress(InputError):
            places[name] = combiner.position(name)
    absent = [name for i, name in enumerate(combiner.experts) if i not in places.values()]
    # In a table with a row for each expert, one that stops forecasting simply has no rows.
    if absent and "expert's name" not in table.roles.values():
        raise InputError(
            f"the table has no column for expert {absent[0]!r}; add an empty one to sit it out"
        )
    if len(set(places.values())) < len(places):
        raise InputError("two experts' names differ only in their letter case; rename one")
    if newcomers := [name for name in table.experts if name not in places]:
        combiner._add_experts(newcomers)
    return [combiner.position(name) for name in table.experts]


def _in_combiners_order(values: Array, columns: list[int], combiner: Combiner) -> Array:
    ordered = np.full((len(values), len(combiner.experts)), np.nan)
    ordered[:, columns] = values
    return ordered


def _play_bands(
    combiner: Combiner,
    table: Table,
    columns: list[int],
    forecast: Array,
    advance: Callable[[int], None],
) -> dict[str, Array]:
    """The bands' ends are quantiles, which a second combiner plays as a table with levels."""
    if combiner._bands is None:
        options: dict[str, Any] = combiner.options | {"loss": "pinball", "quantile": 0.5}
        agents = None if combiner._ensemble.is_default else combiner._ensemble.blank_agents
        combiner._bands = Combiner(combiner.experts, agents, **options)
    levels = np.array([level for level, _ in table.bands.values()])
    each_row = np.repeat(np.arange(len(forecast)), len(levels))
    values = np.stack([ends for _, ends in table.bands.values()], 1).reshape(len(each_row), -1)
    timeline = table.timeline or Timeline.without_dates(len(forecast))
    timeline = replace(timeline.take(each_row), level=np.tile(levels, len(forecast)))
    outcomes = np.asarray(table.outcomes)[each_row]
    played = play_table(
        combiner._bands, _in_combiners_order(values, columns, combiner), outcomes, timeline, advance
    )
    ends = played.forecast.reshape(len(forecast), -1)
    # The forecast has other weights, and perhaps experts without bands. A band must still hold it.
    beyond = np.where(levels < 0.5, ends > forecast[:, None], ends < forecast[:, None])
    return dict(zip(table.bands, np.where(beyond, forecast[:, None], ends).T, strict=True))

"""`constrained-experts combine`."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from constrained_experts._support.errors import InputError
from constrained_experts._support.files import is_standard_output
from constrained_experts.cli.options import (
    given,
    plot_beside,
    split_options,
    table_options,
    write_results,
)

if TYPE_CHECKING:
    from constrained_experts.combining import Combination, Combiner
    from constrained_experts.tables import Table

QUIET_ROWS = 2000
"""A table of up to this many rows is done before a progress bar could be read."""


@click.command()
@click.argument("file")
@click.option("--target", metavar="COLUMN", required=True, help="The outcome.")
@click.option("--agent", metavar="NAME,...", help="Blend these, and not the default's weights.")
@click.option(
    "--gradient/--no-gradient", default=None, help="Let the mix beat every expert.  [default: on]"
)
@click.option("--debias", is_flag=True, default=None, help="Also offer each expert, corrected.")
@click.option("--delay", type=int, help="Outcomes arrive this many times late.  [default: 0]")
@click.option("--out", metavar="FILE", help="CSV, TSV or Parquet.  [default: <name>-combined.csv]")
@click.option("--plot", metavar="FILE", help="A PNG file.  [default: beside --out]")
@click.option(
    "--state", metavar="FILE", help="Go on from this JSON file if it exists, and save to it."
)
@table_options
def combine(
    file: str, target: str, out: str | None, plot: str | None, state: str | None, **options: Any
) -> None:
    """Mix the forecasts in a table into one.

    FILE is a CSV, TSV, xlsx or Parquet file. No outcome is used before its time.
    """
    from constrained_experts.combining import Combiner
    from constrained_experts.report.terminal import say

    out = out or f"{Path(file).stem}-combined.csv"
    plot = plot_beside(out, plot, file, state)

    messages = sys.stderr if is_standard_output(out) else sys.stdout
    with contextlib.redirect_stdout(messages), _alone_with(state):
        saved = Combiner.load(state) if state and os.path.exists(state) else None
        mix = _combine(file, target, saved, bool(state), options)
        for note in mix.notes:
            if note not in mix.table.describe():
                say(note)
        _print_errors(mix)
        _print_coverage(mix)
        write_results(mix, out, plot)
        if state:
            mix.combiner.save(state)
            say(f"Saved {state}. {_what_next(mix)}")


@contextlib.contextmanager
def _alone_with(state: str | None) -> Iterator[None]:
    """Another run on the same state waits from before it loads until this one has saved."""
    from filelock import FileLock, Timeout

    with contextlib.ExitStack() as held:
        if state:
            lock = FileLock(f"{os.path.realpath(state)}.lock")
            try:
                held.enter_context(lock.acquire(blocking=False))
            except Timeout:
                click.echo(f"Waiting for another run that uses {state}.", err=True)
                held.enter_context(lock.acquire())
        yield


def _combine(
    file: str, target: str, saved: "Combiner | None", saving: bool, options: dict[str, Any]
) -> "Combination":
    from constrained_experts import combining
    from constrained_experts.report.terminal import say
    from constrained_experts.tables import read_table

    settings = given({name: options.pop(name) for name in ("agent", "gradient", "delay", "debias")})
    reading, scoring = split_options(options)
    settings |= scoring
    table = read_table(file, target, **reading)
    if saving and table.timeline and table.timeline.doubt:
        raise InputError(
            f"--state could not recognise these rows later, since {table.timeline.doubt}"
        )
    for line in table.describe():
        say(line)
    say(table.rule(saved.delay if saved else settings.get("delay", 0)))

    if "agent" in settings:
        settings["agent"] = _agents(settings["agent"], table, saved, settings.get("debias", False))
    if saved is not None:
        _refuse_other_settings(saved, settings)
        settings = {"resume": saved}
    return combining.combine(table, progress=len(table.values) > QUIET_ROWS, **settings)


def _agents(text: str, table: "Table", saved: "Combiner | None", debias: bool) -> list[Any]:
    from constrained_experts._support.entries import as_entries
    from constrained_experts.agents import agent_for_data

    count = len(saved.weights) if saved else len(table.experts) * (2 if debias else 1)
    return [agent_for_data(e.player, e.options, count) for e in as_entries(text, "agent")]


def _refuse_other_settings(saved: "Combiner", settings: dict[str, Any]) -> None:
    """The same command may run every day, but it cannot change a saved combiner."""
    from constrained_experts.agents.storage import recipe

    for name, value in settings.items():
        if name == "agent":
            same = list(map(recipe, value)) == saved._recipes()
        else:
            same = value == saved.options[name]
        if not same:
            raise InputError(
                f"the state was saved with another --{name.replace('_', '-')}; use a new --state file"
            )


def _what_next(mix: "Combination") -> str:
    waiting = mix.table.rows[mix._provisional]
    start = f"from row {waiting[0]} of this one" if len(waiting) else "after this one"
    return f"Start the next table {start}, or add rows to this one."


def _print_errors(mix: "Combination") -> None:
    from constrained_experts.report.terminal import print_table, say

    errors = mix.errors()
    if not errors["rows"].any():
        say("No row has both a forecast and an outcome, so there are no errors to report.")
        return
    cells = [
        (name, f"{error:.5g}" if rows else "-", f"{rows:,.0f}", f"{ratio:.3f}".replace("nan", "-"))
        for name, error, rows, ratio in errors.itertuples()
    ]
    print_table(["", str(errors.index.name), "rows", "over the online mix"], cells)
    if errors["rows"].nunique() > 1:
        say(
            "Experts have gaps, so their errors cover the rows that they all share, if there are any. "
            "The last column compares each with the online mix on its own rows."
        )


def _print_coverage(mix: "Combination") -> None:
    from constrained_experts.report.terminal import print_table

    scored = mix.coverage().query("rows > 0")
    if len(scored):
        cells = [
            (name, f"{covered:.1%}", f"{rows:,}") for name, _, covered, rows in scored.itertuples()
        ]
        print_table(["coverage", "outcomes", "rows"], cells)

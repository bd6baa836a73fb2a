"""`constrained-experts combine`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from constrained_experts._support.errors import InputError
from constrained_experts.cli.table_options import given, split_options, table_options

if TYPE_CHECKING:
    from constrained_experts.combining import Combination, Combiner
    from constrained_experts.game.players import Agent


@click.command()
@click.argument("file")
@click.option("--target", metavar="COLUMN", required=True, help="The outcome.")
@click.option(
    "--agent", metavar="NAME,...", help="Several are blended.  [default: mlpol,safe-greedy]"
)
@click.option(
    "--gradient/--no-gradient", default=None, help="Let the mix beat every expert.  [default: on]"
)
@click.option("--delay", type=int, help="Outcomes arrive this many rows late.  [default: 0]")
@click.option(
    "--out", metavar="FILE", help="Forecasts and weights.  [default: <name>-combined.csv]"
)
@click.option("--plot", metavar="FILE", help="A PNG file.  [default: beside --out]")
@click.option(
    "--state", metavar="FILE", help="Go on from this JSON file if it exists, and save to it."
)
@table_options
def combine(
    file: str, target: str, out: str | None, plot: str | None, state: str | None, **options: Any
) -> None:
    """Mix the forecasts in a CSV, TSV or xlsx file, each row from the rows before it."""
    from constrained_experts import combining
    from constrained_experts._support.files import write_atomically
    from constrained_experts.agents import agent_for_data
    from constrained_experts.combining.overlap import repeated_rows
    from constrained_experts.report.style import png
    from constrained_experts.report.terminal import say
    from constrained_experts.tables import read_table
    from constrained_experts.tournament.entries import as_entries

    out = out or f"{Path(file).stem}-combined.csv"
    if Path(out).suffix.lower() in (".xlsx", ".xls", ".tsv"):
        raise InputError(f"--out is written as CSV, so it should not be named {out}")
    if plot is None and (os.path.isfile(out) or not os.path.exists(out)):  # Not beside a pipe.
        plot = f"{os.path.splitext(out)[0]}.png"
    paths = [os.path.normcase(os.path.realpath(path)) for path in (file, out, plot, state) if path]
    if len(set(paths)) < len(paths):
        raise InputError("the table, --out, --plot and --state must be different files")
    settings = given({name: options.pop(name) for name in ("agent", "gradient", "delay")})
    saved = combining.Combiner.load(state) if state and os.path.exists(state) else None
    reading, scoring = split_options(options)
    table = read_table(file, target, **reading)
    for line in table.describe():
        say(line)
    settings |= scoring
    if "agent" in settings:
        entries, m = as_entries(settings["agent"], "agent"), len((saved or table).experts)
        settings["agent"] = [agent_for_data(entry.player, entry.options, m) for entry in entries]
    if saved is not None:
        _refuse_other_settings(saved, settings)
        if repeats := repeated_rows(saved.marks, table):
            raise InputError(
                f"{state} has learned up to row {table.rows[repeats - 1]} already; pass only newer rows"
            )
        settings = {"resume": saved}

    mix = combining.combine(table, progress=len(table.values) > 2000, **settings)
    _print_errors(mix)
    mix.to_csv(out)
    if plot:
        write_atomically(plot, png(mix.plot()))
    say(f"Wrote {out}" + (f" and {plot}" if plot else ""))
    if state:
        mix.combiner.save(state)
        used = mix.combiner.rows - (saved.rows if saved else 0)
        rest = (
            f"from row {table.rows[used]} of this one, the first still to get an outcome"
            if used < len(table.rows)
            else "after the end of this one"
        )
        say(f"Saved {state}. Start the next table {rest}.")


def _refuse_other_settings(saved: "Combiner", settings: dict[str, Any]) -> None:
    """The same command may run every day, but it cannot change a saved combiner."""
    from constrained_experts.agents.storage import recipe

    def plain(agents: list["Agent"]) -> list[Any]:
        return [recipe(agent) for agent in agents]

    for name, value in settings.items():
        if plain(value) != plain(saved.agents) if name == "agent" else value != saved.options[name]:
            raise InputError(
                f"the state was saved with another --{name.replace('_', '-')}; use a new --state file"
            )


def _print_errors(mix: "Combination") -> None:
    from constrained_experts.report.terminal import print_table, say

    errors = mix.errors()
    if not errors["rows"].any():
        say("No row has both a forecast and an outcome, so there are no errors to report.")
        return
    cells = [f"{error:.5g}" if rows else "-" for error, rows in errors.to_numpy()]
    print_table(
        ["", str(errors.index.name), "rows"], zip(errors.index, cells, errors["rows"], strict=True)
    )

"""Compare ways to combine forecasts on your tables, each with only what was known at the time.

Give each FILE with its TARGET column: a.csv y b.xlsx price
"""

from pathlib import Path
from typing import Any

import click
import pandas as pd
from rich.progress import track

import constrained_experts as ce

WAYS: dict[str, dict[str, Any]] = {
    "default": {},
    "default, debiased": {"debias": True},
    "mlpol": {"agent": "mlpol"},
}
WITH_SETS: dict[str, dict[str, Any]] = {
    "safe-greedy": {"agent": "safe-greedy"},
    "safe-greedy, intervals": {"agent": "safe-greedy", "sets": "intervals"},
    "exact": {"agent": "exact"},
}


def compare(table: Any, ways: dict[str, dict[str, Any]], delay: int) -> dict[str, str]:
    """The uniform mix's error, and each other over it."""
    errors = {}
    for name, options in ways.items():
        found = ce.combine(table, delay=delay, **options).errors()["error"]
        errors[name] = found["online mix"]
    errors |= {name: found[name] for name in ("median", "best fixed mix")}
    uniform = found["uniform mix"]
    return {"uniform mix": f"{uniform:.5g}"} | {k: f"{e / uniform:.3f}" for k, e in errors.items()}


def read(file: str, target: str, by_hour: bool) -> Any:
    if not by_hour:
        return ce.read_table(file, target)
    table = pd.read_csv(file)
    times = pd.to_datetime(table.pop(table.columns[0]))
    return ce.read_table(table.assign(ds=times.dt.normalize(), unique_id=times.dt.hour), target)


@click.command(help=__doc__)
@click.argument("pairs", nargs=-1, required=True, metavar="FILE TARGET ...")
@click.option("--delay", default=0, show_default=True, help="Outcomes arrive this many times late.")
@click.option("--sets", is_flag=True, help="Also try the agents that use the announced sets.")
@click.option(
    "--by-hour",
    is_flag=True,
    help="Make each hour of the day a series. The first column has the times.",
)
def main(pairs: tuple[str, ...], delay: int, sets: bool, by_hour: bool) -> None:
    if len(pairs) % 2:
        raise click.UsageError("each FILE needs its TARGET")
    files, ways = pairs[::2], WAYS | WITH_SETS if sets else WAYS
    try:
        tables = [
            read(file, target, by_hour) for file, target in zip(files, pairs[1::2], strict=True)
        ]
        columns = [compare(table, ways, delay) for table in track(tables, "Tables")]
    except ce.InputError as error:
        raise click.ClickException(str(error)) from None
    print("The uniform mix's RMSE or pinball loss, and each other's over it")
    print(pd.DataFrame(columns, [Path(file).stem for file in files]).T.to_string())


if __name__ == "__main__":
    main()

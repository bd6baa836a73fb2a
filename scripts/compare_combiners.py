"""Compare ways to combine forecasts on your tables, to see whether constraints help there.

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
    "default, intervals": {"sets": "intervals"},
    "mlpol": {"agent": "mlpol"},
    "adahedge": {"agent": "adahedge"},
    "safe-greedy": {"agent": "safe-greedy"},
    "exact": {"agent": "exact"},
    "no gradient: hedge": {"agent": "hedge", "gradient": False},
    "no gradient: adahedge": {"agent": "adahedge", "gradient": False},
    "no gradient: exact, intervals": {"agent": "exact", "gradient": False, "sets": "intervals"},
    "no gradient: exact, exact set": {"agent": "exact", "gradient": False},
}


@click.command(help=__doc__)
@click.argument("pairs", nargs=-1, required=True, metavar="FILE TARGET ...")
@click.option("--delay", default=0, show_default=True, help="Outcomes arrive this many rows late.")
def main(pairs: tuple[str, ...], delay: int) -> None:
    if len(pairs) % 2:
        raise click.UsageError("each FILE needs its TARGET")
    columns = []
    try:
        tables = [
            ce.read_table(file, target)
            for file, target in zip(pairs[::2], pairs[1::2], strict=True)
        ]
        for table in track(tables, "Tables"):
            errors = [
                ce.combine(table, delay=delay, **options).errors()["error"].to_numpy()
                for options in WAYS.values()
            ]
            uniform, best_fixed, *experts = errors[0][1:]
            columns.append([*(each[0] for each in errors), uniform, best_fixed, min(experts)])
    except ce.InputError as error:
        raise click.ClickException(str(error)) from None
    names = [*WAYS, "uniform mix", "best fixed mix", "best expert"]
    files = [Path(file).stem for file in pairs[::2]]
    rmse = pd.DataFrame(columns, files, names).T.rename_axis(columns="RMSE")
    print(rmse.to_string(float_format="{:.5g}".format))


if __name__ == "__main__":
    main()

"""Identify a plant online from a file of inputs and outputs, and compare one-step errors.

The candidates predict the output's next change from its last two changes and the input's last one.
"""

import click
import numpy as np
import pandas as pd
from numpy.typing import NDArray

import constrained_experts as ce

Array = NDArray[np.float64]

LAGS = 3


def change_model(y: Array, u: Array, a1: float, a2: float, b: float) -> float:
    return float(y[-1] + a1 * (y[-1] - y[-2]) + a2 * (y[-2] - y[-3]) + b * (u[-1] - u[-2]))


def compare(outputs: Array, inputs: Array, noise: float, gain: float) -> None:
    grid = {
        "a1": np.linspace(-0.25, 1.25, 7),
        "a2": np.linspace(-0.5, 0.75, 6),
        "b": np.linspace(-gain, gain, 5),
    }
    predictions = {}
    for agent in ("hedge", "approx", "safe-greedy", "exact"):
        plant = ce.Identifier.from_grid(change_model, grid, noise, agent=agent)
        predicted, weights = plant.run(outputs, inputs, LAGS)
        predictions[agent] = predicted[LAGS:]

    pasts = [(outputs[t - LAGS : t], inputs[t - LAGS : t]) for t in range(LAGS, len(outputs))]
    each = np.array([[model(*past) for past in pasts] for model in plant.models])
    best = int(np.abs(each - outputs[LAGS:]).sum(1).argmin())
    predictions |= {
        "best candidate in hindsight": each[best],
        "repeat the last value": outputs[LAGS - 1 : -1],
    }
    errors = {name: predicted - outputs[LAGS:] for name, predicted in predictions.items()}
    rows = {name: (np.abs(e).mean(), np.sqrt((e**2).mean())) for name, e in errors.items()}
    table = pd.DataFrame(rows, ["MAE", "RMSE"]).T.rename_axis(columns="one-step prediction")
    print(table.to_string(float_format="{:.4g}".format))

    for title, index in (
        ("Best candidate", best),
        ("Heaviest under exact, at the end", weights[-1].argmax()),
    ):
        print(
            f"{title}: "
            + ", ".join(f"{name} = {value:g}" for name, value in plant.parameters[index].items())
        )
    print(f"All {len(each)} candidates were ruled out {plant.misses} times in {plant.steps} steps.")


@click.command(help=__doc__)
@click.argument("file")
@click.option("--input", "input_column", required=True, help="The input's column.")
@click.option("--output", "output_column", required=True, help="The measured output's column.")
@click.option(
    "--noise", default=0.1, show_default=True, help="The noise bound, in the output's unit."
)
@click.option(
    "--gain", default=0.2, show_default=True, help="The largest step of output for one of input."
)
def main(file: str, input_column: str, output_column: str, noise: float, gain: float) -> None:
    try:
        table = ce.read_table(file, output_column, use=[input_column])
        outputs, inputs = np.asarray(table.outcomes), table.values[:, 0]
        if (empty := np.isnan(outputs + inputs)).any():
            raise ce.InputError(f"row {table.rows[empty][0]} lacks its input or its output")
        if len(outputs) <= LAGS:
            raise ce.InputError(f"the file needs more than {LAGS} rows")
        compare(outputs, inputs, noise, gain)
    except ce.InputError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()

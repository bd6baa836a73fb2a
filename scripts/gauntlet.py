"""Play every agent against every adversary, and print the tables for docs/comparisons.md."""

import click
import pandas as pd

import constrained_experts as ce
from constrained_experts.agents import AGENTS
from constrained_experts.envs import ADVERSARIES

OURS = "safe-blend"
MADE_UP = [name for name in ADVERSARIES if name != "replay"]


def markdown(frame: pd.DataFrame) -> str:
    rows = [["", *frame.columns], ["---", *["--:"] * frame.shape[1]]]
    rows += [[name, *cells] for name, cells in zip(frame.index, frame.to_numpy(), strict=True)]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows) + "\n"


def everyone(results: ce.Results) -> pd.DataFrame:
    """Mean regret, with the least in each row bold. The agents are in the ranking's order."""
    worst = results.ranking().set_index("agent")["worst_scaled"]
    means = results.matrix().T[worst.index]
    cells = means.map("{:z.1f}".format)
    cells = cells.mask(means.eq(means.min(axis="columns"), axis="index"), "**" + cells + "**")
    cells.loc["*worst, in Hedge bounds*"] = worst.map("{:.2f}".format)
    return cells


def claims(results: ce.Results) -> dict[str, str]:
    """What is claimed for this project's agents, at one size."""
    cost, table = results.matrix("loss"), results.ranking().set_index("agent")

    def most(agent: str, figure: str, against: str) -> str:
        return f"{table[figure][agent]:.3f} (`{table[against][agent]}`)"

    def share_of_gain(adversary: str) -> str:
        gains = cost[adversary]["hedge"] - cost[adversary]
        return f"{gains['safe-greedy'] / gains['greedy']:.0%}"

    scaled = results.matrix("scaled").drop("regression")  # It foresees `photo-finish`.
    behind = scaled.loc[OURS] - scaled.min()
    extra = cost["uniform"]["shield"] / cost["uniform"]["greedy"] - 1
    return {
        "`safe-blend`: shortfall": most(OURS, "shortfall", "shortfall_adversary"),
        "The same, leaving `regression` out": f"{behind.max():.3f} (`{behind.idxmax()}`)",
        **{
            f"`{agent}`: worst regret": most(agent, "worst_scaled", "worst_adversary")
            for agent in (OURS, "shield", "safe-greedy")
        },
        "`shield`: cost over greedy's, `uniform`": f"{extra:z.1%}",
        **{
            f"`safe-greedy`: share of greedy's gain, `{adversary}`": share_of_gain(adversary)
            for adversary in ("overlapping", "weak-hints", "wrong-sets")
        },
    }


@click.command(help=__doc__)
@click.option("--episodes", default=20, show_default=True)
@click.option("--jobs", default=2, show_default=True)
@click.option("--quick", is_flag=True, help="Tiny sizes, to see that it runs.")
def main(episodes: int, jobs: int, quick: bool) -> None:
    sizes = [(10, 5)] if quick else [(10, 2000), (10, 200), (100, 200)]
    columns: dict[str, dict[str, str]] = {}
    for m, horizon in sizes:
        field = ce.Tournament(
            list(AGENTS), MADE_UP, n_experts=m, horizon=horizon, episodes=episodes
        )
        results = field.play(jobs=jobs, progress=True)
        if not columns:
            print(markdown(everyone(results)), flush=True)
        columns[f"m = {m}, T = {horizon}"] = claims(results)
    print(markdown(pd.DataFrame(columns)))


if __name__ == "__main__":
    main()

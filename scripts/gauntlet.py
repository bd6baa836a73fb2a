"""Play every agent against every adversary, and print the Markdown of docs/gauntlet.md."""

import math

import click
import pandas as pd

import constrained_experts as ce
from constrained_experts.agents import AGENTS
from constrained_experts.envs import ADVERSARIES

OURS = "safe-greedy"
MADE_UP = [name for name in ADVERSARIES if name != "replay"]


def markdown(frame: pd.DataFrame) -> str:
    rows = [["", *frame.columns], ["---", *["--:"] * frame.shape[1]]]
    rows += [[name, *cells] for name, cells in zip(frame.index, frame.to_numpy(), strict=True)]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows) + "\n"


def everyone(results: ce.Results) -> pd.DataFrame:
    """Mean regret. The least in each row is bold, and a cell that beats ours has a star."""
    means = results.matrix().T
    cells = means.map("{:z.1f}".format)
    cells = cells.mask(means.eq(means.min(axis="columns"), axis="index"), "**" + cells + "**")
    for agent in AGENTS:
        beaten = results.compare(OURS, agent).set_index("adversary")["low"] > 1e-9
        cells[agent] = cells[agent].mask(beaten, cells[agent] + " ★")
    return cells


def targets(results: ce.Results) -> pd.DataFrame:
    """The claims made for safe-greedy, at each size."""
    columns = {}
    for (m, horizon), summary in results.summary().groupby(["experts", "horizon"]):
        cost = summary.pivot(index="adversary", columns="agent", values="loss")
        regret = summary[summary["agent"] == OURS].set_index("adversary")["regret"]
        scaled = regret / math.sqrt(int(str(horizon)) * math.log(int(str(m))) / 2)
        gains = cost["hedge"]["overlapping"] - cost.loc["overlapping"]
        excess = cost[OURS]["uniform"] / cost["greedy"]["uniform"] - 1
        rest = scaled.drop("photo-finish")
        columns[f"m = {m}, T = {horizon}"] = {
            "cost over greedy's, `uniform`": f"{excess:z.1%}",
            "share of greedy's gain, `overlapping`": f"{gains[OURS] / gains['greedy']:.1%}",
            "regret, `stochastic-gap`": f"{regret['stochastic-gap']:.1f}",
            "regret over Hedge's bound, `photo-finish`": f"{scaled['photo-finish']:.3f}",
            "the same, worst of the others": f"{rest.max():.3f} (`{rest.idxmax()}`)",
        }
    return pd.DataFrame(columns)


@click.command(help=__doc__)
@click.option("--episodes", default=50, show_default=True)
@click.option("--jobs", default=2, show_default=True)
@click.option("--quick", is_flag=True, help="Tiny sizes, to see that it runs.")
def main(episodes: int, jobs: int, quick: bool) -> None:
    field = ce.Tournament(list(AGENTS), MADE_UP, horizon=5 if quick else 2000, episodes=episodes)
    results = field.play(jobs=jobs, progress=True)
    print(markdown(everyone(results)))
    ranking = results.ranking().set_index("agent").round(2).fillna("")
    ranking["tied_with"] = ranking["tied_with"].map(", ".join)
    ranking = ranking[
        ["rank", "worst_scaled", "worst_adversary", "tied_with", "shortfall", "shortfall_adversary"]
    ]
    print(markdown(ranking.rename(columns=lambda name: name.replace("_", " "))))

    experts, horizons = ([4], [5]) if quick else ([5, 10, 100], [200, 2000])
    contest = ce.Tournament(
        ["hedge", "greedy", OURS], MADE_UP, n_experts=experts, horizon=horizons, episodes=episodes
    )
    print(markdown(targets(contest.play(jobs=jobs, progress=True))))


if __name__ == "__main__":
    main()

"""Redraw the paper's three numerical figures, and print our means beside the paper's."""

from pathlib import Path

import click
import gymnasium as gym
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import constrained_experts as ce

# Read from the paper's plots: the histograms' means, and the curves' last points.
PAPER = {
    "intervals, m = 10": {"exact": 75.4, "hedge": 99.2, "best expert": 94.1},
    "intervals, m = 100": {"approx": 57.7, "hedge": 99.5, "best expert": 91.1},
    "logistic map": {"approx": 0.202, "hedge": 0.214, "best expert": 0.103},
}
LOGISTIC_ROUNDS = 49  # The paper's curves start at 0, and have 50 points.

Means = dict[str, float]


def random_intervals(n_experts: int, episodes: int) -> tuple[Figure, Means]:
    agents = ["hedge", "exact", "approx", "approx(dominated=drop)"]
    contest = ce.Tournament(agents, ["uniform"], n_experts=n_experts, episodes=episodes)
    frame = contest.play(progress=True).frame
    costs = {agent: frame["loss"][frame["agent"] == agent] for agent in agents}
    costs["best expert"] = frame["best_loss"][:episodes]

    figure = Figure(layout="constrained")
    axes = figure.add_subplot(title=f"Random intervals, m = {n_experts}")
    for name, cost in costs.items():
        axes.hist(cost, "auto", density=True, edgecolor="white", alpha=0.6, label=name)
    axes.set(xlabel="total cost at T = 200", ylabel="density")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure, {name: float(cost.mean()) for name, cost in costs.items()}


def logistic_map(episodes: int, noise: float, loss_range: float | None) -> tuple[Figure, Means]:
    """All episodes are played at once: the agent takes a batch, and the environment is a vector."""
    options = {"horizon": LOGISTIC_ROUNDS, "noise": noise}
    plant = ce.make_adversary("logistic-map", **options)
    envs = gym.make_vec("LogisticMapExperts-v0", episodes, action="distribution", **options)  # type: ignore[arg-type]
    curves = {}
    for name in ("hedge", "exact", "approx"):
        agent = ce.make_agent(name, plant.n_experts, plant.horizon, loss_range or plant.loss_range)
        observation, _ = envs.reset(seed=0)
        costs, losses = [], []
        for _ in range(LOGISTIC_ROUNDS):
            played = agent.distribution(ce.Intervals(observation["lower"], observation["upper"]))
            observation, rewards, _, _, info = envs.step(played)
            agent.update(info["losses"])
            costs.append(-rewards.mean())
            losses.append(info["losses"])
        curves[name] = np.cumsum(costs)
    totals = np.cumsum(losses, 0)  # By round, episode and expert.
    curves["best expert"] = totals[:, np.arange(episodes), totals[-1].argmin(-1)].mean(-1)

    figure = Figure(layout="constrained")
    axes = figure.add_subplot(title=f"Logistic map, noise ±{noise}")
    for (name, curve), dashes in zip(curves.items(), ("-", "--", ":", "-."), strict=True):
        axes.plot(np.append(0, curve), dashes, label=name)
    axes.set(xlabel="round", ylabel="mean total prediction error")
    axes.legend(frameon=False)
    return figure, {name: float(curve[-1]) for name, curve in curves.items()}


@click.command(help=__doc__)
@click.option("--episodes", default=200, show_default=True)
@click.option("--out", default="results/paper", show_default=True, type=click.Path(path_type=Path))
def main(episodes: int, out: Path) -> None:
    experiments = {
        "intervals, m = 10": random_intervals(10, episodes),
        "intervals, m = 100": random_intervals(100, episodes),
        "logistic map": logistic_map(episodes, 0.05, None),
    }
    out.mkdir(parents=True, exist_ok=True)
    tables = {}
    for number, (title, (figure, means)) in enumerate(experiments.items(), 2):
        figure.savefig(out / f"figure-{number}.png")
        tables[title] = pd.DataFrame({"ours": means, "paper": PAPER[title]})
    _, means = logistic_map(episodes, 0.025, 0.02)
    tables["noise 0.025, L = 0.02"] = pd.DataFrame({"ours": means, "paper": PAPER["logistic map"]})

    print("Mean cost")
    print(pd.concat(tables).to_string(float_format="{:.3g}".format, na_rep=""))
    print(f"Wrote figures 2 to 4 in {out}")


if __name__ == "__main__":
    main()

"""Redraw the paper's three numerical figures, and print our means beside the paper's."""

from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure

import constrained_experts as ce
from constrained_experts._support.files import write_atomically
from constrained_experts.game.referee import Game
from constrained_experts.report.style import add_legend, draw_line, line_style, panels, png
from constrained_experts.report.terminal import print_table

# Read from the paper's plots: the histograms' means, and the curves' last points.
PAPER = {
    "intervals, m = 10": {"exact": 75.4, "hedge": 99.2, "best expert": 94.1},
    "intervals, m = 100": {"approx": 57.7, "hedge": 99.5, "best expert": 91.1},
    "logistic map": {"approx": 0.202, "hedge": 0.214, "best expert": 0.103},
}
Means = dict[str, float]


def random_intervals(n_experts: int, agents: list[str], episodes: int) -> tuple[Figure, Means]:
    contest = ce.Tournament(agents, ["uniform"], n_experts=n_experts, episodes=episodes)
    frame = contest.play(progress=True).frame
    costs = {agent: frame["loss"][frame["agent"] == agent] for agent in agents}
    costs["best expert"] = frame["best_loss"][:episodes]
    figure, (axes,) = panels([f"Random intervals, m = {n_experts}"])
    for index, cost in enumerate(costs.values()):
        style = line_style(index)
        axes.hist(cost, "auto", density=True, color=style["color"], edgecolor="white", alpha=0.6)
        axes.plot(cost.mean(), 0, clip_on=False, zorder=5, **style)
    axes.set(xlabel="total cost at T = 200 (markers: means)", ylabel="density")
    add_legend(figure, list(costs))
    return figure, {name: float(cost.mean()) for name, cost in costs.items()}


def logistic_map(episodes: int, noise: float, loss_range: float | None) -> tuple[Figure, Means]:
    """The paper's curves start at 0 and have 50 points, so they cover 49 rounds."""
    curves = {}
    for name in ("hedge", "exact", "approx"):
        plant = ce.make_adversary("logistic-map", horizon=49, noise=noise)
        game = Game(plant, [np.random.default_rng(seed) for seed in range(episodes)])
        agent = ce.make_agent(name, plant.n_experts, plant.horizon, loss_range or plant.loss_range)
        costs, history = [], []
        while not game.over:
            distribution = agent.distribution(game.constraint)
            history.append(game.play(distribution))
            agent.update(history[-1])
            costs.append((distribution * history[-1]).sum(-1).mean())
        curves[name] = np.cumsum(costs)
    curves["best expert"] = np.cumsum(history, 0)[
        :, np.arange(episodes), game.totals.argmin(-1)
    ].mean(-1)
    figure, (axes,) = panels([f"Logistic map, noise ±{noise}"])
    for index, curve in enumerate(curves.values()):
        draw_line(axes, np.arange(50), np.append(0, curve), index)
    axes.set(xlabel="round", ylabel="mean total prediction error")
    add_legend(figure, list(curves))
    return figure, {name: float(curve[-1]) for name, curve in curves.items()}


@click.command(help=__doc__)
@click.option("--episodes", default=200, show_default=True)
@click.option("--out", default="results/paper", show_default=True, type=click.Path(path_type=Path))
def main(episodes: int, out: Path) -> None:
    agents = ["hedge", "exact", "approx", "approx(dominated=drop)"]
    experiments = {
        "intervals, m = 10": random_intervals(10, agents, episodes),
        "intervals, m = 100": random_intervals(100, agents, episodes),
        "logistic map": logistic_map(episodes, 0.05, None),
    }
    rows = []
    for number, (title, (figure, means)) in enumerate(experiments.items(), 2):
        write_atomically(out / f"figure-{number}.png", png(figure))
        rows += [
            (title, name, f"{mean:.3g}", PAPER[title].get(name, "")) for name, mean in means.items()
        ]
    for name, mean in logistic_map(episodes, 0.025, 0.02)[1].items():
        rows.append(
            (
                "  with noise 0.025, L = 0.02",
                name,
                f"{mean:.3g}",
                PAPER["logistic map"].get(name, ""),
            )
        )
    print_table(["experiment", "mean cost of", "ours", "paper"], rows, (0, 1))
    print(f"Wrote figures 2 to 4 in {out}")


if __name__ == "__main__":
    main()

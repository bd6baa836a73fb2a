"""Play the agents for bandit feedback beside river's Exp3, and print the table of docs/comparisons.md."""

import math
from typing import Any

import click
import numpy as np
from gauntlet import markdown

import constrained_experts as ce

try:
    from river import bandit
except ImportError:
    raise SystemExit("error: this script needs river: pip install river") from None

ADVERSARIES = [
    "uniform",
    "overlapping",
    "weak-hints",
    "stochastic-gap",
    "misleading",
    "decoy",
    "turncoat",
]


class RiversExp3(ce.Agent):
    """With the exploration that Auer and others give for a known horizon. It picks by itself."""

    def __init__(self, n_experts: int, horizon: int, seed: int) -> None:
        gamma = math.sqrt(n_experts * math.log(n_experts) / ((math.e - 1) * horizon))
        self.policy: Any = bandit.Exp3(min(gamma, 1), seed=seed)
        self.experts: list[Any] = list(range(n_experts))

    def distribution(self, constraint: ce.Constraint) -> Any:
        return np.equal(self.experts, self.policy.pull(self.experts)).astype(float)

    def update(self, losses: Any) -> None:
        raise NotImplementedError("it plays under bandit feedback only")

    def update_pick(self, expert: int, loss: float) -> None:
        self.policy.update(int(expert), 1 - float(loss))


@click.command(help=__doc__)
@click.option("--horizon", default=2000, show_default=True)
@click.option("--episodes", default=100, show_default=True)
def main(horizon: int, episodes: int) -> None:
    ours = ["exp3", "tsallis-inf", "greedy", "interval-bandit"]
    agents = [ce.Entry(RiversExp3, "river's Exp3"), *ours]
    contest = ce.Tournament(
        agents, ADVERSARIES, horizon=horizon, episodes=episodes, feedback="bandit"
    )
    results = contest.play(progress=True)
    means, intervals = (
        results.matrix(value).T.map("{:z.0f}".format) for value in ("regret", "ci95")
    )
    print(markdown(means + " ±" + intervals))


if __name__ == "__main__":
    main()

"""Train PPO and DQN on the paper's random intervals, and see what transfers to other adversaries."""

from pathlib import Path
from typing import Any

import click
import gymnasium as gym
import numpy as np

import constrained_experts as ce
from constrained_experts._support.arrays import Array
from constrained_experts._support.errors import MissingExtraError
from constrained_experts._support.files import write_atomically
from constrained_experts._support.progress import progress_bar
from constrained_experts.report.style import add_legend, draw_line, line_style, panels, png
from constrained_experts.report.terminal import print_table

try:
    import torch
    from stable_baselines3 import DQN, PPO
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import VecMonitor
except ImportError:
    raise SystemExit(f"error: {MissingExtraError.of('This script', 'rl')}") from None

OURS = ["hedge", "exact", "safe-greedy"]
ADVERSARIES = ["uniform", "overlapping", "best-response", "stochastic-gap", "misleading", "decoy"]
STAGE = 6144
"""Steps between evaluations: three of PPO's rollouts."""


def vector_env(
    count: int, seed: int, name: str = "IntervalExperts-v0", **options: Any
) -> VecMonitor:
    env = ce.as_vec_env(gym.make_vec(name, count, **options))
    env.seed(seed)
    return VecMonitor(env)


def new_model(algorithm: str, env: VecMonitor, seed: int) -> PPO | DQN:
    if algorithm == "PPO":
        return PPO(
            "MultiInputPolicy", env, n_steps=256, batch_size=256, learning_rate=1e-3, seed=seed
        )
    # An action changes no later loss here, so values need not look ahead.
    return DQN(
        "MultiInputPolicy",
        env,
        1e-3,
        buffer_size=50_000,
        batch_size=128,
        gamma=0,
        train_freq=1,
        seed=seed,
    )


def train(algorithm: str, seed: int, stages: int, advance: Any) -> tuple[PPO | DQN, list[float]]:
    """The model, and its mean cost after each stage. PPO samples its actions, as in a tournament."""
    model, costs = new_model(algorithm, vector_env(8, 0), 100 * seed), []
    for stage in range(stages + 1):
        if stage:
            model.learn(STAGE, reset_num_timesteps=False)
            advance(STAGE)
        rewards, _ = evaluate_policy(
            model, vector_env(20, 10**6), 20, deterministic=algorithm == "DQN"
        )
        costs.append(-float(np.mean(rewards)))
    return model, costs


def plot_curves(curves: dict[str, Array], levels: dict[str, float], path: Path) -> None:
    figure, (axes,) = panels(["Learning on IntervalExperts-v0"])
    steps = STAGE * np.arange(curves["PPO"].shape[1])
    for index, costs in enumerate(curves.values()):
        draw_line(axes, steps, costs.mean(0), index)
        axes.fill_between(
            steps, costs.min(0), costs.max(0), color=line_style(index)["color"], alpha=0.2
        )
    for index, level in enumerate(levels.values(), len(curves)):
        draw_line(axes, steps[[0, -1]], [level, level], index)
    axes.set(xlabel="training steps", ylabel="mean cost (band: range over seeds)")
    add_legend(figure, [*curves, *levels])
    write_atomically(path, png(figure))


@click.command(help=__doc__)
@click.option(
    "--steps", default=60_000, show_default=True, help=f"Rounded up to a multiple of {STAGE}."
)
@click.option("--seeds", default=3, show_default=True)
@click.option("--episodes", default=10, show_default=True, help="For each model and adversary.")
@click.option("--out", default="results/rl", show_default=True, type=click.Path(path_type=Path))
def main(steps: int, seeds: int, episodes: int, out: Path) -> None:
    torch.set_num_threads(1)
    stages = -(-steps // STAGE)
    with progress_bar("Training", (2 * seeds + 1) * stages * STAGE) as advance:
        runs = {
            name: [train(name, seed, stages, advance) for seed in range(seeds)]
            for name in ("PPO", "DQN")
        }
        attacker = new_model("PPO", vector_env(8, 0, "AdversarySeat-v0", agent="greedy"), 0).learn(
            stages * STAGE
        )
        advance(stages * STAGE)

    models = {
        f"{name} {seed}": model for name in runs for seed, (model, _) in enumerate(runs[name])
    }
    players = {name: name for name in [*OURS, "greedy"]} | models
    opponents = {name: name for name in ADVERSARIES} | {"PPO trained against greedy": attacker}
    results = ce.Tournament(players, opponents, episodes=episodes).play(progress=True)
    regret = results.matrix().groupby(lambda label: str(label).split()[0], sort=False).mean().T
    print("Mean regret")
    print_table(
        ["adversary", *regret.columns],
        regret.map("{:.1f}".format).reset_index().to_numpy().tolist(),
    )

    curves = {name: np.array([costs for _, costs in runs[name]]) for name in runs}
    for name, costs in curves.items():
        print(f"{name}'s cost after {stages * STAGE:,} steps, by seed: {costs[:, -1].round(1)}")
    levels = results.matrix("loss")["uniform"][OURS]
    plot_curves(curves, dict(zip(OURS, levels, strict=True)), out / "learning.png")
    print(f"Wrote {out / 'learning.png'}")


if __name__ == "__main__":
    main()

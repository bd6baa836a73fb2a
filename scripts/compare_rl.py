"""Train PPO and DQN on the paper's random intervals, and see what transfers to other adversaries."""

from pathlib import Path
from typing import Any

import click
import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from rich.progress import track

import constrained_experts as ce

try:
    import torch
    from stable_baselines3 import DQN, PPO
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import VecMonitor
except ImportError:
    raise SystemExit("error: this script needs the extra 'rl': pip install '.[rl]'") from None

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


def train(algorithm: str, seed: int, stages: int) -> tuple[PPO | DQN, list[float]]:
    """The model, and its mean cost after each stage. PPO samples its actions, as in a tournament."""
    model, costs = new_model(algorithm, vector_env(8, 0), 100 * seed), []
    for stage in track(range(stages + 1), f"{algorithm}, seed {seed}"):
        if stage:
            model.learn(STAGE, reset_num_timesteps=False)
        rewards, _ = evaluate_policy(
            model, vector_env(20, 10**6), 20, deterministic=algorithm == "DQN"
        )
        costs.append(-float(np.mean(rewards)))
    return model, costs


def plot_curves(curves: dict[str, Any], levels: dict[str, float], path: Path) -> None:
    figure = Figure(layout="constrained")
    axes = figure.add_subplot(title="Learning on IntervalExperts-v0")
    steps = STAGE * np.arange(curves["PPO"].shape[1])
    for name, costs in curves.items():
        (line,) = axes.plot(steps, costs.mean(0), marker="o", label=name)
        axes.fill_between(steps, costs.min(0), costs.max(0), color=line.get_color(), alpha=0.2)
    for (name, level), dashes in zip(levels.items(), ("--", ":", "-."), strict=True):
        axes.axhline(level, color="black", linestyle=dashes, label=name)
    axes.set(xlabel="training steps", ylabel="mean cost (band: range over seeds)")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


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
    runs = {name: [train(name, seed, stages) for seed in range(seeds)] for name in ("PPO", "DQN")}
    seat = vector_env(8, 0, "AdversarySeat-v0", agent="greedy")
    attacker = new_model("PPO", seat, 0).learn(stages * STAGE)

    models = {
        f"{name} {seed}": model for name in runs for seed, (model, _) in enumerate(runs[name])
    }
    players = {name: name for name in [*OURS, "greedy"]} | models
    opponents = {name: name for name in ADVERSARIES} | {"PPO trained against greedy": attacker}
    results = ce.Tournament(players, opponents, episodes=episodes).play(progress=True)
    regret = results.matrix().groupby(lambda label: str(label).split()[0], sort=False).mean().T
    print("Mean regret")
    print(regret.to_string(float_format="{:.1f}".format))

    curves = {name: np.array([costs for _, costs in runs[name]]) for name in runs}
    for name, costs in curves.items():
        print(f"{name}'s cost after {stages * STAGE:,} steps, by seed: {costs[:, -1].round(1)}")
    levels = results.matrix("loss")["uniform"][OURS]
    plot_curves(curves, dict(zip(OURS, levels, strict=True)), out / "learning.png")
    print(f"Wrote {out / 'learning.png'}")


if __name__ == "__main__":
    main()

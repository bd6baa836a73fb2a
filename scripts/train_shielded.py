"""Train PPO with and without ShieldVectorWrapper, and compare the regret on the way and at the end."""

from typing import Any

import click
import gymnasium as gym
import numpy as np

import constrained_experts as ce

try:
    import torch
    from stable_baselines3 import PPO
except ImportError:
    raise SystemExit("error: this script needs the extra 'rl': pip install '.[rl]'") from None

GAMES = 64


def games(shielded: bool, horizon: int) -> Any:
    vector = gym.make_vec("MixedExperts-v0", GAMES, horizon=horizon)
    return ce.as_vec_env(ce.ShieldVectorWrapper(vector) if shielded else vector)


def train(env: Any, steps: int, seed: int) -> tuple[Any, list[float]]:
    """The model, and the regret of each episode that it was trained on."""
    regrets: list[float] = []

    def note(scope: dict[str, Any], _: Any) -> bool:
        if scope["dones"].all():
            regrets.extend(info["regret"] for info in scope["infos"])
        return True

    settings: dict[str, Any] = {"n_steps": 50, "batch_size": 640, "n_epochs": 4, "gamma": 0}
    model = PPO(ce.SharedExpertPolicy, env, 3e-3, seed=1000 * seed, **settings)
    return model.learn(steps, note), regrets


def mean_regret(model: Any, env: Any, horizon: int) -> float:
    """Over five episodes of each game, which are the same for all models."""
    env.seed(10**6)
    seen, regrets = env.reset(), []
    for _ in range(5 * horizon):
        seen, _, dones, infos = env.step(model.predict(seen)[0])
        regrets += [info["regret"] for info in infos if dones.all()]
    return float(np.mean(regrets))


@click.command(help=__doc__)
@click.option("--steps", default=320_000, show_default=True, help="For each model.")
@click.option("--seeds", default=3, show_default=True)
@click.option("--horizon", default=200, show_default=True)
def main(steps: int, seeds: int, horizon: int) -> None:
    torch.set_num_threads(1)
    print(
        "| Trained | Worst in training | Mean in training | At the end, bare | At the end, shielded |"
    )
    print("| --- | --: | --: | --: | --: |")
    for label, shielded in (("Bare", False), ("Shielded", True)):
        rows: list[list[Any]] = []
        for seed in range(seeds):
            model, regrets = train(games(shielded, horizon), steps, seed)
            finals = [mean_regret(model, games(each, horizon), horizon) for each in (False, True)]
            rows.append([max(regrets), np.mean(regrets), *finals])
        cells = [", ".join(f"{x:z.1f}" for x in column) for column in np.transpose(rows)]
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

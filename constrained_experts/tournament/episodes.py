"""The run loop, and the unit of work that is stored and sent to workers."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from constrained_experts._support.arrays import Indices
from constrained_experts._support.errors import describe
from constrained_experts.agents import fresh_agent
from constrained_experts.envs.adversaries import build_adversary
from constrained_experts.game.players import Adversary, Agent, declares
from constrained_experts.game.referee import Game
from constrained_experts.tournament.entries import Entry
from constrained_experts.tournament.plan import code_difference, running_code

Record = dict[str, Any]
"""What a part gives, as plain JSON; docs/formats.md lists the keys. Or `{"error": message}`."""


def episode_seeds(seed: int, episode: int) -> tuple[int, int]:
    """The adversary's seed, which `env.reset` also takes, and an unrelated one for the agent."""
    first, second = np.random.SeedSequence(seed, spawn_key=(episode,)).generate_state(2, np.uint64)
    return int(first) >> 15, int(second) >> 32  # 15 digits survive a spreadsheet.


def checkpoints(horizon: int) -> Indices:
    """The rounds after which regret is recorded. Their number does not grow with the horizon."""
    return np.unique(np.linspace(1, horizon, min(horizon, 200)).round().astype(np.int64))


@dataclass(frozen=True)
class Part:
    """Some episodes of one agent against one adversary."""

    agent: Entry
    adversary: Entry
    n_experts: int
    horizon: int
    seed: int
    episodes: range
    code: dict[str, str] = field(default_factory=running_code)  # Of the process that made it.

    def play(self) -> Record:
        if difference := code_difference(running_code(), self.code):
            return {"error": f"the worker runs other code than this run ({difference})"}
        try:
            return self._play()
        except (Exception, SystemExit) as error:  # A player's fault must not end the others' games.
            return {"error": describe(error)}

    def players(self, episode: int) -> tuple[Agent, Adversary]:
        sizes = {"n_experts": self.n_experts, "horizon": self.horizon}
        adversary = build_adversary(self.adversary.player, self.adversary.options, **sizes)
        seed = episode_seeds(self.seed, episode)[1]
        context = sizes | {"loss_range": adversary.loss_range, "seed": seed}
        return fresh_agent(self.agent.player, self.agent.options, **context), adversary

    def _play(self) -> Record:
        generators = [np.random.default_rng(episode_seeds(self.seed, e)[0]) for e in self.episodes]
        agent, adversary = self.players(self.episodes[0])
        if declares(agent, "batched") and declares(adversary, "batched"):
            runs = [run(agent, Game(adversary, generators))]
        else:
            runs = [run(agent, Game(adversary, generators[0]))]
            for episode, rng in zip(self.episodes[1:], generators[1:], strict=True):
                agent, adversary = self.players(episode)
                runs.append(run(agent, Game(adversary, rng)))
        joined = {key: np.concatenate([r[key] for r in runs]) for key in runs[0]}
        curves = joined["curves"]
        return {key: joined[key].tolist() for key in ("loss", "best_loss", "outside")} | {
            "curve_mean": curves.mean(0).tolist(),
            "curve_squares": ((curves - curves.mean(0)) ** 2).sum(0).tolist(),
            "spread": float(joined["spread"].max()),
            "seconds": float(np.median(joined["seconds"])),
            "gap": float(joined["gap"].max()) if len(joined["gap"]) else None,
        }


def run(agent: Agent, game: Game) -> dict[str, Any]:
    """Play a game or a batch to its end. Every array in the result has a leading axis to join on."""
    spread = np.zeros(game.shape[:-1])
    curve, seconds = [], []
    for checkpoint in checkpoints(game.horizon):
        while game.rounds < checkpoint:
            started = time.perf_counter()
            answer = agent.distribution(game.constraint)
            thinking = time.perf_counter() - started
            game.play(game.read_answer(answer))
            losses = game.feedback()
            spread = np.maximum(spread, np.ptp(losses, axis=-1))
            started = time.perf_counter()
            agent.update(losses)
            thinking += time.perf_counter() - started
        curve.append(np.ravel(game.regret))
        seconds.append(thinking / spread.size)
    return {
        "loss": np.ravel(game.cost),
        "best_loss": np.ravel(game.comparator.loss),
        "outside": np.ravel(game.outside),
        "spread": np.ravel(spread),
        "curves": np.column_stack(curve),
        "seconds": seconds,
        "gap": [gap] if (gap := getattr(agent, "largest_gap", None)) is not None else [],
    }

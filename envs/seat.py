"""The agent's seat at a game, for one environment or a vector of them."""

import copy
from typing import Any

import numpy as np
from gymnasium.spaces import flatdim

from constrained_experts._support.arrays import Array, Generators
from constrained_experts._support.errors import InputError, OrderError
from constrained_experts.envs.actions import action_space, read_box, read_experts, to_distribution
from constrained_experts.envs.observation import Observation, observation_space
from constrained_experts.envs.rendering import Scene, check_mode, render
from constrained_experts.game.players import Adversary, declares
from constrained_experts.game.referee import Game
from constrained_experts.game.weights import dot

MEMORY = 0.75
"""How much of the frequency of past picks is kept each round."""


class Seat:
    """Turns actions into rounds, and keeps the agent's score."""

    def __init__(self, adversary: Adversary, action: str, render_mode: str | None = None) -> None:
        self.adversary, self.render_mode = adversary, check_mode(render_mode)
        self.action_space = action_space(action, adversary.n_experts)
        example = Game(copy.deepcopy(adversary), np.random.default_rng(0)).constraint
        self.observation_space = observation_space(example, adversary.bounds)
        self._sizes = {name: flatdim(box) for name, box in self.observation_space.items()}
        self.picks_experts = action == "expert"
        self.watched = not declares(adversary, "oblivious")
        self._game: Game | None = None

    @property
    def game(self) -> Game:
        if self._game is None:
            raise OrderError("call reset() before the first round")
        return self._game

    def reset(self, rng: Generators) -> None:
        self._game = Game(self.adversary, rng)
        self.cost: Any = 0.0
        self.action: Any = None
        self.regrets: list[Any] = []  # Kept for rendering only.
        self.shown = self._game.constraint
        self.frequency = np.full(self._game.shape, 1 / self.adversary.n_experts)

    def observation(self) -> Observation:
        observation = self.game.observation()
        if len(observation) > 5 or len(self._sizes) > 5:  # A set that is more than a box.
            sizes = {name: values.shape[-1] for name, values in observation.items()}
            if changed := sorted({name for name, _ in sizes.items() ^ self._sizes.items()}):
                raise InputError(
                    f"round {self.game.rounds + 1}: an environment's sets must keep their kind and size, "
                    f"but {', '.join(changed)} changed"
                )
        return observation

    def step(self, action: Any) -> tuple[Any, dict[str, Any]]:
        """Play a round. Returns the agent's loss, and the step's info."""
        game = self.game
        constraint = game.constraint
        if self.picks_experts:
            action = read_experts(action, game.shape)
            losses = game.play(self.frequency)  # Past picks only, never this one.
            loss = losses[action] if losses.ndim == 1 else losses[np.arange(len(losses)), action]
        else:
            action = to_distribution(read_box(action, game.shape))
            losses = game.play(action)
            loss = dot(action, losses)[..., 0]
        self.shown, self.action, self.cost = constraint, action, self.cost + loss
        if self.picks_experts and self.watched:
            self.frequency = MEMORY * self.frequency + (1 - MEMORY) * self.distribution()
        info = {"losses": losses, "regret": self.cost - game.best_loss}
        if self.render_mode:
            self.regrets.append(np.copy(info["regret"]))
        if self.adversary.estimated:
            info["outside"] = game.outside.tolist()
        return loss, info

    def render(self, *index: int) -> Any:
        """The last round of the game at `index`, or of the only one."""
        if not self.render_mode:
            return None
        game = self.game
        scene = Scene(
            lower=self.shown.lower[index],
            upper=self.shown.upper[index],
            distribution=self.distribution()[index] if game.rounds else None,
            losses=game.last_losses[index] if game.rounds else None,
            regrets=[float(regret[index]) for regret in self.regrets],
            horizon=self.adversary.horizon,
            bounds=self.adversary.bounds,
        )
        return render(scene, self.render_mode)

    def distribution(self) -> Array:
        """The last action, as a distribution."""
        if not self.picks_experts:
            return np.asarray(self.action)
        picked = np.arange(self.adversary.n_experts) == np.asarray(self.action)[..., None]
        return np.asarray(picked, np.float64)

"""Trained stable-baselines3 models as agents and adversaries.

Loading a model file runs code that is stored in it. Load only files that you trust.
"""

import copy
import hashlib
import os
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from constrained_experts._support.arrays import Array, Generators
from constrained_experts._support.checks import as_count, as_shaped
from constrained_experts._support.errors import InputError, MissingExtraError, describe
from constrained_experts.constraints import Constraint
from constrained_experts.envs.adversaries.synthetic import OnIntervals
from constrained_experts.envs.spaces import BOX_KEYS, Observation, observe
from constrained_experts.game.history import History
from constrained_experts.game.players import Agent
from constrained_experts.game.rules import to_distribution
from constrained_experts.rl.adversary_seat import adversary_space, observe_agent, placed


def is_model(player: Any) -> bool:
    """A model, its policy, or the path of a saved one."""
    if isinstance(player, str | os.PathLike):
        return os.fspath(player).lower().endswith(".zip")
    return hasattr(getattr(player, "policy", player), "obs_to_tensor")


def load_policy(model: Any) -> Any:
    """The network alone, without the model's environment and buffers."""
    if not isinstance(model, str | os.PathLike):
        if not is_model(model):
            raise InputError(
                f"expected a stable-baselines3 model or its file, got {type(model).__name__}"
            )
        return getattr(model, "policy", model)
    try:
        from stable_baselines3.common.policies import ActorCriticPolicy
        from stable_baselines3.common.save_util import load_from_zip_file
    except ImportError:
        raise MissingExtraError.of("Loading a trained model", "rl") from None
    path = os.fspath(model)
    if not zipfile.is_zipfile(path):
        raise InputError(
            f"{path} {'is not a saved model' if os.path.exists(path) else 'does not exist'}"
        )
    try:
        saved: Any = load_from_zip_file(path, device="cpu")
        data, parameters, _ = saved
        options = (
            {"use_sde": data["use_sde"]}
            if issubclass(data["policy_class"], ActorCriticPolicy)
            else {}
        )
        policy = data["policy_class"](
            data["observation_space"],
            data["action_space"],
            _no_learning,
            **options | data["policy_kwargs"],
        )
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise InputError(
            f"{path} is not a model that stable-baselines3 can load: {describe(error)}"
        ) from error
    return policy


def _no_learning(progress: float) -> float:
    return 0.0


def frozen_policy(model: Any) -> tuple[Any, str]:
    """A copy that later training does not change, and a digest of its parameters."""
    policy = load_policy(model)
    tensors = {name: tensor.cpu() for name, tensor in policy.state_dict().items()}
    if not isinstance(model, str | os.PathLike):  # Rebuilt, as a trained policy may hold a graph.
        policy = type(policy)(**copy.deepcopy(policy._get_constructor_parameters()))
        policy.load_state_dict(tensors)
    return policy, hashlib.sha256(
        b"".join(t.numpy().tobytes() for t in tensors.values())
    ).hexdigest()


def _check_seat(policy: Any, n_experts: int, adversary: bool) -> None:
    actions, seen = policy.action_space, policy.observation_space
    trained = int(actions.n) if isinstance(actions, spaces.Discrete) else spaces.flatdim(actions)
    if trained != n_experts:
        raise InputError(
            f"the model was trained for {trained} experts, but the game has {n_experts}"
        )
    if isinstance(seen, spaces.Dict) and ("distribution" in seen.spaces) != adversary:
        raise InputError(
            f"the model was trained as an {'agent' if adversary else 'adversary'}, in the other seat"
        )
    if adversary and isinstance(actions, spaces.Discrete):
        raise InputError("the model was trained as an agent, in the other seat")


def _as_trained(policy: Any, observation: Observation) -> Any:
    """The entries that the model saw in training, flattened if they were then."""
    seen = policy.observation_space
    if isinstance(seen, spaces.Dict):
        if unmet := [
            k
            for k, box in seen.items()
            if k not in observation or observation[k].shape != box.shape
        ]:
            raise InputError(
                f"the model needs observations that this game does not give: {', '.join(unmet)}"
            )
        return {name: observation[name] for name in seen.spaces}
    basic = observation.keys() & {*BOX_KEYS, "distribution"}
    for names in (observation, basic):
        if (
            flat := np.concatenate([observation[name] for name in sorted(names)])
        ).shape == seen.shape:
            return flat
    raise InputError(
        f"the model needs observations of shape {seen.shape}, but this game's are {flat.shape}"
    )


class _Watching:
    """A player that builds its model's observations from its own record of the rounds."""

    history: History

    @property
    def last(self) -> Array:
        return self.history.last_losses

    @property
    def totals(self) -> Array:
        return self.history.totals


class ModelAgent(_Watching, Agent):
    """A trained model in the agent's seat.

    One that picks experts plays its probabilities, or its best action if it has none, as DQN.
    One that submits distributions plays its deterministic action.
    """

    def __init__(self, model: Any, n_experts: int, horizon: int) -> None:
        self.policy = load_policy(model)
        self.n_experts = n_experts
        self.horizon = as_count(horizon, "horizon")
        _check_seat(self.policy, n_experts, adversary=False)
        self.history = History((n_experts,), self.horizon)

    @property
    def rounds(self) -> int:
        return self.history.rounds

    def distribution(self, constraint: Constraint) -> Array:
        import torch

        policy = self.policy
        seen = _as_trained(policy, observe(constraint, self.history))
        if not isinstance(policy.action_space, spaces.Discrete):
            return to_distribution(policy.predict(seen, deterministic=True)[0].astype(np.float64))
        if not hasattr(policy, "get_distribution"):
            return np.asarray(
                np.arange(self.n_experts) == policy.predict(seen, deterministic=True)[0], np.float64
            )
        policy.set_training_mode(False)
        with torch.no_grad():
            chances = policy.get_distribution(policy.obs_to_tensor(seen)[0]).distribution.probs
        return to_distribution(chances[0].cpu().numpy().astype(np.float64))

    def update(self, losses: ArrayLike) -> None:
        self.history.add(as_shaped(losses, f"round {self.rounds + 1}: losses", (self.n_experts,)))


@dataclass(eq=False)
class ModelAdversary(_Watching, OnIntervals):
    """A model trained on `AdversarySeat-v0`, playing its deterministic action."""

    model: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.model = load_policy(self.model)
        _check_seat(self.model, self.n_experts, adversary=True)

    @property
    def observation_space(self) -> spaces.Dict:
        return adversary_space(self.n_experts)

    def reset(self, rng: Generators) -> None:
        super().reset(rng)
        self.history = History(self.shape, self.horizon)

    def observation(self, distribution: Array, rounds: int | None = None) -> Observation:
        """What the model is shown. `rounds` is not needed, since the adversary counts them."""
        return observe_agent(self.box, self.history, distribution)

    def losses(self, distribution: Array) -> Array:
        seen = _as_trained(self.model, self.observation(distribution))
        self.action = self.model.predict(seen, deterministic=True)[0].astype(np.float64)
        losses = placed(self.action, self.box)
        self.history.add(losses)
        return losses

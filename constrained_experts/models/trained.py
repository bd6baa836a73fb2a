"""A policy together with the way that it saw the game, from whatever a user hands over."""

import os
from dataclasses import dataclass, replace
from typing import Any, Self

import cloudpickle
from gymnasium import spaces

from constrained_experts._support.checks import as_count
from constrained_experts._support.errors import InputError, describe
from constrained_experts.envs.spaces import Layout, box_space, view_of
from constrained_experts.game.history import View
from constrained_experts.models import space_checks
from constrained_experts.models.inference import is_network
from constrained_experts.models.saved import (
    BLUEPRINT,
    load_model,
    load_normaliser,
    model_file,
    options_beside,
)
from constrained_experts.models.wrappers import Setup, setup_of


@dataclass(frozen=True, eq=False)
class Trained:
    """Nothing changes it, so all episodes share one.

    Attributes:
        batched: The policy expects a batch of observations, as from a vector environment.
        blueprint: What `new_policy` builds its network from, if that is known.
    """

    policy: Any
    setup: Setup
    batched: bool = False
    blueprint: dict[str, Any] | None = None

    @property
    def action(self) -> str:
        """The rule that it was trained under."""
        return "expert" if isinstance(self.setup.action_space, spaces.Discrete) else "distribution"

    @property
    def view(self) -> View:
        """What it was shown of the past."""
        n_experts = space_checks.count_experts(self.setup.action_space)
        return self.setup.view or view_of(self.setup.observation_space, n_experts)

    def for_experts(self, n_experts: int) -> "Trained":
        """Itself, set up for this many experts if its policy can play any number."""
        own = space_checks.count_experts(self.setup.action_space)
        if own == n_experts:
            return self
        problem = f"the model was trained for {own} experts, but the game has {n_experts}"
        if not getattr(self.policy, "plays_any_size", False):
            raise InputError(problem)
        if self.setup.layers:
            raise InputError(f"{problem}, and its wrappers are for that number only")
        flat = not isinstance(self.setup.observation_space, spaces.Dict)
        seen = Layout(box_space(n_experts, self.view), "flat" if flat else "dict").space
        return replace(self, setup=Setup(seen, spaces.Discrete(n_experts), view=self.view))

    def identity(self) -> Any:
        """What its play rests on, without a network's optimiser and scratch values."""
        policy = self.policy
        if is_network(policy):
            policy = repr(policy), [type(part) for part in policy.modules()], policy.state_dict()
        return policy, self.setup.layers, repr(self.setup.observation_space), self.batched

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def is_model(player: Any) -> bool:
    """A stable-baselines3 model, its policy, or the path of a saved one."""
    if isinstance(player, str | os.PathLike):
        return model_file(player) is not None
    # An agent of the user's may hold a network too, but it has its own way to play.
    return not hasattr(player, "update") and is_network(getattr(player, "policy", player))


def as_trained(
    model: Any, env: Any = None, normalize: Any = None, frame_stack: int | None = None
) -> Trained:
    """The arguments are `ModelAgent`'s. Later training changes nothing in the result."""
    if isinstance(model, Trained):
        return model
    if is_model(model):
        return _from_network(model, env, normalize, frame_stack)
    if env is None or not (callable(model) or hasattr(model, "predict")):
        raise InputError(
            "expected a stable-baselines3 model or its file, or else a policy and its environment; "
            f"got {type(model).__name__}"
        )
    setup = _from_env(env, normalize, frame_stack)
    space_checks.check_plain_game(setup)
    return Trained(_frozen(model), setup, batched=hasattr(env, "num_envs"))


def _from_network(model: Any, env: Any, normalize: Any, frame_stack: int | None) -> Trained:
    if isinstance(model, str | os.PathLike) and (path := model_file(model)):
        policy, attributes = load_model(path)
        beside = options_beside(path) if env is None else {}
        normalize = beside.get("normalize") if normalize is None else normalize
        frame_stack = frame_stack or beside.get("frame_stack")
    else:
        policy, attributes = _frozen(getattr(model, "policy", model)).to("cpu"), vars(model)
        if env is None and not (normalize or frame_stack) and hasattr(model, "get_env"):
            env = model.get_env()

    if env is not None:
        setup = _from_env(env, normalize, frame_stack)
    else:
        frames = frame_stack and as_count(frame_stack, "frame_stack")
        normaliser = load_normaliser(normalize) if normalize else None
        setup = space_checks.guess_setup(policy, normaliser, frames)
    space_checks.check_plain_game(setup)
    if not setup.layers:
        space_checks.check_spaces(policy, setup)
    if normalize is False:  # The user vouches for it; other wrappers may still show.
        attributes = attributes | {"_last_original_obs": None}
    wrappers_known = env is not None and bool(setup.layers)
    space_checks.check_last_observation(policy, attributes, setup, wrappers_known=wrappers_known)
    if setup.intervals is None and space_checks.is_adversary(setup) and not wrappers_known:
        setup = replace(setup, intervals=space_checks.guess_intervals(attributes, setup))
    blueprint = {name: attributes[name] for name in BLUEPRINT if name in attributes}
    return Trained(policy, setup, blueprint=blueprint if "policy_class" in blueprint else None)


def _from_env(env: Any, normalize: Any, frame_stack: int | None) -> Setup:
    setup = setup_of(env)
    if normalize:
        if setup.normalised:
            raise InputError("env has a VecNormalize already, so leave out normalize")
        setup = setup.plus_normaliser(load_normaliser(normalize))
    return setup.plus_stack(1 if frame_stack is None else as_count(frame_stack, "frame_stack"))


def _frozen(policy: Any) -> Any:
    """Pickled, since `deepcopy` refuses the tensors that a network keeps from its last update."""
    try:
        return cloudpickle.loads(cloudpickle.dumps(policy))
    except Exception as error:
        raise InputError(f"cannot copy the policy: {describe(error)}") from error

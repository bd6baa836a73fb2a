"""A trained model as plain JSON, so that opening it runs no code. docs/formats.md has the format."""

import importlib
import sys
from typing import Any

import numpy as np
from gymnasium import spaces

from constrained_experts._support.columns import dump_array, load_array
from constrained_experts._support.documents import Content
from constrained_experts._support.errors import InputError, MissingExtraError
from constrained_experts.envs.spaces import read_constraint
from constrained_experts.game.history import View
from constrained_experts.models.players import ModelAgent
from constrained_experts.models.saved import new_policy
from constrained_experts.models.trained import Trained
from constrained_experts.models.wrappers import Normalising, Setup, Stacking

LIBRARIES = ("stable_baselines3", "sb3_contrib")
"""A file may have these imported. Any other class must come from a module that already is."""

LAYERS = {"normalising": Normalising, "stacking": Stacking}


def model_options(agent: ModelAgent) -> Content:
    """The network, and the way that it sees the game."""
    trained, setup = agent.trained, agent.trained.setup
    if trained.blueprint is None:
        raise InputError("of policies, only a stable-baselines3 model, or its file, can be saved")
    names = {kind: name for name, kind in LAYERS.items()}
    if any(type(layer) not in names for layer in setup.layers):
        raise InputError(
            "a model with wrappers other than VecNormalize and VecFrameStack cannot be saved, since "
            "they are code; pickle the agent instead"
        )
    options = {
        "blueprint": trained.blueprint,
        "weights": trained.policy.state_dict(),
        "spaces": [setup.observation_space, setup.action_space],
        "layers": [[names[type(layer)], *vars(layer).values()] for layer in setup.layers],
        "view": list(trained.view),
        "sizes": [agent.n_experts, agent.horizon],
        "deterministic": agent.deterministic,
        "seed": agent.seed,
    }
    return {name: _plain(value) for name, value in options.items()}


def model_from(stored: Content) -> ModelAgent:
    options = {name: _value(plain) for name, plain in stored.items()}
    policy = new_policy(options["blueprint"])
    try:
        policy.load_state_dict(options["weights"])
    except RuntimeError:
        raise InputError("the model's weights do not fit its network") from None
    layers = tuple(LAYERS[name](*fields) for name, *fields in options["layers"])
    setup = Setup(*options["spaces"][:2], layers=layers, view=View(*options["view"]))  # type: ignore[misc]
    trained = Trained(policy, setup, blueprint=options["blueprint"])
    how = {"deterministic": options["deterministic"], "seed": options["seed"]}
    return ModelAgent(trained, *options["sizes"], **how)


def model_state(agent: ModelAgent) -> Any:
    """Where it is in its episode."""
    played = agent._played if agent._session.in_round else None
    return _plain({"session": agent._session.snapshot(), "played": played})


def restore_model(agent: ModelAgent, stored: Any) -> None:
    state = _value(stored)
    agent._session.restore(state["session"])
    if agent._session.in_round:
        shown = state["session"]["round"][0]
        agent._constraint, agent._played = read_constraint(shown), state["played"]


def _plain(value: Any) -> Any:
    """Whatever JSON has no word for becomes a dict of one entry, whose key says what it was."""
    import torch

    match value:
        case None | bool() | int() | float() | str():
            return value
        case list():
            return list(map(_plain, value))
        case tuple():
            return {"tuple": list(map(_plain, value))}
        case dict():
            return {"dict": {name: _plain(each) for name, each in value.items()}}
        case np.ndarray() | np.generic():
            return {"array": [value.dtype.name, dump_array(np.asarray(value))]}
        case torch.Tensor():
            return {"tensor": _plain(value.numpy(force=True))}
        case spaces.Discrete():
            return {"discrete": int(value.n)}
        case spaces.Box():
            return {"box": _plain([value.low, value.high])}
        case spaces.Dict():
            return {"spaces": _plain(value.spaces)}
        case type() if _is_part_of_a_network(value) and "<" not in value.__qualname__:
            return {"class": [value.__module__, value.__qualname__]}
    raise InputError(
        f"the model cannot be saved, since it holds {value!r}; pickle the agent instead"
    )


def _value(plain: Any) -> Any:
    """The inverse of `_plain`."""
    try:
        import torch
    except ImportError:
        raise MissingExtraError.of("Loading a trained model", "rl") from None

    match plain:
        case list():
            return list(map(_value, plain))
        case {"tuple": parts}:
            return tuple(map(_value, parts))
        case {"dict": entries}:
            return {name: _value(each) for name, each in entries.items()}
        case {"array": [kind, stored]}:
            return load_array(stored).astype(kind)
        case {"tensor": array}:
            return torch.as_tensor(_value(array))
        case {"discrete": count}:
            return spaces.Discrete(count)
        case {"box": ends}:
            low, high = _value(ends)
            return spaces.Box(low, high, dtype=low.dtype)
        case {"spaces": entries}:
            return spaces.Dict(list(_value(entries).items()))
        case {"class": [module, name]}:
            return _network_class(module, name)
    return plain


def _network_class(module: str, name: str) -> type:
    if (library := module.partition(".")[0]) in LIBRARIES:
        importlib.import_module(library)
    # The package's root offers its own policy, and loads it on first use.
    place = __name__.partition(".")[0] if name == "SharedExpertPolicy" else module
    if place not in sys.modules:
        raise InputError(f"its model needs the class {name}; import {module} before you load it")
    found = getattr(sys.modules[place], name, None)
    if not (isinstance(found, type) and _is_part_of_a_network(found)):
        raise InputError(f"{module} has no part of a network that is called {name}")
    return found


def _is_part_of_a_network(kind: type) -> bool:
    import torch

    return issubclass(kind, torch.nn.Module | torch.optim.Optimizer)

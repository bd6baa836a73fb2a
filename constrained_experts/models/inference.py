"""Ask a policy for one action: a stable-baselines3 network, an object with `predict`, or a function."""

import copy
import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space, spaces

from constrained_experts._support.arrays import Array
from constrained_experts._support.checks import as_distribution
from constrained_experts._support.errors import InputError
from constrained_experts.game.rules import read_experts, to_distribution
from constrained_experts.game.weights import one_hot
from constrained_experts.models.wrappers import batch_of_one, each_entry


class Answer(NamedTuple):
    action: Array  # For a discrete space, the probability of each action.
    memory: Any  # What a recurrent policy takes into the next round.


def is_network(policy: Any) -> bool:
    """Whether it is a stable-baselines3 policy. This imports nothing."""
    return hasattr(policy, "obs_to_tensor")


def for_one_episode(policy: Any, rng: np.random.Generator) -> Any:
    """Anything but a network may remember, so it is copied, and given random numbers of its own."""
    if is_network(policy):
        return policy
    held = getattr(getattr(policy, "__self__", policy), "__dict__", {}).values()
    fresh = {id(each): rng.spawn(1)[0] for each in held if isinstance(each, np.random.Generator)}
    return copy.deepcopy(policy, fresh)


def ask_network(
    policy: Any, observation: Any, space: Space[Any], memory: Any, deterministic: bool | None
) -> Answer:
    """With None, a discrete action is left to its probabilities, and any other is the likeliest."""
    import torch

    discrete = isinstance(space, spaces.Discrete)
    if deterministic or not (discrete and hasattr(policy, "get_distribution")):
        action, memory = policy.predict(
            observation, memory, deterministic=deterministic is not False
        )
        return Answer(_read(action, space), memory)

    if policy.training:
        policy.set_training_mode(False)
    seen = policy.obs_to_tensor(observation)[0]
    with torch.no_grad():
        if hasattr(policy, "lstm_hidden_state_shape"):
            blank = torch.zeros(policy.lstm_hidden_state_shape)
            chances, memory = policy.get_distribution(
                seen, memory or (blank, blank), torch.zeros(1)
            )
        else:
            chances = policy.get_distribution(seen)
    return Answer(to_distribution(chances.distribution.probs[0].numpy().astype(np.float64)), memory)


def ask_other(
    policy: Any, observation: Any, space: Space[Any], batched: bool, **offered: Any
) -> Answer:
    """`offered` are `predict`'s usual keywords. It gets those that it names."""
    if batched:
        observation = batch_of_one(observation)
    if hasattr(policy, "predict"):
        named = inspect.signature(policy.predict).parameters
        result = policy.predict(observation, **{k: v for k, v in offered.items() if k in named})
    elif hasattr(getattr(policy, "__self__", policy), "state_dict"):  # A torch module or method.
        import torch

        with torch.no_grad():
            result = policy(
                each_entry(lambda x: torch.as_tensor(x, dtype=torch.float32), observation)
            )
    else:
        result = policy(observation)
    parts: Any = (*result, None) if isinstance(result, tuple) else (result, None)
    action, memory = parts[:2]
    return Answer(
        _read(action.detach().cpu() if hasattr(action, "detach") else action, space), memory
    )


@contextmanager
def seeded_torch(rng: np.random.Generator) -> Iterator[None]:
    """A policy that samples with torch then depends on the episode's seed alone."""
    seed, torch = int(rng.integers(2**32)), sys.modules.get("torch")
    if torch is None:
        yield
        return
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def _read(action: Any, space: Space[Any]) -> Array:
    values = np.asarray(action)
    if not isinstance(space, spaces.Discrete):
        return values.squeeze(0) if values.ndim > len(space.shape or ()) else values
    count = int(space.n)
    if values.size != count or values.dtype.kind != "f":
        return one_hot(read_experts(values.squeeze(), (count,)), count)
    try:
        return as_distribution(values.ravel(), "probabilities", (count,))
    except InputError:
        raise InputError(
            "the policy gave a score for each action, which could be values or logits; "
            "return their argmax, or probabilities"
        ) from None

"""An agent as plain JSON: its name, its options and its state. docs/formats.md has the format."""

import dataclasses
from typing import Any

import numpy as np

from constrained_experts._support.checks import as_choice
from constrained_experts._support.documents import Content, Format
from constrained_experts._support.errors import InputError
from constrained_experts._support.files import PathLike
from constrained_experts.agents import AGENTS
from constrained_experts.agents.base import Learner
from constrained_experts.agents.migrations import MIGRATIONS
from constrained_experts.agents.state import declared, round_notes
from constrained_experts.agents.unbatched import Unbatched
from constrained_experts.agents.wrapper import Wrapper

FORMAT = Format("agent", MIGRATIONS)


def save_agent(agent: Learner, path: PathLike) -> None:
    FORMAT.write(path, _content(agent))


def load_agent(path: PathLike) -> Learner:
    """Open a file that `agent.save` wrote. It holds numbers and names only, and runs no code.

    Args:
        path: The file.
    """
    with FORMAT.reading(path) as content:
        return _agent(content)


def pack_agent(agent: Any) -> Content:
    """An agent as a part of another document."""
    return FORMAT.pack(_content(agent))


def unpack_agent(packed: Content) -> Learner:
    return _agent(FORMAT.unpack(packed))


def recipe(agent: Any) -> Content:
    """The name and the options that an agent was made from. A wrapper's hold its agent's recipe."""
    agent = agent.members[0] if isinstance(agent, Unbatched) else agent
    names = [name for name, kind in AGENTS.items() if type(agent) is kind]
    if not names:
        raise InputError(f"{type(agent).__name__} cannot be saved: only agents in AGENTS can be")
    options = {option.name: getattr(agent, option.name) for option in dataclasses.fields(agent)}
    if isinstance(agent, Wrapper):
        options["agent"] = recipe(agent.inner[0])
    return {"name": names[0], "options": {k: np.asarray(v).tolist() for k, v in options.items()}}


def from_recipe(content: Content) -> Learner:
    """The inverse of `recipe`. Only names in `AGENTS` are looked up, so no module is imported."""
    kind, options = AGENTS[as_choice(content["name"], "agent", AGENTS)], dict(content["options"])
    if issubclass(kind, Wrapper):
        options["agent"] = from_recipe(options["agent"])
    return kind(**options)


def _content(agent: Learner) -> Content:
    content = recipe(agent)
    content["state"] = {
        name: slot.dump(value)
        for name, slot in declared(type(agent)).items()
        if (value := getattr(agent, name)) is not None
    }
    return content


def _agent(content: Content) -> Learner:
    agent = from_recipe(content)
    state, slots = content["state"], declared(type(agent))
    expected = slots.keys() - ([] if state["in_round"] else round_notes(type(agent)))
    if unmatched := expected ^ set(state):
        raise InputError(f"its state does not fit the agent in {', '.join(sorted(unmatched))}")
    for name in expected:
        setattr(agent, name, slots[name].load(state[name], agent.n_experts))
    return agent

"""An agent as plain JSON: its name, its options and its state. docs/formats.md has the format."""

import dataclasses
from typing import Any

import numpy as np

from constrained_experts._support.checks import as_choice
from constrained_experts._support.documents import reading
from constrained_experts._support.errors import InputError
from constrained_experts._support.files import PathLike
from constrained_experts.agents import AGENTS
from constrained_experts.agents.base import Learner


def load_agent(path: PathLike) -> Learner:
    """Open a file that `agent.save` wrote. It holds numbers and names only, and runs no code."""
    with reading(path, "agent") as content:
        return from_plain(content)


def to_plain(agent: Any) -> dict[str, Any]:
    names = [name for name, kind in AGENTS.items() if type(agent) is kind]
    if not names:
        raise InputError(f"{type(agent).__name__} cannot be saved: only agents in AGENTS can be")
    plain = {name: np.asarray(value).tolist() for name, value in vars(agent).items()}
    options = {field.name: plain.pop(field.name) for field in dataclasses.fields(agent)}
    return {"name": names[0], "options": options, "state": plain}


def from_plain(content: dict[str, Any]) -> Learner:
    agent = AGENTS[as_choice(content["name"], "agent", AGENTS)](**content["options"])
    for name, blank in to_plain(agent)["state"].items():
        value = content["state"][name]
        setattr(
            agent,
            name,
            np.array(value, np.float64) if isinstance(blank, list) else type(blank)(value),
        )
    return agent

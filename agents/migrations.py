"""The steps from each version of a saved agent to the next. A released step is never changed."""

import numpy as np

from constrained_experts._support.arrays import LARGEST
from constrained_experts._support.documents import Content

_NOTES_OF_VERSION_1 = {
    "exact": {"rate": "round_rate", "weights": "round_weights"},
    "approx": {"rate": "round_rate", "weights": "round_weights"},
    "optimistic": {"hint": "hint"},
    "safe-greedy": {
        name: name for name in ("weights", "level", "safe", "midpoint", "width", "spread")
    },
}
"""For each agent: the fields of its round's notes, and the attributes that held them."""


def _declare_state(content: Content) -> Content:
    """Version 1 held every attribute. Version 2 holds scratch values only while a round needs them."""
    state = dict(content["state"])
    del state["floor"]
    attributes = _NOTES_OF_VERSION_1.get(content["name"], {})
    notes = {field: state.pop(attribute) for field, attribute in attributes.items()}
    if notes and state["in_round"]:
        state["notes"] = notes
    return content | {"state": state}


def _learn_the_stake(content: Content) -> Content:
    """In version 3, safe-greedy is shielded and learns its stake. It keeps all that it had learned.

    Its bank was the slack together with the guard's credit, and a pause was distrust of the sets.
    """
    if content["name"] != "safe-greedy":
        return content
    state = dict(content["state"])
    del state["overdrafts"]
    state["trust"] = np.where(np.less(state.pop("pause"), 1), 1.0, 0.0).tolist()
    state |= {"leaders_temperature": state["temperature"], "at_risk": [0.5]}
    state["slack"] = np.subtract(state["bank"], state["widest"]).tolist()
    state |= {n: [0.0] for n in ("proposed_total", "moved", "squared_handovers", "squared_returns")}
    if notes := state.get("notes"):
        move = {"target": state["played"], "risk": notes["spread"], "stake": [1.0]}
        state["notes"] = notes | move | {"handed_on": notes["safe"]}
        state["verdict"] = {name: notes[name] for name in ("weights", "level")}
        state["verdict"]["proposal"] = state["played"]
    return content | {"state": state}


def _remember_the_search(content: Content) -> Content:
    """In version 4, a guard keeps where its search ended, and notes its own play for the round.

    Version 3 noted its weights, with one more for the proposal.
    """
    if content["name"] not in ("safe-greedy", "shield", "safe-blend"):
        return content
    state = content["state"] | {"top": [1.0]}
    if content["name"] == "safe-greedy":
        state["leaders_top"] = [1.0]
    if verdict := state.get("verdict"):
        proposal, weights = np.array(verdict["proposal"]), np.array(verdict["weights"])
        m = proposal.shape[-1]
        play = weights[..., :m] + weights[..., m:].sum(-1, keepdims=True) * proposal
        state["verdict"] = {
            "proposal": verdict["proposal"],
            "guard_weights": play.tolist(),
            "guard_level": verdict["level"],
        }
    return content | {"state": state}


def _allow_a_baseline(content: Content) -> Content:
    """In version 5, a shield may have a baseline, and the agents inside it may be trained models."""
    if content["name"] != "shield":
        return content
    no_play = [0.0] * content["options"]["n_experts"]
    unused = {"reserve": [0.0], "rate": [0.0], "baselines_play": no_play}
    return content | {"state": content["state"] | unused}


def _hand_on_weight(content: Content) -> Content:
    """In version 6, safe-blend hands on weight until that has cost something.

    An earlier one goes on as it was: with the specialists that it has, and with handing on ended.
    """
    if content["name"] != "safe-blend":
        return content
    state = content["state"] | {"saved": [-LARGEST]}
    if notes := state.get("notes"):
        state["notes"] = notes | {"handover": np.zeros_like(state["played"]).tolist()}
    return content | {"state": state}


MIGRATIONS = (
    _declare_state,
    _learn_the_stake,
    _remember_the_search,
    _allow_a_baseline,
    _hand_on_weight,
)

"""The steps from each version of a saved agent to the next. A released step is never changed."""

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


MIGRATIONS = (_declare_state,)

"""The steps from each version of a saved combiner to the next. A released step is never changed."""

from typing import Any

import numpy as np

from constrained_experts._support.columns import dump_array
from constrained_experts._support.documents import Content


def _allow_many_series(content: Content) -> Content:
    """Version 1 is a blend of agents over one series. Its `marks` stand in for a ledger."""
    m, quantile = len(content["experts"]), content["options"]["quantile"]
    agents = [mixer["agent"] for mixer in content["mixers"]]
    mixers = [
        mixer
        | {"stream": 0, "quantile": quantile, "agent": {"version": 1, "content": mixer["agent"]}}
        for mixer in content["mixers"]
    ]
    ledger = {
        name: _array([], (0,)) for name in ("time", "issued", "signature", "outcome", "forecast")
    }
    ledger |= {"stream": _array([], (0,), int), "weights": _array([], (0, m))}
    nothing_seen = {"shape": None, "doubt": None, "clock": None, "learned_at": None}
    return {name: content[name] for name in ("experts", "weights", "rows", "marks")} | {
        "agents": [{"name": agent["name"], "options": agent["options"]} for agent in agents],
        "options": content["options"] | {"debias": False},
        "ensemble": {
            "streams": 1,
            "voices": [{"mixers": [mixer]} for mixer in mixers],
            "blend": {"version": 1, "content": content["blend"]},
            "debiaser": None,
            "caution": None,
        },
        "waiting": _waiting_rows(content["waiting"], m, len(agents), content["options"]["delay"]),
        "memory": {"ledger": ledger, "signed": m, "series": [], "streams": []} | nothing_seen,
        "bands": None,
    }


def _waiting_rows(rows: list[Content], m: int, agents: int, delay: int) -> Content:
    """From a list of rows to arrays. A row in which no expert was awake had no guesses or mixes."""
    n = len(rows)
    return {
        "series": _array([0] * n, (n,), int),
        "stream": _array([0] * n, (n,), int),
        "level": _array([None] * n, (n,)),
        "offered": _array([row["forecasts"] for row in rows], (n, m)),
        "features": _array([], (n, 0, 2)),
        "mixes": _array([row["mixes"] or [0] * agents for row in rows], (n, agents)),
        "guesses": _array([row["guesses"] or [[0] * 3] * agents for row in rows], (n, agents, 3)),
        "forecast": _array([0] * n, (n,)),  # Only the default needs it.
        "outcome": _array([row["outcome"] for row in rows], (n,)),
        "time": _array([-np.inf] * n, (n,)),
        "issued": _array([-np.inf] * n, (n,)),
        "wait": _array([delay - later for later in reversed(range(n))], (n,), int),
        "entry": _array([-2 if row["answered"] else -1 for row in rows], (n,), int),
    }


def _array(values: Any, shape: tuple[int, ...], kind: type = float) -> Content:
    return dump_array(np.array(values, kind).reshape(shape))


MIGRATIONS = (_allow_many_series,)

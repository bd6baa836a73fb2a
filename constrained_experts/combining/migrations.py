"""The steps from each version of a saved combiner to the next. A released step is never changed."""

import zlib
from typing import Any

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts._support.columns import dump_array, load_array
from constrained_experts._support.documents import Content
from constrained_experts.combining.rows import Rows
from constrained_experts.tables import Table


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


def _screen_cells_and_keep_what_was_issued(content: Content) -> Content:
    """Version 2 kept neither its rows' sizes, nor the experts' forecasts, nor unfinished rows."""
    memory, m = content["memory"], len(content["experts"])
    rows, waiting = memory["ledger"]["time"]["shape"][0], content["waiting"]["time"]["shape"][0]
    ledger = memory["ledger"] | {"values": dump_array(np.full((rows, m), np.nan))}
    unknown = dump_array(np.full(waiting, np.nan))
    screened = {"middle": unknown, "reach": unknown, "farthest": _array([0] * waiting, (-1,), int)}
    screen = {"arrays": None, "unit": 0.0, "inherited": content["ensemble"]["streams"]}
    added = {
        "ledger": ledger,
        "unfinished": {name: dump_array(load_array(array)[:0]) for name, array in ledger.items()},
        "labels": [],
        "shape": memory["shape"] and memory["shape"] | {"labels for times": False},
    }
    return content | {
        "ensemble": content["ensemble"] | {"screen": screen},
        "waiting": content["waiting"] | screened,
        "memory": memory | added,
        "bands": content["bands"] and _screen_cells_and_keep_what_was_issued(content["bands"]),
    }


MIGRATIONS = (_allow_many_series, _screen_cells_and_keep_what_was_issued)


def rows_learned_before(marks: list[int], waiting: Rows, table: Table, values: Array) -> int:
    """How many of the table's first rows the combiner has had. `values` are its own experts'.

    Version 1 kept no ledger, only marks of the last rows learned.
    One row is proof if it has a date. Without dates it takes three that differ, since data repeat.
    """
    outcomes = np.asarray(table.outcomes)
    found, enough = _marks(table, values, outcomes), 1 if len(table.labels.columns) else 3
    for end in range(len(found), 0, -1):
        pairs = zip(found[max(end - len(marks), 0) : end][::-1], marks[::-1], strict=False)
        agreeing = [new == old for new, old in pairs]  # Not all need to: some may be revised.
        if len({old for old, same in zip(marks[::-1], agreeing, strict=False) if same}) >= enough:
            return end
    # If the dates are spelt anew, the last row is still known by its forecasts and its outcome.
    if len(waiting) and table.timeline:
        last = waiting[-1:]
        same = (values == last.offered) | (np.isnan(values) & np.isnan(last.offered))
        (rows,) = np.nonzero(same.all(1) & (outcomes == last.outcome))
        if len(rows) == 1 and rows[0] > 0:
            return int(rows[0]) + 1
    return 0


def _marks(table: Table, values: Array, outcomes: Array) -> list[int]:
    """A checksum of each row's dates and numbers, whatever the order of the columns."""
    numbers = np.column_stack([np.sort(values), outcomes])
    dates = (sorted(map(str, row)) for row in table.labels.to_numpy())
    return [zlib.crc32(repr(row).encode()) for row in zip(dates, numbers.tolist(), strict=True)]

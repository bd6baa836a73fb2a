"""Say what is being compiled, once the wait is long enough to notice."""

import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE = 2.0
"""Seconds of compiling for one purpose that pass without a word."""

PURPOSES = {
    "kernels.budgeted": "the solver for budgets",
    "kernels.ellipsoid": "the solver for ellipsoids",
    "kernels.listed": "the solver for hulls, polytopes and other sets",
    "kernels.potential": "the agents",
    "kernels.projection": "the agents",
    "kernels": "the solver for intervals",
    "solver": "the solver for intervals",
    "agents": "the agents",
    "combining": "the combiner",
    "": "the environments",
}
"""What kernels are to a user, by how their module's name begins."""

_waited: dict[str, float] = defaultdict(float)
_named: set[str] = set()


@contextmanager
def announced(module: str) -> Iterator[None]:
    """Around the compiling of a kernel from this module. The waits for one purpose add up."""
    room = module.removeprefix("constrained_experts.")
    purpose = next(words for start, words in PURPOSES.items() if room.startswith(start))
    began, timer = time.monotonic(), threading.Timer(PATIENCE - _waited[purpose], _name, [purpose])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        _waited[purpose] += time.monotonic() - began


def _name(purpose: str) -> None:
    if purpose not in _named:
        _named.add(purpose)
        print(f"Compiling {purpose}; later runs reuse the result.", file=sys.stderr, flush=True)

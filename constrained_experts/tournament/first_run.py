"""Compile the solver on a spare core, while the parts that do without it are played."""

import multiprocessing
import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import wait

from loky import cpu_count

from constrained_experts._support.entries import Entry
from constrained_experts.agents.exact import Exact
from constrained_experts.envs.adversaries.minimax import Minimax
from constrained_experts.kernels import notice
from constrained_experts.kernels.box import solve_boxes
from constrained_experts.kernels.jit import would_be_stored
from constrained_experts.tournament.episodes import Part
from constrained_experts.tournament.plan import Key
from constrained_experts.tournament.processes import new_process


def solver_last(work: Iterable[tuple[Key, Part]]) -> Generator[tuple[Key, Part]]:
    """The same parts. Their order changes only if the solver has never been compiled."""
    work = iter(work)
    for key, part in work:
        if _needs_solver(part) and _can_use_another_core() and would_be_stored(solve_boxes):
            yield from _while_compiling(work, held=[(key, part)])
        else:
            yield key, part


def _while_compiling(
    work: Iterator[tuple[Key, Part]], held: list[tuple[Key, Part]]
) -> Iterator[tuple[Key, Part]]:
    """If that process fails, this one compiles the solver when it comes to need it."""
    helper = new_process()
    try:
        compiling = helper.submit(_compile)
        for key, part in work:
            if _needs_solver(part):
                held.append((key, part))
            else:
                yield key, part
        with notice.announced(solve_boxes.__module__):
            wait([compiling])
    finally:
        helper.shutdown(kill_workers=True)
    yield from held


def _can_use_another_core() -> bool:
    """A worker of `multiprocessing.Pool` is a daemon, which may start no process."""
    return bool(cpu_count() > 1 and not multiprocessing.current_process().daemon)


def _needs_solver(part: Part) -> bool:
    return part.n_experts > 2 and (part.agent.player is Exact or part.adversary.player is Minimax)


def _compile() -> None:
    notice.PATIENCE = threading.TIMEOUT_MAX  # Only a process that waits should say so.
    Part(Entry(Exact), Entry(Minimax), n_experts=3, horizon=1, seed=0, episodes=range(1)).play()

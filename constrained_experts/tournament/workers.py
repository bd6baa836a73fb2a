"""Play parts here, in local processes, or on a Dask cluster."""

import itertools
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing

from loky import BrokenProcessPool, ProcessPoolExecutor

from constrained_experts.tournament.cluster import on_cluster
from constrained_experts.tournament.episodes import Part, Record
from constrained_experts.tournament.first_run import solver_last
from constrained_experts.tournament.plan import Key
from constrained_experts.tournament.processes import new_process, record_of


def play_parts(
    work: Iterable[tuple[Key, Part]], jobs: int, scheduler: str | None
) -> Generator[tuple[Key, Record]]:
    """Each part's record, in the order that they finish."""
    if scheduler is not None:
        yield from on_cluster(iter(work), scheduler)
    elif jobs > 1:
        yield from _in_processes(iter(work), jobs)
    else:
        with closing(solver_last(work)) as ordered:
            yield from ((key, part.play()) for key, part in ordered)


def _in_processes(work: Iterator[tuple[Key, Part]], jobs: int) -> Iterator[tuple[Key, Record]]:
    """One pool for each job, so that a part that kills its process fails alone."""
    pools: list[ProcessPoolExecutor] = []
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future[Record], tuple[Key, ProcessPoolExecutor]] = {}
    try:
        while True:
            for key, part in itertools.islice(work, jobs - len(running)):
                if not idle:
                    pools.append(new_process())
                    idle.append(pools[-1])
                pool = idle.pop()
                running[pool.submit(Part.play_in_worker, part)] = key, pool
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, pool = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    idle.append(pool)
                yield key, record_of(future)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)

"""Play parts here, in local processes, or on a Dask cluster."""

import itertools
import os
import signal
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager

from constrained_experts._support.errors import InputError, MissingExtraError, describe
from constrained_experts.tournament.episodes import Part, Record
from constrained_experts.tournament.plan import Key


def play_parts(
    work: Iterable[tuple[Key, Part]], jobs: int, scheduler: str | None
) -> Generator[tuple[Key, Record]]:
    """Each part's record, in the order that they finish."""
    if scheduler is not None:
        with _cluster(scheduler) as executor:
            yield from _gather(executor, iter(work), 4096)
    elif jobs > 1:
        yield from _in_processes(iter(work), jobs)
    else:
        yield from ((key, part.play()) for key, part in work)


def _gather(
    executor: Executor, work: Iterator[tuple[Key, Part]], window: int
) -> Iterator[tuple[Key, Record]]:
    running: dict[Future[Record], Key] = {}
    while True:
        for key, part in itertools.islice(work, window - len(running)):
            running[executor.submit(Part.play, part)] = key
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), _record(future)


def _record(future: Future[Record]) -> Record:
    try:
        return future.result()
    except Exception as error:  # The part could not be sent, or it took its worker down.
        return {"error": describe(error)[:300]}


def _in_processes(work: Iterator[tuple[Key, Part]], jobs: int) -> Iterator[tuple[Key, Record]]:
    """One pool for each job, so that a part that kills its process fails alone."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    def new_pool() -> ProcessPoolExecutor:
        threads = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
        pools.append(
            ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=threads)
        )
        return pools[-1]

    pools: list[ProcessPoolExecutor] = []
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future[Record], tuple[Key, ProcessPoolExecutor]] = {}
    try:
        while True:
            for key, part in itertools.islice(work, jobs - len(running)):
                pool = idle.pop() if idle else new_pool()
                running[pool.submit(Part.play, part)] = key, pool
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, pool = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    idle.append(pool)
                yield key, _record(future)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive a parent that is killed."""

    def watch() -> None:
        while os.name == "nt" or os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise MissingExtraError.of("Running on a Dask scheduler", "cluster") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TimeoutError) as error:
        raise InputError(
            f"cannot reach the Dask scheduler at {address}: {describe(error)}"
        ) from None
    with client:
        yield client.get_executor(pure=False)

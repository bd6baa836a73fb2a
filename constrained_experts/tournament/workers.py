"""Play parts in processes of their own, so that a player that crashes fails alone."""

import contextlib
import itertools
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

import psutil
from loky import BrokenProcessPool, ProcessPoolExecutor

from constrained_experts._support.errors import describe
from constrained_experts.tournament.episodes import Part, Record
from constrained_experts.tournament.plan import Key


def in_processes(work: Iterator[tuple[Key, Part]], jobs: int) -> Iterator[tuple[Key, Record]]:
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


def new_process(idle_seconds: float | None = None) -> ProcessPoolExecutor:
    """If it is left idle for that long it ends, and starts again when it is needed."""
    threads = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
    return ProcessPoolExecutor(
        1, timeout=idle_seconds, initializer=_serve, initargs=(os.getpid(),), env=threads
    )


def record_of(future: Future[Record]) -> Record:
    try:
        return future.result()
    except Exception as error:  # The part could not be sent, or it took its process down.
        return {"error": describe(error)[:300]}


def _serve(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive a parent that is killed."""

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()

"""A process of its own for parts to be played in, so that a player that crashes fails alone."""

import os
import signal
import threading
import time
from concurrent.futures import Future

from loky import ProcessPoolExecutor

from constrained_experts._support.errors import describe
from constrained_experts.tournament.episodes import Record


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
        while os.name == "nt" or os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()

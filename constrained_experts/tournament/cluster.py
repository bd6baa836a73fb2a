"""Play parts on a Dask cluster. Each worker's thread plays them in a process that it can lose."""

import multiprocessing
import sys
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

import cloudpickle
from loky import BrokenProcessPool

from constrained_experts._support.errors import InputError, MissingExtraError, describe
from constrained_experts.tournament.episodes import Part, Record
from constrained_experts.tournament.plan import Key
from constrained_experts.tournament.workers import new_process, record_of

MOST_SUBMITTED = 4096
"""Parts in the scheduler's hands at a time: enough for a large cluster, and little memory."""

PATIENCE = 2.0
"""After this many seconds without a result, look whether any worker is left."""

IDLE_SECONDS = 30.0
"""A worker's process outlives the run by this long, since nobody tells it that the run is over."""

_this_thread = threading.local()


def on_cluster(work: Iterator[tuple[Key, Part]], address: str) -> Iterator[tuple[Key, Record]]:
    with _connect(address) as client:
        executor, run = client.get_executor(pure=False), uuid.uuid4().hex
        running: dict[Future[Record], Key] = {}
        waiting = False
        while True:
            for key, part in work if len(running) < MOST_SUBMITTED else ():
                try:
                    running[executor.submit(_play_apart, cloudpickle.dumps(part), run)] = key
                except Exception as error:
                    yield key, {"error": f"it cannot be sent to a worker: {describe(error)}"}
                if len(running) >= MOST_SUBMITTED:
                    break
            if not running:
                return
            done = wait(running, PATIENCE, FIRST_COMPLETED).done
            for future in done:
                yield running.pop(future), record_of(future)
            was_waiting, waiting = waiting, not done and not _has_workers(client, address)
            if waiting and not was_waiting:
                print(f"Waiting for a worker: {address} has none.", file=sys.stderr, flush=True)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise MissingExtraError.of("Running on a Dask scheduler", "cluster") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TimeoutError) as error:
        raise InputError(
            f"cannot reach the Dask scheduler at {address}: {describe(error)}"
        ) from None


def _has_workers(client: Any, address: str) -> bool:
    try:
        return bool(client.nthreads())
    except Exception as error:
        raise InputError(f"lost the Dask scheduler at {address}: {describe(error)}") from None


def _play_apart(pickled: bytes, run: str) -> Record:
    """On a worker. Each run gets a new process, which imports the players' modules afresh."""
    if getattr(_this_thread, "run", None) != run:
        if hasattr(_this_thread, "process"):
            _this_thread.process.shutdown(kill_workers=True)
        # Python forbids children to a daemon, lest they be orphaned. Ours follow their parent.
        multiprocessing.current_process().daemon = False
        _this_thread.run, _this_thread.process = run, new_process(IDLE_SECONDS)
    future = _this_thread.process.submit(_unpack_and_play, pickled)
    if isinstance(future.exception(), BrokenProcessPool):
        _this_thread.run = None
    return record_of(future)


def _unpack_and_play(pickled: bytes) -> Record:
    part: Part = cloudpickle.loads(pickled)
    return part.play_in_worker()

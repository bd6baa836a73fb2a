"""Compile a function with numba when it is first called, and keep the result on disk."""

import contextlib
import functools
import sys
import threading
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

from constrained_experts._support.arrays import Array
from constrained_experts._support.source import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"error_model": "numpy"}
"""Dividing by 0 gives infinity. There is no fast-math, so no result depends on its batch."""

PATIENCE = 2.0
"""Seconds of compiling that pass without a word."""

_SOURCE = source_digest("kernels/", "_support/arrays.py").encode()
"""Of all that the machine code rests on. It is taken now, before a file can change."""

_unknown_to_numba: list[Callable[..., Any]] = []
_one_at_a_time = threading.Lock()


def compiled(function: Function) -> Function:
    """Make a kernel, which Python and other kernels can call. Until then, numba is not imported."""
    signatures: list[tuple[Any, ...]] = []
    machine_code: Any = None

    @functools.wraps(function)
    def kernel(*arguments: Any) -> Any:
        nonlocal machine_code
        try:
            return machine_code(*arguments)
        except TypeError:  # There is none yet, or none for these types.
            pass
        with _one_at_a_time:
            signature = _types(function, arguments)
            machine_code = _compile(function, [*signatures, signature])
            signatures.append(signature)
        return machine_code(*arguments)

    _unknown_to_numba.append(kernel)
    return cast(Function, kernel)


def borrowed(space: Array) -> Array:
    """In a kernel: a view of a vector that the kernel's caller keeps alive.

    numba counts references to every array that is passed on, which would take the solver half of
    its time. It counts none for an array that is made from an address.
    """
    return space


def _types(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Where a float is declared, a first call with a whole number must not cut later ones short."""
    import numba

    declared = function.__annotations__.values()
    pairs = zip(declared, arguments, strict=False)
    return tuple(numba.float64 if kind is float else numba.typeof(value) for kind, value in pairs)


def _compile(function: Callable[..., Any], signatures: list[tuple[Any, ...]]) -> Any:
    import numba

    _teach_borrowing()
    while _unknown_to_numba:
        _let_kernels_call(_unknown_to_numba.pop())
    with _announced():
        try:
            with _sealed(Path(numba.njit(function, cache=True).stats.cache_path)):
                return numba.njit(signatures, cache=True, **OPTIONS)(function)
        except Exception:  # Whatever is wrong with the cache, do without. Any other error recurs.
            return numba.njit(signatures, **OPTIONS)(function)


def _let_kernels_call(kernel: Any) -> None:
    from numba.extending import overload

    options = OPTIONS | {"forceinline": True}
    overload(kernel, jit_options=options, strict=False)(lambda *types: kernel.__wrapped__)


@functools.cache
def _teach_borrowing() -> None:
    from numba import carray, float64, intp, njit, types
    from numba.extending import overload

    at_address = njit((types.CPointer(float64), intp))(lambda address, size: carray(address, size))
    overload(borrowed)(lambda space: lambda space: at_address(space.ctypes, len(space)))


@contextlib.contextmanager
def _sealed(cache: Path) -> Iterator[None]:
    """Empty the cache, unless its files and the kernels' source are as they were last left.

    numba would run machine code with a flipped bit, or miss that a callee's file has changed.
    """

    def checksum() -> bytes:
        files = map(Path.read_bytes, sorted(cache.glob("*.nb[ic]")))
        return zlib.crc32(b"".join([_SOURCE, *files])).to_bytes(4)

    seal = cache / "kernels.seal"
    if not (seal.exists() and seal.read_bytes() == checksum()):
        for file in cache.glob("*.nb[ic]"):
            file.unlink(missing_ok=True)
    before = checksum()
    yield
    if (after := checksum()) != before:
        seal.write_bytes(after)


@contextlib.contextmanager
def _announced() -> Iterator[None]:
    timer = threading.Timer(PATIENCE, _announce)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


@functools.cache  # So that it is said once.
def _announce() -> None:
    print("Compiling inner loops; later runs reuse the result.", file=sys.stderr, flush=True)

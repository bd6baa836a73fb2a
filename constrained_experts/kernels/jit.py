"""Mark a function as a kernel. Nothing loads numba until one is called."""

import zlib
from collections.abc import Callable, Iterator
from functools import cache, cached_property, update_wrapper
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class Kernel:
    """A function that Python and other kernels can both call."""

    always_inlined: ClassVar[bool] = False

    def __init__(self, plain: Callable[..., Any]) -> None:
        self.plain = plain
        update_wrapper(self, plain)
        # Now, since the file may change before the first call.
        self._file = _source(plain.__code__.co_filename)

    # Python looks this up and calls the result, which spares a call through a method of ours.
    __call__: Any = property(attrgetter("_entry"))

    def __reduce__(self) -> str:
        return self.plain.__qualname__

    def checksum(self) -> int:
        """Of all that its machine code rests on. numba's cache looks at one file alone."""
        return zlib.crc32(b"".join(self._sources(set())))

    @cached_property
    def _entry(self) -> Any:
        from constrained_experts.kernels.compiler import as_entry

        return as_entry(self.plain, self.checksum())

    @cached_property
    def _numba_type_(self) -> Any:
        """What numba asks for, when another kernel calls this one."""
        from constrained_experts.kernels.compiler import as_part

        self._part = as_part(self.plain, self.always_inlined)  # The type does not keep it alive.
        return self._part._numba_type_

    def _sources(self, seen: set["Kernel"]) -> Iterator[bytes]:
        seen.add(self)
        yield self._file
        for value in self._globals_used():
            if isinstance(value, Kernel) and value not in seen:
                yield from value._sources(seen)
            elif isinstance(value, int | float):
                yield repr(value).encode()

    def _globals_used(self) -> list[Any]:
        """Also those that it takes from a module of this package, as in `lp.next_query`."""
        names = self.plain.__code__.co_names
        values = [self.plain.__globals__.get(name) for name in names]
        modules = [v for v in values if isinstance(v, ModuleType) and v.__package__ == __package__]
        return values + [vars(module).get(name) for module in modules for name in names]


def compiled(function: Function) -> Function:
    return cast(Function, Kernel(function))


def plain(kernel: Function) -> Function:
    """The kernel as it was written, to run without a compiler."""
    return kernel.plain  # type: ignore[attr-defined, no-any-return]


def would_be_stored(kernel: Any) -> bool:
    """Whether it is yet to be compiled, and there is a folder to keep the result in."""
    from constrained_experts.kernels.cache import ForgivingCache

    store = getattr(kernel._entry, "_cache", None)
    return isinstance(store, ForgivingCache) and not kernel._entry.signatures and store.is_empty()


@cache
def _source(path: str) -> bytes:
    return Path(path).read_bytes()

"""Compile with numba, as quickly as it allows, and keep the result on disk."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import numba
from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock

from constrained_experts.kernels.cache import ForgivingCache
from constrained_experts.kernels.notice import announced

_OPTIONS = {
    "error_model": "numpy",  # And no fast-math: a result never depends on its place in a batch.
    "_nrt": False,  # No kernel allocates, so none counts references.
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}

NEWEST_TRIED = (0, 68)
"""`_Unfinished` reaches into numba. A later release compiles each part in full, which is slower."""


def as_entry(function: Callable[..., Any], checksum: int, like: Any = None, **names: Any) -> Any:
    """A kernel for Python to call, cached under its checksum.

    Args:
        like: The function to name it after, if that is another.
        **names: Are added to its globals.
    """
    if numba.config.DISABLE_JIT:
        return function
    like = like or function
    twin = FunctionType(function.__code__, function.__globals__ | names)
    twin.__module__ = like.__module__
    twin.__qualname__ = f"{like.__qualname__}_{checksum:x}"
    entry = numba.njit(twin, **_OPTIONS)
    # Only a real compilation goes through here, and not a load from the cache.
    entry._compiler.compile = announced(like.__module__)(_in_haste()(entry._compiler.compile))
    with contextlib.suppress(RuntimeError, OSError):  # No folder can be written to.
        entry._cache = ForgivingCache(twin)
    return entry


def as_part(function: Callable[..., Any], always_inlined: bool) -> Any:
    """A kernel for other kernels to call."""
    is_tried = numba.version_info.short <= NEWEST_TRIED
    return numba.njit(
        function,
        no_cpython_wrapper=True,
        forceinline=always_inlined,
        pipeline_class=_PartCompiler if is_tried else compiler.Compiler,
        **_OPTIONS,
    )


@contextlib.contextmanager
def _in_haste() -> Iterator[None]:
    """Short, branching loops run no faster for LLVM's higher levels, which take longer.

    Compiling also makes millions of objects, and searching them for garbage takes an eighth of its time.
    """
    config = numba.config
    with global_compiler_lock:
        before, was_collecting = (config.OPT, config.LOOP_VECTORIZE), gc.isenabled()
        config.OPT, config.LOOP_VECTORIZE = type(config.OPT)(1), 0
        gc.disable()
        try:
            yield
        finally:
            config.OPT, config.LOOP_VECTORIZE = before
            if was_collecting:
                gc.enable()


class _Unfinished(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A part's code, which is only ever linked into an entry, and optimised there.

    numba would optimise it and make machine code of it, again at each level of calls above it.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return _NoEnvironments(self._codegen)


class _NoEnvironments:
    """Without machine code, there is nowhere to put a part's Python environment. None needs one."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _PartCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), "part")
        return super().define_pipelines()

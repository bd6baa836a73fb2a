"""What can be told about a module without importing it: its file, its release and its imports."""

import ast
import contextlib
import hashlib
import os
import sys
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path

from constrained_experts._support.documents import checksum


@cache
def _distributions() -> Mapping[str, list[str]]:
    return metadata.packages_distributions()


@cache
def release(module: str) -> str | None:
    """A digest of the installed library that holds a module; "" for Python's, None for a user's."""
    top = module.partition(".")[0]
    path = source_file(top)
    if top in sys.stdlib_module_names and (path is None or path.is_relative_to(sys.base_prefix)):
        return ""
    if path is None or not {"site-packages", "dist-packages"} & set(path.parts):
        return None
    # An installer records each file's checksum, so this also sees new code under an old version.
    records = [metadata.distribution(d).read_text("RECORD") for d in _distributions().get(top, [])]
    lines = [line for record in records for line in (record or "").splitlines()]
    sources = sorted(line for line in lines if line.startswith(top) and ".py," in line)
    return checksum(sources) if sources else None


def source_file(module: str) -> Path | None:
    """Where a module lies, found without importing it. None for a script, or for no module."""
    if module in ("", "__main__", "__mp_main__"):
        return None
    origin = getattr(sys.modules.get(module), "__file__", None)
    if module not in sys.modules:
        folders = None
        for part in module.split("."):
            spec = PathFinder.find_spec(part, folders)
            if spec is None:
                return None
            origin, folders = spec.origin, list(spec.submodule_search_locations or [])
    return Path(origin) if origin and os.path.isfile(origin) else None


def imports(source: bytes, package: str) -> set[str]:
    """Every name that a source file might import as a module, inside functions too."""
    names = set()
    with contextlib.suppress(SyntaxError, ValueError, ImportError):  # Compiled, or half-edited.
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                parent = resolve_name("." * node.level + (node.module or ""), package)
                names |= {parent, *(f"{parent}.{alias.name}" for alias in node.names)}
    return names


def module_digest(module: str) -> str:
    """Of its file as it is on disk, whatever the line ends."""
    path = source_file(module)
    return (
        ""
        if path is None
        else hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
    )

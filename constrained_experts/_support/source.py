"""A digest of this package's own source, which tells one state of the code from another."""

import hashlib
from collections.abc import Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from importlib.util import find_spec
from pathlib import Path

_PACKAGE = __name__.partition(".")[0]

_PRESENTATION = ("cli/", "report/")
"""Rooms that only show results. A change to them leaves a stored run valid."""


def source_digest(*parts: str) -> str:
    """Of the files as they are now, however they are installed: all, or those whose paths begin so."""
    files = dict(_python_files(resources.files(_PACKAGE)))
    for room in ("agents", "envs"):  # In a clone without symlinks, these lie beside the package.
        spec = find_spec(f"{_PACKAGE}.{room}")
        if f"{room}/__init__.py" not in files and spec and spec.origin:
            files |= _python_files(Path(spec.origin).parent, f"{room}/")
    digest = hashlib.sha256()
    for name in sorted(files):
        if name.startswith(parts or "") and not name.startswith(_PRESENTATION):
            digest.update(name.encode() + files[name].read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def _python_files(folder: Traversable, prefix: str = "") -> Iterator[tuple[str, Traversable]]:
    for entry in folder.iterdir():
        if entry.name.endswith(".py") and not entry.name.startswith("."):
            yield prefix + entry.name, entry
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _python_files(entry, f"{prefix}{entry.name}/")


AS_IMPORTED = source_digest()
"""The code that this process runs. The package takes it on import, before a file can change."""

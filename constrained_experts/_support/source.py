"""A digest of this package's own source, which tells one state of the code from another."""

import hashlib
from importlib.util import find_spec
from pathlib import Path

_PRESENTATION = ("cli", "report")
"""Rooms that only show results. A change to them leaves a stored run valid."""


def source_digest() -> str:
    """Of the files as they are on disk now, wherever and however they are installed."""
    folders = {"": Path(__file__).parents[1]}
    for room in ("agents", "envs"):  # In a clone, these lie beside the package.
        spec = find_spec(f"constrained_experts.{room}")
        if spec and spec.origin:
            folders[f"{room}/"] = Path(spec.origin).parent
    files = {
        prefix + path.relative_to(folder).as_posix(): path
        for prefix, folder in folders.items()
        for path in folder.rglob("[!.]*.py")
    }
    digest = hashlib.sha256()
    for name in sorted(files):
        if name.partition("/")[0] not in _PRESENTATION:
            digest.update(name.encode() + files[name].read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


AS_IMPORTED = source_digest()
"""The code that this process runs. The package takes it on import, before a file can change."""

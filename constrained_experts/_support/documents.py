"""The JSON envelope of everything that the library stores: a format, a version and a checksum."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from constrained_experts._support.building import describe
from constrained_experts._support.errors import InputError
from constrained_experts._support.files import PathLike, write_atomically

VERSION = 1
_PREFIX = "constrained-experts/"


def checksum(content: Any) -> str:
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def write_document(path: PathLike, kind: str, content: dict[str, Any]) -> None:
    envelope = {
        "format": _PREFIX + kind,
        "version": VERSION,
        "sha256": checksum(content),
        "content": content,
    }
    write_atomically(path, json.dumps(envelope, allow_nan=False) + "\n")


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[dict[str, Any]]:
    """A document's content. If the reader trips over it, the error names the file."""
    content = read_document(path, kind)
    try:
        yield content
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{os.fspath(path)} is damaged, or from a newer release: {describe(error)}"
        ) from None


def read_document(path: PathLike, kind: str) -> dict[str, Any]:
    name = os.fspath(path)
    try:
        envelope = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from error
    except (ValueError, RecursionError):
        raise InputError(
            f"{name} is damaged, or is not a saved {kind}: it is not valid JSON"
        ) from None
    found = envelope.get("format") if isinstance(envelope, dict) else None
    if found != _PREFIX + kind:
        ours = isinstance(found, str) and found.startswith(_PREFIX)
        raise InputError(
            f"{name} is not a saved {kind}" + (f": its format is {found!r}" if ours else "")
        )
    version, content = envelope.get("version"), envelope.get("content")
    if type(version) is int and version > VERSION:
        raise InputError(
            f"{name} has format version {version}, newer than this release's {VERSION}; "
            "upgrade constrained-experts"
        )
    if (
        version != VERSION
        or not isinstance(content, dict)
        or envelope.get("sha256") != checksum(content)
    ):
        raise InputError(f"{name} is damaged: its version or checksum does not match its content")
    return content

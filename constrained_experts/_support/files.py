"""Write files so that a crash leaves the old version or the new one, never a part."""

import contextlib
import os
import shutil
import uuid
from pathlib import Path
from typing import TYPE_CHECKING

from constrained_experts._support.errors import InputError
from constrained_experts._support.text import spreadsheet_safe

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]


def write_atomically(path: PathLike, content: str | bytes) -> None:
    data = content.encode() if isinstance(content, str) else content
    try:
        if Path(path).exists() and not Path(path).is_file():  # A pipe or a device is not replaced.
            Path(path).write_bytes(data)
        else:
            _replace(Path(path).resolve(), data)
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error


def _replace(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_csv(path: PathLike, frame: "pd.DataFrame") -> None:
    """Write UTF-8 with every digit, and with no cell that a spreadsheet would run."""
    safe = frame.copy()
    for column in frame.select_dtypes(exclude="number"):
        safe[column] = frame[column].map(spreadsheet_safe)
    safe.columns = frame.columns.map(spreadsheet_safe)
    write_atomically(path, safe.to_csv(index=False, lineterminator="\n"))

"""numba's cache on disk, made to survive a full disk and damaged files: both only cost a compilation."""

import contextlib
import pickle
import zlib
from pathlib import Path
from typing import Any

from numba.core import caching, serialize


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Machine code with a flipped bit would still load, and then crash or compute nonsense."""

    def _save_data(self, name: str, data: Any) -> None:
        content = serialize.dumps(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(content + _checksum(content))

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        content = stored[:-4]
        return pickle.loads(content) if stored[-4:] == _checksum(content) else None


class ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def is_empty(self) -> bool:
        return not Path(self._cache_file._index_path).exists()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(
            Exception
        ):  # Also an index that is damaged and cannot be replaced.
            super().save_overload(signature, compiled)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)

"""A cache on disk. A truncated, corrupt or outdated entry is a cache miss."""

import contextlib
import hashlib
import os
import pickle
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from core._util.outputs import write_atomically

_DIGEST_BYTES = 32
_LIBRARIES = ("numpy", "scipy", "sympy", "mpmath", "shapely", "contourpy", "scikit-fem", "numba")


@cache
def compute_code_version() -> str:
    """Return a hash of the source of `core` and of the versions of the numerical libraries."""
    digest = hashlib.sha256(" ".join(map(version, _LIBRARIES)).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


class DiskCache:
    """A key-value store in the subdirectory `name` of `directory`. Above `max_bytes`, the oldest entries are evicted.

    `directory` defaults to KANSALAB_CACHE or the user's cache. The entries are pickles, so it must be trusted.
    """

    def __init__(self, name: str, directory: Path | None = None, max_bytes: int | None = None) -> None:
        root = directory or os.environ.get("KANSALAB_CACHE") or user_cache_path("kansalab", appauthor=False)
        self.directory, self.max_bytes = Path(root, name), max_bytes

    def get(self, key: str) -> Any | None:
        try:
            stored = self._get_path(key).read_bytes()
        except OSError:
            return None
        digest, body = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        return pickle.loads(body) if hashlib.sha256(body).digest() == digest else None

    def put(self, key: str, value: Any) -> None:
        """Store `value` under `key`. An OSError, as from a full or read-only disk, is ignored."""
        body = pickle.dumps(value)
        with contextlib.suppress(OSError):
            self.directory.mkdir(parents=True, exist_ok=True, mode=0o700)
            write_atomically(self._get_path(key), hashlib.sha256(body).digest() + body, durable=False)
            if self.max_bytes is not None:
                self._evict(self.max_bytes)

    def _get_path(self, key: str) -> Path:
        return self.directory / hashlib.sha256(f"{compute_code_version()} {key}".encode()).hexdigest()

    def _evict(self, remaining_bytes: int) -> None:
        for entry in sorted(os.scandir(self.directory), key=lambda entry: -entry.stat().st_mtime):
            remaining_bytes -= entry.stat().st_size
            if remaining_bytes < 0:
                Path(entry.path).unlink()

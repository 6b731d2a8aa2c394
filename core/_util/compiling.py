"""Compile loops with numba, and cache the machine code on disk if a directory is writable.

numba recompiles a loop when its source file changes. But the machine code also embeds imported functions and
constants, so the cache key here includes every file of the package that the source file imports, transitively.
"""

import ast
import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba


def compile_loop(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator like `numba.njit` that releases the GIL and caches on disk.

    If the installation and the home directory are both read-only, each process recompiles.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            loop = numba.njit(cache=True, nogil=True, **options)(function)
            index = loop._cache._cache_file  # numba discards the entries that were saved under another stamp
            source_hash = _hash_sources(Path(inspect.getfile(function)), function.__module__)
            index._source_stamp = index._source_stamp, source_hash
        except RuntimeError, AttributeError:  # no writable directory, or a numba that stores its stamp elsewhere
            return numba.njit(nogil=True, **options)(function)
        return loop

    return decorate


@cache
def _hash_sources(path: Path, module: str) -> str:
    """Hash the file at `path` and all files of its top-level package that it imports, transitively."""
    root = path.parents[module.count(".") + (path.name == "__init__.py")]
    files, stack = {path}, [path]
    while stack:
        imported = set(_find_imported_files(stack.pop(), root, module.partition(".")[0])) - files
        files |= imported
        stack += imported
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()


def _find_imported_files(path: Path, root: Path, package: str) -> Iterator[Path]:
    """Yield the files of `package`, in the directory `root`, that `path` imports eagerly at module level.

    Only those imports may define a compiled loop's globals. Following the lazy ones would parse most of the package.
    """
    for statement in ast.parse(path.read_bytes()).body:
        if getattr(statement, "is_lazy", False):
            continue
        if isinstance(statement, ast.Import):
            module_paths = [root.joinpath(*alias.name.split(".")) for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            start = path.parents[statement.level - 1] if statement.level else root
            origin = start.joinpath(*(statement.module or "").split("."))
            module_paths = [origin, *(origin / alias.name for alias in statement.names)]
        else:
            continue
        for module_path in module_paths:
            if module_path.is_relative_to(root / package):
                yield from filter(Path.is_file, (module_path.with_suffix(".py"), module_path / "__init__.py"))

"""A disk cache of finite-element results, keyed by function name and problem, and shared between processes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from core._util import threads
from core._util.diskcache import DiskCache
from core.pde.problem import Problem

_CACHE_BYTES = 500_000_000  # a few hundred references, with their meshes


@threads.allocate_threads()
def get_or_compute[Result](compute: Callable[[Problem], Result], problem: Problem) -> Result:
    """Return `compute(problem)`, from the disk cache if possible.

    A problem that cannot be saved to a file is not cached, as the result may refer to an unpicklable callable.
    """
    if problem.unserializable_names:
        return compute(problem)
    if (entry := _open_cache().get(_make_key(compute, problem))) is None:
        entry = (compute(problem),)  # in a tuple, as the result may be None
        _open_cache().put(_make_key(compute, problem), entry)
    return entry[0]


def has_entry(compute: Callable[[Problem], Any], problem: Problem) -> bool:
    return _open_cache().get(_make_key(compute, problem)) is not None


def _open_cache() -> DiskCache:
    return DiskCache("references", max_bytes=_CACHE_BYTES)


def _make_key(compute: Callable[[Problem], Any], problem: Problem) -> str:
    return f"{compute.__name__} {replace(problem, title='', teaches='').to_table()!r}"

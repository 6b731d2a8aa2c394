"""Kansa Lab under its own name: the functions and classes of `core`, and `plot`."""

from typing import TYPE_CHECKING, Any

from kansalab._shadowing import check_not_shadowed

check_not_shadowed("core")

import core  # noqa: E402

if TYPE_CHECKING:
    from core import *  # noqa: F403
    from dashboard.sharing.plots import plot

__all__ = sorted([*core.__all__, "plot"])


def __getattr__(name: str) -> Any:
    """Resolve `name` on first use. Only `plot` needs `dashboard`, so a user's dashboard.py hinders nothing else."""
    if name in core.__all__:
        return getattr(core, name)
    if name != "plot":
        raise AttributeError(f"module 'kansalab' has no attribute {name!r}")
    check_not_shadowed("dashboard")
    from dashboard.sharing.plots import plot

    return plot


def __dir__() -> list[str]:
    return __all__

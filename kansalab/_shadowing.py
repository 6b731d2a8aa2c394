"""Detect a user's module that shadows one of Kansa Lab's top-level packages, which have common names."""

from importlib.util import find_spec
from pathlib import Path


def check_not_shadowed(package: str) -> None:
    """Raise ImportError, naming the shadowing path, if `package` resolves outside Kansa Lab."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        return
    origin = Path(spec.origin).resolve()
    if origin.parent != Path(__file__).resolve().parents[1] / package:
        shadowing_path = origin.parent if origin.name == "__init__.py" else origin
        raise ImportError(
            f"{shadowing_path} hides Kansa Lab's own package {package}, as Python finds it first. "
            "Rename it, or work in another directory."
        )

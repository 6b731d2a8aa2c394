"""Indexed components such as x[1] and n[0]: whether their indices count from 0 (FEniCS) or from 1 (Julia)."""

import re
from collections.abc import Iterable, Sequence

_COMPONENT = re.compile(r"(?<![^\W\d])([xn])\[\s*([0-9]+)\s*\]")


def find_indices(texts: Iterable[str]) -> set[int]:
    """Return the indices of all components in `texts`."""
    return {int(match[2]) for text in texts for match in _COMPONENT.finditer(text)}


def infer_index_base(indices: set[int], dimension: int) -> int:
    """Return 1 if `indices` contains `dimension` and not 0, and 0 otherwise.

    >>> infer_index_base({1, 2}, 2), infer_index_base({1}, 2), infer_index_base({1, 2}, 3), infer_index_base({1}, 1)
    (1, 0, 0, 1)
    """
    return int(dimension in indices and 0 not in indices)


def describe_ambiguous_indices(indices: set[int], coordinates: Sequence[str]) -> str:
    """State how `indices` are read if both bases would admit them. Otherwise return an empty string."""
    dimension = len(coordinates)
    if not indices or min(indices) == 0 or max(indices) >= dimension:
        return ""
    readings = " and ".join(f"x[{index}] is read as {coordinates[index]}" for index in sorted(indices))
    return f"{readings}: indices count from 0 unless x[{dimension}] occurs in the problem"


def replace_one_based_indices(text: str, coordinates: Sequence[str]) -> str:
    """Replace each component in `text` by its name. Indices must be between 1 and `len(coordinates)`.

    >>> replace_one_based_indices("u = 2 x[1] + n[2]", ("r", "z"))
    'u = 2 r + n_z'
    """

    def format_name(match: re.Match[str]) -> str:
        prefix = "n_" if match[1] == "n" else ""
        separator = " " if re.match(r"[\w(]", text[match.end() :]) else ""
        return prefix + coordinates[int(match[2]) - 1] + separator

    return _COMPONENT.sub(format_name, text)

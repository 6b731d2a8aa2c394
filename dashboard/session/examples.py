"""The examples as the Problem menu lists them: in the four groups of the gallery."""

import tomllib
from collections.abc import Mapping
from functools import cache
from typing import Any

from core._util import ASSETS
from core.experiment import load_example, read_example_tables
from core.pde import Problem

_PAPER, _TEACHING, _EVERYDAY, _TWO_SCALES = _GROUPS = (
    "The paper's problems",
    "Teaching examples",
    "Everyday problems",
    "Problems with two scales",
)


@cache
def group_examples() -> dict[str, dict[str, str]]:
    """Return {group heading: {example title: example name}}."""
    groups: dict[str, dict[str, str]] = {heading: {} for heading in _GROUPS}
    for name, problem in read_example_tables().items():
        file = tomllib.loads((ASSETS / "examples" / f"{name}.toml").read_text(encoding="utf-8"))
        groups[_classify_example(name, file)][problem.get("title", name)] = name
    return groups


def is_example(problem: Problem) -> bool:
    """Whether `problem` is one of the gallery's under its own title, whatever the values of its constants."""
    names = [name for name, table in read_example_tables().items() if table.get("title") == problem.title]
    return any(problem.is_equal_except_constants(load_example(name).problem) for name in names)


def _classify_example(name: str, file: Mapping[str, Any]) -> str:
    """Return the group for the example's method: adaptive, the enriched space, or the paper's space."""
    if file.get("method", {}).get("refinement") == "adaptive":
        return _TWO_SCALES
    if file.get("version", 1) > 1:
        return _EVERYDAY
    return _PAPER if name.startswith("pde") else _TEACHING
